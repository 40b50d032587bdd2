"""Who is dead. What is not certain is left undecided, in a way that makes `Cohort` refuse the table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from miscr.data.exports.proposal import Proposal, levels_of
from miscr.data.vocabulary import means_alive, means_dead
from miscr.errors import listing

_YES, _NO = ("yes", "y", "true"), ("no", "n", "false")


def decide_status(
    proposal: Proposal, name: str, one_means: str | None, died: pd.Series | None = None
) -> None:
    """Set `status`, with `dead` and `alive` where they are needed.

    Args:
        proposal: What is known so far.
        name: The column of vital status.
        one_means: "dead" or "alive", if the column's name says what 1 and "yes" mean.
        died: The rows that other columns show to be dead, as a cause or a date of death does.
    """
    column = proposal.frame[name]
    proposal.status_column = name
    levels = levels_of(column)
    if set(levels) <= {0, 1}:
        _decide_codes(proposal, name, one_means, died)
        return
    dead = [level for level in levels if means_dead(level)]
    alive = [level for level in levels if means_alive(level)]
    if one_means is not None:
        yes, no = ([v for v in levels if str(v).lower() in words] for words in (_YES, _NO))
        dead, alive = (dead + yes, alive + no) if one_means == "dead" else (dead + no, alive + yes)
    others = [level for level in levels if level not in dead and level not in alive]
    if not dead:
        _leave_open(proposal, name, f"which of {listing(levels, 20)} in column {name!r} mean death")
        return
    proposal.roles |= {"status": name, "dead": dead, "alive": alive}
    if others:
        proposal.undecided = (
            f"miscr can't tell if {listing(others, 20)} in column {name!r} are dead or alive. "
            "Add each to dead or alive, or leave out those rows."
        )
    if others and not alive:  # without any labels of the living, all the rest would count as alive
        del proposal.roles["status"]
        proposal.undecided = f"{proposal.undecided} Then give status = {name!r}."


def _decide_codes(proposal: Proposal, name: str, one_means: str | None, died: pd.Series | None) -> None:
    column = proposal.frame[name]
    shown = None
    if died is not None and died.any():
        of_the_dead = levels_of(column[died])
        if len(of_the_dead) == 1:
            shown = "dead" if of_the_dead[0] else "alive"
    if (meaning := one_means or shown) is None or shown not in (None, meaning):
        _leave_open(
            proposal, name, f"if 0 or 1 in column {name!r} means death; in NAACCR's vital status it is 0"
        )
        return
    dead: Any = 1 if meaning == "dead" else 0
    proposal.roles["status"] = name
    if meaning == "alive":
        labels = [False, True] if column.dtype.kind == "b" else [0, 1]
        proposal.roles |= {"dead": labels[:1], "alive": labels[1:]}
    proposal.remarks.append(
        f"In column {name!r}, {dead} is taken for dead: {(column == dead).sum():,} deaths."
    )


def _leave_open(proposal: Proposal, name: str, doubt: str) -> None:
    proposal.undecided = (
        f"miscr can't tell {doubt}. Give status = {name!r}, with its labels in dead and alive."
    )
