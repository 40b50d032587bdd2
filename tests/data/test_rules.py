"""A label that matches nothing never passes in silence."""

import numpy as np
import pytest

import miscr
from miscr import sensitivity
from tests.helpers import coded, two_causes, values, with_gaps

DATA = two_causes(300).assign(dose=lambda d: np.where(d["x"], 0.1, 0.2).astype("float32"))
DATA["the stage"] = DATA["stage"]
FIT = miscr.fit(coded(DATA), miscr.Cox("z"))
INCOMPLETE = coded(with_gaps(DATA))
IMP = miscr.impute(INCOMPLETE, ["z", "stage"], m=2, iterations=1, seed=1)


def analysis(data):
    return miscr.kaplan_meier(data, cause=1, times=[3])


USES = {
    "over": lambda rule: miscr.standardise(FIT, "survival", times=[3], over=rule),
    "impute": lambda rule: miscr.impute(INCOMPLETE, m=2, delta=miscr.Shift("event", 1, level=1, where=rule)),
    "delta_shifts": lambda rule: sensitivity.delta_shifts(IMP, analysis, [1], level=1, where=rule),
    "scenarios": lambda rule: sensitivity.delta_shifts(
        IMP, analysis, {"a": miscr.Shift("event", 1, level=1, where=rule)}
    ),
    "tipping_point": lambda rule: sensitivity.tipping_point(
        IMP, analysis, null=0, level=1, where=rule, tolerance=2
    ),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    "rule", [{"stage": "A"}, {"stage": 1}, "stage == 'A'", "z > 99", lambda d: d["z"] > 99]
)
def test_a_rule_that_selects_no_one_is_refused(use, rule):
    with pytest.raises(miscr.MiscrError, match="selects no one"):
        USES[use](rule)


@pytest.mark.parametrize("use", ["over", "impute", "delta_shifts"])
@pytest.mark.parametrize(
    "rule",
    [
        {"stage": ["a", "B"]},
        "stage in ['a', 'B']",
        "stage != 'B'",
        "stage == 'a' | `the stage` == 'B'",
        "stage.isin(['a', 'B']) and z < 9",
    ],
)
def test_each_unknown_label_is_named(use, rule):
    with pytest.warns(miscr.DataWarning, match="names 'B', which no row of column") as given:
        USES[use](rule)
    assert len(given) == 1


def test_unknown_labels_in_other_places():
    with pytest.warns(miscr.DataWarning, match=r"derived\['late'\] names 'C'"):
        miscr.impute(INCOMPLETE, derived={"late": "stage in ['b', 'C']"}, m=2)
    with pytest.warns(miscr.DataWarning, match="unknown= lists 'no certificate'"):
        coded(DATA.assign(event=DATA["event"].replace(2, "No certificate")), unknown=["no certificate"])


def test_a_subgroup_with_nothing_to_shift():
    with pytest.warns(miscr.ImputationWarning, match="changes nothing"):
        USES["delta_shifts"](INCOMPLETE.event == 0)


def test_a_single_precision_label():
    assert values(USES["over"]({"dose": 0.1})) == values(USES["over"]({"x": 1}))
