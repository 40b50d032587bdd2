"""Simulated cohorts, the ways in which their data go missing, and the true values."""

import numpy as np
import pandas as pd
from scipy.special import expit

import miscr
from miscr.data.population import Population
from miscr.data.simulate import population_death_times
from validation.common import logistic_draw

SIZE = 1000
SHAPE, SCALE = 0.8, 0.035
STAGES = ["I", "II", "III"]
EFFECTS = {"treated": -0.4, "stage[T.II]": 0.6, "stage[T.III]": 1.3, "marker": 0.3, "age": 0.015}
TABLE = miscr.LifeTable.from_frame(
    pd.DataFrame({"age": range(121), "rate": np.exp(-9.9 + 0.09 * np.arange(121))})
)
MECHANISMS = ["completely at random", "by covariates", "by follow-up time", "after a cut-off"]
TRUE_TIME = 8


def patients(n, rng):
    age, severity = rng.uniform(50, 85, n), rng.standard_normal(n)
    stage = np.searchsorted([-0.6, 1.2], severity + 0.02 * (age - 67) + rng.logistic(size=n))
    marker = 0.3 * (stage - 1) + rng.standard_normal(n)
    treated = rng.random(n) < expit(0.3 * (stage - 1) - 0.04 * (age - 67))
    stage = pd.Categorical.from_codes(stage, STAGES)
    return pd.DataFrame({"age": age, "stage": stage, "marker": marker, "treated": treated.astype(int)})


def cancer_rate(data):
    """The cumulative hazard of cancer is this times t ** SHAPE."""
    stage = np.array([0, EFFECTS["stage[T.II]"], EFFECTS["stage[T.III]"]])[data["stage"].cat.codes]
    linear = sum(EFFECTS[name] * data[name].to_numpy() for name in ("treated", "marker", "age"))
    return SCALE * np.exp(stage + linear - 67 * EFFECTS["age"])


def population(data):
    return Population.build(TABLE, data["age"].to_numpy(), None, {}, 1.0)


def complete(number):
    """Cohort `number`: diagnosed in 2000-2009, and followed to the end of 2013."""
    rng = np.random.default_rng([1, number])
    data = patients(SIZE, rng)
    data["diagnosed"] = rng.uniform(2000, 2010, SIZE)
    cancer = (rng.standard_exponential(SIZE) / cancer_rate(data)) ** (1 / SHAPE)
    times = np.stack([2014 - data["diagnosed"], cancer, population_death_times(population(data), 14.0, rng)])
    data["years"], data["dead"] = times.min(axis=0), (times.argmin(axis=0) > 0).astype(int)
    data["cause"] = pd.Categorical.from_codes(times.argmin(axis=0) - 1, ["cancer", "other"])
    return data


def incomplete(data, number, mechanism, share):
    """Hide `share` of the causes, and half that share of stage and of the marker."""
    rng = np.random.default_rng([2, number, MECHANISMS.index(mechanism), round(100 * share)])
    dead = data[data["dead"] == 1]
    if mechanism == "after a cut-off":
        died = (dead["diagnosed"] + dead["years"]).to_numpy()
        unknown = died > np.quantile(died, 1 - share)
    else:
        score = {
            "completely at random": 0 * dead["age"],
            "by covariates": 0.08 * dead["age"] - 0.8 * dead["treated"] - 6,
            "by follow-up time": 0.35 * dead["years"],
        }[mechanism]
        unknown = logistic_draw(score.to_numpy(), share, rng)
    data = data.assign(cause=data["cause"].mask(data.index.isin(dead.index[unknown])))
    score = (0.03 * (data["age"] - 67) + 0.6 * data["dead"]).to_numpy() * (
        mechanism != "completely at random"
    )
    for name in ("stage", "marker"):
        data[name] = data[name].mask(logistic_draw(score, share / 2, rng))
    return data


def cohort(data):
    return miscr.Cohort(data, time="years", status="dead", cause="cause", age="age", start="diagnosed")


def truth(n=2_000_000):
    """The estimands, by integrating the true hazards over `n` simulated patients' covariates."""
    rng, grid = np.random.default_rng(0), TRUE_TIME * np.linspace(0, 1, 161) ** 2
    sums = np.zeros((4, len(grid) - 1))
    net, counts = np.zeros((2, 3))
    for _ in range(n // 20_000):
        data = patients(20_000, rng)
        other = np.exp(-population(data).at_common(grid)[0])
        other = (other[:, 1:] + other[:, :-1]) / 2
        for j, arm in enumerate([data, data.assign(treated=0), data.assign(treated=1)]):
            alive = np.exp(-cancer_rate(arm)[:, None] * grid**SHAPE)
            sums[j] += (-np.diff(alive) * other).sum(axis=0)
            if j == 0:
                sums[3] += ((alive[:, 1:] + alive[:, :-1]) / 2 * other).sum(axis=0)
        net += np.bincount(data["stage"].cat.codes, np.exp(-cancer_rate(data) * 5**SHAPE))
        counts += np.bincount(data["stage"].cat.codes)
    return {
        "Kaplan-Meier": np.exp(-np.sum(sums[0] / sums[3])),  # its limit: the marginal cause-specific hazard
        "Aalen-Johansen": sums[0].sum() / n,
        "net survival, stage I": net[0] / counts[0],
        "net survival, stage III": net[2] / counts[2],
        "log HR, treated": EFFECTS["treated"],
        "log HR, stage III": EFFECTS["stage[T.III]"],
        "log HR, marker": EFFECTS["marker"],
        "standardised difference": (sums[2].sum() - sums[1].sum()) / n,
    }
