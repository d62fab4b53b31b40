"""Numba kernels: one source for the CPU and, through numba-cuda, for a GPU.

A kernel's parts are `inlined` functions, which allocate nothing and so compile for either device.
Only `exp`, `matmul` and `prefetch` have a second version, which a CPU needs for speed.
"""

import hashlib
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.linalg.cython_blas  # noqa: F401  # Loaded now, so that a task can limit its threads.
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable

from xdrift.types import Array

F = TypeVar("F", bound=Callable[..., Any])

f4 = np.float32
"""Numba reads a plain 1.0 as float64, which would halve the width of a vectorised loop."""

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,  # Counting references to arrays would cost more than the arithmetic.
    "forceinline": True,
    "no_cfunc_wrapper": True,  # Or each part would be compiled twice.
    "fastmath": {"nsz", "arcp", "contract"},  # NaN keeps its meaning.
}
_LARGEST_EXPONENT = 87.0


def inlined(function: F) -> F:
    """Let kernels call ``function``. It stays plain Python for every other caller."""
    return register_jitable(**_OPTIONS)(function)


def compiled(function: Callable[..., None]) -> Any:
    """Compile a kernel for the CPU at its first call, and cache it on disk."""
    # Numba would check only the kernel's own file, and so run old copies of what it inlines.
    function.__qualname__ += f"_{source_digest(function)}"
    options: Any = _OPTIONS | {"nogil": True, "forceinline": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no writable folder for the cache.
        return numba.njit(**options)(function)


def source_digest(function: Callable[..., Any]) -> str:
    """A checksum of the files and the constants that a kernel is compiled from."""
    parts = sorted({*_sources(function, set()), *_sources(exp, set())})
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:12]


def _sources(function: Any, seen: set[Any]) -> Iterator[str]:
    seen.add(function)
    yield "".join(inspect.findsource(function)[0])
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float | tuple | np.generic):
            yield f"{name}={value}"
        elif hasattr(value, "_fields"):
            yield f"{name}{value._fields}"
        elif inspect.isfunction(value) and value not in seen:
            yield from _sources(value, seen)


def exp(x: float) -> Any:
    """The exponential in float32, which never overflows."""
    return f4(math.exp(min(f4(x), f4(_LARGEST_EXPONENT))))


def _exp_by_polynomial(x: float) -> Any:
    """A call to the C library would keep a loop from being vectorised."""
    y = max(min(f4(x), f4(_LARGEST_EXPONENT)), f4(-_LARGEST_EXPONENT))
    twos = np.floor(y * f4(1 / math.log(2)) + f4(0.5))
    r = y - twos * f4(math.log(2))
    high = f4(1 / 24) + r * (f4(1 / 120) + r * f4(1 / 720))
    series = f4(1) + r + r * r * (f4(1 / 2) + r * f4(1 / 6) + r * r * high)
    return series * np.int32((np.int32(twos) + 127) << 23).view(np.float32)


def matmul(left: Array, right: Array, out: Array) -> None:
    """Write the product of two matrices into ``out``."""
    for row in range(len(left)):
        for column in range(right.shape[1]):
            total = f4(0)
            for k in range(len(right)):
                total += left[row, k] * right[k, column]
            out[row, column] = total


def _matmul_by_blas(left: Array, right: Array, out: Array) -> None:
    np.dot(left, right, out)


def prefetch(array: Array, index: int) -> None:
    """Say that a flat index will soon be read. A GPU hides the wait with its other threads."""


@intrinsic
def _llvm_prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # Read, to L2, data.
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


def _prefetch_on_cpu(array: Array, index: int) -> None:
    _llvm_prefetch(array, index)  # type: ignore[call-arg]


def _implement(function: Callable, target: str, version: Callable, **options: Any) -> None:
    merged: Any = _OPTIONS | options
    overload(function, merged, strict=False, target=target)(lambda *_: version)


_implement(exp, "generic", exp)
_implement(exp, "cpu", _exp_by_polynomial)
_implement(prefetch, "generic", prefetch)
_implement(prefetch, "cpu", _prefetch_on_cpu)
_implement(matmul, "generic", matmul)
_implement(matmul, "cpu", _matmul_by_blas, _nrt=True, forceinline=False)


@register_jitable(**_OPTIONS | {"forceinline": False, "fastmath": {"reassoc", "contract"}})
def dot(left: Array, right: Array) -> float:
    """The scalar product of two float32 vectors, summed in whichever order is fastest."""
    total = f4(0)
    for k in range(len(left)):
        total += left[k] * right[k]
    return total  # type: ignore[return-value]


@inlined
def tanh(x: float) -> float:
    """The hyperbolic tangent in float32, to within 2e-7."""
    return f4(1) - f4(2) / (exp(x + x) + f4(1))
