"""The partial likelihood of Cox and Fine-Gray models, linear in n once the times are ranked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from miscr.numerics.arrays import Array, gram, head_sums, lagged, ratio, tail_sums
from miscr.numerics.risksets import RiskSets

_BAND = 1e6
_MOST_TURNS = 5_000_000
_LARGEST = 300.0  # a relative risk of exp(this) fills its risk sets, and is still safe to square


def _binned(bins: Array, size: int, weights: Array, x: Array) -> Array:
    """The sum of weight times x in each bin."""
    return sparse.csc_array((weights, bins, np.arange(len(bins) + 1)), shape=(size, len(bins))) @ x


def _bands(magnitudes: Array) -> list[Array]:
    """Masks that sort positive numbers by size, if they differ by more than a running sum can hold.

    A difference of running sums loses the digits of a small term beside a huge one, as of a patient with
    an extreme covariate in another stratum. Within one band it does not.
    """
    positive = (magnitudes > 0) & np.isfinite(magnitudes)
    smallest = magnitudes.min(where=positive, initial=np.inf)
    if not magnitudes.max(where=positive, initial=0) / _BAND > smallest:
        return []
    logarithms = np.log(np.where(positive, magnitudes, smallest))
    band = (logarithms - np.log(smallest)) // np.log(_BAND)
    return [band == number for number in np.unique(band)]


class Lingering:
    """Fine and Gray's risk sets: after a competing event at T, a row stays on with weight G(t-) / G(T-).

    G is the Kaplan-Meier estimate of the censoring distribution among the `members` of one group. As in
    cmprsk, it is 0 once that group's follow-up has ended.
    """

    def __init__(
        self,
        sets: RiskSets,
        members: Array,
        weights: Array,
        censored: Array,
        competing: Array,
        event_ranks: Array,
    ) -> None:
        self.sets, self.members, self.event_ranks = sets, members, event_ranks
        self.censored = censored[members]
        own = RiskSets(sets.times, sets.last[members], None)
        self.at_risk = own.at_risk(weights[members])
        self.censoring = ratio(own.exits(weights[members] * self.censored), self.at_risk)
        before = lagged(np.cumprod(1 - self.censoring), 1.0)
        self.rows = members[competing[members] & (weights[members] > 0)]
        self.inverse = 1 / before[sets.last[self.rows]]
        self.at_events = before[event_ranks] * (self.at_risk[event_ranks] > 0)

    def influence(self, risk: Array, a: Array, b: Array) -> Array:
        """Each member's influence, through G, on the sum over lingering rows i and event times j of
        risk_i G(t_j-) / G(T_i-) a_i b_j. `a` has one row per lingering row, and `b` one per event time.
        """
        size, last = len(self.sets.times), self.sets.last[self.members]
        gone = head_sums(_binned(self.sets.last[self.rows], size, risk[self.rows] * self.inverse, a))[:-1]
        ahead = tail_sums(_binned(self.event_ranks, size, self.at_events, b))
        q = ratio(gone * ahead, self.at_risk[:, None])
        return np.cumsum(q * self.censoring[:, None], axis=0)[last] - q[last] * self.censored[:, None]


def _turns(heads: Array) -> Array:
    """The number of Efron's turns at each time: one a death, unless counts run into the millions."""
    if heads.sum() > _MOST_TURNS:
        heads = np.minimum(heads, max(_MOST_TURNS // len(heads), 1000))
    return heads.astype(np.intp)


class Risks:
    """One data set's rows against its event times, which are numbered by stratum and then by time.

    Row i is at risk at event times `start[i]` to `stop[i] - 1`. `x` is centred.
    For Efron's ties, `efron` is the number of deaths that each row counts. With `competing`, the model is
    Fine and Gray's, and each of the `censoring_groups` has a censoring curve of its own.
    """

    def __init__(
        self,
        sets: RiskSets,
        x: Array,
        died: Array,
        weights: Array,
        stratum: Array | None,
        efron: Array | None,
        competing: Array | None = None,
        censoring_groups: Array | None = None,
    ) -> None:
        self.centre = weights @ x / weights.sum()
        x -= self.centre
        self.x, self.weights, self.deaths = x, weights, np.flatnonzero(died & (weights > 0))
        size = len(sets.times)
        self.start: Array | None
        if stratum is None:
            happens = np.bincount(sets.last[self.deaths], minlength=size) > 0
            keys, count = np.flatnonzero(happens), np.concatenate([[0], np.cumsum(happens)])
            self.stop, self.start = count[sets.last + 1], None if sets.first is None else count[sets.first]
        else:
            keys = np.unique((stratum * size + sets.last)[self.deaths])
            self.stop = np.searchsorted(keys, stratum * size + sets.last, side="right")
            self.start = np.searchsorted(keys, stratum * size + (0 if sets.first is None else sets.first))
        self.strata, self.ranks = np.divmod(keys, size)
        self.times, self.size = sets.times[self.ranks], len(keys)
        self.death_bins = self.stop[self.deaths] - 1
        self.dead = np.bincount(self.death_bins, weights[self.deaths], self.size)
        self.observed = weights[self.deaths] @ x[self.deaths]
        # Efron's method takes the d deaths at one time in turn, with 0, 1/d, ... of their risk removed.
        deaths = ties = np.ones(self.size, dtype=np.intp)
        if efron is not None:
            deaths = np.bincount(self.death_bins, efron[self.deaths], self.size)
            ties = _turns(deaths)
        self.tied = bool(np.any(ties > 1))
        self.turn = np.repeat(np.arange(self.size), ties)
        self.removed = (np.arange(len(self.turn)) - (np.cumsum(ties) - ties)[self.turn]) / ties[self.turn]
        self.removed += ((1 / ties - 1 / deaths) / 2)[self.turn]  # a turn of several deaths takes their mean
        self.turn_weight = (self.dead / ties)[self.turn]
        self.lingering: list[Lingering] = []
        if competing is not None:
            groups = np.zeros(len(x), dtype=np.intp) if censoring_groups is None else censoring_groups
            for group in range(groups.max() + 1):
                members = np.flatnonzero(groups == group)
                self.lingering.append(
                    Lingering(sets, members, weights, ~died & ~competing, competing, self.ranks)
                )

    @cached_property
    def _lingering_x(self) -> list[Array]:
        return [self.x[stay.rows] for stay in self.lingering]

    def _by_bin(self, bins: Array, risk: Array, x: Array | None) -> Array:
        if x is None:
            return np.bincount(bins, risk, self.size + 1)
        return _binned(bins, self.size + 1, risk, x)

    def _present(self, risk: Array, x: Array | None) -> Array:
        """The sum over the rows that have entered and not yet left."""
        change = self._by_bin(self.stop, risk, x)
        if self.start is not None:
            change -= self._by_bin(self.start, risk, x)
        return tail_sums(change[1:])

    def over_risk_sets(self, risk: Array, with_x: bool) -> Array:
        """The sum of risk, or of risk times x, over each risk set."""
        x = self.x if with_x else None
        bands = [] if self.start is None else _bands(risk)
        total: Any = 0.0 if bands else self._present(risk, x)
        for band in bands:
            occupied = self._present(band.astype(float), None) > 0
            total = total + (self._present(risk * band, x).T * occupied).T
        for stay, own_x in zip(self.lingering, self._lingering_x, strict=True):
            leaving = self._by_bin(
                self.stop[stay.rows], risk[stay.rows] * stay.inverse, own_x if with_x else None
            )
            gone = np.cumsum(leaving[:-1], axis=0)
            total = total + (gone.T * stay.at_events).T
        return total

    def _while_present(self, values: Array) -> Array:
        running = head_sums(values)
        total = running.take(self.stop, axis=0)
        if self.start is not None:
            total -= running.take(self.start, axis=0)
        return total

    def over_times(self, values: Array, sizes: Array | None = None) -> Array:
        """For each row, the sum of values over the event times at which it is at risk.

        `sizes` gives the order of magnitude at each time, if the values themselves don't.
        """
        bands = [] if self.start is None else _bands(values if sizes is None else sizes)
        total: Any = 0.0 if bands else self._while_present(values)
        for band in bands:
            total = total + self._while_present((values.T * band).T)
        for stay in self.lingering:
            running = head_sums((values.T * stay.at_events).T)
            ahead = running[-1] - running.take(self.stop[stay.rows], axis=0)
            total[stay.rows] += (ahead.T * stay.inverse).T
        return total

    def __call__(self, beta: Array) -> tuple[float, Array, Array]:
        state = State(self, beta)
        return state.log_likelihood(), self.observed - state.exposure() @ self.x, state.information()


@dataclass
class State:
    """The risk-set sums at one value of the coefficients."""

    risks: Risks
    beta: Array

    def __post_init__(self) -> None:
        r = self.risks
        self.predictor = np.minimum(r.x @ self.beta, _LARGEST)
        self.relative = np.exp(self.predictor)
        self.risk = r.weights * self.relative
        self.s1, self.denominator = (
            r.over_risk_sets(self.risk, True),
            r.over_risk_sets(self.risk, False)[r.turn],
        )
        if r.tied:
            dying = np.zeros(len(self.risk))
            dying[r.deaths] = self.risk[r.deaths]
            self.d1 = _binned(r.stop, r.size + 1, dying, r.x)[1:]
            self.denominator -= r.removed * np.bincount(r.death_bins, dying[r.deaths], r.size)[r.turn]
        # The baseline's jumps, and the sums that differentiate them.
        self.jumps, self.a0 = self._by_time(1, 0), self._by_time(2, 0)
        if r.tied:
            self.c1, self.a1, self.a2 = self._by_time(1, 1), self._by_time(2, 1), self._by_time(2, 2)

    def _by_time(self, power: int, removed: int) -> Array:
        r = self.risks
        terms = r.turn_weight / self.denominator**power
        return (
            np.bincount(r.turn, terms * r.removed**removed if removed else terms, r.size) if r.tied else terms
        )

    def log_likelihood(self) -> float:
        r = self.risks
        return float(
            r.weights[r.deaths] @ self.predictor[r.deaths] - r.turn_weight @ np.log(self.denominator)
        )

    def _expected(self, g: Array | float = 1.0) -> Array:
        """Each row's baseline hazard over its time at risk, with each event time counted g times."""
        r = self.risks
        total = r.over_times(g * self.jumps, self.jumps)
        if r.tied:
            total[r.deaths] -= (g * self.c1)[r.death_bins]
        return total

    @cached_property
    def _exposure(self) -> Array:
        return self.risk * self._expected()

    def exposure(self, g: Array | None = None) -> Array:
        return self._exposure if g is None else self.risk * self._expected(g)

    def information(self, g: Array | None = None) -> Array:
        """The observed information, with each event time counted g times."""
        times = 1.0 if g is None else g
        information = gram(self.risks.x, self.exposure(g)) - gram(self.s1, times * self.a0)
        if self.risks.tied:
            cross = (self.s1.T * (times * self.a1)) @ self.d1
            information += cross + cross.T - gram(self.d1, times * self.a2)
        return information

    @cached_property
    def drift(self) -> Array:
        """Minus the gradient of each baseline jump with respect to the coefficients."""
        drift = self.s1 * self.a0[:, None]
        return drift - self.d1 * self.a1[:, None] if self.risks.tied else drift

    def score_residuals(self) -> Array:
        """Each row's unweighted contribution to the score, with its effect through G in a Fine-Gray model."""
        r, mean = self.risks, self.s1 * self.jumps[:, None]
        residuals = r.over_times(self.drift, self.jumps) - r.x * self._expected()[:, None]
        if r.tied:
            mean -= self.d1 * self.c1[:, None]
            residuals[r.deaths] -= (self.s1 * self.a1[:, None] - self.d1 * self.a2[:, None])[r.death_bins]
        residuals *= self.relative[:, None]
        residuals[r.deaths] += r.x[r.deaths] - (mean / r.dead[:, None])[r.death_bins]
        for stay in r.lingering:
            residuals[stay.members] += stay.influence(self.risk, np.ones((len(stay.rows), 1)), self.drift)
            residuals[stay.members] -= stay.influence(self.risk, r.x[stay.rows], self.jumps[:, None])
        return residuals

    def baseline_influence(self, g: Array) -> Array:
        """Each row's influence on the sums of g times the baseline's jumps, the coefficients held fixed."""
        r, pull = self.risks, g * self.a0[:, None]
        influence = -r.over_times(pull, self.jumps)
        if r.tied:
            influence[r.deaths] += (g * self.a1[:, None])[r.death_bins]
        influence *= self.relative[:, None]
        influence[r.deaths] += (g * (self.jumps / r.dead)[:, None])[r.death_bins]
        for stay in r.lingering:
            influence[stay.members] -= stay.influence(self.risk, np.ones((len(stay.rows), 1)), pull)
        return influence
