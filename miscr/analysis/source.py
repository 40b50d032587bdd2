"""A cohort or its imputations as a list of data sets: complete data is the case m = 1."""

from __future__ import annotations

from collections.abc import Iterable, Sized
from typing import Any, TypeAlias

import numpy as np

from miscr import limits
from miscr.data.cohort import Cohort
from miscr.data.dataset import Dataset
from miscr.errors import MiscrError, listing
from miscr.imputation.result import Imputations
from miscr.numerics.arrays import Array

Data: TypeAlias = Cohort | Imputations


def datasets_of(data: Data) -> list[Dataset]:
    if isinstance(data, Imputations):
        return data.datasets
    if not isinstance(data, Cohort):
        raise MiscrError(f"Give a miscr.Cohort or the result of miscr.impute, not a {type(data).__name__}.")
    return [Dataset(data)]


def refresh(data: Data) -> None:
    """Take up any edits of the cohort's table, or refuse those that would leave something stale."""
    datasets_of(data)
    data.refresh()


def cohort_of(data: Data) -> Cohort:
    return datasets_of(data)[0].cohort


def distinct_datasets(data: Data, reads: Iterable[Any]) -> list[Dataset]:
    """The data sets, or only the first if they agree in all that an analysis reads."""
    datasets = datasets_of(data)
    return datasets if datasets[0].filled.keys() & set(reads) else datasets[:1]


def as_times(times: Any, limit: int = limits.TIMES, what: str = "times") -> Array:
    """The times asked for, in their order."""
    if isinstance(times, Sized) and getattr(times, "ndim", 1) > 0:
        limits.check_size(f"Number of {what}", len(times), limit, "Use a coarser grid.")
    try:
        values = np.atleast_1d(np.asarray(times))
        if values.dtype.kind in "mMbc":  # NumPy would turn a duration into nanoseconds
            raise TypeError
        values = values.astype(float)
    except (TypeError, ValueError):
        raise MiscrError(f"{what}= must be plain numbers, such as [1, 5], not {listing([times])}.") from None
    if values.ndim != 1 or not len(values) or not np.all(np.isfinite(values) & (values >= 0)):
        raise MiscrError(
            f"{what}= must be one or more finite numbers from 0 up, not [{listing(values.ravel())}]."
        )
    return values
