"""An interaction in the hazard: plain chained equations dilute it, and SMC-FCS does not. Simulated data."""

import argparse

import numpy as np
import pandas as pd

import miscr
from miscr.numerics.workers import run_tasks
from validation.common import Ledger

TRUTH = {"x": 0.5, "z": 0.3, "x:z": 1.0}
MODELS = {1: miscr.Cox("x * z"), 2: miscr.Cox("x + z")}


def replicate(_, number, n=1000):
    """30% of each covariate and 40% of the causes are missing completely at random."""
    rng = np.random.default_rng(number)
    x, z = rng.integers(2, size=n), rng.standard_normal(n)
    rate = 0.1 * np.exp(np.column_stack([x, z, x * z]) @ list(TRUTH.values()))
    times = np.stack([rng.uniform(2, 10, n), rng.exponential(1 / rate), rng.exponential(20, n)])
    full = pd.DataFrame({"time": times.min(axis=0), "event": times.argmin(axis=0), "x": x, "z": z})
    data = full.mask((rng.random((n, 4)) < [0, 0.4, 0.3, 0.3]) & ((full != 0) | (full.columns != "event")))
    whole, cohort = (miscr.Cohort(table, time="time", cause="event", censored=0) for table in (full, data))
    with miscr.errors.collect():
        sets = {
            name: miscr.impute(cohort, ["x", "z"], compatible_with=models, m=5, seed=number, progress=False)
            for name, models in [("plain", None), ("SMC-FCS", MODELS)]
        }
        fits = {
            name: miscr.fit(data, {1: MODELS[1]}, progress=False)
            for name, data in ({"full data": whole} | sets).items()
        }
    return pd.concat([fit.coefficients().to_frame().assign(method=name) for name, fit in fits.items()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=300)
    count = parser.parse_args().cohorts
    frame = pd.concat(run_tasks(replicate, None, range(count), -1, None), ignore_index=True)
    truth = frame["term"].map(TRUTH)
    groups = frame.assign(
        bias=frame["estimate"] - truth, coverage=truth.between(frame["lower"], frame["upper"])
    ).groupby(["term", "method"], sort=False)
    table = groups[["bias", "coverage"]].agg(["mean", "sem"])
    print(
        f"{count} cohorts; sem is the Monte Carlo "
        f"error.\n{table.sort_index(level=0, sort_remaining=False).round(3)}"
    )
    ledger, row = Ledger(), table.loc["x:z", "SMC-FCS"]
    ledger.check("SMC-FCS: bias of the interaction", row["bias", "mean"], 0, round(3 * row["bias", "sem"], 3))
    ledger.check(
        "SMC-FCS: its coverage", row["coverage", "mean"], 0.95, round(3 * np.sqrt(0.0475 / count), 3)
    )
    ledger.finish()


if __name__ == "__main__":
    main()
