"""An analysis warns of what the imputation could not support, and the call that it names ends the warning."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import miscr
from tests.helpers import coded, hidden, two_causes, values, with_gaps

FULL = two_causes(600).assign(psa=lambda d: np.exp(d["z"]))


def impute(data, covariates=("x", "z", "stage", "age"), **options):
    return miscr.impute(coded(data, age="age"), covariates, m=2, iterations=1, seed=1, **options)


@pytest.mark.parametrize(
    ("gaps", "formula", "term"),
    [
        ({"cause": 0, "x": 0.3}, "x * age", "x:age"),
        ({"cause": 0, "z": 0.3}, "rcs(z, 3)", r"rcs\(z, 3\)"),
        ({"cause": 0, "z": 0.3}, "z + I(z**2)", r"I\(z \*\* 2\)"),
        ({"cause": 0.4}, "x * stage", "x:stage"),
    ],
)
def test_a_term_that_the_imputation_lacks(gaps, formula, term):
    data, models = with_gaps(FULL, **gaps), dict.fromkeys([1, 2], miscr.Cox(formula))
    with pytest.warns(miscr.ImputationWarning, match=f"term '{term}'.*compatible_with="):
        miscr.fit(impute(data), models)
    assert not miscr.fit(impute(data, compatible_with=models), models).notes


def test_a_time_dependent_effect_that_the_compatible_model_lacks():
    imp = impute(hidden(FULL, x=0.3), compatible_with=miscr.Cox("x"))
    with pytest.warns(miscr.ImputationWarning, match="'x over time'"):
        miscr.fit(imp, miscr.RoystonParmar("x", tvc={"x": 1}))


def test_subgroups_that_the_compatible_model_treats_alike():
    data, by = hidden(FULL, x=0.3), ["x", "stage"]
    with pytest.warns(miscr.ImputationWarning, match="'x' could not let.*differ by 'stage'"):
        miscr.kaplan_meier(impute(data, compatible_with=miscr.Cox("x + stage")), by=by, times=[1])
    assert not miscr.kaplan_meier(
        impute(data, compatible_with=miscr.Cox("x * stage")), by=by, times=[1]
    ).notes


@cache
def imputed():
    return impute(with_gaps(FULL, stage=0.3, psa=0.3, x=0.02), ["stage", "psa", "x", "age"])


@pytest.mark.parametrize(
    "model",
    [
        miscr.Cox("log(psa) + stage"),
        miscr.Cox("x * age"),
        {1: miscr.Cox("rcs(age, 3) + stage")},
        {1: miscr.RoystonParmar("stage", tvc={"stage": 1})},
    ],
    ids=["a logarithm", "hardly any imputed", "a spline of a predictor", "a time-dependent effect"],
)
def test_supported_terms_give_no_warning(model):
    assert not miscr.fit(imputed(), model).notes


def test_a_column_that_only_the_life_table_reads_gives_no_warning():
    data = hidden(FULL, stage=0.3).assign(sex=np.tile(["male", "female"], 300), start=2000.0)
    imp = miscr.impute(coded(data, age="age", start="start"), ["stage"], m=2, iterations=1, seed=1)
    table = miscr.LifeTable.us()
    assert not miscr.pohar_perme(imp, table, by="stage", times=[2]).notes
    assert not miscr.fit(imp, miscr.RoystonParmar("stage", df=1, life_table=table)).notes
    with pytest.warns(miscr.ImputationWarning, match="'sex' is analysed"):
        miscr.pohar_perme(imp, table, by=["stage", "sex"], times=[2])


def test_groups_of_a_listed_measurement_count_as_listed():
    data = with_gaps(FULL).assign(group=pd.cut(FULL["age"], [0, 60, 70, 99]), odd=FULL["age"].round() % 2)
    imp = impute(data)
    assert len(values(miscr.aalen_johansen(imp, cause=1, by="group", times=[2]))) == 3
    with pytest.warns(miscr.ImputationWarning, match="'odd' is analysed"):
        miscr.aalen_johansen(imp, by="odd", times=[2])


def test_subgroups_that_differ_in_more_ways_than_the_model_has_room_for():
    rng = np.random.default_rng(0)
    region, x = rng.integers(25, size=3000), rng.integers(2, size=3000)
    time = rng.exponential(np.exp(2 * (x == region % 2)))
    data = pd.DataFrame(
        {"time": time.clip(max=4), "event": 1 * (time < 4), "x": x, "region": region.astype(str)}
    )
    imp = miscr.impute(coded(hidden(data, x=0.3)), ["x", "region"], m=2, iterations=1, seed=1)
    assert not miscr.kaplan_meier(imp, by="x", times=[1]).notes
    with pytest.warns(miscr.ImputationWarning, match="differ by 'region'.*compatible_with="):
        miscr.kaplan_meier(imp, by=["x", "region"], times=[1])
