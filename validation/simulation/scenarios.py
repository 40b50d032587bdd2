"""The scenarios of the study, and one cohort's way through each."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import miscr
from miscr.errors import collect
from validation.simulation import analyses, cohorts, hostile

ESTIMANDS = 8
TRUTHS = {"plain": cohorts.truth, "hostile": hostile.truth}


@dataclass(frozen=True)
class Scenario:
    """`missing` is the share of the causes that are hidden."""

    registry: str
    method: str
    mechanism: str = "none"
    missing: float = 0.0
    design: str = "cohort"
    size: int = cohorts.SIZE


def plain_scenarios():
    yield Scenario("plain", "full data")
    for method in [*analyses.METHODS, "mice"]:
        for mechanism in cohorts.MECHANISMS:
            for share in (0.1, 0.4, 0.7):
                yield Scenario("plain", method, mechanism, share)


def hostile_scenarios():
    gaps = {"mechanism": "by age and early death", "missing": hostile.SHARES["cause"]}
    for size in (300, 5000):
        for design in hostile.DESIGNS:
            yield Scenario("hostile", "full data", design=design, size=size)
            yield Scenario("hostile", "miscr", design=design, size=size, **gaps)
        yield Scenario("hostile", "SMC-FCS", size=size, **gaps)


SCENARIOS = [*plain_scenarios(), *hostile_scenarios()]


def _plain_table(scenario, number):
    return cohorts.incomplete(cohorts.complete(number), number, scenario.mechanism, scenario.missing)


def _analysed(scenario, number, settings):
    settings = settings | {"seed": number, "progress": False}
    if scenario.registry == "hostile":
        table = hostile.complete(number, scenario.size, scenario.design)
        if scenario.method == "full data":
            return hostile.analyse(hostile.cohort(table))
        return hostile.analyse(
            hostile.METHODS[scenario.method](hostile.incomplete(table, number), **settings)
        )
    if scenario.method == "full data":
        return analyses.analyse(cohorts.cohort(cohorts.complete(number)))
    return analyses.analyse(analyses.METHODS[scenario.method](_plain_table(scenario, number), **settings))


def _attempt(work, *arguments):
    """A cohort that gives an error counts as a failure, and is reported."""
    try:
        with collect():
            return work(*arguments)
    except miscr.MiscrError:
        return np.full((ESTIMANDS, 3), np.nan)


def _with_mice(scenario, numbers):
    with tempfile.TemporaryDirectory() as folder:
        for number in numbers:
            _plain_table(scenario, number).to_csv(Path(folder) / f"{number}.csv", index=False)
        script = Path(__file__).with_name("mice.R")
        subprocess.run(["Rscript", script, folder], check=True, capture_output=True)
        paths = [Path(folder) / f"{number}.csv.long" for number in numbers]
        return [_attempt(lambda path: analyses.analyse(analyses.from_mice(path)), path) for path in paths]


def replicate(shared, numbers):
    """Cohorts by estimands by (estimate, lower, upper). `settings` are the m and iterations of `impute`."""
    scenario, settings = shared
    if scenario.method == "mice":
        return _with_mice(scenario, numbers)
    return [_attempt(_analysed, scenario, number, settings) for number in numbers]
