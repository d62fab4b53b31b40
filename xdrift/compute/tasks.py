"""What every Dask task of xdrift needs: its model sent once, and its share of the device."""

import functools
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import cloudpickle
import dask
import numpy as np
import threadpoolctl
from dask.utils import parse_bytes

_GRAPH_WARNING = "distributed.admin.large-graph-warning-threshold"

_keys: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
_lock = threading.Lock()
_gpu_lock = threading.Lock()
_running = 0
_pools: Any = None
_first_limit: Any = None


def shared(value: Any) -> Any:
    """Make an unchanging object one node of the graph, so that a worker receives it only once."""
    if value not in _keys:
        _keys[value] = f"{type(value).__name__.lower()}-{uuid.uuid4().hex}"
        _allow_in_graphs(value)
    return dask.delayed(value, name=_keys[value], traverse=False)


def _allow_in_graphs(value: Any) -> None:
    """Keep Dask's warning about large graphs for data, and not for models, which belong there."""
    buffers: list[pickle.PickleBuffer] = []
    cloudpickle.dumps(value, 5, buffer_callback=buffers.append)
    # A divergence or a comparison has two models in its graph.
    needed = 3 * sum(memoryview(buffer).nbytes for buffer in buffers)
    if needed > parse_bytes(dask.config.get(_GRAPH_WARNING, "10MB")):
        dask.config.set({_GRAPH_WARNING: needed})


def share_of(xp: Any) -> AbstractContextManager[Any]:
    """One core of a CPU, or a turn on the GPU, whose memory would not hold a task for each core."""
    return single_threaded_blas() if xp is np else _gpu_lock


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread while any task is inside, since Dask already fills the cores."""
    global _running, _pools, _first_limit
    with _lock:
        if not _running:
            _pools = _thread_pools(len(sys.modules))
        limit = _pools.limit(limits=1, user_api="blas")  # In every task: MKL's is per thread.
        _let_any_thread_set_limits()
        if not _running:
            _first_limit = limit
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                _first_limit.restore_original_limits()
                _let_any_thread_set_limits()


def _let_any_thread_set_limits() -> None:
    """Newer threadpoolctl ignores all but the first thread to ask, and the last task is another."""
    if release := getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", None):
        release()


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> threadpoolctl.ThreadpoolController:
    """The BLAS libraries, which are looked for again only after an import may have added one."""
    return threadpoolctl.ThreadpoolController()
