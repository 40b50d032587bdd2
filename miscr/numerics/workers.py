"""Run tasks here, on local processes or on Dask, with the same results and warnings."""

from __future__ import annotations

import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import cloudpickle
import joblib
import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the thread controller looks for it)
from threadpoolctl import ThreadpoolController

from miscr.errors import MiscrError, MiscrWarning, collect, warn
from miscr.numerics.arrays import Array
from miscr.numerics.cluster import RECEIVED, broadcast
from miscr.numerics.lifetime import end_with

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


_lock = threading.Lock()
_limiters: list[Any] = []
_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: workers then don't compete, and sums are the same everywhere."""
    with _lock:
        _limiters.append(None if _limiters else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limiter := _limiters.pop()) is not None:
                limiter.restore_original_limits()


def _run(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> tuple[Any, list[MiscrWarning]]:
    with one_blas_thread(), collect() as warnings:
        return function(shared, item), warnings


def _kept(part: Array) -> Array:
    """The array in a form that may outlast the task. While a worker holds joblib's own map of it, joblib
    waits in vain to delete the file.
    """
    if not isinstance(part, np.memmap) or part.filename is None:
        return part
    if os.name != "posix":  # a mapped file can't be deleted there
        return np.array(part)
    return np.memmap(part.filename, part.dtype, "c", part.offset, part.shape)


def _run_remotely(key: str, payload: list[Array] | None, item: Any) -> tuple[Any, list[MiscrWarning]]:
    if payload is not None and key not in RECEIVED:
        RECEIVED.clear()
        RECEIVED[key] = cloudpickle.loads(payload[0].data, buffers=[_kept(part).data for part in payload[1:]])
    function, shared = RECEIVED[key]
    with joblib.parallel_config(backend="sequential"):
        return _run(function, shared, item)


def _in_parts(value: Any) -> list[Array]:
    """A pickle, then its large arrays. joblib maps each into memory once, and the workers share it
    uncopied.
    """
    large: list[Any] = []

    def keep_inside(buffer: Any) -> bool:
        if buffer.raw().nbytes <= 2**20:
            return True
        large.append(buffer.raw())
        return False

    return [np.frombuffer(part, np.uint8) for part in [cloudpickle.dumps(value, 5, keep_inside), *large]]


def _outcomes(
    function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], n_jobs: int | None
) -> Iterator[tuple[Any, list[MiscrWarning]]]:
    backend, configured = joblib.parallel.get_active_backend()
    client = getattr(backend, "client", None)
    if n_jobs is None:
        n_jobs = -1 if client is not None else configured or 1
    threads = getattr(backend, "uses_threads", False) and client is None
    if n_jobs == 1 or len(items) < 2 or threads:
        with one_blas_thread():
            yield from (_run(function, shared, item) for item in items)
        return
    key = f"miscr-{uuid.uuid4().hex}"
    if client is None:
        payload = _in_parts((function, shared))
        streams = getattr(backend, "supports_return_generator", True)  # multiprocessing's does not
        watch: dict[str, Any] = {}
        if type(backend).__name__ in ("LokyBackend", "MultiprocessingBackend"):
            watch = {"initializer": end_with, "initargs": (os.getpid(),)}
        pool = joblib.Parallel(n_jobs, return_as="generator" if streams else "list", mmap_mode="c", **watch)
        yield from pool(joblib.delayed(_run_remotely)(key, payload, item) for item in items)
        return
    # Tasks go straight to the backend's client: joblib would run them here while only one worker is up.
    with broadcast(client, key, cloudpickle.dumps((function, shared))):
        futures = [client.submit(partial(_run_remotely, key, None, item), pure=False) for item in items]
        try:
            yield from (future.result() for future in futures)
        finally:
            client.cancel(futures)


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    n_jobs: int | None = None,
    progress: bool | None = False,
    label: str = "",
    on_result: Callable[[Item, Result], None] | None = None,
) -> list[Result]:
    """`function(shared, item)` for each item, in order. `shared` travels once to each worker.

    `progress=None` shows a bar on a terminal only. The tasks' warnings are given once per topic.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise MiscrError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    outcomes: Any = _outcomes(function, shared, items, n_jobs)
    if progress is not False:
        from tqdm import tqdm

        outcomes = tqdm(outcomes, label, len(items), leave=False, disable=None if progress is None else False)
    results: list[Result] = []
    topics: dict[str, MiscrWarning] = {}
    for result, warnings in outcomes:
        if on_result is not None:
            on_result(items[len(results)], result)
        results.append(result)
        for warning in warnings:
            topics.setdefault(warning.topic, warning)
    for warning in topics.values():
        warn(warning)
    return results
