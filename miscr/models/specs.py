"""The models that users ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

from miscr import limits
from miscr.data.lifetable import LifeTable
from miscr.errors import MiscrError, check_choice, check_count
from miscr.models.formula import parse


@dataclass(frozen=True)
class RoystonParmar:
    """A flexible parametric model: a restricted cubic spline in log time (Royston and Parmar 2002).

    Args:
        formula: The covariates, such as `"treated * stage + rcs(age, 3)"`. A formula is code.
        df: The spline's df, with knots at even centiles of the log event times. 1 is Weibull.
            The default is 3.
        tvc: Time-dependent effects: for each term, a df or a list of inner knots.
        knots: In place of `df`, the inner knots as times.
        centiles: In place of `df`, the inner knots as centiles of the event times.
        boundary_knots: Two times. By default, the first and last event.
        scale: `"log_cumulative_hazard"` or `"log_hazard"`.
        life_table: Makes this an excess-hazard (relative survival) model of all deaths.
        robust: Use the sandwich variance. By default, only with sampling weights.
    """

    formula: str
    df: int | None = None
    _: KW_ONLY
    tvc: Mapping[str, Any] = field(default_factory=dict)
    knots: Sequence[float] | None = None
    centiles: Sequence[float] | None = None
    boundary_knots: Sequence[float] | None = None
    scale: str = "log_cumulative_hazard"
    life_table: LifeTable | None = None
    robust: bool | None = None

    def __post_init__(self) -> None:
        parse(self.formula)
        check_choice("scale", self.scale, ["log_cumulative_hazard", "log_hazard"])
        if sum(option is not None for option in (self.df, self.knots, self.centiles)) > 1:
            raise MiscrError("Give only one of df=, knots= and centiles=.")
        if self.tvc is None:
            object.__setattr__(self, "tvc", {})
        if not isinstance(self.tvc, Mapping):
            raise MiscrError("Give tvc= as a df for each term, such as {'treated': 2}.")
        for spline in (self.df, self.knots, self.centiles, *self.tvc.values()):
            if spline is not None:
                check_count(
                    "A spline's df",
                    len(spline) + 1 if hasattr(spline, "__len__") else spline,
                    1,
                    limits.SPLINE_DF,
                )
        if self.centiles is not None and not all(0 < c < 100 for c in self.centiles):
            raise MiscrError("centiles= must lie between 0 and 100, such as [33, 67].")
        if self.boundary_knots is not None and len(self.boundary_knots) != 2:
            raise MiscrError("boundary_knots= must be two times.")


@dataclass(frozen=True)
class Cox:
    """A Cox proportional hazards model.

    Args:
        formula: The covariates. A formula is code.
        ties: `"efron"` or `"breslow"`.
        strata: Columns whose combinations each get a baseline hazard.
        robust: Use the sandwich variance. By default, only with sampling weights.
    """

    formula: str
    _: KW_ONLY
    ties: str = "efron"
    strata: str | Sequence[str] | None = None
    robust: bool | None = None

    def __post_init__(self) -> None:
        parse(self.formula)
        check_choice("ties", self.ties, ["efron", "breslow"])


@dataclass(frozen=True)
class FineGray:
    """Fine and Gray's (1999) model of a subdistribution hazard, with its full sandwich variance.

    Args:
        formula: The covariates. A formula is code.
    """

    formula: str

    def __post_init__(self) -> None:
        parse(self.formula)


Model: TypeAlias = RoystonParmar | Cox | FineGray
