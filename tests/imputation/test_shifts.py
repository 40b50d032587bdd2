"""A delta tilts the imputations' distribution, whatever else is missing."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import miscr
from tests.helpers import all_deaths, coded, hidden, same_imputations, two_causes, with_gaps


def no_record(n=12_000):
    """Metastases, a marker and surgery are closely linked, and all missing together."""
    rng = np.random.default_rng(1)
    m1 = (rng.random(n) < 0.3).astype(float)
    surgery = (rng.random(n) < np.where(m1, 0.15, 0.6)).astype(float)
    data = pd.DataFrame({"m1": m1, "marker": rng.normal(2 * m1), "surgery": surgery})
    data[rng.random(n) < 0.3] = np.nan
    return all_deaths(data.assign(time=rng.exponential(5, n).round(1), event=1))


def marginal_shift(shifted, unshifted, name):
    return logit(shifted.cells[name].values.mean()) - logit(unshifted.cells[name].values.mean())


@pytest.mark.parametrize(
    "options",
    [{"order": ["m1"]}, {"order": ["marker", "surgery"]}, {"compatible_with": miscr.Cox("m1 + surgery")}],
    ids=["visited first", "visited last", "SMC-FCS"],
)
def test_a_delta_reaches_variables_that_are_missing_together(options):
    """Tilting by exp(delta m1) moves the log odds by delta, and the marker by 2 for each case added."""
    unshifted, shifted = (
        miscr.impute(no_record(), ["m1", "marker", "surgery"], m=2, seed=1, delta=delta, **options)
        for delta in ((), miscr.Shift("m1", 1.0))
    )
    achieved = marginal_shift(shifted, unshifted, "m1")
    assert achieved == pytest.approx(1, abs=0.1)
    assert shifted.achieved == pytest.approx((achieved,))
    assert f"A delta of 1 moved the log odds among the imputed values by {achieved:.3g}" in repr(shifted)
    cases, marker = (np.mean(shifted.cells[n].values - unshifted.cells[n].values) for n in ("m1", "marker"))
    assert marker == pytest.approx(2 * cases, rel=0.1)


def test_under_smc_fcs_a_shift_does_not_feed_back_into_the_models():
    cohort, model = coded(hidden(two_causes(500), z=0.6)), miscr.Cox("z")
    imp = miscr.impute(cohort, compatible_with=model, m=2, iterations=4, seed=1, delta=miscr.Shift("z", 0.5))
    assert imp.achieved == pytest.approx((0.5,))
    assert imp.extend(iterations=3).achieved == pytest.approx((0.5,))


def test_a_delta_of_zero_changes_nothing():
    cohort = coded(with_gaps(two_causes(300), x=0.2, z=0.2))
    plain, shifted = (
        miscr.impute(cohort, ["x", "z"], m=2, iterations=3, seed=1, delta=delta)
        for delta in ((), [miscr.Shift("x", 0), miscr.Shift("z", 0.0)])
    )
    assert same_imputations(plain, shifted) and shifted.achieved == (0, 0)


def test_numeric_codes_shift_in_value_or_in_the_odds_of_a_level():
    data = hidden(
        two_causes(2000).assign(grade=lambda d: d["stage"].map({"a": 1, "b": 2, "c": 3})), grade=0.5
    )
    by_value, by_level = (
        miscr.impute(coded(data), ["grade"], m=3, iterations=2, seed=1, delta=shift)
        for shift in (miscr.Shift("grade", 0.5), miscr.Shift("grade", 1, level=3))
    )
    assert set(by_value.cells["grade"].values.ravel()) == {1.5, 2.5, 3.5}
    assert by_level.achieved[0] == pytest.approx(1, abs=0.15)
