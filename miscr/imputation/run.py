"""`impute`: plan the run, send out its chains, and gather them."""

from __future__ import annotations

import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from miscr import limits
from miscr.data.cohort import Cohort
from miscr.data.lifetable import LifeTable
from miscr.data.rules import Rule
from miscr.data.variables import as_list
from miscr.errors import ImputationWarning, MiscrError, check_count, logged, warn
from miscr.imputation.chain import Chain, ChainResult, run_chain
from miscr.imputation.gathering import chains_of, gather_chains
from miscr.imputation.plan import Plan
from miscr.imputation.quickpred import quickpred
from miscr.imputation.result import SAMPLER, Imputations
from miscr.imputation.spec import Shift, Specification, predictor_lists
from miscr.imputation.storage.checkpoint import Checkpoint
from miscr.imputation.storage.specification import check_restored
from miscr.imputation.subgroups import check_rules
from miscr.imputation.support import check_support
from miscr.imputation.visits import Schedule
from miscr.numerics.workers import one_blas_thread, run_tasks


def impute(
    cohort: Cohort,
    covariates: Sequence[str] = (),
    *,
    m: int = 20,
    iterations: int = 10,
    seed: int | None = None,
    methods: Mapping[str, Any] | None = None,
    predictors: Any = None,
    where: Mapping[str, Rule] | None = None,
    derived: Mapping[str, Rule] | None = None,
    order: Sequence[str] = (),
    donors: int = 5,
    delta: Shift | Sequence[Shift] = (),
    compatible_with: Any = None,
    life_table: LifeTable | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Imputations:
    """Fill unknown causes of death and missing covariates by chained equations.

    Args:
        cohort: The incomplete cohort.
        covariates: The covariates of the imputation model, complete or not. Include all that you will
            analyse.
        m: The number of data sets.
        iterations: Sweeps through the variables in each chain.
        seed: Gives the same result on any number of workers. By default one is drawn and recorded.
        methods: For each variable: `"pmm"` (the default for numbers), `"normal"`, `"logistic"` and
            `"multinomial"` (the defaults for categories, and for up to five whole-number codes), `"ordinal"`,
            `"tree"`, `"forest"`, a scikit-learn estimator, or a function `(y, x, x_new, rng)`.
        predictors: For each variable a list of columns; or a 0/1 matrix of targets by predictors; or
            `"quickpred"`. The time, status and cause columns stand for the outcome's terms.
            By default, the outcome and all other covariates.
        where: For a variable that applies only to some rows, its condition: `{"treatment": "surgery"}`, an
            expression, a function of the table, or a mask. The condition may read imputed variables.
        derived: New columns, each an expression or a function of the table, kept consistent throughout.
        order: The variables to visit first, in this order.
        donors: The size of the pool in predictive mean matching.
        delta: Departures from missing at random.
        compatible_with: The analysis models, as for `fit`, with which to be compatible (SMC-FCS).
        life_table: Population mortality. Give it whenever you will estimate net survival, so that deaths
            which the table explains are not read as advanced disease. Its columns become predictors.
        checkpoint: A folder that keeps each finished chain, so that the same call resumes a killed run.
        n_jobs: Workers. By default one, or as `joblib.parallel_config` says.
        progress: Show a progress bar. By default, on a terminal only.
    """
    if not isinstance(cohort, Cohort):
        raise MiscrError(
            f"impute needs a miscr.Cohort, not a {type(cohort).__name__}. Make one from your table."
        )
    cohort.refresh()
    for option, given in [("methods", methods), ("where", where), ("derived", derived)]:
        if not isinstance(given, Mapping | None) and not (isinstance(given, list | tuple) and not given):
            raise MiscrError(f"{option}= must map column names to their settings.")
    names, store = tuple(as_list(covariates)), None if checkpoint is None else Checkpoint(checkpoint)
    if isinstance(predictors, str) and predictors == "quickpred":
        predictors = quickpred(cohort, [name for name in names if name not in (derived or {})], where=where)
    if seed is None:
        seed = store.seed if store is not None and store.seed is not None else secrets.randbits(48)
    spec = Specification(
        covariates=names,
        m=m,
        iterations=iterations,
        seed=seed,
        methods=methods or {},
        predictors=predictor_lists(predictors),
        where=where or {},
        derived=derived or {},
        order=tuple(as_list(order)),
        donors=donors,
        delta=tuple(as_list(delta)),
        compatible_with=compatible_with,
        life_table=life_table,
    )
    return run(cohort, spec, n_jobs=n_jobs, progress=progress, checkpoint=store, new_rules=True)


def run(
    cohort: Cohort,
    spec: Specification,
    earlier: Sequence[ChainResult] = (),
    n_jobs: int | None = None,
    progress: bool | None = False,
    checkpoint: Checkpoint | None = None,
    new_rules: bool = False,
) -> Imputations:
    """Bring `spec.m` chains to `spec.iterations` sweeps, starting from the `earlier` ones.

    `new_rules` are checked against the cohort. A sensitivity analysis may leave old ones no one to select.
    """
    check_restored(spec)
    with logged() as notes, one_blas_thread():
        plan = Plan(cohort, spec)
        _check_run(plan)
        if new_rules:
            check_rules(plan)
        schedule = Schedule(plan)
        chains = dict(enumerate(earlier)) if checkpoint is None else checkpoint.open(plan)
        if any(chain.sampler < SAMPLER for chain in chains.values()):
            _warn_of_earlier_sampler()
        tasks = [
            (i, chains.get(i)) for i in range(spec.m) if i not in chains or chains[i].sweeps < spec.iterations
        ]

        if tasks:
            Chain(schedule, 0, None).rehearse()

        def keep(task: tuple[int, Any], chain: ChainResult) -> None:
            chains[task[0]] = chain
            if checkpoint is not None:
                checkpoint.write(task[0], chain)

        run_tasks(run_chain, schedule, tasks, n_jobs, progress, "Imputing", keep)
        imp = gather_chains(schedule, [chains[i] for i in range(spec.m)])
    rows = [*imp.log.to_numpy().tolist(), *(("", "warning", note) for note in notes)]
    return replace(imp, log=pd.DataFrame(rows, columns=imp.log.columns))


def _warn_of_earlier_sampler() -> None:
    message = (
        "Some chains came from an earlier sampler, that of miscr 0.1. Its models were less flexible in time "
        "and age, and it applied shifts in the last sweep only, which can bias results. They are kept, and "
        "new draws come from today's sampler. Before you publish, impute afresh, in a new checkpoint folder."
    )
    warn(ImputationWarning(message))


def _check_run(plan: Plan) -> None:
    cohort, spec = plan.cohort, plan.spec
    if plan.cause in plan.holes:
        check_support(cohort, plan.covariates)
    for shift in spec.delta:
        if shift.variable not in plan.holes:
            raise MiscrError(
                f"Column {shift.variable!r} has nothing to impute, so it can't be shifted. Drop the shift."
            )
    if plan.holes and spec.m == 1:
        warn(
            ImputationWarning(
                "One imputation gives intervals that ignore the missing data. Use m=20 or more."
            )
        )
    if plan.holes and not cohort.sampled:
        _check_frequencies(plan)


def _check_frequencies(plan: Plan) -> None:
    cohort, column = plan.cohort, plan.cohort.roles.weights
    sentences = []
    if cohort.roles.weight_type is None and np.any(cohort.weights > 1):
        sentences.append(
            f"The weights in {column!r} are whole numbers, so each counts as that many patients. If they are "
            "sampling weights, intervals are far too narrow: give Cohort(weight_type='sampling')."
        )
    if any(np.any(cohort.weights[rows] > 1) for rows in plan.holes.values()):
        sentences.append(
            f"As frequencies, the patients that one row of {column!r} counts share each imputed value, "
            "so intervals are too wide. Repeat the rows to avoid this."
        )
    if sentences:
        warn(ImputationWarning(" ".join(sentences)))


def extend(
    imp: Imputations, m: int, iterations: int, n_jobs: int | None, progress: bool | None
) -> Imputations:
    """What `Imputations.extend` does."""
    check_count("m", m, 0, limits.IMPUTATIONS)
    check_count("iterations", iterations, 0, limits.ITERATIONS)
    spec = imp.specification()
    longer = replace(spec, m=spec.m + m, iterations=spec.iterations + iterations)
    return run(imp.cohort, longer, chains_of(imp), n_jobs, progress)
