from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

import miscr
from miscr import sensitivity
from tests.helpers import coded, drawn, hidden, two_causes, values, with_gaps

DATA = with_gaps(two_causes(400))
UNKNOWN = DATA["event"].isna()


@cache
def imputed():
    return miscr.impute(coded(DATA), ["x", "z"], m=5, iterations=1, seed=1)


def incidence(data):
    return miscr.aalen_johansen(data, cause=1, times=[5])


def difference(data):
    return miscr.aalen_johansen(data, cause=1, by="x", contrast="difference", times=[5])


def spy(seen, analysis=incidence):
    return lambda data: seen.append(data) or analysis(data)


def test_hiding_known_causes_in_the_known_sub_cohort():
    seen = []
    found = drawn(
        sensitivity.recover_hidden(
            imputed(), spy(seen, lambda d: miscr.kaplan_meier(d, cause=1)), shares=[0.1, 0.5]
        )
    )
    known, alive = (DATA["event"] > 0).sum(), (DATA["event"] == 0).sum()
    assert [int(np.sum(d.cohort.event < 0)) for d in seen] == [0, round(0.1 * known), round(0.5 * known)]
    assert len(seen[0].cohort) == known + round(alive * known / (400 - alive))
    whole = miscr.kaplan_meier(coded(DATA.loc[seen[0].cohort.data.index]), cause=1)
    assert_allclose(found.frame.query("hidden == 0.5")["truth"], values(whole))
    assert found.tables["summary"]["covered"].min() > 0.9


@cache
def gaps_in_the_old():
    data = two_causes(3000)
    data = hidden(data, stage=0.05 + 0.4 * (data["age"] > 70) + 0.3 * (data["time"] < 1))
    return miscr.impute(coded(data, age="age"), ["stage", "age", "x"], m=3, iterations=1, seed=1)


def by_stage(data):
    return miscr.kaplan_meier(data, by="stage", times=[1, 5])


def test_a_covariate_is_hidden_like_its_real_gaps():
    seen, data = [], gaps_in_the_old().cohort.data
    found = drawn(
        sensitivity.recover_hidden(gaps_in_the_old(), spy(seen, by_stage), variable="stage", repeats=6)
    )
    assert_allclose(found.frame["truth"][:6], values(by_stage(coded(data.dropna()))))
    runs = pd.concat([run.cohort.data for run in seen[1:]])
    gap, old, early = runs["stage"].isna(), runs["age"] > 73, runs["time"] < 0.8
    assert gap.mean() == pytest.approx(data["stage"].isna().mean(), abs=0.02)
    assert gap[old].mean() > 3 * gap[runs["age"] < 67].mean() and gap[early].mean() > 1.5 * gap[~early].mean()
    errors, first = found.tables["errors"], found.frame.query("stage == 'a' and time == 1")
    assert errors["error"][0] == pytest.approx(first["difference"].mean() / first["se"].mean())
    assert len(errors) == 6 and errors["error"].abs().max() < 1.2


def test_hiding_shows_an_imputation_model_that_is_too_poor():
    with pytest.warns(miscr.ImputationWarning, match="leaves out the outcome"):
        poor = miscr.impute(gaps_in_the_old().cohort, ["x"], predictors={"x": []}, m=2, iterations=1, seed=1)
        found = sensitivity.recover_hidden(poor, difference, variable="x", shares=[0.5], repeats=3)
    assert found.tables["errors"]["error"].abs().max() > 2


@pytest.mark.parametrize("kind", [int, bool, "category", "Int64"])
def test_a_complete_covariate_is_hidden_at_random(kind):
    imp, seen = miscr.impute(coded(DATA.astype({"x": kind})), ["x"], m=2, iterations=1, seed=1), []
    sensitivity.recover_hidden(imp, spy(seen, difference), variable="x", shares=[0.25])
    assert [run.cohort.data["x"].isna().sum() for run in seen] == [0, 100]


