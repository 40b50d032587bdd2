"""One chain of the chained-equations sampler."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from miscr.errors import MiscrError
from miscr.imputation import weights
from miscr.imputation.chain_result import ChainResult
from miscr.imputation.conditional import Conditional
from miscr.imputation.draws import SAMPLER
from miscr.imputation.filling import Filling
from miscr.imputation.inspection import Event, contradictions, weak_predictors
from miscr.imputation.methods import REGRESSIONS
from miscr.imputation.methods.problem import Problem
from miscr.imputation.outcome_models import DrawnModel
from miscr.imputation.predictors.terms import Patients, gather
from miscr.imputation.visits import Schedule, Visit
from miscr.numerics.arrays import Array


def _resumed(start: dict[str, Array], earlier: dict[str, Array]) -> dict[str, Array]:
    """An earlier chain's values, and starting values where it had none."""
    return start | {name: np.where(np.isnan(values), start[name], values) for name, values in earlier.items()}


class Chain:
    """Each draw has a random stream of its own, keyed by seed, chain, sweep and visit.

    All models are fitted to the `unshifted` filling, which assumes missing at random. With shifts, a second
    filling is drawn from the same models with the same random numbers, and shifted in every sweep. So a shift
    reaches the variables that are missing with it, and never feeds back into the models.
    """

    def __init__(self, schedule: Schedule, number: int, earlier: ChainResult | None) -> None:
        self.schedule, self.plan, self.number = schedule, schedule.plan, number
        seed = np.random.SeedSequence(self.plan.spec.seed, spawn_key=(number,))
        self.generator = np.random.Generator(np.random.PCG64(seed))
        self.origin = self.generator.bit_generator.state
        start = self.plan.random_fillings(self.generator)
        earlier = earlier or ChainResult({}, {}, [])
        self.unshifted = Filling(schedule, _resumed(start, earlier.unshifted or earlier.values))
        self.filling = self.unshifted
        if self.plan.spec.delta:
            self.filling = Filling(schedule, _resumed(start, earlier.values))
        # Every regression's rows go here in turn, since a large new array costs page faults.
        self.space = np.empty((2, self.filling.matrix.size), dtype=np.float32)
        self.events: dict[Event, None] = dict.fromkeys(earlier.events)
        self.memory: dict[Any, dict[Any, Any]] = {visit.name: dict(visit.start) for visit in schedule.visits}
        self.memory[None] = {}
        self.drawn: list[DrawnModel] = []

    def stream(self, sweep: int, step: int) -> np.random.Generator:
        bits: Any = self.generator.bit_generator
        bits.state = self.origin
        bits.advance((((sweep + 1) * 2**16 + step) * 0x9E3779B97F4A7C15F39CC0605CEDC835) % 2**128)
        return self.generator

    def sweep(self, number: int, last: bool) -> None:
        schedule = self.schedule
        for cycle in range(schedule.cycles):
            first_step = cycle * (len(schedule.visits) + 1)
            final = last and cycle == schedule.cycles - 1
            self._draw_models(self.stream(number, first_step))
            for step, visit in enumerate(schedule.visits, first_step + 1):
                # Draws that only serve as other variables' predictors need no exact fit.
                problem = self._problem(visit, converge=final or visit.compatible)
                self._visit(visit, problem, number, step)
                if final:
                    self._inspect(visit, problem)

    def rehearse(self) -> None:
        """Fit the regressions to the starting values, and leave the fits with the visits, for all chains."""
        for visit in self.schedule.visits:
            if visit.method not in REGRESSIONS:
                continue
            problem = self._problem(visit, converge=True)
            if problem.classes != 1:
                visit.method(problem, self.generator)
                visit.start = {key: fit for key, fit in problem.memory.items() if key != "y"}

    def _draw_models(self, rng: np.random.Generator) -> None:
        if self.schedule.compatible is not None:
            table = self.unshifted.table
            dataset, everyone = self.plan.dataset(table), Patients(table.at(slice(None)), slice(None))
            self.drawn = [
                model.draw(dataset, everyone, self.memory[None], rng)
                for model in self.schedule.compatible.models
            ]

    def _problem(self, visit: Visit, converge: bool) -> Problem:
        name, table, memory = visit.name, self.unshifted.table, self.memory[visit.name]
        rows, own_weights = visit.rows, visit.weights
        if name in table.applies:
            applies = table.applies[name][rows]
            if not applies.any():
                raise MiscrError(
                    f"Column {name!r} has no known values where it applies. Check where[{name!r}]."
                )
            rows = rows[applies]
            if own_weights is not None:
                own_weights = own_weights[applies]
                if self.plan.cohort.sampled:
                    own_weights = weights.scaled(own_weights)
        if visit.compatible or name in table.applies or "y" not in memory:
            memory["y"] = visit.responses(table.latent[name][rows])
        return Problem(
            y=memory["y"],
            x=gather(self.unshifted.matrix, visit.runs, rows, self.space[0]),
            x_new=gather(self.unshifted.matrix, visit.runs, table.holes[name], self.space[1]),
            weights=own_weights,
            classes=0 if visit.classes is None else len(visit.classes),
            memory=memory,
            events=[],
            donors=self.plan.spec.donors,
            logarithm=visit.logarithm,
            converge=converge,
        )

    def _visit(self, visit: Visit, problem: Problem, sweep: int, step: int) -> None:
        name, memory = visit.name, dict(problem.memory)
        conditional = Conditional(self.schedule, visit, self.unshifted, self.drawn)
        values = conditional.draw(problem, self.unshifted, self.stream(sweep, step))
        if self.filling is not self.unshifted:
            x_new = gather(self.filling.matrix, visit.runs, self.plan.holes[name], self.space[1])
            again = replace(problem, x_new=x_new, memory=memory)
            self.filling.store(name, conditional.draw(again, self.filling, self.stream(sweep, step)))
        self.unshifted.store(name, values)
        for event in problem.events:
            self.events[name, event, "Its regression stopped before it converged."] = None

    def _inspect(self, visit: Visit, problem: Problem) -> None:
        self.events |= dict.fromkeys(contradictions(self.plan, self.filling, visit.name))
        if self.number == 0:
            self.events |= dict.fromkeys(weak_predictors(self.schedule, visit, problem))


