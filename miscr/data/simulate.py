"""A simulated prostate cancer registry with known truth, shaped like that of Morisot et al. (2015)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from miscr.data.cohort import Cohort
from miscr.data.dates import DAYS_PER_YEAR, decimal_years
from miscr.data.lifetable import LifeTable
from miscr.data.population import Population
from miscr.data.variables import Variable
from miscr.errors import MiscrError, check_choice, check_count
from miscr.numerics.arrays import Array, chunks

_FIRST, _LAST, _CAUSES_END, _END = np.array(
    ["2003-01-01", "2011-12-31", "2010-12-31", "2013-06-30"], dtype="datetime64[D]"
)
_SHAPE, _SCALE = 1.2, 0.0019
_GLEASON = {"2-6": 0.0, "7": 0.6, "8-10": 1.4}
_TREATMENT = {"surgery": 0.0, "radiotherapy": 0.4, "surveillance": 0.5, "hormones": 0.9}
_MISSING = {
    "psa": 0.062,
    "ct": 0.207,
    "cn": 0.638,
    "cm": 0.136,
    "treatment": 0.103,
    "gleason": 0.027,
    "psa_after": 0.271,
    "pt": 0.06,
    "pn": 0.395,
}


def _cancer_rate(men: pd.DataFrame) -> Array:
    """The cancer's cumulative hazard is this times t^1.2."""
    effects = men["gleason"].map(_GLEASON).astype(float) + men["treatment"].map(_TREATMENT).astype(float)
    return _SCALE * np.exp(effects + 1.6 * men["cm"] + 0.35 * np.log(men["psa"] / 8)).to_numpy()


def _population(men: pd.DataFrame) -> Population:
    sex = Variable("sex", np.zeros(len(men)), ("male",))
    return Population.build(
        LifeTable.us(), men["age"].to_numpy(), decimal_years(men["diagnosed"]), [sex], 1.0
    )


def _covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    severity = rng.standard_normal(n)

    def graded(shares: Mapping[Any, float], loading: float) -> Any:
        score = loading * severity + rng.logistic(size=n)
        cuts = np.quantile(score, np.cumsum(list(shares.values()))[:-1])
        return pd.Categorical.from_codes(np.searchsorted(cuts, score), list(shares))

    age = np.round(56 + 22 * rng.beta(1.0, 3.6, n), 1)
    men = pd.DataFrame({"id": np.arange(1, n + 1), "sex": "male", "age": age})
    men["diagnosed"] = (_FIRST + (rng.beta(1.5, 1.15, n) * (_LAST - _FIRST).astype(int)).astype(int)).astype(
        "datetime64[s]"
    )
    men["psa"] = np.maximum(np.round(np.exp(2.0 + 0.45 * severity + 0.5 * rng.standard_normal(n)), 1), 0.1)
    men["ct"] = graded({"cT1": 0.63, "cT2a": 0.11, "cT2b": 0.07, "cT2c": 0.09, "cT3-4": 0.10}, 1.0)
    men["cn"], men["cm"] = (np.asarray(graded({0: 1 - p, 1: p}, 1.3)) for p in (0.05, 0.042))
    men["gleason"] = graded({"2-6": 0.50, "7": 0.42, "8-10": 0.08}, 1.1)
    old = (age - 62) / 5
    appeal = np.column_stack(
        [
            0 * old,
            -1.0 + 0.4 * old,
            -2.7 + 0.5 * old - 0.7 * severity,
            -1.4 + 0.5 * old + 0.8 * severity + 1.5 * men["cm"],
        ]
    )
    men["treatment"] = pd.Categorical.from_codes(
        (appeal + rng.gumbel(size=(n, 4))).argmax(axis=1), list(_TREATMENT)
    )
    surgery = (men["treatment"] == "surgery").to_numpy()
    men["pt"] = pd.Series(graded({"pT2a": 0.19, "pT2b": 0.21, "pT2c": 0.42, "pT3-4": 0.18}, 1.0)).where(
        surgery
    )
    men["pn"] = np.where(surgery, np.asarray(graded({0: 0.94, 1: 0.06}, 1.3)), np.nan)
    men["psa_after"] = np.round(np.exp(-1.0 - 2.2 * surgery + 0.6 * severity + rng.standard_normal(n)), 3)
    return men


