"""The roles of a table from no known source, by the names of its columns."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from miscr.data.exports.proposal import MOST_LEVELS, Proposal, as_numbers, levels_of
from miscr.data.exports.status import decide_status
from miscr.data.partial_dates import Possible
from miscr.data.vocabulary import key_of, may_be_alive, means_alive, means_dead, means_unknown_cause, words_of
from miscr.errors import listing

_TIME = (
    r"(surv|survival|fu|followup|os|d)?(time|years?|months?|days?)(in)?(years|months|days)?"
    r"|surv(mm|yy)|survival.*|t"
)
_START = r"(date(of)?)?(dx|diag\w*)(date)?|start\w*|doe"
_STOP = r"(date(of)?)?(exit|stop|end|last\w*)(date)?|dox"
_AGE = r"age(at)?(dx|diag\w*)?(years|yrs)?"
_CAUSE = r"cause\w*|cod|deathcause|event"
_STATUS = {
    "dead|died|death|deceased": "dead",
    "vitalstat(us)?": None,
    "(os)?stat(us)?": "dead",
    "alive": "alive",
}
"""Names of vital status, with what 1 means in each. Registries code a vital status either way round."""

_IDENTIFIER = re.compile(
    r"(\w*(pat|patient|subj|subject|case|record))?(id|ident\w*|no|nr)|number|barcode|row"
)
_OF_OUTCOME = re.compile(
    r"surv\w*|follow\w*|fu|dead|death\w*|died|alive|vital|cause\w*|cod|cens\w*|exit|event|os|dss|dfs|pfs|rfs"
    r"|recur\w*|relaps\w*|date\w*|\w+date|dob|dod|dox|doe"
)
_NOT_A_CAUSE = re.compile(r"(?i)transfer|moved|migrat|withdr|refus|dropout|unknown|missing|^none$|^no\b")


def guess(frame: pd.DataFrame) -> Proposal:
    proposal = Proposal(frame)
    _guess_time(proposal)
    age = _first(frame, _AGE, _is_numeric)
    if age is not None:
        proposal.roles["age"] = age
    _guess_deaths(proposal)
    proposal.covariates = [name for name in frame.columns if _is_covariate(proposal, name)]
    return proposal


def _first(frame: pd.DataFrame, pattern: str, fits: Any = None) -> Any:
    for name, column in frame.items():
        if re.fullmatch(pattern, key_of(name)) and (fits is None or fits(column)):
            return name
    return None


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu"


def _is_numbers_with_words(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and as_numbers(column).notna().mean() > 0.5


def _is_dates(column: pd.Series) -> bool:
    """Dates, also as text or as digits such as 20100315. Years alone don't count."""
    if column.dtype.kind == "M":
        return True
    possible = Possible.of(column.dropna().iloc[:500])
    return len(possible.first) > 0 and bool((possible.last - possible.first < 32).mean() >= 0.5)


def _is_follow_up(column: pd.Series) -> bool:
    """A column called "year", "month" or "day" may just as well be part of a date."""
    if not _is_numeric(column) or column.between(1900, 2100).all():
        return False
    most = {"month": 12, "day": 31}.get(key_of(column.name))
    return most is None or not column.dropna().isin(range(1, most + 1)).all()


def _guess_time(proposal: Proposal) -> None:
    frame, roles = proposal.frame, proposal.roles
    time = _first(frame, _TIME, _is_follow_up)
    start = _first(frame, _START, _is_dates)
    stop = _first(frame, _STOP, _is_dates)
    if time is None and (start is None or stop is None):
        time = _first(frame, _TIME, _is_numbers_with_words)  # Cohort then names the rows with the words
    if time is not None:
        roles |= {"time": time, "time_unit": _unit(proposal, time)}
    if start is not None:
        roles["start"] = start
    if time is None and start is not None and stop is not None:
        roles |= {"stop": stop, "time_unit": "years"}


