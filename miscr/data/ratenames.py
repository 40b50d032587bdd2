"""What the columns and labels of life tables are called."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from miscr.data.vocabulary import key_of, words_of

NAMES = {
    "age": ["age", "agegroup", "agegrp", "attainedage", "x", "agex", "ageyears", "exactage", "agegrpstart"],
    "year": ["year", "period", "calendaryear", "yr", "timeperiod", "time"],
    "rate": ["rate", "mx", "hazard", "haz", "mortalityrate", "deathrate", "nmx", "centraldeathratemxn"],
    "survival": ["prob", "survprob", "px", "surv", "survival", "probability"],
    "death": ["qx", "deathprob", "nqx", "deathprobability", "probabilityofdying", "probabilityofdyingqxn"],
}
MEASURES = ("rate", "survival", "death")
"""The ways to give mortality, the most direct first."""

OTHER_MEASURES = ["ax", "lx", "dx", "tx", "ex", "deaths", "population", "exposure"]
_IN_WORDS = {
    "rate": r"\bn?mx\b|(death|mortality) ?rates?|hazard",
    "death": r"\bn?q\(?x\b|probabilit(y|ies) of (dying|death)|death ?prob|probdeath|mortality probabilit",
    "survival": r"\bn?px\b|probabilit(y|ies) of surviv|survival probabilit|probsurv",
}
_SEXES = {"Male": ("male", "males", "men", "m"), "Female": ("female", "females", "women", "f")}


def find_column(names: Iterable[Any], role: str) -> Any:
    """The first name that is usual for this role, or None."""
    keys = {key_of(name): name for name in reversed(list(names))}
    return next((keys[usual] for usual in NAMES[role] if usual in keys), None)


def measures_named(text: Any) -> list[str]:
    """The measures that a heading or a title speaks of."""
    exact = [kind for kind in MEASURES if key_of(text) in NAMES[kind]]
    spaced = str(text).lower().replace("_", " ")
    return exact or [kind for kind in MEASURES if re.search(_IN_WORDS[kind], spaced)]


def is_sex_column(name: Any) -> bool:
    return key_of(name) in ("sex", "gender")


def sex_of(label: Any) -> str | None:
    """The sex for which a label is a word or a letter, if any."""
    return next((sex for sex, words in _SEXES.items() if str(label).strip().lower() in words), None)


def sexes_named(text: Any) -> list[str]:
    """The sexes that a heading or a title names in full."""
    named = (sex_of(word) for word in words_of(text) if len(word) > 1)
    return list(dict.fromkeys(sex for sex in named if sex))
