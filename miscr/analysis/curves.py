"""Pool a nonparametric estimator's curves over the data sets, and contrast the groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miscr.analysis.blanks import beyond_follow_up, group_not_at_risk, undefined_contrast
from miscr.analysis.curve_job import CurveJob, CurveOptions, Estimator, GroupCurves
from miscr.analysis.groups import Groups
from miscr.analysis.source import Data, cohort_of, datasets_of
from miscr.data.variables import as_list
from miscr.errors import EstimateWarning, MiscrError, check_choice, listing, logged, warn
from miscr.numerics.arrays import Array
from miscr.numerics.workers import run_tasks
from miscr.pooling.rubin import Intervals, Quantity, pool_rows
from miscr.results.estimates import Estimates, Style

_MOST_REMARKS = 10


def _run(job: CurveJob, i: int) -> list[GroupCurves]:
    return job.run(i)


def _stacked(curves: Sequence[GroupCurves]) -> GroupCurves:
    """One group's arrays, with the data sets along a new first axis."""
    return GroupCurves(*(np.array(arrays) for arrays in zip(*curves, strict=True)))


def estimate(data: Data, estimator: Estimator, options: CurveOptions) -> Estimates:
    """The pooled curves, then any contrasts between groups."""
    intervals = Intervals(options.get("level", 0.95), options.get("scale"), options.get("distribution", "t"))
    contrast = options.get("contrast")
    check_choice("contrast", contrast, [None, "difference", "ratio"])
    if (contrast and not as_list(options.get("by"))) or (
        options.get("reference") is not None and not contrast
    ):
        raise MiscrError("contrast= needs groups in by=, and reference= needs contrast=.")
    with logged() as notes:
        job = CurveJob(data, estimator, options)
        # The first data set's life-table sums are the base for all others, wherever they run.
        results = run_tasks(_run, job, [0]) + run_tasks(
            _run, job, range(1, len(job.datasets)), options.get("n_jobs")
        )
        stacks = [_stacked(group) for group in zip(*results, strict=True)]
        del results
        blocks, remarks = [], []
        for g, (p, v, at_risk, steps) in enumerate(stacks):
            known = np.isfinite(p[:, 0])
            if not job.whole and (partly := known.any(axis=0) & ~known.all(axis=0)).any():
                message = (
                    f"Follow-up{job.describe(g)} ends before "
                    f"{listing(job.parts[g].times[partly])} in some data sets"
                )
                warn(EstimateWarning(f"{message}, so those rows are missing. Ask for earlier times."))
            if not len(job.parts[g].rows):
                remarks.append(group_not_at_risk(job.describe(g)))
            elif not job.whole and (late := ~known.any(axis=0) & (at_risk == 0).any(axis=0)).any():
                remarks.append(beyond_follow_up(job.describe(g), job.parts[g].times[late]))
            blocks += _blocks(
                job,
                job.groups.labels[g],
                job.parts[g].times,
                p,
                v,
                estimator.quantity,
                intervals,
                at_risk.mean(axis=0),
                steps,
            )
        names = []
        for a, b, name in _pairs(job.groups, contrast, options.get("reference")):
            p, v = stacks[a].estimates, stacks[a].variances
            q, u = stacks[b].estimates, stacks[b].variances
            with np.errstate(all="ignore"):  # groups are independent
                if contrast == "difference":
                    compared, variance = p - q, v + u
                else:
                    compared, variance = p / q, (v + u * (p / q) ** 2) / q**2
            undefined = (~np.isfinite(compared) & np.isfinite(p + q)).any(axis=(0, 1))
            if undefined.any() and not job.whole:
                remarks.append(undefined_contrast(name, job.parts[a].times[undefined]))
            quantity: Quantity = "real" if contrast == "difference" else "positive"
            own = Intervals(intervals.level, None, intervals.distribution)
            blocks += _blocks(
                job,
                (name, *job.groups.labels[a][1:]),
                job.parts[a].times,
                compared,
                variance,
                quantity,
                own,
                np.nan,
            )
            names.append(name)
    frame = pd.concat(blocks, ignore_index=True)
    keys = (*job.by, *["cause"] * (estimator.causes != (None,)), "time")
    style = Style(
        estimator.label,
        cohort_of(data).roles.time_unit,
        estimator.origin,
        job.whole,
        tuple(names),
        contrast == "ratio",
    )
    title = estimator.title
    if job.standard:
        title += ", standardised"
    if job.given:
        title += f", given survival to {job.given:g}"
    explained = (*_at_most_a_few(remarks), *notes)
    return Estimates(title, frame, keys, len(datasets_of(data)), intervals.level, style, explained)


def _at_most_a_few(remarks: Sequence[str]) -> list[str]:
    distinct = list(dict.fromkeys(remarks))
    if len(distinct) <= _MOST_REMARKS:
        return distinct
    return [
        *distinct[:_MOST_REMARKS],
        f"Likewise in {len(distinct) - _MOST_REMARKS:,} more groups or contrasts.",
    ]


def _blocks(
    job: CurveJob,
    labels: tuple[Any, ...],
    times: Array,
    p: Array,
    v: Array,
    quantity: Quantity,
    intervals: Intervals,
    at_risk: Any,
    steps: Array | None = None,
) -> list[pd.DataFrame]:
    """One group's rows, for each cause."""
    blocks = []
    for k, cause in enumerate(job.estimator.causes):
        keys = dict(zip(job.by, labels, strict=True)) | ({} if cause is None else {"cause": cause})
        values = pool_rows(
            p[:, k], v[:, k], quantity, intervals, steps=None if steps is None else steps[:, k]
        )
        block = pd.DataFrame({**keys, "time": times, **values, "at_risk": at_risk})
        blocks.append(block[block["estimate"].notna() & (block["at_risk"] != 0)] if job.whole else block)
    return blocks


def _pairs(groups: Groups, contrast: str | None, reference: Any) -> list[tuple[int, int, str]]:
    """Each group with its reference: the same in all `by` columns but the first."""
    if contrast is None:
        return []
    levels = list(dict.fromkeys(label[0] for label in groups.labels))
    reference = levels[0] if reference is None else reference
    check_choice(f"reference in column {groups.names[0]!r}:", reference, levels)
    pairs = [
        (
            a,
            groups.labels.index((reference, *label[1:])),
            f"{label[0]} {'-' if contrast == 'difference' else '/'} {reference}",
        )
        for a, label in enumerate(groups.labels)
        if label[0] != reference and (reference, *label[1:]) in groups.labels
    ]
    if not pairs:
        raise MiscrError(f"Column {groups.names[0]!r} has no second group to compare. Leave out contrast=.")
    return pairs
