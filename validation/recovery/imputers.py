"""miscr's default and mice, each from a masked table to `Imputations`."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import miscr

MICE_IMPUTATIONS = 5
MICE_ITERATIONS = 3


def default(registry, data, seed, m):
    return miscr.impute(registry.cohort(data), registry.covariates, life_table=registry.table, m=m, seed=seed)


def mice(registry, data, seed, m):
    """mice keeps its own m, since it is slow. With stage alone missing there is nothing to iterate over."""
    iterations = MICE_ITERATIONS if registry.has_causes else 1
    columns = [*registry.covariates, "years", "dead"]
    if registry.has_causes:
        columns.append("cause")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        data[columns].to_csv(path, index=False)
        settings = [str(number) for number in (seed + 1, MICE_IMPUTATIONS, iterations)]
        script = Path(__file__).with_name("mice.R")
        subprocess.run(
            ["Rscript", script, path, *settings, *registry.covariates], check=True, capture_output=True
        )
        filled = pd.read_csv(path)
    cohort = registry.cohort(data)
    long = pd.concat([cohort.data] * (MICE_IMPUTATIONS + 1), ignore_index=True)
    for name in filled:
        long[name] = filled[name]
    roles = {name: getattr(cohort.roles, name) for name in ("time", "status", "cause", "age", "start")}
    return miscr.Imputations.from_long(long, **roles)


IMPUTERS = {"miscr": default, "mice": mice}
