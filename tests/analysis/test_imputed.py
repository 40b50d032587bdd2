"""A verb on imputations is the verb on each completed set, pooled."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import miscr
from tests.helpers import coded, flat_table, two_causes, values, with_gaps

TABLE = flat_table(lambda age: 2e-5 * np.exp(0.095 * age))
KNOTS = {"knots": [2.0], "boundary_knots": [0.05, 10]}
ARMS = {"times": [2, 5], "at": {"no": {"x": 0}, "yes": {"x": 1}}, "contrast": ["difference", "ratio"]}


@cache
def imputed():
    data = with_gaps(two_causes(400, days=12), x=0.2, stage=0.2, age=0.1)
    return miscr.impute(coded(data, age="age"), ["x", "z", "stage", "age"], m=3, iterations=3, seed=1)


def each_cause(data, model):
    return miscr.fit(data, dict.fromkeys([1, 2], model))


ANALYSES = {
    "km": lambda d: miscr.kaplan_meier(d, cause=1, by=["stage", "x"], times=[1, 4]),
    "na": lambda d: miscr.nelson_aalen(d, cause=2, times=[4]),
    "aj": lambda d: miscr.aalen_johansen(d, by="stage", contrast="difference", times=[1, 4]),
    "pp": lambda d: miscr.pohar_perme(d, TABLE, by="stage", standard={0: 1, 65: 1}, times=[2, 4]),
    "crude": lambda d: miscr.crude_probabilities(d, TABLE, by="x", times=[4]),
    "flexible": lambda d: miscr.standardise(
        each_cause(d, miscr.RoystonParmar("x + stage", **KNOTS)), "cif", **ARMS
    ),
    "excess": lambda d: miscr.standardise(
        miscr.fit(d, miscr.RoystonParmar("x", life_table=TABLE, **KNOTS)), "life_lost", **ARMS
    ),
    "cox": lambda d: miscr.standardise(
        each_cause(d, miscr.Cox("x + z", strata="stage")), "cif", over={"stage": "a"}, **ARMS
    ),
    "fine-gray": lambda d: miscr.fit(d, {1: miscr.FineGray("x + z")}).predict({"x": 1, "z": 0.5}, times=[3]),
}


@pytest.mark.parametrize("small", [0, 2**18], ids=["series", "matrix"])
@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_verbs_pool_their_complete_data_results(analysis, small, monkeypatch):
    monkeypatch.setattr("miscr.estimators.exposure.SMALL", small)
    imp = imputed()
    together, by_hand = analysis(imp), miscr.pool([analysis(coded(frame, age="age")) for frame in imp])
    assert values(together, "fmi").min() > 0
    for column in ("estimate", "se", "lower", "upper", "fmi", "mc_error"):
        assert_allclose(values(together, column), values(by_hand, column), rtol=1e-4, atol=1e-8)


def test_cox_has_barnard_rubin_df():
    imp, model = imputed(), miscr.Cox("x + z")
    each = [miscr.fit(imp.completed(i), model).coefficients() for i in range(3)]
    expected = miscr.pool(each, df_complete=np.count_nonzero(imp.cohort.event) - 2)
    assert_allclose(values(miscr.fit(imp, model).coefficients(), "df"), values(expected, "df"), rtol=1e-5)


def test_what_was_not_imputed_has_the_complete_data_result():
    imp = imputed()
    assert miscr.kaplan_meier(imp).to_frame().equals(miscr.kaplan_meier(imp.cohort).to_frame())


@pytest.mark.parametrize("test", [miscr.log_rank, miscr.gray_test])
def test_rank_tests_pool_by_d2(test):
    imp = imputed()
    chi2 = np.array([values(test(imp.completed(i), "x", cause=1), "chi2")[0] for i in range(3)])
    r = 4 / 3 * np.sqrt(chi2).var(ddof=1)
    assert values(test(imp, "x", cause=1, method="D2"), "statistic") == pytest.approx(
        (chi2.mean() - 2 * r) / (1 + r)
    )
    d1 = test(imp, "x", cause=1)
    assert values(d1, "statistic") * (1 + values(d1, "riv")) == pytest.approx(chi2.mean(), rel=0.03)


def test_analysing_what_the_imputation_left_out_warns():
    imp = miscr.impute(coded(with_gaps(two_causes(200))), ["z"], m=2, iterations=1, seed=1)
    with pytest.warns(miscr.ImputationWarning, match="'stage' is analysed") as caught:
        result = miscr.aalen_johansen(imp, by="stage", times=[1])
    assert caught[0].filename == __file__ and "'stage' is analysed" in result.notes[0]


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, miscr; print([m for m in ('matplotlib', 'statsmodels', 'sklearn', "
        "'dask') if m in sys.modules])"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.strip()
        == "[]"
    )


def test_workers_that_share_large_arrays_give_the_serial_result():
    cohort = coded(with_gaps(two_causes(140_000, days=12), x=0.2))
    serial, parallel = (
        miscr.impute(cohort, ["x", "z"], m=3, iterations=1, seed=1, n_jobs=jobs) for jobs in (1, 2)
    )
    a, b = (
        miscr.fit(imp, {1: miscr.Cox("x + z")}, n_jobs=jobs).coefficients()
        for imp, jobs in [(serial, 1), (parallel, 2)]
    )
    assert a.to_frame().equals(b.to_frame())
