"""What earlier releases stored opens whole, extends and resumes. Each fixture was written by its release."""

import shutil
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import miscr
from miscr.imputation.storage.specification import pack_spec, unpack_spec
from tests.helpers import FIXTURES, coded, fixture, flat_table, same_imputations

EARLIER = {"expected_warning": miscr.ImputationWarning, "match": "earlier sampler"}


def stored(name):
    return miscr.load(FIXTURES / f"format-{name}.miscr")


def resumed(name, folder, **changes):
    """The call that wrote a checkpoint, made again on a copy of it."""
    imp = stored(name)
    if not folder.exists():
        shutil.copytree(FIXTURES / f"checkpoint-{name}", folder)
    arguments = {field.name: getattr(imp.spec, field.name) for field in fields(imp.spec)}
    return miscr.impute(imp.cohort, **arguments | changes, checkpoint=folder)


def test_format_1_opens():
    imp = stored("1")
    pd.testing.assert_frame_equal(
        imp.to_long().astype({"stage": object}),
        fixture("format-1").astype({"stage": object}),
        check_dtype=False,
    )
    assert imp.spec.derived == {"high": "z > 0"} and imp.imputed["z"].trace.shape == (2, 2, 2)


@pytest.mark.parametrize("name", ["1", "1-compatible"])
def test_chains_of_the_first_sampler_extend_with_a_warning(name, tmp_path):
    imp = stored(name)
    with pytest.warns(**EARLIER):
        more = imp.extend(m=2)
    assert same_imputations(more[:2], imp) and len(more) == 4
    more.save(tmp_path / "more.miscr")
    with pytest.warns(**EARLIER):
        longer = miscr.load(tmp_path / "more.miscr").extend(iterations=2)
    sweeps = imp.spec.iterations
    assert np.array_equal(longer.imputed["z"].trace[:2, :sweeps], imp.imputed["z"].trace)
    assert all(np.isfinite(model.trace[:, sweeps:]).all() for model in longer.models.values())


@pytest.mark.parametrize("name", ["1", "1-compatible"])
def test_a_checkpoint_of_format_1_resumes_with_a_warning(name, tmp_path):
    folder, table = tmp_path / "chains", flat_table(0.01)
    options = {"life_table": table} if stored(name).cohort.roles.age else {}
    with pytest.warns(**EARLIER):
        first = resumed(name, folder, m=3, **options)
    assert same_imputations(first[:2], stored(name))
    written = (folder / "chain-2.zip").stat().st_mtime_ns
    with pytest.warns(**EARLIER):
        assert same_imputations(resumed(name, folder, m=3, **options), first)
    assert (folder / "chain-2.zip").stat().st_mtime_ns == written
    with pytest.raises(miscr.MiscrError, match="other settings"):
        resumed(name, folder, donors=3, **options)


def test_a_checkpoint_of_format_1_refuses_other_data(tmp_path):
    shutil.copytree(FIXTURES / "checkpoint-1", tmp_path / "chains")
    imp = stored("1")
    with pytest.raises(miscr.MiscrError, match="other data"):
        miscr.impute(coded(imp.cohort.data[1:]), imp.spec.covariates, checkpoint=tmp_path / "chains")


def test_format_2_opens_and_its_checkpoint_outlives_the_version(tmp_path, monkeypatch):
    monkeypatch.setattr("miscr.storage.container.__version__", "9.0.0")
    imp, again = stored("2"), resumed("2", tmp_path / "chains", m=3)
    assert same_imputations(again[:2], imp)
    assert imp.models["the model for 1.0"].trace.shape == (2, 4, 2)
    assert imp.achieved[0] == pytest.approx(np.mean(imp.cells["z"].values - imp.unshifted["z"]))


def test_format_3_opens_and_resumes(tmp_path):
    imp = stored("3")
    data = imp.cohort.data
    assert np.allclose(imp.cohort.time, data["time"] + 0.5)
    assert np.allclose(imp.cohort.exact_age, data["dx"] - data["born"])
    assert same_imputations(resumed("3", tmp_path / "chains", m=3)[:2], imp)


@pytest.mark.parametrize(("then", "now"), [({"knots": 2}, {"df": 2}), ({"df": (3.0,)}, {"knots": (3.0,)})])
def test_a_stored_spline_keeps_the_meaning_that_it_had(then, now):
    packed = pack_spec(miscr.RoystonParmar("z"), pd.Index([]))
    assert unpack_spec(packed | then) == miscr.RoystonParmar("z", **now)


def test_a_sensitivity_analysis_says_that_it_uses_another_sampler():
    with pytest.warns(**EARLIER):
        miscr.sensitivity.delta_shifts(
            stored("1"), lambda d: miscr.kaplan_meier(d, times=[1]), [0], variable="z"
        )
