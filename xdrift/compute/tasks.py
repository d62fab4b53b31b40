"""What every Dask task of xdrift needs: its model sent once, and one core's worth of BLAS."""

import functools
import threading
import uuid
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from threadpoolctl import ThreadpoolController

_keys: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
_lock = threading.Lock()
_limit = ExitStack()
_running = 0


def shared(value: Any) -> Any:
    """Make an unchanging object one node of the graph, so that a worker receives it only once."""
    key = _keys.setdefault(value, f"{type(value).__name__.lower()}-{uuid.uuid4().hex}")
    return dask.delayed(value, name=key, traverse=False)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread while any task is inside, since Dask already fills the cores."""
    global _running
    with _lock:
        if not _running:
            _limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                _limit.close()


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
