"""The imputation methods, one to a file behind one signature, and the choice among them."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from miscr import limits
from miscr.data.variables import Variable
from miscr.errors import MiscrError, check_choice
from miscr.imputation.methods.custom import Custom
from miscr.imputation.methods.learners import Learner, forest, tree
from miscr.imputation.methods.multinomial import multinomial
from miscr.imputation.methods.normal import normal
from miscr.imputation.methods.ordinal import ordinal
from miscr.imputation.methods.pmm import pmm
from miscr.imputation.methods.problem import Method
from miscr.numerics.arrays import Array

METHODS: dict[str, Method] = {
    "pmm": pmm,
    "normal": normal,
    "logistic": multinomial,
    "multinomial": multinomial,
    "ordinal": ordinal,
    "tree": tree,
    "forest": forest,
}
REGRESSIONS = (pmm, normal, multinomial, ordinal)
"""The methods that start from their last fit."""
PARAMETRIC_NAMES = (
    "pmm",
    "normal",
    "log-normal",
    "logistic",
    "multinomial",
    "ordinal",
    "cause-specific hazards",
)
"""What the imputations call the methods whose terms are known."""
DENSITIES = ("normal", "logistic", "multinomial", "ordinal")
"""The methods that can propose values for SMC-FCS."""
TREES = ("tree", "forest")
"""The methods that find interactions and bends by themselves."""
_MICE_NAMES = {
    "norm": "normal",
    "logreg": "logistic",
    "polyreg": "multinomial",
    "polr": "ordinal",
    "cart": "tree",
    "rf": "forest",
}


def choose(
    variable: Variable, wanted: Any, continuous: str, weighted: bool
) -> tuple[str, Method, Array | None]:
    """The method's name, the method, and the values of the classes if it treats the variable as
    categorical.
    """
    name, levels = variable.name, variable.levels
    values = (
        np.unique(variable.values[~variable.missing])
        if levels is None
        else np.arange(len(levels), dtype=float)
    )
    categorical = levels is not None or len(values) <= 2
    if wanted is None:
        wanted = continuous if not categorical else "logistic" if len(values) <= 2 else "multinomial"
    method: Method
    if isinstance(wanted, str):
        label = _MICE_NAMES.get(wanted, wanted)
        check_choice(f"method for column {name!r}:", label, METHODS)
        if (label == "normal" and levels is not None) or (label == "logistic" and len(values) > 2):
            raise MiscrError(
                f"Column {name!r} has {len(values)} levels, which {label!r} can't impute. Use 'multinomial'."
            )
        method = METHODS[label]
        categorical = label != "normal" and (categorical or label in ("multinomial", "ordinal"))
    elif hasattr(wanted, "fit") and hasattr(wanted, "get_params") and not isinstance(wanted, type):
        label, method = type(wanted).__name__, Learner(wanted)
        if not hasattr(wanted, "predict_proba") and len(values) > 2 and levels is not None:
            raise MiscrError(
                f"Column {name!r} is categorical, so its estimator needs predict_proba. Use a classifier."
            )
        categorical = categorical or hasattr(wanted, "predict_proba")
    elif callable(wanted) and not isinstance(wanted, type):
        label, method = getattr(wanted, "__name__", "custom"), Custom(wanted, name)
        if weighted and "weights" not in inspect.signature(wanted).parameters:
            raise MiscrError(
                f"The cohort has weights, so the method for column {name!r} must accept weights=."
            )
    else:
        raise MiscrError(
            f"The method for column {name!r} must be a name, an estimator instance or a function."
        )
    if categorical:
        remedy = "Group its values, or store it as numbers and use 'pmm'."
        limits.check_size(f"Levels of column {name!r}", len(values), limits.IMPUTED_LEVELS, remedy)
    return label, method, values if categorical else None
