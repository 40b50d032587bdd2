"""Whether a Fine-Gray model needs censoring groups that it was not given.

Its weights assume that censoring does not depend on the covariates, within those groups. Two things must hold
before that is questioned. A Cox model of censoring must show the dependence beyond doubt, by its score test.
And the coefficients must move once the groups are split by that model's predictor.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from miscr.data.dataset import Dataset
from miscr.errors import EstimateWarning, listing, warn
from miscr.models.cox import CoxModel
from miscr.models.partial import Risks, State
from miscr.numerics import newton
from miscr.numerics.arrays import Array, gram

_P_VALUE = 0.001
_MATTERS = 0.5
"""A bias of this many SEs lowers a 95% interval's coverage to 92%."""


def check_censoring(model: CoxModel, dataset: Dataset, beta: Array, se: Array) -> None:
    cohort = dataset.cohort
    censored, died = cohort.event == 0, dataset.outcome(model.cause)
    competing = ~censored & ~died
    if not (model.names and np.any(cohort.weights[censored]) and np.any(cohort.weights[competing])):
        return
    x, groups = model.design.of(dataset), model.censoring_groups(dataset)
    risks = Risks(model.sets, x, censored, cohort.weights, groups if model.censoring else None, efron=None)
    effects, z, p_value = _censoring_effects(risks, dataset)
    if p_value >= _P_VALUE:
        return

    predictor = np.round(x @ effects, 9)
    edges = np.quantile(predictor, [0.2, 0.4, 0.6, 0.8], weights=cohort.weights, method="inverted_cdf")
    finer = np.unique(5 * groups + np.searchsorted(edges, predictor), return_inverse=True)[1]
    regrouped = Risks(model.sets, x, died, cohort.weights, None, None, competing, censoring_groups=finer)
    _, score, information = regrouped(beta)
    bias = np.abs(np.linalg.lstsq(information, score)[0]) / se
    if bias.max() < _MATTERS:
        return

    term = model.design.term_of_column[int(np.argmax(np.abs(z)))]
    columns = next(one.reads for one in model.design.formula.terms if one.name == term)
    message = (
        f"In {model.label}, censoring depends on {listing(columns)}, which biases the Fine-Gray coefficient "
        f"of {model.names[int(bias.argmax())]!r} by about {bias.max():.1f} SEs. Give FineGray(..., "
        "censoring=) that column, in a few groups if it is a measurement, or use cause-specific models."
    )
    warn(EstimateWarning(message))


def _censoring_effects(risks: Risks, dataset: Dataset) -> tuple[Array, Array, float]:
    """One Newton step from no effects, each column's own z, and the score test's p value.

    A column that is constant within the censoring groups has no information, and gets 0.
    """
    cohort = dataset.cohort
    beta = np.zeros(risks.x.shape[1])
    _, score, information = risks(beta)
    spread = np.sqrt(cohort.weights @ risks.x**2 / cohort.weights.sum())
    varies = np.diag(information) > 1e-9 * risks.dead.sum() * spread**2
    effects, z = np.zeros((2, len(beta)))
    if not varies.any():
        return effects, z, 1.0
    variance = information
    if cohort.sampled:
        variance = gram(State(risks, beta).score_residuals(), cohort.variance_weights)
    block = np.ix_(varies, varies)
    effects[varies] = newton.inverse(information[block]) @ score[varies]
    z[varies] = score[varies] / np.sqrt(np.diag(variance)[varies])
    statistic = score[varies] @ newton.inverse(variance[block]) @ score[varies]
    return effects, z, float(special.chdtrc(varies.sum(), statistic))
