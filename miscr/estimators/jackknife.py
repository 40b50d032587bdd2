"""The variance of net and relative survival under sampling weights that may depend on the outcome.

The usual variance sums over the deaths. That needs each patient's deaths to average what the weighted risk
sets predict, which fails if the dead were sampled at another rate than the living. The infinitesimal
jackknife sums each patient's squared influence on the cumulative excess hazard H instead:

    influence(t) = integral up to t, while at risk, of W (dN - h* du - dH) / Y

W is the patient's Pohar-Perme weight (1 for Ederer II), h* their population hazard, and Y the weighted number
at risk. In the two drift terms, W and h* are taken as constant within each quarter of a year.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from miscr.data.population import Population
from miscr.estimators.curve import Sample
from miscr.numerics.arrays import Array, head_sums, ratio

_QUARTERS = np.linspace(0, 1, 5)


def excess_variance(
    sample: Sample, population: Population, power: int, own: Array, total: Array, excess: Array
) -> Array:
    """The variance of H at each time. W = exp(`power` x the population's cumulative hazard).

    `own` is each row's W at exit, `total` is Y, and `excess` is dH.
    """
    assert sample.squares is not None
    sets = sample.sets
    years = sets.times / population.units_per_year
    per_year = ratio(np.diff(years, prepend=0.0), total)
    per_excess = ratio(excess, total)
    jumps = ratio(own * (sample.event != 0), total[sets.last])
    first = np.zeros_like(sets.last) if sets.first is None else sets.first

    influence, change = np.zeros(len(jumps)), np.zeros(len(years))
    for year in population.years(sets.times[sets.last]):
        for begin, end in pairwise(_QUARTERS):
            low, high = np.searchsorted(years, year.number + np.array([begin, end]), side="right")
            if year.number == begin == 0:
                low = 0
            pick = np.flatnonzero((first[year.rows] < high) & (sets.last[year.rows] >= low))
            if low == high or not len(pick):
                continue
            rows = year.rows[pick]
            before, after = year.at(np.array(begin), pick)[0], year.at(np.array(end), pick)[0]
            weight = np.exp(power * (before + after) / 2)
            influence[rows], gained = _through_quarter(
                initial=influence[rows],
                squares=sample.squares[rows],
                first=np.maximum(first[rows] - low, 0),
                last=sets.last[rows] - low,
                jumps=jumps[rows],
                slopes=np.stack([weight * (after - before) / (end - begin), weight]),
                drifts=np.stack([per_year[low:high], per_excess[low:high]], axis=1),
            )
            change[low:high] = np.diff(gained, prepend=0.0)
    return np.maximum(np.cumsum(change), 0.0)


def _through_quarter(
    initial: Array, squares: Array, first: Array, last: Array, jumps: Array, slopes: Array, drifts: Array
) -> tuple[Array, Array]:
    """The rows' influences at the end of a quarter, and what the variance has gained by each of its times.

    While at risk, from `first` to `last`, a row's influence is a constant less its two `slopes` times the
    running sums of the two `drifts`. So its square is a quadratic form in (1, -running sums), and the forms'
    coefficients can be summed over the rows first.
    """
    size, running = len(drifts), head_sums(drifts)
    constant = initial + np.sum(slopes * running[first].T, axis=0)
    leaves, stop = last < size, np.minimum(last, size)
    final = constant - np.sum(slopes * running[np.minimum(last + 1, size)].T, axis=0) + jumps * leaves

    def since(positions: Array, values: Array) -> Array:
        return np.cumsum(np.bincount(positions, squares * values, size + 1))[:size]

    gained = since(stop, final**2) - since(first, initial**2)
    by_row = [constant, *slopes]
    by_time = [np.ones(size), *-running[1:].T]
    for a, x in zip(by_row, by_time, strict=True):
        for b, y in zip(by_row, by_time, strict=True):
            gained += x * y * (since(first, a * b) - since(stop, a * b))
    return final, gained
