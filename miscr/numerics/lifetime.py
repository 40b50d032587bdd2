"""End a worker when the process that started it is gone, so that a killed run leaves nothing behind."""

from __future__ import annotations

import os
import threading
import time

import psutil

_SECONDS_BETWEEN_LOOKS = 0.5


def end_with(parent: int) -> None:
    """Start watching the parent. This runs once in each worker."""
    threading.Thread(target=_watch, args=(parent,), name="miscr-parent", daemon=True).start()


def _watch(parent: int) -> None:
    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)
