"""Fits that registries need finish, with an honest answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import miscr
from miscr import Cox, FineGray, RoystonParmar
from tests.helpers import all_deaths, coded, flat_table, two_causes, values

DATA = two_causes(600)
SPARED = (DATA["event"] != 1) & (DATA.index % 4 == 0)
SPARSE = DATA.assign(stage=DATA["stage"].mask(SPARED, "0"))
PENALISED = {"expected_warning": miscr.ConvergenceWarning, "match": "weak penalty"}


def penalised(data, models):
    with pytest.warns(**PENALISED):
        return miscr.fit(data, models)


@pytest.mark.parametrize("kind", [Cox, FineGray, RoystonParmar])
def test_a_level_without_events_is_named_and_leaves_the_rest_alone(kind):
    """Its coefficient is minus infinity in the limit, which takes its patients out of the likelihood."""
    with pytest.warns(miscr.ConvergenceWarning, match=r"Level '0' of column 'stage'.*'stage\[T.a\]'"):
        fit = miscr.fit(coded(SPARSE), {1: kind("z + stage")})
    ours = fit.coefficients().to_frame()
    limit = miscr.fit(coded(SPARSE[~SPARED]), {1: kind("z + stage")}).coefficients().to_frame()
    if kind is not FineGray:  # whose censoring curve has them too
        assert abs(ours["estimate"][0] - limit["estimate"][0]) < 0.1 * limit["se"][0]
    assert ours["se"][0] == pytest.approx(limit["se"][0], rel=0.03)
    assert np.all(ours["se"][1:4] > 1)


@pytest.mark.parametrize("kind", [Cox, RoystonParmar])
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_risk_of_a_level_without_events_has_room_for_a_few(kind, weights):
    """With no deaths in n, the exact upper limit is about 3.7 / n. A sandwich alone gives nearly 0."""
    cohort = coded(SPARSE.assign(w=0.5 + 20 * (SPARSE.index % 2)), weights=weights)
    fit = penalised(cohort, {1: kind("stage")})
    row = fit.predict({"stage": "0"}, "net_failure", times=[8]).to_frame().iloc[0]
    assert row["estimate"] < 1 / SPARED.sum() and 3.7 / SPARED.sum() < row["upper"] < 0.5


@pytest.mark.parametrize("kind", [Cox, RoystonParmar])
def test_the_penalty_ignores_units_origins_and_reference_levels(kind):
    other = SPARSE.assign(z=1000 * SPARSE["z"] + 5000, stage=SPARSE["stage"].replace("0", "last"))
    a, b = (
        miscr.standardise(penalised(coded(data), {1: kind("z + stage")}), "net_failure", times=[5])
        for data in (SPARSE, other)
    )
    assert_allclose([values(a), values(a, "se")], [values(b), values(b, "se")], rtol=1e-6)


def stacked(*stages):
    """Imputations in which the first deaths of cause 1 have these stages."""
    rows = SPARSE.index[SPARSE["event"] == 1][:3]
    frames = [SPARSE.assign(stage=SPARSE["stage"].mask(SPARSE.index.isin(rows), s)) for s in (None, *stages)]
    long = pd.concat([frame.assign(mi_m=i, mi_id=frame.index) for i, frame in enumerate(frames)])
    return miscr.Imputations.from_long(long, time="time", cause="event", censored=0)


def test_one_data_set_without_a_maximum_penalises_all_alike_and_only_that_model():
    models = {1: Cox("z + stage"), 2: Cox("z")}
    first, last = (penalised(stacked(*order), models) for order in (["a", "0", "0"], ["0", "0", "a"]))
    assert_allclose(values(first.coefficients()), values(last.coefficients()), rtol=1e-6)
    unpenalised = miscr.fit(stacked("0", "0"), models)
    assert values(last.coefficients().select(cause=2)) == values(unpenalised.coefficients().select(cause=2))
    assert last.solutions[0].coefficients[1] < unpenalised.solutions[0].coefficients[1] - 0.01


def test_a_cell_that_is_empty_in_one_data_set_does_not_stop_the_fit():
    data = SPARSE.assign(x=SPARSE["x"].mask(SPARED, 0))
    rows = data.index[(data["event"] == 1) & (data["x"] == 1)][:3]
    frames = [data.assign(stage=data["stage"].mask(data.index.isin(rows), s)) for s in (None, "a", "0")]
    long = pd.concat([frame.assign(mi_m=i, mi_id=frame.index) for i, frame in enumerate(frames)])
    imp = miscr.Imputations.from_long(long, time="time", cause="event", censored=0)
    assert np.isfinite(values(penalised(imp, Cox("stage * x")).coefficients(), "se")).all()
    with pytest.raises(miscr.MiscrError, match="collinear"):
        miscr.fit(imp.completed(0), Cox("stage * x"))


def test_smc_fcs_goes_on_past_a_level_without_events():
    cohort = coded(SPARSE.assign(stage=SPARSE["stage"].mask(SPARSE.index % 7 == 1)))
    models = {1: Cox("z + stage"), 2: Cox("z")}
    with pytest.warns(**PENALISED):
        imp = miscr.impute(cohort, compatible_with=models, m=5, iterations=4, seed=1)
    misplaced = [((frame["stage"] == "0") & (frame["event"] == 1)).sum() for frame in imp]
    assert np.mean(misplaced) < 1  # by the shares of the stages alone, it would be about 6


def excess_cohort(rates, n=3000, seed=1):
    rng = np.random.default_rng(seed)
    x = np.arange(n) % 2
    time = rng.exponential(1 / np.take(rates, x))
    data = pd.DataFrame({"time": np.minimum(time, 10), "event": time < 10, "age": 70.5, "x": x})
    return all_deaths(data, age="age")


@pytest.mark.parametrize("scale", ["log_cumulative_hazard", "log_hazard"])
def test_a_group_without_excess_deaths(scale):
    model = RoystonParmar("x", df=2, tvc={"x": 1}, scale=scale, life_table=flat_table(0.05))
    fit = penalised(excess_cohort([0.04, 0.25]), model)
    result = miscr.standardise(fit, "relative_survival", times=[5], at={0: {"x": 0}, 1: {"x": 1}})
    assert any("can't be told from 1" in note for note in result.notes)
    rows = result.to_frame()
    assert 0.9 < rows["lower"][0] < rows["estimate"][0] < 1 and rows["estimate"][0] > 0.99
    assert rows["lower"][1] < np.exp(-1) < rows["upper"][1]


@pytest.mark.parametrize("formula", ["1", "x"])
@pytest.mark.parametrize("df", [1, 2])
def test_a_cohort_without_excess_mortality_is_refused(formula, df):
    with pytest.raises(miscr.MiscrError, match=r"no excess mortality.*pohar_perme"):
        miscr.fit(excess_cohort([0.04, 0.04]), RoystonParmar(formula, df=df, life_table=flat_table(0.05)))


@pytest.mark.parametrize("seed", range(6))
def test_patients_who_die_like_the_population_never_pass_in_silence(seed):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        try:
            miscr.fit(
                excess_cohort([0.05, 0.05], seed=seed), RoystonParmar("x", df=1, life_table=flat_table(0.05))
            )
        except miscr.MiscrError as error:
            warnings.warn(str(error), stacklevel=1)
    assert any("excess mortality in the cohort" in str(warning.message) for warning in given)


def test_an_excess_in_one_group_is_fitted_though_the_cohort_has_none():
    with pytest.warns(**PENALISED), pytest.warns(miscr.EstimateWarning, match="no excess mortality"):
        fit = miscr.fit(excess_cohort([0.01, 0.08]), RoystonParmar("x", df=1, life_table=flat_table(0.05)))
    row = fit.predict({"x": 1}, "relative_survival", times=[5]).to_frame().iloc[0]
    assert abs(row["estimate"] - np.exp(-0.15)) < 3 * row["se"]


@pytest.mark.parametrize("tvc", [None, 1, 2, 3])
def test_uncentred_years(tvc):
    data = DATA.assign(year=2000 + DATA.index % 10, stamp=1.6e9 + 3600 * DATA["z"])
    results = []
    for formula in ("x + year + I(year**2) + stamp", "x + year + I((year - 2005)**2) + z"):
        model = RoystonParmar(formula, df=2, tvc={} if tvc is None else {"year": tvc})
        fit = miscr.fit(coded(data), model)
        result = miscr.standardise(fit, "survival", times=[3], at={"late": {"year": 2009}})
        results.append([fit.statistics()["log_likelihood"][0], *values(result), *values(result, "se")])
    # With knots of its own, tvc ties the model to the year's origin, so the year can't be centred.
    assert_allclose(*results, rtol=1e-3 if tvc == 3 else 1e-5)


def test_the_coefficients_are_those_of_the_formula_as_written():
    """log H = (b + c log t)(year - 2005) + a + d log t, rearranged."""
    data = DATA.assign(year=2000 + DATA.index % 10, since=DATA.index % 10 - 5)
    raw, centred = (
        values(miscr.fit(coded(data), RoystonParmar(name, df=1, tvc={name: 1})).coefficients())
        for name in ("year", "since")
    )
    b, a, d, c = centred
    assert_allclose(raw, [b, a - 2005 * b, d - 2005 * c, c], rtol=1e-6)


@pytest.mark.parametrize("outlier", [2000, 20_000])
@pytest.mark.parametrize("roles", [{}, {"entry": "entry"}], ids=["strata", "entry"])
def test_an_outlier_that_dies_at_once_changes_nothing(outlier, roles):
    """Its risk set is all its own, so its factor of the partial likelihood is 1."""
    data = DATA.assign(z=20 + 10 * DATA["z"], entry=0.0)
    data.loc[0, ["z", "stage", "entry", "time", "event"]] = outlier, "c", 0.0, 1e-6, 1
    if roles:
        data.loc[0, ["entry", "time"]] = 3.0, 3.0 + 1e-6
    model = {1: Cox("z", strata=None if roles else "stage", robust=True)}
    ours, without = (miscr.fit(coded(rows, **roles), model).coefficients() for rows in (data, data[1:]))
    assert_allclose([values(ours), values(ours, "se")], [values(without), values(without, "se")], rtol=1e-5)


def on_the_age_scale(seed):
    rng = np.random.default_rng(seed)
    age, x = rng.uniform(45, 88, 2000), rng.integers(0, 2, 2000)
    death, end = rng.exponential(1 / (0.1 * np.exp(0.5 * x))), rng.uniform(1, 10, 2000)
    data = pd.DataFrame({"entry": age, "time": age + np.minimum(death, end), "event": death < end, "x": x})
    return all_deaths(data, entry="entry")


@pytest.mark.filterwarnings("ignore::miscr.ConvergenceWarning")
def test_age_as_the_time_scale():
    fits = [miscr.fit(on_the_age_scale(seed), RoystonParmar("x")) for seed in range(6)]
    assert any("scale='log_hazard'" in note for fit in fits for note in fit.notes)
    for fit in fits:
        hazards = fit.predict({"x": [0, 1]}, "hazard", times=[65])
        assert np.all(np.abs(values(hazards) - 0.1 * np.exp([0, 0.5])) < 3.5 * values(hazards, "se"))


@pytest.mark.parametrize("model", [Cox("x"), RoystonParmar("x", df=1)])
def test_survival_from_birth_is_not_identified(model):
    fit = miscr.fit(on_the_age_scale(0), model)
    with pytest.warns(miscr.EstimateWarning, match="No one is at risk before time 45"):
        miscr.standardise(fit, "survival", times=[50])
    with pytest.warns(miscr.EstimateWarning, match="No one is at risk before time 45"):
        fit.predict({"x": 1}, times=[50])


def test_the_penalty_is_the_one_documented():
    """With one binary covariate, each level adds 0.1 / 2 times its squared distance from the mean of x b."""
    data = DATA.assign(spared=1.0 * SPARED)
    fit = penalised(coded(data), {1: Cox("spared")})
    at_risk = data["time"].to_numpy() >= data["time"][data["event"] == 1].to_numpy()[:, None]

    def loss(b):
        return np.log(at_risk @ np.exp(b * data["spared"])).sum() + 0.05 * b**2 * (
            SPARED.mean() ** 2 + (1 - SPARED.mean()) ** 2
        )

    best = optimize.minimize_scalar(loss, bracket=(-9, -3), tol=1e-12)
    assert values(fit.coefficients())[0] == pytest.approx(best.x, abs=1e-4)
