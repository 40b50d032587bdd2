"""The four analyses of the main job, by stage and by stage and age."""

import pandas as pd

import miscr

FORMULA = "stage + rcs(age, 3)"
KEYS = ["analysis", "stage", "age_group", "cause", "time"]


def _curves(registry, data):
    cause = "cancer" if registry.has_causes else None
    for by in (["stage"], ["stage", "age_group"]):
        options = {"by": by, "times": registry.times}
        yield "Kaplan-Meier", miscr.kaplan_meier(data, cause=cause, **options).to_frame()
        if registry.has_causes:
            yield "Aalen-Johansen", miscr.aalen_johansen(data, **options).to_frame()
        if registry.table is not None:
            yield "Pohar-Perme", miscr.pohar_perme(data, registry.table, **options).to_frame()


def _standardised(registry, data):
    """The risk of death from cancer with everyone given each stage: over all, and over each age group."""
    flexible = miscr.RoystonParmar(FORMULA, df=4, tvc={"stage": 2})
    if registry.has_causes:
        fit = miscr.fit(data, {"cancer": flexible, "other": miscr.RoystonParmar(FORMULA, df=3)})
        options = {"measure": "cif", "cause": "cancer"}
    else:
        fit = miscr.fit(data, flexible)
        options = {"measure": "failure"}
    stages = {stage: {"stage": stage} for stage in registry.data["stage"].unique()}
    groups = registry.cohort(registry.data).data["age_group"].unique()
    for group in [None, *groups]:
        over = None if group is None else {"age_group": group}
        result = miscr.standardise(fit, times=registry.times, at=stages, over=over, **options)
        yield "Standardised", result.to_frame().rename(columns={"scenario": "stage"}).assign(age_group=group)


def analyse(registry, data):
    """Every estimate with its SE and limits, indexed by `KEYS`."""
    parts = [*_curves(registry, data), *_standardised(registry, data)]
    frame = pd.concat([rows.assign(analysis=name) for name, rows in parts])
    frame = frame.reindex(columns=[*KEYS, "estimate", "se", "lower", "upper"])
    frame = frame.fillna({"age_group": "all", "cause": "any"})
    return frame.set_index(KEYS)