def test_a_conditional_covariate_is_hidden_only_where_it_applies():
    data = hidden(DATA.assign(depth=DATA["age"].where(DATA["x"] == 1)), depth=0.3)
    imp = miscr.impute(coded(data), ["x", "depth"], where={"depth": "x == 1"}, m=2, iterations=1, seed=1)
    seen = []
    sensitivity.recover_hidden(imp, spy(seen), variable="depth")
    assert len(seen[1].cohort) == (data["x"] == 0).sum() + data["depth"].count()
    assert "depth" in seen[1].imputed and seen[1][0]["depth"].notna().equals(seen[1][0]["x"] == 1)


def test_causes_can_be_hidden_like_their_gaps():
    data = two_causes(1500)
    data = hidden(data, event=(data["event"] > 0) * np.where(data["x"], 0.6, 0.1))
    imp, seen = miscr.impute(coded(data), ["x"], m=2, iterations=1, seed=1), []
    sensitivity.recover_hidden(imp, spy(seen), hide="like the gaps", shares=[0.3])
    dead = seen[1].cohort.data.query("event != 0")
    untreated, treated = dead["event"].isna().groupby(dead["x"]).mean()
    assert treated > 3 * untreated


def test_observed_causes_are_imputed_from_the_imputed_ones():
    seen = []
    found = drawn(sensitivity.reimpute_observed(imputed(), spy(seen), datasets=2))
    assert np.array_equal(seen[-1].cohort.event < 0, DATA["event"] > 0)
    assert seen[-1][0]["event"][UNKNOWN].equals(imputed()[1]["event"][UNKNOWN])
    assert values(found, "truth")[1] == values(incidence(coded(imputed()[1])))


def test_cross_validation_hides_as_many_as_were_unknown_on_any_workers():
    seen = []
    serial = drawn(sensitivity.cross_validate(imputed(), spy(seen)))
    assert np.sum(seen[-1].cohort.event < 0) == UNKNOWN.sum() and not np.array_equal(
        seen[-1].cohort.event, seen[-2].cohort.event
    )
    assert serial.frame.equals(sensitivity.cross_validate(imputed(), incidence, n_jobs=2).frame)


def test_shifts_share_their_random_numbers():
    estimates = values(
        drawn(sensitivity.delta_shifts(imputed(), incidence, [-50, -0.2, -0.1, 0, 0.1, 50], level=1))
    )
    bounds = drawn(sensitivity.extreme_bounds(imputed(), incidence)).tables["bounds"]
    assert estimates[3] == values(incidence(imputed())) and np.all(np.diff(estimates) > 0)
    assert_allclose(estimates[[0, -1]], bounds[["lowest", "highest"]].to_numpy()[0])


def test_the_achieved_shift_stands_beside_the_delta():
    seen = []
    found = sensitivity.delta_shifts(imputed(), spy(seen), [0, 1], level=1, where="x == 1")
    shifted = UNKNOWN & (DATA["x"] == 1)
    shares = [np.mean([frame["event"][shifted] == 1 for frame in imp]) for imp in seen]
    assert list(found.frame)[:2] == ["delta", "achieved"]
    assert_allclose(found.frame["achieved"], logit(shares) - logit(shares[0]))
    assert found.tables["shifts"]["achieved"].equals(found.frame["achieved"])


def test_a_shift_in_a_subgroup_leaves_the_others():
    frame = drawn(
        sensitivity.delta_shifts(
            imputed(), lambda d: miscr.aalen_johansen(d, cause=1, by="x"), [0, 2], level=1, where="x == 1"
        )
    ).frame
    last = frame.groupby(["x", "delta"])["estimate"].last()
    assert last[0, 0] == last[0, 2] and last[1, 0] < last[1, 2]


