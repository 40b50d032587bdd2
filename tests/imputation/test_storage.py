import json
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import miscr
from tests.helpers import (
    coded,
    fixture,
    flat_table,
    same_imputations,
    two_causes,
    values,
    with_gaps,
)

DATA = with_gaps(two_causes(120), x=0.2, z=0.2, stage=0.2)


def impute(data=DATA, **options):
    return miscr.impute(
        coded(data, age="age"), ["x", "z", "stage"], **{"m": 2, "iterations": 2, "seed": 1} | options
    )


@pytest.fixture
def stored(tmp_path):
    impute().save(tmp_path / "run.miscr")
    return tmp_path / "run.miscr"


def rewrite(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | changes
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, raw in members.items():
            archive.writestr(name, raw)


def test_everything_comes_back(tmp_path):
    data = DATA.assign(
        day=pd.Timestamp("2001-02-03"),
        kind=pd.cut(DATA["age"], [0, 60, 100]),
        flag=pd.array([True, None] * 60),
        mixed=[1, "1", None] * 40,
        text="é=0000",
    ).set_index(pd.Index(DATA.index.map("p{}".format), name="id"))
    model = miscr.RoystonParmar("x + z", df=1, life_table=flat_table(0.01))
    imp = impute(
        data,
        derived={"high": "z > 0"},
        delta=miscr.Shift("z", 0.5, where={"stage": "a"}),
        compatible_with=model,
    )
    imp.save(tmp_path / "run.miscr")
    loaded = miscr.load(tmp_path / "run.miscr")
    pd.testing.assert_frame_equal(loaded[1], imp[1])
    pd.testing.assert_frame_equal(loaded.log, imp.log)
    assert loaded.achieved == imp.achieved
    assert np.array_equal(loaded.models["the model"].trace, imp.models["the model"].trace)
    assert same_imputations(loaded.extend(m=1, iterations=1), imp.extend(m=1, iterations=1))
    assert [path.name for path in tmp_path.iterdir()] == ["run.miscr"]


def test_functions_are_not_stored_but_their_results_are(tmp_path):
    def score(frame):
        return frame["z"] + frame["x"]

    imp = impute(derived={"score": score})
    imp.save(tmp_path / "run.miscr")
    assert same_imputations(miscr.load(tmp_path / "run.miscr"), imp)
    with pytest.raises(miscr.MiscrError, match=r"derived\.score"):
        miscr.load(tmp_path / "run.miscr").extend(m=1)
    assert same_imputations(
        miscr.load(tmp_path / "run.miscr", functions={"derived.score": score}).extend(m=1), imp.extend(m=1)
    )


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_truncated_file(stored, share):
    stored.write_bytes(stored.read_bytes()[: int(share * stored.stat().st_size)])
    with pytest.raises(miscr.MiscrError, match="cut short"):
        miscr.load(stored)


def test_a_newer_file(stored):
    rewrite(
        stored,
        **{"manifest.json": json.dumps({"format": "miscr imputations", "version": 99, "written_by": "9.0"})},
    )
    with pytest.raises(miscr.MiscrError, match="Upgrade"):
        miscr.load(stored)


def test_an_archive_that_unpacks_to_too_much(stored, monkeypatch):
    monkeypatch.setattr("miscr.limits.UNPACK_ALLOWANCE", 2**20)
    monkeypatch.setattr("miscr.limits.UNPACK_RATIO", 20)
    rewrite(stored, padding=bytes(2**24))
    with pytest.raises(miscr.MiscrError, match="unpacks to"):
        miscr.load(stored)


def test_a_failed_save_leaves_the_old_file(stored, monkeypatch):
    def full(_):
        raise OSError("disk full")

    before = stored.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="disk full"):
        impute(seed=2).save(stored)
    assert stored.read_bytes() == before and list(stored.parent.iterdir()) == [stored]


def test_a_killed_run_resumes_with_the_same_result(tmp_path):
    code = f"from tests.imputation.test_storage import impute; impute(m=2000, checkpoint={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", code], cwd=Path(__file__).parents[2]) as process:
        while not (tmp_path / "chain-3.zip").exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    done, written = len(list(tmp_path.glob("chain-*"))), (tmp_path / "chain-0.zip").stat().st_mtime_ns
    assert process.returncode != 0 and 4 <= done < 2000
    assert same_imputations(impute(m=done + 3, checkpoint=tmp_path), impute(m=done + 3))
    assert (tmp_path / "chain-0.zip").stat().st_mtime_ns == written
    with pytest.raises(miscr.MiscrError, match="other settings"):
        impute(seed=2, checkpoint=tmp_path)


@pytest.mark.parametrize("style", ["mice", "stata"])
def test_the_long_format_round_trips_in_any_row_order(style):
    imp = impute()
    long = imp.to_long(style)
    back = miscr.Imputations.from_long(
        pd.concat([long[:120], long[120:].sample(frac=1, random_state=0)]),
        time="time",
        cause="event",
        censored=0,
    )
    assert np.array_equal(
        *(values(miscr.aalen_johansen(d, by="stage", times=[2]), "upper") for d in (imp, back))
    )


def test_a_long_table_from_mice():
    long = fixture("nhanes_long").assign(time=1.0, dead=1)
    imp = miscr.Imputations.from_long(long, time="time", status="dead")
    assert len(imp) == 5 and imp[4]["chl"].tolist() == long["chl"][long[".imp"] == 5].tolist()
    with pytest.raises(miscr.MiscrError, match="include = TRUE"):
        miscr.Imputations.from_long(long[long[".imp"] > 0], time="time", status="dead")
