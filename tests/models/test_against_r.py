"""Models against coxph, cox.zph, survreg, crr and riskRegression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import miscr
from tests.helpers import R, coded, fixture, matches, values

FORMULAS = {"mgus2": "sex + age + mspike + hgb", "pbc": "sex + age + log(bili) + albumin"}
both = pytest.mark.parametrize("name", FORMULAS)


def untied(name):
    data = fixture(name)
    return data.assign(time=data["time"] - (data.index + 1) * 1e-5)


def each_cause(name, model, data=None, **options):
    return miscr.fit(
        coded(name if data is None else data), {k: model(FORMULAS[name], **options) for k in (1, 2)}
    )


def patients(name):
    return fixture(name).iloc[[0, 4, 19]]


@both
@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cause_specific_cox(name, ties):
    fit = each_cause(name, miscr.Cox, ties=ties)
    for k, expected in enumerate(R[name][ties], 1):
        matches(fit.coefficients().select(cause=k), expected, 1e-6, 1e-6)
        assert fit.statistics()["log_likelihood"][k - 1] == pytest.approx(
            expected["log_likelihood"], abs=1e-6
        )


@both
def test_all_cause_cox_with_its_test_of_proportionality(name):
    fit = miscr.fit(coded(name), miscr.Cox(FORMULAS[name]))
    matches(fit.coefficients(), R[name]["all"], 1e-6, 1e-6)
    for transform, expected in R[name]["zph"].items():
        assert_allclose(values(fit.proportional_hazards(transform=transform), "chi2"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "roles", "models"),
    [
        ("cox_strata_entry", {"entry": "entry"}, miscr.Cox("age + hgb", strata=["sex", "old"])),
        ("cox_weights", {"entry": "entry", "weights": "w"}, miscr.Cox("sex + age + hgb + sex:age")),
        ("cox_robust", {}, {1: miscr.Cox("age + mspike", robust=True)}),
    ],
)
def test_cox_options(name, roles, models):
    matches(miscr.fit(coded("mgus2", **roles), models).coefficients(), R[name], 1e-6, 1e-6)


def test_fine_gray_with_censoring_groups():
    """crr's term for the censoring curves mixes the groups. test_censoring.py checks ours by a jackknife."""
    fit = miscr.fit(coded("mgus2"), {1: miscr.FineGray("age + hgb + mspike", censoring=["sex", "old"])})
    matches(fit.coefficients(), R["crr_cengroup"], 1e-6, 0.002, relative_se=True)


@both
def test_fine_gray(name):
    fit = each_cause(name, miscr.FineGray)
    for k, expected in enumerate(R[name]["crr"], 1):
        matches(fit.coefficients().select(cause=k), expected, 1e-6, 1e-6)
        assert_allclose(
            values(fit.predict(patients(name), cause=k, times=R[name]["times"])),
            expected["risk"],
            rtol=0,
            atol=1e-6,
        )


def risks(name, data):
    """Our results beside riskRegression's keys."""
    times, fit = R[name]["times"], each_cause(name, miscr.Cox, data)
    at = {sex: {"sex": sex} for sex in sorted(set(data["sex"]))}
    return {
        "survival": miscr.fit(coded(data), miscr.Cox(FORMULAS[name])).predict(patients(name), times=times),
        "risk": fit.predict(patients(name), times=times),
        "ate": miscr.standardise(
            fit, "cif", times=times, at=at, contrast="difference", variance="population"
        ),
    }


def stacked(expected, column):
    return np.concatenate([part[column] for part in (expected if isinstance(expected, list) else [expected])])


@both
@pytest.mark.parametrize("version", ["tied", "untied"])
def test_risks_and_standardised_differences(name, version):
    for key, result in risks(name, fixture(name) if version == "tied" else untied(name)).items():
        assert_allclose(values(result), stacked(R[name][version][key], "estimate"), rtol=0, atol=1e-6)


@pytest.fixture
def first_order(monkeypatch):
    """riskRegression differentiates the product limit as if it were exp(-H). tests/effects checks ours."""
    monkeypatch.setattr("miscr.effects.product_limit.leverage", lambda keep: 1.0 * np.isfinite(keep))


def test_their_standard_errors_without_ties():
    for key, result in risks("mgus2", untied("mgus2")).items():
        assert_allclose(values(result, "se"), stacked(R["mgus2"]["untied"][key], "se"), rtol=0.01)


@both
def test_their_standard_errors_differ_only_by_one_approximation(name, first_order):
    for key, result in risks(name, untied(name)).items():
        assert_allclose(values(result, "se"), stacked(R[name]["untied"][key], "se"), rtol=1e-3)


def test_when_death_is_certain_both_causes_have_one_standard_error():
    """The two risks then sum to 1. riskRegression's SEs for the first patient of pbc differ twofold."""
    ours = risks("pbc", untied("pbc"))["risk"].select(scenario=0, time=3000)
    assert values(ours).sum() == pytest.approx(1, abs=1e-6)
    assert values(ours, "se")[0] == pytest.approx(values(ours, "se")[1], rel=1e-3)
    first, second = (part["se"][2] for part in R["pbc"]["untied"]["risk"])
    assert second > 2 * first


def test_standard_errors_under_ties_follow_the_bootstrap_where_riskregression_does_not():
    bootstrap, monte_carlo = np.array(R["bootstrap_se"]), 3 / np.sqrt(2 * 2000)
    assert_allclose(values(risks("mgus2", fixture("mgus2"))["survival"], "se"), bootstrap, rtol=monte_carlo)
    assert np.min(R["mgus2"]["tied"]["survival"]["se"] / bootstrap) < 1 - 2 * monte_carlo


def test_absolute_risks_with_strata(first_order):
    fit = miscr.fit(coded(untied("mgus2")), {k: miscr.Cox("age + hgb", strata="sex") for k in (1, 2)})
    matches(
        fit.predict(patients("mgus2"), cause=2, times=[24, 60, 120]),
        R["risk_strata"],
        1e-6,
        1e-3,
        relative_se=True,
    )


@pytest.mark.parametrize("scale", ["log_cumulative_hazard", "log_hazard"])
def test_one_df_is_weibull(scale):
    fit = miscr.fit(coded("mgus2"), miscr.RoystonParmar("sex + age", df=1, scale=scale))
    matches(fit.coefficients().to_frame()[:2], R["weibull"], 1e-7, 1e-7)
    assert fit.statistics()["log_likelihood"][0] == pytest.approx(R["weibull"]["log_likelihood"], abs=1e-5)
