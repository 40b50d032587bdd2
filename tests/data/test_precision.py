"""Times in single precision, ages and times in completed units, and dates as people store them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import miscr
from tests.helpers import all_deaths, flat_table, values

MONTHS = np.ceil(np.random.default_rng(0).exponential(8, 1000))
ASKED = np.arange(1, 9)
STORES = {
    "float32": lambda t: t.astype("float32"),
    "widened": lambda t: t.astype("float32").astype(float),
    "exported": lambda t: np.array([float(f"{value:.7g}") for value in t]),
}


@pytest.mark.parametrize("store", STORES)
def test_single_precision_times_tie_with_what_they_stand_for(store):
    data = pd.DataFrame({"time": STORES[store](MONTHS / 12), "event": 1})
    alive = np.array([np.mean(month < MONTHS) for month in ASKED])
    result = miscr.kaplan_meier(all_deaths(data), times=ASKED / 12)
    assert_allclose(values(result), alive)
    assert np.array_equal(values(result, "time"), ASKED / 12)
    for month in ASKED:
        assert np.count_nonzero(all_deaths(data, max_time=month / 12).event) == np.sum(month >= MONTHS)
        given = miscr.kaplan_meier(all_deaths(data), given=month / 12, times=[8 / 12])
        assert values(given) == pytest.approx(alive[-1] / alive[month - 1])
    exact = all_deaths(data.assign(time=MONTHS / 12))
    cox = [miscr.fit(cohort, miscr.Cox("1")) for cohort in (all_deaths(data), exact)]
    assert_allclose(*(values(miscr.standardise(fit, "survival", times=ASKED / 12)) for fit in cox))
    assert_allclose(values(miscr.kaplan_meier(exact, times=(ASKED / 12).astype("float32"))), alive)


def test_a_time_just_before_an_exact_one_is_still_before_it():
    cohort = all_deaths(pd.DataFrame({"time": np.array([0.1, 0.5, 1, 2]), "event": 1}))
    assert values(miscr.kaplan_meier(cohort, times=np.array([0.1, 0.5, 1]) - 1e-9)).tolist() == [1, 0.75, 0.5]


def test_a_single_precision_entry_ties_with_an_exit():
    data = pd.DataFrame({"time": [5 / 12, 1], "entry": np.array([0, 5 / 12], "float32"), "event": 1})
    assert values(miscr.kaplan_meier(all_deaths(data, entry="entry"), times=[0.5]))[0] == 0


@pytest.mark.parametrize("as_text", [True, False])
def test_summer_and_winter_offsets(as_text):
    start = ["2010-01-15 00:00:00+01:00", "2010-07-15T00:00+02:00", "2010-03-01T00:00:00Z", "2010-03-01"]
    stop = ["2011-01-15", "2011-07-15", "2011-03-01", "2011-03-01"]
    data = pd.DataFrame({"dx": start if as_text else list(map(pd.Timestamp, start)), "end": stop, "dead": 1})
    assert (
        miscr.Cohort(data, start="dx", stop="end", status="dead", time_unit="days").time.tolist() == [365] * 4
    )


@pytest.mark.parametrize(
    "period", [("2001", "2002"), (2001.0, 2002.0), ("2001-01", "2002-12"), (2001, "2002-12-31")]
)
def test_a_period_includes_its_last_year_however_it_is_written(period):
    cohort = all_deaths(
        pd.DataFrame({"time": MONTHS / 4, "event": 1, "dx": 2000 + np.arange(1000) / 400}), start="dx"
    )
    expected = miscr.kaplan_meier(cohort, period=(2001, 2002), times=[1])
    assert miscr.kaplan_meier(cohort, period=period, times=[1]).to_frame().equals(expected.to_frame())


def rate(age):
    return 0.025 * np.exp(0.095 * (np.floor(age) - 70))


TABLE = flat_table(rate)


def old_patients(n=100_000, youngest=75):
    """Their excess hazard is 0.02."""
    rng = np.random.default_rng(1)
    age, death = rng.uniform(youngest, youngest + 10, n), rng.exponential(50, n)
    for year in range(12):
        begin, end = np.maximum(year - age % 1, 0), year + 1 - age % 1
        other = begin + rng.exponential(1 / rate(age + year))
        death = np.where(other < end, np.minimum(death, other), death)
    diagnosed = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 3000, n), unit="D")
    born = diagnosed - pd.to_timedelta(np.round(age * 365.25), unit="D")
    data = pd.DataFrame({"time": np.minimum(death, 11), "event": death < 11, "dx": diagnosed, "born": born})
    return data.assign(exact=age, whole=np.floor(age))


OLD = old_patients()


def test_completed_years_are_taken_as_exact_with_one_warning_where_it_matters():
    with pytest.warns(miscr.DataWarning, match=r"5\.\d% too high.*completed=\['age'\].*birth=") as given:
        warned = miscr.pohar_perme(all_deaths(OLD, age="whole"), TABLE, times=[5, 10])
    assert len(given) == 1
    silent = miscr.pohar_perme(all_deaths(OLD, age="whole", completed=[]), TABLE, times=[5, 10])
    assert warned.to_frame().equals(silent.to_frame())
    with pytest.warns(miscr.DataWarning, match="completed years"):
        fit = miscr.fit(
            all_deaths(OLD[:20_000], age="whole"), miscr.RoystonParmar("1", df=1, life_table=TABLE)
        )
    miscr.standardise(fit, "relative_survival", times=[5])  # no second warning


def test_no_warning_for_the_young_the_short_term_or_the_few():
    for data, time in [(old_patients(20_000, youngest=40), 10), (OLD, 1), (OLD[:100], 5)]:
        assert miscr.pohar_perme(all_deaths(data, age="whole"), TABLE, times=[time]).notes == ()


@pytest.mark.parametrize(
    "roles",
    [
        {"age": "whole", "completed": "age"},
        {"age": "whole", "completed": ["whole"]},
        {"age": "whole", "birth": "born", "start": "dx"},
        {"birth": "born", "start": "dx"},
    ],
)
def test_completed_and_birth_recover_net_survival(roles):
    cohort = all_deaths(OLD, **roles)
    result = miscr.pohar_perme(cohort, TABLE, times=[5, 10])
    assert np.all(np.abs(values(result) - np.exp([-0.1, -0.2])) < 2 * values(result, "se"))
    both = [
        miscr.standardise(
            miscr.fit(one, miscr.RoystonParmar("1", df=1, life_table=TABLE)), "survival", times=[5]
        )
        for one in (all_deaths(OLD[:5000], **roles), all_deaths(OLD[:5000], age="exact"))
    ]
    assert values(both[0]) == pytest.approx(values(both[1]), abs=0.1 * values(both[1], "se")[0])


def test_a_completed_age_means_the_same_in_a_scenario_and_a_pattern():
    data = OLD[:5000].assign(middle=lambda d: d["whole"] + 0.5)
    results = []
    for name, age, completed in [("whole", 80, ["age"]), ("middle", 80.5, None)]:
        cohort = all_deaths(data, age=name, completed=completed)
        fit = miscr.fit(cohort, miscr.RoystonParmar("1", df=1, life_table=TABLE))
        scenario = miscr.standardise(fit, "survival", times=[5], at={"80": {name: age}})
        results.append([*values(scenario), *values(fit.predict({name: age}, times=[5]))])
    assert_allclose(*results)


@pytest.mark.parametrize(("per_year", "unit"), [(1, "years"), (12, "years"), (12, "months")])
def test_completed_times_move_to_the_middle_of_their_unit(per_year, unit):
    scale = 12 if unit == "months" else 1
    data = OLD.assign(time=np.floor(OLD["time"] * per_year) / per_year * scale)
    with pytest.warns(miscr.DataWarning, match=r"rounded down.*completed=\['time'\]"):
        miscr.pohar_perme(all_deaths(data, age="exact", time_unit=unit), TABLE, times=[10 * scale])
    cohort = all_deaths(data, age="exact", time_unit=unit, completed=["time"])
    assert_allclose(cohort.time - data["time"], scale / per_year / 2)
    result = miscr.pohar_perme(cohort, TABLE, times=[5 * scale])
    assert abs(values(result) - np.exp(-0.1)) < 3 * values(result, "se")


def test_a_birthday_and_a_year_of_birth():
    data = pd.DataFrame({"born": "1940-03-01", "dx": ["2005-02-28", "2005-03-01"], "time": 1.0, "event": 1})
    assert np.floor(all_deaths(data, birth="born", start="dx").data["age"]).tolist() == [64, 65]
    by_year = all_deaths(data.assign(born=1940, dx=2005.25), birth="born", start="dx")
    assert by_year.data["age"].tolist() == [64.75, 64.75]


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"birth": "born"}, "start="),
        ({"birth": "dx", "start": "born"}, "'dx' is after diagnosis"),
        ({"age": "exact", "completed": "age"}, "'exact' is not in completed years in rows 0, 1"),
        ({"completed": "time"}, "'time' is not a completed unit"),
        ({"completed": "ages"}, "Did you mean 'age'"),
    ],
)
def test_bad_births_and_units(roles, message):
    with pytest.raises(miscr.MiscrError, match=message):
        all_deaths(OLD[:50], **roles)