def population_death_times(population: Population, horizon: float, rng: np.random.Generator) -> Array:
    """Years to death at the life table's rates; infinite if after the horizon."""
    n = len(population.age)
    target, times = rng.standard_exponential(n), np.full(n, np.inf)
    for year in population.years(np.full(n, horizon)):
        begin, hazard = np.zeros(n), year.hazard
        for end, rate in zip([*year.cuts, np.ones(n)], year.rates, strict=True):
            dies = (target >= hazard) & (target < hazard + rate * (end - begin))
            times[dies] = year.number + begin[dies] + (target - hazard)[dies] / rate[dies]
            begin, hazard = end, hazard + rate * (end - begin)
    return times


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedRegistry:
    """Simulated patients.

    Attributes:
        data: The table as a registry would hold it, with its gaps.
        complete: The same table with nothing hidden.
    """

    data: pd.DataFrame
    complete: pd.DataFrame

    def __repr__(self) -> str:
        return f"Simulated {self.cohort()!r}"

    def cohort(self, complete: bool = False) -> Cohort:
        """The table as a `Cohort`, with its gaps or without."""
        table = self.complete if complete else self.data
        return Cohort(table, time="years", status="dead", cause="cause", age="age", start="diagnosed")

    def truth(self, times: Any, treatment: str | None = None) -> pd.DataFrame:
        """The true `survival`, `net_survival`, `cif_cancer` and `cif_other` of these men, by time.

        Args:
            times: Years since diagnosis.
            treatment: Give everyone this treatment.
        """
        check_choice("treatment", treatment, [None, *_TREATMENT])
        men = self.complete if treatment is None else self.complete.assign(treatment=treatment)
        times = np.atleast_1d(np.asarray(times, dtype=float))
        grid = np.union1d(np.linspace(0, times.max(), 400), times)
        rate, population, sums = _cancer_rate(men), _population(men), np.zeros((3, len(grid)))
        for rows in chunks(len(men), len(grid), 2**20):
            net, expected = (
                np.exp(-rate[rows, None] * grid**_SHAPE),
                np.exp(-population.take(rows).at_common(grid)[0]),
            )
            sums[0] += (net * expected).sum(axis=0)
            sums[1] += net.sum(axis=0)
            sums[2, 1:] += np.cumsum(np.sum(-np.diff(net) * (expected[:, 1:] + expected[:, :-1]) / 2, axis=0))
        survival, net, cancer = sums[:, np.searchsorted(grid, times)] / len(men)
        return pd.DataFrame(
            {
                "time": times,
                "survival": survival,
                "net_survival": net,
                "cif_cancer": cancer,
                "cif_other": 1 - survival - cancer,
            }
        )


def simulate_registry(n: int = 2844, *, seed: int | None = None) -> SimulatedRegistry:
    """Simulate men diagnosed with prostate cancer in 2003-2011, and followed to mid-2013.

    Deaths from cancer follow a Weibull hazard in `treatment`, `gleason`, `cm` and log `psa`. Other deaths
    follow `LifeTable.us()`. Causes are unknown after 2010, which hides about half of them. Covariates are
    missing at random, about as often as in table 1 of Morisot et al.; `pt` and `pn` exist only after surgery.

    Args:
        n: The number of men. 2,844 give about 320 deaths.
        seed: The seed of the random numbers.
    """
    check_count("n", n, 10, 50_000_000)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise MiscrError(f"seed must be a whole number from 0 up, not {seed!r}.") from None
    men = _covariates(n, rng)
    cancer = (rng.standard_exponential(n) / _cancer_rate(men)) ** (1 / _SHAPE)
    other = population_death_times(_population(men), 11.0, rng)
    diagnosed = men["diagnosed"].to_numpy("datetime64[D]")
    death, censoring = np.ceil(np.minimum(cancer, other) * DAYS_PER_YEAR), (_END - diagnosed).astype(float)
    dead, days = death <= censoring, np.minimum(death, censoring)
    men["years"], men["dead"] = days / DAYS_PER_YEAR, dead.astype(int)
    men["cause"] = pd.Series(np.where(cancer < other, "cancer", "other")).where(dead)
    seen = men.copy()
    for name, share in _MISSING.items():
        odds = np.log(share / (1 - share)) + 0.03 * (men["age"] - 62) + 0.4 * (dead - 0.11)
        seen[name] = men[name].mask(rng.random(n) < expit(odds))
    for name in ("pt", "pn"):
        seen[name] = seen[name].where(seen["treatment"].notna())
    seen["cause"] = men["cause"].mask((diagnosed + days.astype(int) > _CAUSES_END) | (rng.random(n) < 0.02))
    return SimulatedRegistry(seen, men)