def test_named_shifts_of_covariates():
    data = with_gaps(two_causes(300), cause=0, z=0.3)
    imp = miscr.impute(coded(data), ["z"], m=3, iterations=1, seed=1)
    scenarios = {"as imputed": [], "higher": miscr.Shift("z", 1.0)}
    found = drawn(
        sensitivity.delta_shifts(imp, lambda d: miscr.pool([f["z"].mean() for f in d], [0.1] * 3), scenarios)
    )
    assert np.diff(values(found)) == pytest.approx(data["z"].isna().mean())


def test_the_tipping_point_is_where_the_interval_reaches_the_null():
    found = drawn(sensitivity.tipping_point(imputed(), difference, level=1, where={"x": 1}))
    down, up = found.frame["delta"]
    assert down < found.frame["achieved"][0] * 0.5 < 0
    assert np.isnan(up) and "No shift up" in found.notes[1]
    lower = sensitivity.delta_shifts(
        imputed(), difference, [down, down + 0.05], level=1, where={"x": 1}
    ).frame.query("x == '1 - 0'")["lower"]
    assert lower.iloc[0] <= 0 < lower.iloc[1]


def test_shortcuts_equal_the_edited_data():
    edited = [DATA[~UNKNOWN], DATA.fillna({"event": 0}), DATA.fillna({"event": 1})]
    found = drawn(sensitivity.shortcuts(imputed(), incidence, cause=1))
    for column in ("estimate", "lower"):
        assert_allclose(
            values(found, column)[1:], [values(incidence(coded(data)), column)[0] for data in edited]
        )


def test_bounds_by_group_are_the_extremes_of_a_contrast():
    bounds = sensitivity.extreme_bounds(imputed(), difference, by="x").tables["bounds"].iloc[-1]
    assert bounds["highest"] == pytest.approx(
        values(difference(coded(DATA.fillna({"event": 2 - DATA["x"]}))))[-1]
    )


def test_the_specification_is_reused_with_its_rules():
    data = with_gaps(two_causes(400), z=0.2).assign(
        depth=lambda d: d["age"].where((d["x"] == 1) & (d.index % 3 > 0))
    )
    data = data.assign(
        status=np.where(data["event"] == 0, "alive", "dead"), event=data["event"].mask(data["event"] == 0)
    )
    cohort = miscr.Cohort(data, time="time", status="status", dead=["dead"], cause="event")
    imp = miscr.impute(
        cohort,
        ["x", "z", "depth"],
        where={"depth": data["x"].to_numpy() == 1},
        derived={"high": "z > 0"},
        m=2,
        iterations=2,
        seed=1,
    )
    seen = []
    sensitivity.recover_hidden(imp, spy(seen), shares=[0.3])
    sensitivity.cross_validate(imp, spy(seen), datasets=1)
    sensitivity.shortcuts(imp, spy(seen))
    for frame in (d[0] for d in seen if isinstance(d, miscr.Imputations)):
        assert frame["depth"].notna().equals(frame["x"] == 1) and frame["high"].equals(frame["z"] > 0)
        assert frame["event"].notna().equals(frame["status"] == "dead")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sensitivity.shortcuts(coded(DATA), incidence), "miscr.impute"),
        (lambda: sensitivity.shortcuts(imputed(), incidence(imputed())), "as a function"),
        (lambda: sensitivity.shortcuts(imputed(), lambda d: 1), "return Estimates"),
        (lambda: sensitivity.recover_hidden(imputed(), incidence, shares=[50]), "between 0 and 1"),
        (lambda: sensitivity.recover_hidden(imputed(), incidence, variable="time"), "follow-up"),
        (lambda: sensitivity.recover_hidden(imputed(), incidence, variable="stag"), "Did you mean 'stage'"),
        (
            lambda: sensitivity.recover_hidden(imputed(), incidence, variable="x", hide="like the gaps"),
            "no gaps",
        ),
        (lambda: sensitivity.delta_shifts(imputed(), incidence), "level="),
        (lambda: sensitivity.tipping_point(imputed(), incidence, level=1), "null="),
        (lambda: sensitivity.tipping_point(imputed(), miscr.aalen_johansen, level=1), "select="),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(miscr.MiscrError, match=message):
        call()
