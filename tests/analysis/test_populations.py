"""Whom a result describes, and what a scenario changes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import miscr
from miscr import Cox, RoystonParmar
from tests.helpers import all_deaths, coded, flat_table, period_window, two_causes, values

WINDOW = period_window()
TRUTH = np.exp(-0.08 * np.exp([0, 1, 2.3]) * 5**0.7)


def window_fit(model, data=WINDOW):
    return miscr.fit(all_deaths(data, entry="entry"), model)


@pytest.mark.parametrize("model", [Cox("stage"), RoystonParmar("stage", df=1)])
def test_after_delayed_entry_the_average_is_over_patients_at_diagnosis(model):
    fit = window_fit(model)
    result = miscr.standardise(fit, "survival", times=[5], variance="population")
    assert abs(values(result) - TRUTH @ [0.4, 0.3, 0.3]) < 2 * values(result, "se")
    assert f"{(WINDOW['entry'] == 0).sum():,} patients who enter at time 0" in result.notes[0]
    weighted = miscr.standardise(fit, "survival", times=[5], weights=np.full(len(WINDOW), 2.0))
    assert values(weighted) == pytest.approx(values(result))
    everyone = miscr.standardise(fit, "survival", times=[5], over="entry >= 0")
    survivors = WINDOW["stage"].value_counts(normalize=True).sort_index()
    assert abs(values(everyone) - TRUTH @ survivors) < 2 * values(everyone, "se")


def test_a_subgroup_with_survivors_in_it_is_warned_of():
    fit = window_fit(Cox("stage"))
    with pytest.warns(miscr.EstimateWarning, match="survivors"):
        miscr.standardise(fit, "survival", times=[5], over={"stage": ["I", "II"]})
    assert miscr.standardise(fit, "survival", times=[5], over="stage != 'III' and entry == 0").notes == ()


def test_without_anyone_from_diagnosis_the_user_must_choose_unless_it_makes_no_difference():
    fit = window_fit(Cox("stage"), WINDOW[WINDOW["entry"] > 0])
    with pytest.raises(miscr.MiscrError, match="over="):
        miscr.standardise(fit, "survival", times=[5])
    everyone_set = miscr.standardise(fit, "survival", times=[5], at={"I": {"stage": "I"}})
    assert abs(values(everyone_set) - TRUTH[0]) < 3 * values(everyone_set, "se")


def test_avoidable_deaths_count_the_patients_who_were_averaged():
    cohort = all_deaths(WINDOW.assign(age=60.5), entry="entry", age="age")
    fit = miscr.fit(cohort, RoystonParmar("stage", df=1, life_table=flat_table(0.01)))
    options = {"times": [5], "at": {"as is": {}, "I": {"stage": "I"}}}
    counted = miscr.standardise(fit, "avoidable_deaths", per=(WINDOW["entry"] == 0).sum(), **options)
    assert_allclose(values(miscr.standardise(fit, "avoidable_deaths", **options)), values(counted))


def test_calibration_compares_risks_from_diagnosis():
    frame = miscr.diagnostics.calibration(window_fit(Cox("stage")), 5, groups=2).to_frame()
    assert np.all((frame["lower"] < frame["predicted"]) & (frame["predicted"] < frame["upper"]))


@pytest.mark.parametrize("verb", ["kaplan_meier", "pohar_perme"])
@pytest.mark.parametrize(
    "options", [{"period": (2017, 2019)}, {"given": 2}, {"period": (2017, 2019), "given": 2}]
)
def test_individual_weights_reach_the_standard(verb, options):
    rng, n = np.random.default_rng(0), 100_000
    old, diagnosed = rng.random(n) < 0.7, rng.uniform(2000, 2020, n)
    excess, expected = np.array([0.05, 0.3]), np.array([0.01, 0.2])
    death = rng.exponential(1 / (excess + expected)[1 * old])
    data = pd.DataFrame(
        {"age": 40.5 + 35 * old, "start": diagnosed, "time": np.minimum(death, 2020 - diagnosed)}
    )
    cohort = all_deaths(data.assign(event=death == data["time"]), age="age", start="start")
    tables = [flat_table(lambda age: expected[1 * (age > 70)])] if verb == "pohar_perme" else []
    result = getattr(miscr, verb)(
        cohort, *tables, standard={0: 0.5, 70: 0.5}, weighting="individual", times=[5], **options
    )
    rates = excess if tables else excess + expected
    assert abs(values(result) - np.exp(-rates * (5 - options.get("given", 0))).mean()) < 3 * values(
        result, "se"
    )


def test_individual_weights_from_survivors_are_warned_of():
    cohort = all_deaths(WINDOW.query("entry > 0 or stage == 'I'"), entry="entry")
    standard = {"stage": {"I": 0.4, "II": 0.3, "III": 0.3}}
    with pytest.warns(miscr.EstimateWarning, match="'II', 'III'.*survivors"):
        miscr.kaplan_meier(cohort, standard=standard, weighting="individual", times=[5])


def by_sex_and_year():
    cells = pd.MultiIndex.from_product(
        [["f", "m"], range(2000, 2020), range(100)], names=["sex", "year", "age"]
    )
    rates = cells.to_frame(index=False)
    return miscr.LifeTable.from_frame(rates.assign(rate=np.where(rates["sex"] == "m", 0.04, 0.02)))


REGISTRY = two_causes(600).assign(sex=lambda d: np.where(d["x"], "m", "f"), year=lambda d: 2004 + d.index % 3)


@pytest.mark.parametrize(
    ("measure", "value", "said", "table_sex"),
    [
        ("survival", "f", "in both the excess hazard and the life table", "f"),
        ("survival", {"excess": "f"}, "in the excess hazard only", "m"),
        ("avoidable_deaths", "f", "in the excess hazard only", "m"),
    ],
)
def test_a_scenario_says_what_it_switched(measure, value, said, table_sex):
    fit = miscr.fit(
        coded(REGISTRY, age="age", start="year"), RoystonParmar("sex", df=1, life_table=by_sex_and_year())
    )
    at = {"men": {}, "as women": {"sex": value}}
    result = miscr.standardise(fit, measure, times=[5], at=at, over="sex == 'm'", per=1)
    assert any(f"'as women' sets 'sex' {said}" in note for note in result.notes)
    net = values(fit.predict({"sex": "f"}, "relative_survival", times=[5]))[0]
    survival = net * np.exp(-5 * {"f": 0.02, "m": 0.04}[table_sex])
    assert values(result)[1] == pytest.approx(survival if measure == "survival" else 1 - survival)


@pytest.mark.parametrize("store", [str, "category"])
def test_the_year_of_diagnosis_may_also_be_a_factor(store):
    data = REGISTRY.astype({"year": store})
    level = data["year"].iloc[1]
    for model in (Cox("z + year"), Cox("z", strata="year")):
        dated, undated = (miscr.fit(coded(data, start=start), model) for start in ("year", None))
        assert values(miscr.standardise(dated, "survival", times=[3])) == values(
            miscr.standardise(undated, "survival", times=[3])
        )
        assert miscr.diagnostics.calibration(dated, 3).to_frame()["predicted"].notna().all()
    results = []
    for frame, formula, year in [(data, "year", level), (REGISTRY, "C(year)", 2005)]:
        fit = miscr.fit(
            coded(frame, age="age", start="year"), RoystonParmar(formula, life_table=by_sex_and_year())
        )
        results.append(
            [
                *values(
                    miscr.standardise(fit, "survival", times=[3], at={"as is": {}, "set": {"year": year}})
                ),
                *values(fit.predict({"year": year, "age": 70, "sex": "m"}, times=[3])),
            ]
        )
    assert_allclose(*results)


def test_leaving_the_life_table_counts_patients_and_not_patterns():
    data = REGISTRY.assign(age=70.5, n=2)
    fit = miscr.fit(
        coded(data, age="age", weights="n"), RoystonParmar("x", df=1, life_table=flat_table(0.02))
    )
    with pytest.warns(miscr.MiscrWarning) as given:
        miscr.standardise(fit, "survival", times=[60])
    assert any(
        "11,400.00 person-years" in str(w.message) and "1,200 patients" in str(w.message) for w in given
    )
