"""Hide known stages and causes in real registries, impute them, and compare with the unhidden data.

An estimate's error is its mean difference from the unhidden estimate over the masks, divided by its mean
pooled SE. The command fails if miscr's errors in some registry exceed the limits. The prostate trial is
shown but not held to them: some of its estimates rest on one death, which is lost once it is hidden.
"""

import argparse
import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import miscr
from miscr.errors import collect
from miscr.numerics.workers import run_tasks
from validation.common import OUTPUT
from validation.recovery.analyses import KEYS, analyse
from validation.recovery.imputers import IMPUTERS
from validation.recovery.masks import HIDINGS, masked
from validation.recovery.registries import REGISTRIES

ROOT_MEAN_SQUARE_LIMIT = 0.4
LARGEST_LIMIT = 1.2


def one_mask(shared, number):
    """The pooled estimates, or None if the analysis stopped with an error."""
    registry, hiding, imputer = shared
    try:
        with collect():
            return analyse(registry, imputer(registry, masked(registry, hiding, number), number))
    except miscr.MiscrError as error:
        print(f"Mask {number}: {error}", file=sys.stderr)
        return None


def errors(registry, hiding, imputer, masks, jobs):
    """A row for each estimate that the unhidden data give, and that is uncertain once imputed."""
    with collect():
        unhidden = analyse(registry, registry.cohort(registry.data))["estimate"].rename("unhidden")
    results = run_tasks(one_mask, (registry, hiding, imputer), range(masks), jobs, None, hiding)
    frame = pd.concat([result for result in results if result is not None]).join(unhidden).dropna()
    frame["covered"] = frame["unhidden"].between(frame["lower"] - 1e-12, frame["upper"] + 1e-12)
    groups = frame.groupby(KEYS, sort=False)
    means = groups[["unhidden", "estimate", "se", "covered"]].mean().assign(masks=groups.size())
    means = means[means["se"] > 0]
    means["error"] = (means["estimate"] - means["unhidden"]) / means["se"]
    return means.reset_index()


def summary(table, by):
    groups = table.assign(square=table["error"] ** 2, size=table["error"].abs()).groupby(
        [*by, "imputer"], sort=False
    )
    columns = {
        "estimates": groups.size(),
        "rms": np.sqrt(groups["square"].mean()),
        "largest": groups["size"].max(),
    }
    return pd.DataFrame(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--registries", nargs="+", choices=REGISTRIES, default=list(REGISTRIES))
    parser.add_argument("--imputers", nargs="+", choices=IMPUTERS, default=list(IMPUTERS))
    parser.add_argument("--masks", type=int, default=20)
    parser.add_argument("--m", type=int, default=20, help="for miscr")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=OUTPUT / "recovery.csv")
    options = parser.parse_args()
    options.out.parent.mkdir(exist_ok=True)
    parts = []
    for name, hiding, imputer in product(options.registries, HIDINGS, options.imputers):
        rows = errors(
            REGISTRIES[name](), hiding, partial(IMPUTERS[imputer], m=options.m), options.masks, options.jobs
        )
        parts.append(rows.assign(registry=name, hiding=hiding, imputer=imputer))
        pd.concat(parts).to_csv(options.out, index=False, float_format="%.5g")
    table = pd.concat(parts)
    detail = summary(table, ["registry", "hiding", "analysis"])
    overall = summary(table, ["registry", "hiding"])
    for shown in (detail, overall):
        print(shown.round(2).unstack("imputer", sort=False).to_string(), end="\n\n")
    ours = detail.query("imputer == 'miscr' and registry != 'prostate'")
    missed = ours[(ours["rms"] > ROOT_MEAN_SQUARE_LIMIT) | (ours["largest"] > LARGEST_LIMIT)]
    if len(missed):
        sys.exit(f"Outside the limits:\n{missed.round(2).to_string()}")


if __name__ == "__main__":
    main()
