"""Fine-Gray models when the length of follow-up depends on a covariate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import miscr
from miscr import FineGray
from tests.helpers import coded, jacobian, values


def two_decades(n=8000, seed=1):
    """The later decade has shorter follow-up, and the same risks."""
    rng = np.random.default_rng(seed)
    year = rng.uniform(0, 20, n)
    death, cause = rng.exponential(4, n), 1 + (rng.random(n) > 0.3)
    data = pd.DataFrame({"year": year, "late": 1 * (year > 10), "z": rng.normal(size=n)})
    return data.assign(time=np.minimum(death, 20 - year), event=cause * (death < 20 - year))


@pytest.mark.parametrize("term", ["late", "year"])
def test_a_spurious_calendar_effect_is_warned_of_and_groups_remove_it(term):
    cohort = coded(two_decades().assign(period=lambda d: d["year"] // 2))
    with pytest.warns(miscr.EstimateWarning, match=f"censoring depends on '{term}'.*censoring="):
        biased = miscr.fit(cohort, {1: FineGray(f"z + {term}")}).coefficients()
    grouped = miscr.fit(cohort, {1: FineGray(f"z + {term}", censoring="period")})
    z = [values(result)[1] / values(result, "se")[1] for result in (biased, grouped.coefficients())]
    assert z[0] < -3 and abs(z[1]) < 2
    risk = miscr.standardise(grouped, "cif", times=[8])
    assert abs(values(risk) - 0.3 * (1 - np.exp(-2))) < 2 * values(risk, "se")


@pytest.mark.parametrize("seed", range(5))
def test_no_warning_where_censoring_is_unrelated_to_the_model(seed):
    assert miscr.fit(coded(two_decades(2000, seed)), {1: FineGray("z")}).notes == ()


@pytest.mark.long
def test_the_sandwich_with_groups_is_the_infinitesimal_jackknife():
    """The sandwich linearises each censoring curve as exp(-H), which is right to order 1 / n."""
    data = two_decades(150).assign(w=1.0)

    def results(w):
        cohort = coded(data.assign(w=w), weights="w", weight_type="sampling")
        fit = miscr.fit(cohort, {1: FineGray("late + z", censoring="late")})
        return miscr.combine({"b": fit.coefficients(), "F": fit.predict({"late": 1, "z": 0}, times=[4])})

    influence = jacobian(lambda w: values(results(w)), np.ones(len(data)), 1e-4)
    assert_allclose(values(results(1.0), "se"), np.sqrt((influence**2).sum(axis=1)), rtol=2e-3)


def test_imputed_censoring_groups_follow_each_data_set():
    data = two_decades(600)
    imp = miscr.impute(
        coded(data.assign(late=data["late"].mask(data.index % 5 == 0))), ["late", "z"], m=2, seed=1
    )
    model = {1: FineGray("z", censoring="late")}
    each = [values(miscr.fit(imp.completed(i), model).coefficients())[0] for i in range(2)]
    assert each[0] != each[1]
    assert values(miscr.fit(imp, model).coefficients())[0] == pytest.approx(np.mean(each))


def test_a_measurement_is_no_censoring_group():
    with pytest.raises(miscr.MiscrError, match="Censoring groups"):
        miscr.fit(coded(two_decades(500)), {1: FineGray("z", censoring="year")})
