"""The ways of hiding a third of the stages and a third of the causes."""

import numpy as np

from validation.common import logistic_draw

SHARE = 1 / 3
HIDINGS = ["completely at random", "by age and survival"]


def masked(registry, hiding, number):
    """By age and survival, the log odds rise by 0.05 a year of age, and by 1.2 for a death in six months."""
    data = registry.data.copy()
    rng = np.random.default_rng([3, HIDINGS.index(hiding), number])
    dead = data["dead"].to_numpy() == 1
    score = np.zeros(len(data))
    if hiding == "by age and survival":
        early = dead & (data["years"].to_numpy() < 0.5)
        score = 0.05 * (data["age"].to_numpy() - 70) + 1.2 * early
    data["stage"] = data["stage"].mask(logistic_draw(score, SHARE, rng))
    if registry.has_causes:
        unknown = np.zeros(len(data), dtype=bool)
        unknown[dead] = logistic_draw(score[dead], SHARE, rng)
        data["cause"] = data["cause"].mask(unknown)
    return data
