"""Bias, coverage and width of 95% intervals, with their Monte Carlo errors (Morris et al. 2019)."""

import argparse
from dataclasses import asdict
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from miscr.numerics.workers import run_tasks
from validation.common import OUTPUT
from validation.simulation.scenarios import ESTIMANDS, SCENARIOS, TRUTHS, replicate

FILTERS = {
    "registries": "registry",
    "methods": "method",
    "mechanisms": "mechanism",
    "shares": "missing",
    "designs": "design",
    "sizes": "size",
}
"""The options that choose scenarios, and the field that each compares."""


@cache
def truth_of(registry):
    return TRUTHS[registry]()


def summarise(results, truth):
    for j, (estimand, true) in enumerate(truth.items()):
        estimate, lower, upper = results[np.isfinite(results[:, j]).all(axis=1), j].T
        row = {
            "estimand": estimand,
            "truth": true,
            "cohorts": len(estimate),
            "failed": len(results) - len(estimate),
        }
        for name, values in {
            "bias": estimate - true,
            "coverage": (lower <= true) & (true <= upper),
            "width": upper - lower,
        }.items():
            row |= {name: values.mean(), f"{name}_mcse": values.std(ddof=1) / np.sqrt(len(values))}
        yield row | {"empirical_se": estimate.std(ddof=1)}


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=1000, help="for each scenario")
    parser.add_argument("--mice-cohorts", type=int, default=100)
    parser.add_argument("--m", type=int, default=20)
    parser.add_argument("--iterations", type=int, default=10)
    for option, field in FILTERS.items():
        choices = list(dict.fromkeys(getattr(scenario, field) for scenario in SCENARIOS))
        parser.add_argument(f"--{option}", nargs="+", type=type(choices[0]), choices=choices, default=choices)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=OUTPUT / "simulation.csv")
    return parser.parse_args()


def show(table):
    for registry, rows in table.groupby("registry", sort=False):
        down = [field for field in FILTERS.values() if rows[field].nunique() > 1] or ["method"]
        for name in ("bias", "coverage", "width"):
            cells = [f"{a:.3f} ({b:.3f})" for a, b in zip(rows[name], rows[f"{name}_mcse"], strict=True)]
            wide = rows.assign(cell=cells).pivot_table("cell", down, "estimand", "first", sort=False)
            print(f"\n{name.capitalize()} in the {registry} registry (Monte Carlo error)\n{wide.to_string()}")
    print(f"\nAnalyses without a result: {table['failed'].sum() / ESTIMANDS:.0f}")


def main():
    options = parse_options()
    options.out.parent.mkdir(exist_ok=True)
    settings = {"m": options.m, "iterations": options.iterations}
    rows = []
    for scenario in SCENARIOS:
        if any(getattr(scenario, field) not in getattr(options, option) for option, field in FILTERS.items()):
            continue
        numbers = range(options.mice_cohorts if scenario.method == "mice" else options.cohorts)
        batches = [numbers[start : start + 10] for start in numbers[::10]]
        results = run_tasks(replicate, (scenario, settings), batches, options.jobs, None, scenario.method)
        summaries = summarise(np.concatenate(results), truth_of(scenario.registry))
        rows += [asdict(scenario) | row for row in summaries]
        pd.DataFrame(rows).to_csv(options.out, index=False, float_format="%.5g")
    show(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