def coefficient_traces(schedule: Schedule, chain: ChainResult) -> list[Array]:
    """A chain's traces of the analysis models. They are NaN if its sampler kept none."""
    if chain.coefficients or schedule.compatible is None:
        return chain.coefficients
    return [np.full((chain.sweeps, len(one.model.names)), np.nan) for one in schedule.compatible.models]


def run_chain(schedule: Schedule, task: tuple[int, ChainResult | None]) -> ChainResult:
    """Run a chain, or continue an earlier one, up to the specification's number of iterations."""
    number, earlier = task
    chain, total = Chain(schedule, number, earlier), schedule.plan.spec.iterations
    names = [visit.name for visit in schedule.visits]
    if earlier is None:
        earlier = ChainResult({}, dict.fromkeys(names, np.empty(0)), [], sampler=SAMPLER)
    traces = {name: list(earlier.traces[name]) for name in names}
    coefficients = [list(trace) for trace in coefficient_traces(schedule, earlier)]
    for sweep in range(earlier.sweeps, total):
        chain.sweep(sweep, last=sweep == total - 1)
        for visit in schedule.visits:
            traces[visit.name].append(chain.filling.statistics(visit))
        for trace, model in zip(coefficients, chain.drawn, strict=True):
            trace.append(model.coefficients)
    unshifted = {}
    if chain.filling is not chain.unshifted:
        unshifted = {name: chain.unshifted.imputed(name) for name in names}
    return ChainResult(
        values={name: chain.filling.imputed(name) for name in names},
        traces={name: np.array(trace) for name, trace in traces.items()},
        events=list(chain.events),
        coefficients=[np.array(trace) for trace in coefficients],
        unshifted=unshifted,
        sampler=earlier.sampler,
    )
