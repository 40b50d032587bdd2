"""A simulated registry with what real ones have: an early peak of deaths, crossing hazards, a skewed marker
and old patients.

The cumulative hazard of cancer is

    exp(effects) * (peak * (1 - exp(-t / 0.1)) + rate * t ** shape),

with a peak, rate and shape for each stage. Stage II has the highest peak, as after major surgery, and
stage III overtakes it. The peak is 2.5 times as high from age 75. Other deaths follow the life table.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

import miscr
from miscr.data.simulate import population_death_times
from validation.common import logistic_draw
from validation.simulation.cohorts import STAGES, TABLE, population

PEAK = np.array([0.05, 0.12, 0.05])
RATE = np.array([0.012, 0.05, 0.3])
SHAPE = np.array([1.3, 1.0, 0.8])
EFFECTS = {"treated": -0.3, "log(marker)": 0.35}
DESIGNS = ["cohort", "period entry", "sampling weights"]
SHARES = {"cause": 0.4, "stage": 0.3, "marker": 0.2}
HORIZON = 10.0


def _cancer_times(data, rng):
    """The earlier of two times: one from the peak's hazard, and one from the later hazard."""
    stage, n = data["stage"].cat.codes.to_numpy(), len(data)
    log_risk = EFFECTS["treated"] * data["treated"] + EFFECTS["log(marker)"] * np.log(data["marker"] / 10)
    risk = np.exp(log_risk.to_numpy())
    peak = risk * PEAK[stage] * np.where(data["old"], 2.5, 1.0)
    with np.errstate(divide="ignore"):
        early = -0.1 * np.log(np.maximum(1 - rng.standard_exponential(n) / peak, 0.0))
    late = (rng.standard_exponential(n) / (risk * RATE[stage])) ** (1 / SHAPE[stage])
    return np.minimum(early, late)


def patients(n, rng):
    """Covariates, and the times at which each cause would kill."""
    age = 40 + 55 * rng.beta(3.5, 2.3, n)
    stage = np.searchsorted([-0.5, 0.9], 0.02 * (age - 73) + rng.logistic(size=n))
    data = pd.DataFrame(
        {
            "age": age,
            "old": (age >= 75).astype(int),
            "stage": pd.Categorical.from_codes(stage, STAGES),
            "marker": 10 * np.exp(0.5 * (stage - 1) + 1.1 * rng.standard_normal(n)),
            "treated": (rng.random(n) < expit(0.3 * (stage - 1) - 0.05 * (age - 73))).astype(int),
        }
    )
    data["cancer_time"] = _cancer_times(data, rng)
    data["other_time"] = population_death_times(population(data), HORIZON, rng)
    return data


def complete(number, size, design):
    """`size` patients, diagnosed in 2000-2009 and followed to the end of 2012, for up to 10 years.

    Under period entry, they are diagnosed up to 2012 and followed from 2008. Under sampling weights, the
    study takes half of the dead and a fifth of the living, and twice those shares below age 65.
    """
    rng = np.random.default_rng([5, number, size, DESIGNS.index(design)])
    data = patients(4 * size, rng)
    data["diagnosed"] = rng.uniform(2000, 2013 if design == "period entry" else 2010, len(data))
    censoring = np.minimum(2013 - data["diagnosed"], HORIZON)
    times = np.stack([censoring, data.pop("cancer_time"), data.pop("other_time")])
    data["years"] = times.min(axis=0)
    data["dead"] = (times.argmin(axis=0) > 0).astype(int)
    data["cause"] = pd.Categorical.from_codes(times.argmin(axis=0) - 1, ["cancer", "other"])
    if design == "period entry":
        data["entry"] = np.maximum(2008 - data["diagnosed"], 0.0)
        data = data[data["years"] > data["entry"]]
    if design == "sampling weights":
        data["weight"] = np.where(data["dead"], 2.0, 5.0) / np.where(data["age"] < 65, 2, 1)
        data = data[rng.random(len(data)) < 1 / data["weight"]]
    return data[:size].reset_index(drop=True)


def incomplete(data, number):
    """Causes, stages and markers go missing more often in the old, and in those dead within six months."""
    rng = np.random.default_rng([6, number])
    dead = data["dead"].to_numpy() == 1
    early = dead & (data["years"].to_numpy() < 0.5)
    score = 0.04 * (data["age"].to_numpy() - 73) + 0.8 * early
    unknown = np.zeros(len(data), dtype=bool)
    unknown[dead] = logistic_draw(score[dead], SHARES["cause"], rng)
    data = data.assign(cause=data["cause"].mask(unknown))
    for name in ("stage", "marker"):
        data[name] = data[name].mask(logistic_draw(score, SHARES[name], rng))
    return data


def cohort(data):
    roles = {"time": "years", "status": "dead", "cause": "cause", "age": "age", "start": "diagnosed"}
    if "entry" in data:
        roles["entry"] = "entry"
    if "weight" in data:
        roles |= {"weights": "weight", "weight_type": "sampling"}
    return miscr.Cohort(data, **roles)


COVARIATES = ["treated", "stage", "marker", "age", "old"]
MODELS = {
    "cancer": miscr.RoystonParmar("stage + old + treated + log(marker)", df=4, tvc={"stage": 3, "old": 1}),
    "other": miscr.RoystonParmar("age", df=1),
}


def default(data, **settings):
    return miscr.impute(cohort(data), COVARIATES, life_table=TABLE, **settings)


def compatible(data, **settings):
    return miscr.impute(cohort(data), COVARIATES, compatible_with=MODELS, **settings)


METHODS = {"miscr": default, "SMC-FCS": compatible}


def analyse(data):
    """Rows of estimate, lower and upper, in the order of `truth`."""
    model = miscr.Cox(" + ".join(EFFECTS), strata=["stage", "old"])
    results = [
        (miscr.kaplan_meier(data, cause="cancer", times=[5]), [0]),
        (miscr.aalen_johansen(data, cause="cancer", by="stage", times=[0.25, 5]), [2, 3]),
        (miscr.pohar_perme(data, TABLE, by="stage", times=[0.25, 5]), [0, 1, 5]),
        (miscr.fit(data, {"cancer": model}).coefficients(), [0, 1]),
    ]
    return np.concatenate([r.frame[["estimate", "lower", "upper"]].to_numpy()[rows] for r, rows in results])


def truth(n=4_000_000):
    """The estimands among `n` patients whose times of death from both causes are all seen."""
    data = patients(n, np.random.default_rng(0))
    cancer, other = data["cancer_time"].to_numpy(), data["other_time"].to_numpy()
    first, second, third = ((data["stage"] == stage).to_numpy() for stage in STAGES)
    of_cancer = cancer < other
    exits = np.minimum(cancer, other)
    at_risk = n - np.searchsorted(np.sort(exits), exits[of_cancer & (exits <= 5)])
    return {
        "Kaplan-Meier, 5 years": np.exp(-np.sum(1 / at_risk)),
        "Aalen-Johansen, II, 3 months": np.mean((of_cancer & (cancer <= 0.25))[second]),
        "Aalen-Johansen, II, 5 years": np.mean((of_cancer & (cancer <= 5))[second]),
        "net survival, I, 3 months": np.mean(cancer[first] > 0.25),
        "net survival, I, 5 years": np.mean(cancer[first] > 5),
        "net survival, III, 5 years": np.mean(cancer[third] > 5),
        "log HR, treated": EFFECTS["treated"],
        "log HR, log marker": EFFECTS["log(marker)"],
    }
