"""Which column plays which part in a cohort."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from miscr.data.dates import UNITS_PER_YEAR
from miscr.errors import MiscrError, check_choice, check_type, is_number


@dataclass(frozen=True)
class Roles:
    """The arguments of `Cohort`, which documents them."""

    time: str | None
    start: str | None
    stop: str | None
    status: str | None
    cause: str | None
    age: str | None
    entry: str | None
    weights: str | None
    dead: tuple[Any, ...]
    alive: tuple[Any, ...]
    censored: tuple[Any, ...]
    unknown: tuple[Any, ...]
    time_unit: str
    weight_type: str | None
    max_time: float | None
    birth: str | None = None
    completed: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_choice("time_unit", self.time_unit, UNITS_PER_YEAR)
        check_choice("weight_type", self.weight_type, [None, "frequency", "sampling"])
        for role in ("time", "start", "stop", "status", "cause", "age", "entry", "weights", "birth"):
            check_type(f"{role}=", getattr(self, role), Hashable, "the name of a column")
        for name in self.completed or ():
            choices = dict.fromkeys(["age", "time", self.age or "age", self.time or "time"])
            check_choice("item of completed=", name, choices)
        bad_limit = self.max_time is not None and not (is_number(self.max_time) and self.max_time > 0)
        for wrong, message in [
            (self.time is None and None in (self.start, self.stop), "Give time=, or start= and stop=."),
            (self.time is not None and self.stop is not None, "Give time= or stop=, not both."),
            (self.status is None and not self.censored, "Give status=, or cause= with censored=."),
            (self.censored and self.cause is None, "censored= needs cause=. With status=, use dead=."),
            (self.censored and self.status is not None, "Give status= or censored=, not both."),
            ((self.dead or self.alive) and self.status is None, "dead= and alive= need status=."),
            (self.alive and not self.dead, "alive= needs dead=."),
            (self.unknown and self.cause is None, "unknown= needs cause=."),
            (self.weight_type and self.weights is None, "weight_type= needs weights=."),
            (bad_limit, f"max_time must be a positive number of {self.time_unit}, not {self.max_time!r}."),
            (self.birth is not None and self.start is None, "birth= needs dates of diagnosis in start=."),
            (self.is_completed("age") and (self.age, self.birth) == (None, None), "completed= needs age=."),
            (self.is_completed("time") and self.time is None, "completed= needs time=: dates are exact."),
        ]:
            if wrong:
                raise MiscrError(message)

    def is_completed(self, role: str) -> bool:
        """Whether `completed` lists "age" or "time", or the column that plays that part."""
        listed = self.completed or ()
        return role in listed or getattr(self, role) in listed

    @property
    def follow_up(self) -> list[str]:
        """The columns that are read once, when the cohort is made."""
        names = (
            self.time,
            self.start,
            self.stop,
            self.status,
            self.cause,
            self.entry,
            self.weights,
            self.birth,
        )
        return [name for name in dict.fromkeys(names) if name is not None]
