"""However pandas stores the columns, the results are the same."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import miscr
from tests.helpers import values

pytestmark = pytest.mark.filterwarnings("ignore::miscr.MiscrWarning")


def registry():
    data = miscr.simulate_registry(700, seed=3).data
    data = data[["years", "dead", "cause", "age", "sex", "diagnosed", "psa", "gleason", "treatment", "pt"]]
    row = np.arange(len(data))
    data = data.assign(
        visits=np.where(row % 7 == 0, np.nan, row % 5),
        smoker=pd.Series(row % 3 == 0, dtype=object).mask(row % 11 == 0),
    )
    return pd.read_csv(io.StringIO(data.to_csv(index=False)), parse_dates=["diagnosed"])


def in_arrow(data, **types):
    table = pa.Table.from_pandas(data)
    table = pa.table({name: table[name].cast(types.get(name, table[name].type)) for name in data})
    return table.to_pandas(types_mapper=pd.ArrowDtype)


STORES = {
    "nullable": lambda data: data.convert_dtypes(),
    "object": lambda data: data.astype(object),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dates and booleans": lambda data: in_arrow(data, diagnosed=pa.date32(), dead=pa.bool_()),
    "arrow dictionaries": lambda data: in_arrow(
        data.astype(dict.fromkeys(["cause", "gleason", "sex"], "category"))
    ),
}


def analyse(data, path):
    cohort = miscr.Cohort(
        data, time="years", status="dead", cause="cause", age="age", start="diagnosed", unknown=["?", 7777]
    )
    covariates = ["age", "psa", "gleason", "treatment", "pt", "visits", "smoker"]
    rules = {"where": {"pt": {"treatment": "surgery"}}, "derived": {"high": "psa > 20"}}
    miscr.impute(cohort, covariates, m=2, iterations=1, seed=1, **rules).save(path)
    imp = miscr.load(path)
    for name, dtype in data.dtypes.items():
        assert imp[0][name].dtype == (dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype)
    assert imp[0][["psa", "gleason", "visits", "smoker"]].notna().all(axis=None)
    assert len(imp.to_long()) == 3 * len(data)
    fit = miscr.fit(imp, miscr.Cox("log(psa) + gleason + smoker + visits"))
    results = [
        miscr.aalen_johansen(imp, by="high", times=[3]),
        miscr.pohar_perme(imp, miscr.LifeTable.us(), by="smoker", times=[3]),
        miscr.standardise(fit, "survival", times=[3], at={"smokers": {"smoker": True}}, over="age > 65"),
    ]
    findings = [
        check(cohort, covariates).to_frame().select_dtypes("number").to_numpy(float).ravel()
        for check in (miscr.diagnostics.missingness, miscr.diagnostics.known_versus_unknown)
    ]
    return np.concatenate([*(values(r, column) for r in results for column in ("estimate", "se")), *findings])


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return analyse(registry(), tmp_path_factory.mktemp("plain") / "run")


@pytest.mark.parametrize("store", STORES)
def test_results_do_not_depend_on_the_dtypes(store, expected, tmp_path):
    assert_allclose(analyse(STORES[store](registry()), tmp_path / "run"), expected, rtol=1e-9)


@pytest.mark.parametrize("store", STORES)
def test_a_parquet_file_of_them_is_read(store, expected, tmp_path):
    STORES[store](registry()).to_parquet(tmp_path / "data.parquet")
    read = miscr.read_table(tmp_path / "data.parquet", missing=["Unknown", -9])
    assert_allclose(analyse(read, tmp_path / "run"), expected, rtol=1e-9)


def test_arrow_types_that_parquet_changes_are_stored_whole(tmp_path):
    columns = {
        "grade": pa.DictionaryArray.from_arrays([0, 1, None, 0], [30, 20], ordered=True),
        "cost": pa.array([Decimal("1.50"), None, Decimal("2.25"), Decimal("0.10")]),
        "seen": pa.array([0, 86_400, None, 5], pa.timestamp("s")),
        "id": pa.array([2**60 + 1, None, 3, 4]),
        "time": [1.0, 2.0, 3.0, 4.0],
        "dead": [1, 0, 1, 1],
    }
    data = pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)
    cohort = miscr.Cohort(data, time="time", status="dead")
    miscr.impute(cohort, ["grade"], m=2, iterations=1, seed=1).save(tmp_path / "run")
    imp = miscr.load(tmp_path / "run")
    pd.testing.assert_frame_equal(imp[0].drop(index=2), data.drop(index=2))
    assert list(miscr.kaplan_meier(imp, by="grade", times=[1]).to_frame()["grade"]) == [30, 20]


def test_sparse_columns_become_dense(expected, tmp_path):
    data = registry().astype({"visits": pd.SparseDtype(float), "dead": pd.SparseDtype(int, 0)})
    assert_allclose(analyse(data, tmp_path / "run"), expected, rtol=1e-9)


@pytest.mark.parametrize("value", [b"raw", 1j])
def test_a_column_that_parquet_lacks_is_stored(value, tmp_path):
    plain = analyse(registry(), tmp_path / "plain")
    assert_allclose(analyse(registry().assign(odd=value), tmp_path / "run"), plain, rtol=1e-9)
