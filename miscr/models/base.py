"""What all models share: their protocol, their solution, and the checks on a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from miscr.data.cohort import Cohort
from miscr.data.dataset import Dataset
from miscr.data.variables import Variable
from miscr.errors import MiscrError, listing
from miscr.models.penalty import Penalty
from miscr.numerics import newton
from miscr.numerics.arrays import Array, dependent_columns
from miscr.numerics.newton import Maximum, Objective


class Unsettled(MiscrError):
    """A fit has found no finite maximum in one data set. A penalty may give it one."""


class Collinear(Unsettled):
    """Some columns of a design say nothing in one data set. Unless all agree, a penalty settles them."""


@dataclass(frozen=True)
class Solution:
    """One model on one data set.

    Attributes:
        covariance: The inverse of the information, with any penalty.
        log_likelihood: Without any penalty.
        influence: Rows by coefficients, if the variance is robust.
        unseen_variance: Under a penalty, what a variance from influences must add.
    """

    coefficients: Array
    covariance: Array
    log_likelihood: float
    events: float
    influence: Array | None = None
    unseen_variance: Array | None = None

    @classmethod
    def at(cls, maximum: Maximum, events: float, penalty: Penalty | None, scores: Array | None) -> Solution:
        """`scores` are the rows' own, if the variance is robust."""
        covariance = newton.inverse(maximum.information)
        influence = None if scores is None else scores @ covariance
        if penalty is None:
            return cls(maximum.theta, covariance, maximum.value, events, influence)
        return cls(
            coefficients=maximum.theta,
            covariance=covariance,
            log_likelihood=maximum.value + penalty.value(maximum.theta),
            events=events,
            influence=influence,
            unseen_variance=penalty.unseen_variance(maximum.information),
        )


class Prepared(Protocol):
    """A model with all that must be the same in every data set already fixed."""

    cause: int | None
    label: str
    names: list[str]
    variables: dict[str, Variable]

    def fit(self, dataset: Dataset, start: Array | None = None, penalty: Penalty | None = None) -> Solution:
        """The maximum of the likelihood, or else `Unsettled`."""
        ...

    def penalty(self, datasets: Sequence[Dataset], strength: float) -> Penalty:
        """The same weak penalty for all these data sets."""
        ...


def model_label(dataset: Dataset, cause: int | None) -> str:
    """The model's name in messages."""
    return "the model" if cause is None else f"the model for {dataset.cohort.causes[cause - 1]!r}"


def unit_weight(cohort: Cohort) -> float:
    """What one patient in the data weighs in a likelihood."""
    return float(cohort.weights.sum() / cohort.heads.sum())


def maximise(likelihood: Objective, start: Array, penalty: Penalty | None, unit: float) -> Maximum:
    """Newton's method, to a precision that does not depend on the `unit` of the weights."""
    objective = likelihood if penalty is None else penalty.apply(likelihood)
    return newton.maximise(objective, start, tolerance=1e-9 * unit)


def check_events(events: Any, label: str) -> None:
    if not np.any(events):
        raise MiscrError(f"There are no events for {label}. Merge causes, or lengthen follow-up.")


def check_collinearity(cross_products: Array, names: Sequence[str], label: str) -> None:
    if dependent := dependent_columns(cross_products):
        raise Collinear(
            f"In {label}, {listing(names[j] for j in dependent)} is constant or collinear with the other "
            "terms among those at risk. Drop the term, or merge its levels. If it is a power or a product of "
            "numbers far from 0, centre them, as in I((year - 2000)**3)."
        )


def check_maximum(maximum: Maximum, spread: Array, names: Sequence[str], label: str) -> None:
    """Refuse a fit that has not settled. `spread` is the range of each coefficient's column."""
    moving = np.abs(maximum.step) * spread
    unsettled = listing(names[j] for j in np.flatnonzero(moving >= 0.1 * moving.max(initial=0)).tolist())
    if moving.max(initial=0) > 0.05 and (maximum.converged or np.max(np.abs(maximum.theta) * spread) > 15):
        raise Unsettled(
            f"In {label}, the likelihood is monotone: the coefficient of {unsettled} heads for infinity, "
            "as when a level has no events or all of them. Merge sparse levels, or drop the term."
        )
    if not maximum.converged:
        raise Unsettled(
            f"The fit of {label} did not converge, least of all in {unsettled}. Use fewer terms or df."
        )
