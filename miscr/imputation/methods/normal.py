"""Bayesian linear regression (Rubin 1987, section 5.3)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from miscr.imputation.methods.problem import JITTER, PRIOR_PRECISION, Problem
from miscr.numerics import newton
from miscr.numerics.arrays import Array


@dataclass(frozen=True)
class _LeastSquares:
    """Coefficients, the Cholesky factor of X W X' + diag(`ridge`), and the residual df."""

    beta: Array
    factor: Array
    ridge: Array
    df: float


def _solved(x: Array, y: Array, w: Array | None) -> _LeastSquares:
    rooted = x if w is None else x * np.sqrt(w)
    precision = (rooted @ rooted.T).astype(float)
    size, p = precision[0, 0], len(x)
    ridge = JITTER * np.diag(precision)
    ridge[1:] += PRIOR_PRECISION
    precision.flat[:: p + 1] += ridge
    factor = newton.cholesky(precision)[0]
    used = float(p)
    if size <= 50 * p:  # the prior then stands in for a part of the parameters
        used -= PRIOR_PRECISION * np.trace(newton.solve(factor, np.eye(p))[1:, 1:])
    beta = newton.solve(factor, x @ (y if w is None else y * w))
    return _LeastSquares(beta, factor, ridge, max(size - used, 1.0))


def _stepped(last: _LeastSquares, x: Array, y: Array, w: Array | None) -> _LeastSquares | None:
    """One Newton step from the last sweep's solution, unless it is longer than redrawn predictors explain."""
    residual = y - last.beta.astype(np.float32) @ x
    weighted = residual if w is None else residual * w
    score = x @ weighted - last.ridge * last.beta
    step = newton.solve(last.factor, score)
    if score @ step > len(x) * (residual @ weighted) / last.df:
        return None
    return replace(last, beta=last.beta + step)


def draw_regression(problem: Problem, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Fitted values of the old rows, means of the new rows under drawn coefficients, and the drawn
    residual SD. All are on the scale of the problem's response.

    sigma^2 = (residual sum of squares) / chi-square(df), and the coefficients are normal about their
    estimates, with covariance sigma^2 (X W X' + prior)^-1.
    """
    x, w, response = problem.x, problem.weights, problem.response
    centre = response.mean()
    spread = response.std() or 1.0
    y = ((response - centre) / spread).astype(np.float32)
    solution = None
    if not problem.converge and "least squares" in problem.memory:
        solution = _stepped(problem.memory["least squares"], x, y, w)
    if solution is None:
        solution = _solved(x, y, w)
    problem.memory["least squares"] = solution

    fitted = solution.beta.astype(np.float32) @ x
    residual = y - fitted
    squares = float(residual @ (residual if w is None else residual * w))
    sigma = np.sqrt(squares / rng.chisquare(solution.df))
    beta = solution.beta + sigma * newton.deviate(solution.factor, rng)
    means = beta.astype(np.float32) @ problem.x_new
    return centre + spread * fitted.astype(float), centre + spread * means.astype(float), spread * sigma


def normal(problem: Problem, rng: np.random.Generator) -> Array:
    """Draws from the posterior predictive distribution."""
    _, means, sigma = draw_regression(problem, rng)
    return means + sigma * rng.standard_normal(len(means))
