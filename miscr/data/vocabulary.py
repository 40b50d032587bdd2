"""What registries' labels mean."""

from __future__ import annotations

import re
from typing import Any

_UNKNOWN = re.compile(
    r"|\?+|-+|'--|unk|unk stage|unstaged|missing|na|n/a|nk|blank\(s\)|discrepancy|no (data|information)"
    r"|not (known|stated|available|reported|recorded|evaluated|applicable|specified|staged)"
    r"|unknown([/;,(].*| \(.*\)| or .*| if .*| (stage|grade|age|race))?"
)
_UNKNOWN_CAUSE = re.compile(
    r"(dead\W+)?(of )?(cause (of death )?\W*(unknown|not known|missing)"
    r"|(unknown|missing|unspecified) (cause|cod).*|unknown)|n/a not (first tumor|seq.*)|7777|7797"
)
SEER_UNKNOWN_CAUSES = (
    "Dead (missing/unknown COD)",
    "State DC not available or state DC available but no COD",
    "Unknown/missing/invalid COD",
)
"""These can mean nothing else, so they need not be listed."""

_CODE = r"(\d+\s*[:=.)-]?\s*)?"
_DEAD = re.compile(
    _CODE + r"(dead|died|deceased|death|expired)\b(?!.*\b(alive|living)\b)(?!\W*(or|no|free)\b)"
)
_ALIVE = re.compile(_CODE + r"(alive|living|censor\w*|lost|emigrat\w*)\b(?!.*\b(dead|died|deceased|death)\b)")


def _folded(label: Any) -> str:
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return str(label).strip().strip("[]").casefold()


def means_unknown(label: Any) -> bool:
    return bool(_UNKNOWN.fullmatch(_folded(label)))


def means_unknown_cause(label: Any) -> bool:
    return (
        label in SEER_UNKNOWN_CAUSES or means_unknown(label) or bool(_UNKNOWN_CAUSE.fullmatch(_folded(label)))
    )


def means_dead(label: Any) -> bool:
    return bool(_DEAD.match(_folded(label).replace("_", " ")))


def means_alive(label: Any) -> bool:
    """Alive when last seen, which includes those lost to follow-up."""
    return bool(_ALIVE.match(_folded(label).replace("_", " ")))


def may_be_alive(label: Any) -> bool:
    """Whether a label of cause also covers the living, as SEER's "Alive or dead of other cause" does."""
    return bool(re.search(r"\b(alive|living)\b", _folded(label)))


def key_of(name: Any) -> str:
    """A column's name without its case, spaces and punctuation, which programs change as they pass it on."""
    return re.sub(r"[\W_]", "", str(name)).lower()


def words_of(name: Any) -> list[str]:
    """The words of a name, also of one in camelCase."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return re.findall(r"[^\W\d_]+", spaced.lower())