def _unit(proposal: Proposal, name: str) -> str:
    for unit, pattern in {"days": "day", "months": "month|mm", "years": "year|yy"}.items():
        if re.search(pattern, str(name).lower()):
            return unit
    longest = as_numbers(proposal.frame[name]).max()
    unit = "years"
    if longest > 50:
        unit = "days" if longest > 600 else "months"
    proposal.remarks.append(f"Column {name!r} goes up to {longest:g}, and is taken to be in {unit}.")
    return unit


def _guess_deaths(proposal: Proposal) -> None:
    frame, roles = proposal.frame, proposal.roles
    cause = _first(frame, _CAUSE)
    for pattern, one_means in _STATUS.items():
        status = _first(frame, pattern, lambda column: column.nunique() <= 2 * MOST_LEVELS)
        if status is not None:
            decide_status(proposal, status, one_means, _shown_dead(frame, cause))
            break
    else:
        _deaths_from_cause(proposal, cause)
        return
    if cause is not None and key_of(cause) == "event" and set(levels_of(frame[cause])) <= {0, 1}:
        cause = None
    if cause is None and len(roles.get("dead", ())) > 1:  # labels such as "Dead: cancer" and "Dead: other"
        cause = status
    if cause is not None:
        roles["cause"] = cause
        if unknown := [label for label in levels_of(frame[cause]) if means_unknown_cause(label)]:
            roles["unknown"] = unknown


def _shown_dead(frame: pd.DataFrame, cause: Any) -> pd.Series | None:
    """The rows with a date of death, or with a cause where others have none."""
    date = _first(frame, r"(date(of)?death|deathdate|dod)")
    if date is not None and frame[date].hasnans:
        return frame[date].notna()
    if cause is None or key_of(cause) == "event":
        return None
    blank = [
        v for v in levels_of(frame[cause]) if v in (0, "0000") or may_be_alive(v) or means_unknown_cause(v)
    ]
    given = frame[cause].notna() & ~frame[cause].isin(blank)
    return None if given.all() else given


def _deaths_from_cause(proposal: Proposal, cause: Any) -> None:
    """Without a status, a column of causes will do if it has a label for the living, and no doubtful one."""
    levels = [] if cause is None else levels_of(proposal.frame[cause])
    censored = [level for level in levels if level in (0, "0000") or means_alive(level)]
    doubtful = [
        level
        for level in levels
        if level not in censored
        and not means_dead(level)
        and (may_be_alive(level) or _NOT_A_CAUSE.search(str(level)))
    ]
    if not censored:
        proposal.undecided = (
            "miscr found no column of vital status. Name it in status, with its labels in dead."
        )
    elif doubtful:
        proposal.roles["cause"] = cause
        proposal.undecided = (
            f"miscr can't tell if {listing(doubtful)} in column {cause!r} are dead or alive. "
            f"List all labels of the living in censored, as {censored!r}, and unknown causes in unknown."
        )
    else:
        proposal.roles |= {"cause": cause, "censored": censored}
        proposal.remarks.append(f"In column {cause!r}, all but {listing(censored)} is taken for a death.")
        if unknown := [label for label in levels if means_unknown_cause(label)]:
            proposal.roles["unknown"] = unknown


def _is_covariate(proposal: Proposal, name: Any) -> bool:
    """Whether a column is no follow-up, date, constant, identifier or restatement of the outcome."""
    column, roles = proposal.frame[name], proposal.roles
    if name == roles.get("age"):
        return column.nunique() > 1
    if (
        name in [roles.get(role) for role in ("time", "start", "stop", "status", "cause")]
        or column.dtype.kind in "mM"
    ):
        return False
    words = words_of(name)
    if any(_OF_OUTCOME.fullmatch(word) for word in words) or re.fullmatch(_TIME, key_of(name)):
        return False
    if words and _IDENTIFIER.fullmatch(words[-1]):
        return False
    if not _is_numeric(column):
        return 1 < column.nunique() <= MOST_LEVELS
    counts_rows = len(column) > 20 and column.dtype.kind != "f" and column.is_unique
    is_date = re.fullmatch(f"{_START}|{_STOP}", key_of(name)) and column.abs().max() > 2300
    return column.nunique() > 1 and not counts_rows and not is_date
