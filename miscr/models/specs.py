"""The models that users ask for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

from miscr import limits
from miscr.data.copies import snapshot
from miscr.data.lifetable import LifeTable
from miscr.errors import MiscrError, check_choice, check_count, check_type, is_number
from miscr.models.formula import parse


def _keep_copies(model: Any) -> None:
    """Let no later edit of the caller's lists and dicts reach the model."""
    for name, value in vars(model).items():
        object.__setattr__(model, name, snapshot(value))


def _check_robust(robust: Any) -> None:
    check_choice("robust", robust, [None, True, False])


def _check_knots(what: str, knots: Any) -> None:
    is_list = hasattr(knots, "__len__") and not isinstance(knots, str | Mapping | set)
    if not is_list or not all(is_number(knot) for knot in knots):
        raise MiscrError(f"{what} must be a list of numbers, such as [1, 5], not {knots!r}.")
    check_count("A spline's df", len(knots) + 1, 1, limits.SPLINE_DF)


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
        if self.tvc is None:
            object.__setattr__(self, "tvc", {})
        _keep_copies(self)
        check_choice("scale", self.scale, ["log_cumulative_hazard", "log_hazard"])
        check_type("life_table=", self.life_table, LifeTable | None, "a miscr.LifeTable")
        _check_robust(self.robust)
        if sum(option is not None for option in (self.df, self.knots, self.centiles)) > 1:
            raise MiscrError("Give only one of df=, knots= and centiles=.")
        if self.df is not None:
            check_count("df", self.df, 1, limits.SPLINE_DF)
        if is_number(self.knots):
            raise MiscrError(
                "knots= lists the inner knots as times. For one knot at that time give "
                f"knots=[{self.knots}], and for a number of knots give df=, which is one more than the inner "
                "knots."
            )
        if self.knots is not None:
            _check_knots("knots=", self.knots)
        if self.centiles is not None:
            _check_knots("centiles=", self.centiles)
            if not all(0 < centile < 100 for centile in self.centiles):
                raise MiscrError("centiles= must lie between 0 and 100, such as [33, 67].")
        if self.boundary_knots is not None:
            _check_knots("boundary_knots=", self.boundary_knots)
            if len(self.boundary_knots) != 2 or not 0 < self.boundary_knots[0] < self.boundary_knots[1]:
                raise MiscrError("boundary_knots= must be two times above 0, the earlier first.")
        self._check_tvc()

    def _check_tvc(self) -> None:
        if not isinstance(self.tvc, Mapping):
            raise MiscrError("Give tvc= as a df for each term, such as {'treated': 2}.")
        for term, spline in self.tvc.items():
            if hasattr(spline, "__len__"):
                _check_knots(f"tvc[{term!r}]", spline)
            else:
                check_count(f"The df in tvc[{term!r}]", spline, 1, limits.SPLINE_DF)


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
        _keep_copies(self)
        check_choice("ties", self.ties, ["efron", "breslow"])
        _check_robust(self.robust)


@dataclass(frozen=True)
class FineGray:
    """Fine and Gray's (1999) model of a subdistribution hazard, with its full sandwich variance.

    Args:
        formula: The covariates. A formula is code.
        censoring: Columns whose combinations each get a censoring curve, as with `crr(cengroup=)`. Give
            them when the length of follow-up depends on a covariate, as on the period of diagnosis.
    """

    formula: str
    _: KW_ONLY
    censoring: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        parse(self.formula)
        _keep_copies(self)


Model: TypeAlias = RoystonParmar | Cox | FineGray
