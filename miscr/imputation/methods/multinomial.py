"""Bayesian logistic and multinomial regression."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from miscr.imputation.methods.posterior import posterior
from miscr.imputation.methods.problem import PRIOR_PRECISION, Problem
from miscr.numerics import newton
from miscr.numerics.arrays import Array, chunks

_INTERCEPT_PRECISION = 0.01
_SPARSE = 100
"""With fewer rows per predictor than this in some class, the normal approximation needs recalibration."""


@lru_cache(maxsize=64)
def _prior(free: int, p: int) -> Array:
    """The prior precision, which is the same whichever class is the reference."""
    slopes = np.diag([_INTERCEPT_PRECISION] + [PRIOR_PRECISION] * (p - 1))
    return np.kron(2 * (np.eye(free) - 1 / (free + 1)), slopes)


def _softmax(eta: Array) -> tuple[Array, Array]:
    """The probabilities of the classes other than the first, and the log of the normalising sum."""
    if eta.max(initial=0) < 60:
        odds = np.exp(eta)
        total = (odds[0] if len(odds) == 1 else odds.sum(axis=0)) + 1
        odds /= total
        return odds, np.log(total)
    top = np.maximum(eta.max(axis=0), 0)
    odds = np.exp(eta - top)
    total = odds.sum(axis=0) + np.exp(-top)
    return odds / total, np.log(total) + top


def _times(rows: Array, matrix: Array) -> Array:
    """A few rows times a matrix. For a large matrix, BLAS is quicker at one row at a time."""
    if matrix.size < 2**18:
        return np.dot(rows, matrix)
    return np.array([row @ matrix for row in rows])


def _linear(theta: Array, x: Array) -> Array:
    """The log odds of each class against the first."""
    return _times(theta.reshape(-1, len(x)).astype(np.float32), x)


def _probabilities(theta: Array, x: Array) -> Array:
    others = _softmax(_linear(theta, x))[0].astype(float)
    return np.concatenate([np.maximum(1 - others.sum(axis=0, keepdims=True), 0.0), others])


def _information(x: Array, fitted: Array, w: Array | None) -> Array:
    """The block of classes a and b is X diag(w p_a ([a = b] - p_b)) X'.

    Its weights all have one sign, so it is a symmetric product, which takes half the work. Predictors that
    are 0 throughout a stretch of rows, as those of the dead are among the living, are skipped there.
    """
    free, p = len(fitted), len(x)
    if np.all(fitted == fitted[:, :1]):  # as at the start, where all blocks are multiples of one
        shares, rooted = fitted[:, 0].astype(float), x if w is None else x * np.sqrt(w)
        return np.kron(np.diag(shares) - np.outer(shares, shares), rooted @ rooted.T)
    first, second = np.triu_indices(free)
    blocks = np.zeros((len(first), p, p))
    for rows in chunks(x.shape[1], 1, min(x.shape[1] // 3, 2048)):
        weights = np.abs(fitted[first, rows] * ((first == second)[:, None] - fitted[second, rows]))
        roots = np.sqrt(weights if w is None else weights * w[rows])
        present = np.flatnonzero(x[:, rows].any(axis=1))
        stretch = x[present, rows]
        weighted = (stretch * root for root in roots)
        blocks[:, present[:, None], present] += [part @ part.T for part in weighted]
    blocks[first != second] *= -1
    information = np.empty((free, p, free, p))
    information[first, :, second] = information[second, :, first] = blocks
    return information.reshape(free * p, -1)


def _mode(problem: Problem) -> tuple[Array, Array]:
    """The posterior mode, and the Cholesky factor of the precision there."""
    x, w, free = problem.x, problem.weights, problem.classes - 1
    chosen = (problem.y == np.arange(1, free + 1)[:, None]).astype(np.float32)

    def evaluate(theta: Array) -> tuple[float, Array, Callable[[], Array]]:
        eta = _linear(theta, x)
        fitted, normaliser = _softmax(eta)
        residual = chosen - fitted
        eta *= chosen
        if w is not None:
            eta, normaliser, residual = eta * w, normaliser * w, residual * w
        value = float(eta.sum()) - float(normaliser.sum())
        return value, _times(residual, x.T).ravel().astype(float), lambda: _information(x, fitted, w)

    counts = np.bincount(problem.y, w, free + 1)
    start = np.zeros((free, len(x)))
    start[:, 0] = np.log((counts[1:] + 0.5) / (counts[0] + 0.5))
    return posterior(evaluate, _prior(free, len(x)), start.ravel(), problem)


def modal_probabilities(problem: Problem) -> Array:
    """Classes by new rows: the probabilities at the posterior mode."""
    return _probabilities(_mode(problem)[0], problem.x_new)


def multinomial(problem: Problem, rng: np.random.Generator) -> Array:
    """Class probabilities under coefficients drawn from the normal approximation to their posterior."""
    mode, factor = _mode(problem)
    theta, p = mode + newton.deviate(factor, rng), len(problem.x)
    counts = np.bincount(problem.y, problem.weights, problem.classes)
    if counts.min() < _SPARSE * p:
        prior = _prior(problem.classes - 1, p)[::p, ::p]
        theta[::p] += _recalibration(
            _linear(theta, problem.x), theta[::p], counts, problem.weights, prior, rng
        )
    return _probabilities(theta, problem.x_new)


def _recalibration(
    eta: Array, intercepts: Array, counts: Array, w: Array | None, prior: Array, rng: np.random.Generator
) -> Array:
    """A change of the intercepts that redraws them from their posterior given the drawn slopes.

    Noise in the slopes pulls the mean probability of a rare class towards one half. In the true posterior
    the intercept makes up for that; in its normal approximation it does not, and rare classes are
    over-imputed.
    """
    change = np.zeros(len(intercepts))
    for _ in range(30):
        fitted = _softmax(eta + change[:, None].astype(np.float32))[0]
        weighted = fitted if w is None else fitted * w
        expected = weighted.sum(axis=1)
        score = counts[1:] - expected - prior @ (intercepts + change)
        factor = newton.cholesky(np.diag(expected) - weighted @ fitted.T + prior)[0]
        step = newton.solve(factor, score)
        change += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 0.2:
            break
    return change + newton.deviate(factor, rng)
