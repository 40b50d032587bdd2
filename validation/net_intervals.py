"""Coverage of the default intervals of 5-year net survival, for truths from 0.1 to 1. Simulated data."""

import argparse
from itertools import product

import numpy as np
import pandas as pd

import miscr
from miscr.data.population import Population
from miscr.data.simulate import population_death_times
from miscr.errors import collect
from miscr.numerics.workers import run_tasks

TABLE = miscr.LifeTable.from_frame(
    pd.DataFrame({"age": range(121), "rate": 0.02 * np.exp(0.09 * (np.arange(121) - 70))})
)
TRUTHS = [0.1, 0.5, 0.7, 0.8, 0.85, 0.9, 0.95, 0.97, 0.99, 1.0]
DESIGNS = [((55, 85), 500), ((55, 85), 100), ((75, 90), 300), ((40, 65), 300)]
"""Ranges of age, and sizes of the cohort."""
BATCH = 200


def intervals(truth, ages, size, count, rng):
    """Net survival in `count` cohorts, each followed for 3 to 10 years."""
    n = size * count
    age = rng.uniform(*ages, n)
    other = population_death_times(Population.build(TABLE, age, None, {}, 1.0), 6.0, rng)
    with np.errstate(divide="ignore"):
        cancer = 5 * rng.standard_exponential(n) / np.log(1 / truth)
    death = np.minimum(cancer, other)
    censoring = np.minimum(rng.uniform(3, 10, n), 5.5)
    data = pd.DataFrame(
        {
            "cohort": np.repeat(np.arange(count), size),
            "age": age,
            "years": np.minimum(death, censoring),
            "dead": death <= censoring,
        }
    )
    cohort = miscr.Cohort(data, time="years", status="dead", age="age")
    with collect():
        return miscr.pohar_perme(cohort, TABLE, by="cohort", times=[5]).to_frame().dropna()


def scenario(cohorts, task):
    number, ((ages, size), truth) = task
    rng = np.random.default_rng([4, number])
    frame = pd.concat(intervals(truth, ages, size, BATCH, rng) for _ in range(cohorts // BATCH))
    return {
        "design": f"{size} aged {ages[0]}-{ages[1]}",
        "truth": truth,
        "covers": 100 * np.mean((frame["lower"] <= truth) & (truth <= frame["upper"])),
        "on cloglog": 100 * np.mean(frame["scale"] == "cloglog"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=2000, help=f"a multiple of {BATCH}")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    tasks = list(enumerate(product(DESIGNS, TRUTHS)))
    table = pd.DataFrame(run_tasks(scenario, options.cohorts, tasks, options.jobs, None))
    for column in ("covers", "on cloglog"):
        wide = table.pivot_table(column, "design", "truth", sort=False)
        print(f"Intervals (%): {column}\n{wide.round(1).to_string()}\n")


if __name__ == "__main__":
    main()
