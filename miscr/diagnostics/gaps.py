"""The variables that a diagnostic looks at, and the rows to which each applies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from miscr import limits
from miscr.analysis.source import Data, cohort_of, refresh
from miscr.data import rules
from miscr.data.cohort import Cohort
from miscr.data.variables import Variable, as_list
from miscr.errors import MiscrError, check_choice, check_type
from miscr.imputation.quickpred import applicable
from miscr.imputation.result import Imputations
from miscr.imputation.spec import Unsaved
from miscr.numerics.arrays import Array


def _is_covariate(cohort: Cohort, name: str) -> bool:
    """Whether a column that nobody named is worth counting: identifiers and free text are not."""
    column = cohort.data[name]
    return column.dtype.kind in "fiuM" or column.astype(str).nunique() <= limits.IMPUTED_LEVELS


@dataclass(frozen=True)
class Gaps:
    """The cause, then the covariates. `applies` marks the rows that are known to need a value."""

    cohort: Cohort
    variables: dict[str, Variable]
    applies: dict[str, Array]

    @classmethod
    def of(cls, data: Data, covariates: Sequence[str] | None, where: Mapping[str, Any] | None) -> Gaps:
        """`Imputations` supply their own covariates and conditions."""
        refresh(data)
        cohort, roles = cohort_of(data), cohort_of(data).roles
        spec = data.spec if isinstance(data, Imputations) else None
        if covariates is None:
            usable = (
                name for name in cohort.data if name not in roles.follow_up and _is_covariate(cohort, name)
            )
            covariates = (
                list(usable) if spec is None else [n for n in spec.covariates if n not in spec.derived]
            )
        for name in as_list(covariates):
            cohort.variable(name)
        names = list(dict.fromkeys([*filter(None, [roles.cause]), *as_list(covariates)]))
        variables = {name: cohort.variable(name) for name in names}
        for name in variables.keys() - {roles.cause}:
            variables[name].check_levels()
        check_type("where=", where, Mapping | None, "a mapping from columns to their conditions")
        for name, rule in (where or {}).items():
            check_choice("covariate in where=:", name, names)
            rules.selection(rule, cohort.data, f"where[{name!r}]")
        if where is not None or spec is None:
            return cls(cohort, variables, {name: applicable(cohort, name, where) for name in names})
        assert isinstance(data, Imputations)
        # A condition that a file did not keep, or that reads derived variables, is read off the imputations.
        indirect = [
            n
            for n, rule in spec.where.items()
            if isinstance(rule, Unsaved) or set(data.follows[n]) & set(spec.derived)
        ]
        direct = {name: rule for name, rule in spec.where.items() if name not in indirect}
        applies = {name: applicable(cohort, name, direct) for name in names}
        for name in set(indirect) & set(names):
            applies[name] = np.all([~dataset.variable(name).missing for dataset in data.datasets], axis=0)
        return cls(cohort, variables, applies)

    @property
    def counts(self) -> Array:
        """How many patients each row stands for. Sampling weights don't count: these are facts about the
        sample.
        """
        weights = self.cohort.weights
        return (weights > 0).astype(np.int64) if self.cohort.sampled else np.rint(weights).astype(np.int64)

    def missing(self, name: str) -> Array:
        return self.applies[name] & self.variables[name].missing

    @property
    def incomplete(self) -> list[str]:
        return [name for name in self.variables if self.missing(name).any()]


def imputations(data: Any) -> Imputations:
    if not isinstance(data, Imputations):
        raise MiscrError(f"This needs the result of miscr.impute, not a {type(data).__name__}.")
    return data
