"""Array namespaces: the same numerics on NumPy and on CuPy."""

import dataclasses
import functools
import importlib.util
import math
import sys
import weakref
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from xdrift.errors import DriftError, one_of
from xdrift.types import Array

Device: TypeAlias = Literal["auto", "cpu", "gpu"]
Namespace: TypeAlias = Any
T = TypeVar("T")

DEVICES = ("auto", "cpu", "gpu")

LEAST_GPU_WORK = 2**15
"""With fewer values, launching an operation takes about as long as a CPU needs to do it."""

_device_copies: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


@functools.cache
def gpu_count() -> int:
    """The number of CUDA devices that CuPy can use in this process."""
    try:
        import cupy

        return int(cupy.cuda.runtime.getDeviceCount())
    except (ImportError, RuntimeError):
        return 0


def namespace_for(device: str, work: float = math.inf) -> Namespace:
    """NumPy or CuPy for ``device``. Call it inside a task, so that the worker decides "auto".

    "auto" takes a GPU only if the task has enough ``work``: values that are computed side by side.
    """
    if one_of(device, "device", DEVICES) == "cpu":
        return np
    if device == "auto" and (work < LEAST_GPU_WORK or not gpu_count()):
        return np
    if not gpu_count():
        raise DriftError(
            'device="gpu" was asked for, but CuPy finds no GPU in this process. Install the '
            'extra "gpu" on a machine that has one, or use device="cpu" or "auto".'
        )
    return sys.modules["cupy"]


def has_kernels(xp: Namespace) -> bool:
    """Whether Numba can compile for ``xp``'s device. A GPU needs numba-cuda."""
    return xp is np or _has_numba_cuda()


@functools.cache
def _has_numba_cuda() -> bool:
    if not importlib.util.find_spec("numba_cuda"):
        return False
    from numba import cuda

    return bool(cuda.is_available())


def namespace(array: Array) -> Namespace:
    """The module, NumPy or CuPy, that ``array`` belongs to."""
    cupy = sys.modules.get("cupy")
    return cupy if cupy is not None and isinstance(array, cupy.ndarray) else np


def to_host(array: Array) -> Array:
    """``array`` as NumPy, wherever it is."""
    xp = namespace(array)
    return array if xp is np else xp.asnumpy(array)


def on_device(holder: T, xp: Namespace) -> T:
    """A dataclass with every array inside it on ``xp``'s device, copied once per process."""
    if xp is np:
        return holder
    if holder not in _device_copies:
        _device_copies[holder] = _moved(holder, xp)
    return _device_copies[holder]


def random_stream(xp: Namespace, seed: int, *key: int) -> Any:
    """An independent generator for each ``key``, such as a block's number, under one seed."""
    return xp.random.default_rng(
        int(np.random.SeedSequence([seed, *key]).generate_state(1, "u8")[0])
    )


def _moved(value: Any, xp: Namespace) -> Any:
    if isinstance(value, np.ndarray):
        return xp.asarray(value)
    if isinstance(value, tuple):
        return tuple(_moved(item, xp) for item in value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {f.name: _moved(getattr(value, f.name), xp) for f in dataclasses.fields(value)}
        return type(value)(**fields)
    return value
