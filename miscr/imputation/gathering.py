"""Finished chains as `Imputations`, and back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from miscr.data.dataset import Cells
from miscr.errors import ConvergenceWarning, ImputationWarning, warn
from miscr.imputation.chain import coefficient_traces
from miscr.imputation.chain_result import ChainResult
from miscr.imputation.derived import derived_cells
from miscr.imputation.draws import Draws, Imputed, ModelTrace
from miscr.imputation.inspection import WARNED_EVENTS, Event
from miscr.imputation.shifts import BoundShift
from miscr.imputation.visits import Schedule, Visit
from miscr.numerics.arrays import Array


def gather_chains(schedule: Schedule, chains: Sequence[ChainResult]) -> Draws:
    plan = schedule.plan
    events = list(dict.fromkeys(event for chain in chains for event in chain.events))
    for variable, kind, message in events:
        if kind in WARNED_EVENTS:
            category = ConvergenceWarning if kind == "not converged" else ImputationWarning
            warn(category(f"Column {variable!r}: {message} Check its predictors and conditions."))

    cells, unshifted = {}, {}
    for name in (visit.name for visit in schedule.visits):
        values = np.array([chain.values[name] for chain in chains])
        cells[name] = Cells(plan.variables[name], plan.holes[name], values)
        if plan.spec.delta:  # the first sampler kept no unshifted values
            absent = np.full(values.shape[1], np.nan)
            unshifted[name] = np.array([chain.unshifted.get(name, absent) for chain in chains])

    bound = {id(one.shift): one for visit in schedule.visits for one in visit.shifts}
    achieved = []
    for shift in plan.spec.delta:
        name = shift.variable
        tables = (plan.table(chain.values) for chain in chains)
        weights = plan.cohort.weights[plan.holes[name]]
        achieved.append(bound[id(shift)].achieved(tables, cells[name].values, unshifted[name], weights))
        events.append(_shift_event(bound[id(shift)], achieved[-1]))

    return Draws(
        cohort=plan.cohort,
        m=len(chains),
        cells=cells | derived_cells(plan, [chain.values for chain in chains]),
        spec=plan.spec,
        imputed={visit.name: _imputed(schedule, visit, chains) for visit in schedule.visits},
        follows={name: tuple(sorted(needs)) for name, needs in plan.needs.items()},
        log=pd.DataFrame(events, columns=["variable", "event", "message"]),
        models=_model_traces(schedule, chains),
        unshifted=unshifted,
        achieved=tuple(achieved),
        sampler=min(chain.sampler for chain in chains),
    )


def _shift_event(bound: BoundShift, achieved: float) -> Event:
    shift = bound.shift
    what = "mean" if bound.code is None else "log odds"
    if shift.level is not None:
        what += f" of {shift.level!r}"
    among = "the imputed values" if shift.where is None else "the subgroup's imputed values"
    result = "an unknown amount" if np.isnan(achieved) else f"{achieved:.3g}"
    return shift.variable, "shift", f"A delta of {shift.delta:g} moved the {what} among {among} by {result}."


def _imputed(schedule: Schedule, visit: Visit, chains: Sequence[ChainResult]) -> Imputed:
    plan, predictors = schedule.plan, visit.predictors
    if visit.compatible:  # all that the widened models read informs it
        informing = dict.fromkeys([*predictors, *plan.listed, *plan.outcome_names])
        predictors = tuple(name for name in informing if name != visit.name)
    statistics: tuple[str, ...] = ("mean", "sd")
    if visit.classes is not None and not visit.numeric:
        labels = plan.variables[visit.name].levels or map("{:g}".format, visit.classes)
        statistics = tuple(f"share {label}" for label in labels)
    return Imputed(
        method=visit.method_name,
        predictors=predictors,
        statistics=statistics,
        trace=np.array([chain.traces[visit.name] for chain in chains]),
        splines=visit.splines,
        interactions=tuple(dict.fromkeys(candidate.variables for candidate in visit.interactions)),
        omitted=tuple(dict.fromkeys(candidate.variables for candidate in visit.omitted)),
    )


def _model_traces(schedule: Schedule, chains: Sequence[ChainResult]) -> dict[str, ModelTrace]:
    if schedule.compatible is None or not schedule.visits:
        return {}
    traces = [coefficient_traces(schedule, chain) for chain in chains]
    models = [widened.model for widened in schedule.compatible.models]
    return {
        model.label: ModelTrace(type(model.spec).__name__, tuple(model.names), np.array(trace))
        for model, trace in zip(models, zip(*traces, strict=True), strict=True)
    }


def chains_of(imp: Draws) -> list[ChainResult]:
    """The chains of some imputations, ready to continue."""
    events = [
        (row.variable, row.event, row.message)
        for row in imp.log.itertuples()
        if row.event not in ("warning", "shift")
    ]
    chains = []
    for i in range(imp.m):
        unshifted: dict[str, Array] = {name: values[i] for name, values in imp.unshifted.items()}
        if all(np.isnan(values).all() for values in unshifted.values()):
            unshifted = {}
        chain = ChainResult(
            values={name: imp.cells[name].values[i] for name in imp.imputed},
            traces={name: how.trace[i] for name, how in imp.imputed.items()},
            events=events,
            coefficients=[model.trace[i] for model in imp.models.values()],
            unshifted=unshifted,
            sampler=imp.sampler,
        )
        chains.append(chain)
    return chains
