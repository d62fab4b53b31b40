"""The kernels on a GPU, through numba-cuda: one thread for each particle."""

import functools
import math
from typing import Any

import numpy as np
from numba import cuda

from xdrift.simulation.kernels.draw import draw_one
from xdrift.simulation.kernels.leg import run_tiles
from xdrift.simulation.kernels.packing import Scratch

_THREADS = 128


def launch(kernel: Any, particles: int, *arguments: Any) -> None:
    """Start a kernel on CuPy arrays, which it shares. It is queued behind CuPy's own work."""
    if particles:
        kernel[math.ceil(particles / _THREADS), _THREADS](*map(_for_numba, arguments))


@functools.cache
def draw_kernel() -> Any:
    """`draw_in_water`."""

    def draw(parts: tuple, starts: tuple, land: tuple, result: tuple) -> None:
        i: int = cuda.grid(1)  # type: ignore[call-arg]
        if i < len(starts[0]):
            draw_one(i, parts, starts, land, result)

    return cuda.jit(draw)


@functools.cache
def leg_kernel(shapes: tuple[tuple[int, ...], ...]) -> Any:
    """`run_fused` for networks of one size, since a thread's arrays are fixed on compiling."""
    afloat, local, place, frame, given, vectors, inputs, weights, drawn = shapes[:9]
    outputs, sums, hidden, logits, products, blended = shapes[9:]

    def leg(net: Any, sea: Any, clock: Any, particles: Any, saved: Any) -> None:
        work = Scratch(
            cuda.local.array(afloat, np.int32),
            cuda.local.array(local, np.float32),
            cuda.local.array(place, np.float32),
            cuda.local.array(frame, np.float32),
            cuda.local.array(given, np.float32),
            cuda.local.array(vectors, np.float32),
            cuda.local.array(inputs, np.float32),
            cuda.local.array(weights, np.float32),
            cuda.local.array(drawn, np.float32),
            cuda.local.array(outputs, np.float32),
            cuda.local.array(sums, np.float32),
            cuda.local.array(hidden, np.float32),
            cuda.local.array(logits, np.float32),
            cuda.local.array(products, np.float32),
            cuda.local.array(blended, np.float32),
        )
        i: int = cuda.grid(1)  # type: ignore[call-arg]
        if i < len(particles.lon):
            run_tiles(i, i + 1, net, sea, clock, particles, saved, work)

    return cuda.jit(leg)


def _for_numba(value: Any) -> Any:
    if isinstance(value, tuple):
        items = map(_for_numba, value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    if hasattr(value, "__cuda_array_interface__"):
        # Both libraries use the default stream, so there is nothing to wait for.
        return cuda.as_cuda_array(value, sync=False)
    return value
