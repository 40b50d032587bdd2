"""The models of one analysis, fitted together on one data set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from miscr.data.cohort import Cohort
from miscr.data.dataset import Dataset
from miscr.data.variables import as_list
from miscr.errors import MiscrError
from miscr.models.arithmetic import check_arithmetic
from miscr.models.base import Solution
from miscr.models.cox import CoxModel
from miscr.models.flexible import FlexibleModel
from miscr.models.formula import parse
from miscr.models.specs import Model, RoystonParmar
from miscr.numerics.arrays import Array, gram


@dataclass(frozen=True)
class JointSolution:
    """Each model's solution, and the covariance of all their coefficients."""

    solutions: list[Solution]
    covariance: Array

    @property
    def coefficients(self) -> Array:
        return np.concatenate([solution.coefficients for solution in self.solutions])


def by_cause(models: Model | Mapping[Any, Model], cohort: Cohort) -> dict[int | None, Model]:
    """The models under their causes' codes. A lone model, under None, describes all deaths."""
    given = list(models.values()) if isinstance(models, Mapping) else [models]
    if not given or not all(isinstance(model, Model) for model in given):
        raise MiscrError("Give a model such as miscr.Cox('age + sex'), or a mapping from causes to models.")
    return (
        {cohort.cause_code(c): m for c, m in models.items()}
        if isinstance(models, Mapping)
        else {None: models}
    )


def time_varying(spec: Model) -> list[str]:
    """The columns whose effects a model lets change with time: its strata, and those of its `tvc` terms."""
    names = as_list(getattr(spec, "strata", None))
    formula = parse(spec.formula)
    for key in getattr(spec, "tvc", ()):
        # A key may name a single coefficient, and then all of the formula's columns stand in.
        term = formula.find(key)
        names += formula.variables if term is None else term.reads
    return list(dict.fromkeys(names))


def prepare(spec: Model, datasets: Sequence[Dataset], cause: int | None) -> FlexibleModel | CoxModel:
    check_arithmetic(parse(spec.formula))
    if isinstance(spec, RoystonParmar):
        return FlexibleModel(spec, datasets, cause)
    return CoxModel(spec, datasets, cause)


def extra_columns(spec: Model) -> list[str]:
    """The columns that a model reads besides its formula's and a life table's."""
    return as_list(getattr(spec, "strata", None)) + as_list(getattr(spec, "censoring", None))


def join(solutions: Sequence[Solution], cohort: Cohort) -> JointSolution:
    """Cause-specific likelihoods factorise, so models are uncorrelated unless their variances are robust."""
    covariance = block_diag(*(s.covariance for s in solutions))
    robust = np.concatenate([np.full(len(s.coefficients), s.influence is not None) for s in solutions])
    if robust.any():
        sandwiches = [s for s in solutions if s.influence is not None]
        influence = np.concatenate([s.influence for s in solutions if s.influence is not None], axis=1)
        unseen = [0 * s.covariance if s.unseen_variance is None else s.unseen_variance for s in sandwiches]
        covariance[np.ix_(robust, robust)] = gram(influence, cohort.variance_weights) + block_diag(*unseen)
    return JointSolution([replace(s, influence=None) for s in solutions], covariance)
