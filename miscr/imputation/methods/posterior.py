"""The posterior mode and curvature of a categorical regression, by warm-started Newton steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from miscr.imputation.methods.problem import JITTER, Problem
from miscr.numerics import newton
from miscr.numerics.arrays import Array

Evaluate = Callable[[Array], tuple[float, Array, Callable[[], Array]]]
"""Parameters to log likelihood, score, and a function for the information, which costs most."""

# Distances are squared, and in posterior SDs.
_CLOSE = 0.2
"""After a step this short, with accurate curvature, what remains is far smaller."""

_NEAR = 3.0
"""Within this distance, the curvature is as good as that at the mode."""

_ACCURATE = 0.004
"""A step that shrinks the distance by this factor shows that its curvature is right to about 6%."""

_SLOW = 0.25
"""A step that does not shrink the distance by this factor needs new curvature."""


def posterior(evaluate: Evaluate, prior: Array, start: Array, problem: Problem) -> tuple[Array, Array]:
    """The mode, and the Cholesky factor of the precision there.

    The last sweep's mode is the start. A curvature serves for as long as its steps close in quickly. If the
    problem must `converge`, it is renewed at the mode, unless a step has proved it accurate. If not, the
    search ends with the first step that is no longer than redrawn predictors explain.
    """
    theta, factor = problem.memory.get("posterior", (start, None))
    if len(theta) != len(start):
        theta, factor = start, None
    best, step, previous = -np.inf, np.zeros(len(theta)), np.nan
    accurate = False
    for _ in range(200):
        value, score, information = evaluate(theta)
        pull = prior @ theta
        value -= theta @ pull / 2
        if best == value == -np.inf and theta is not start:  # the last sweep's step left the parameter space
            theta, factor = start, None
            continue
        if not value >= best - 1e-6 * abs(best) - 1e-3:
            step /= 2
            theta = theta - step
            accurate, previous = False, 0.0
            continue
        best, score = value, score - pull

        renew = factor is None
        if factor is not None and not np.isnan(previous):
            distance = score @ newton.solve(factor, score)
            accurate = (accurate and previous < _NEAR) or distance <= _ACCURATE * previous
            renew = distance > _SLOW * previous or (problem.converge and not accurate and distance < _NEAR)
        if renew:
            precision = information() + prior
            precision.flat[:: len(theta) + 1] *= 1 + JITTER
            factor = newton.cholesky(precision)[0]
            accurate = True

        step = newton.solve(factor, score)
        theta, previous = theta + step, score @ step
        if problem.converge and accurate and previous < _CLOSE:
            break
        if not problem.converge and previous < len(theta):
            break
    else:
        problem.events.append("not converged")
    if factor is None:
        raise FloatingPointError("an imputation model has no finite likelihood at its start")
    problem.memory["posterior"] = theta, factor
    return theta, factor
