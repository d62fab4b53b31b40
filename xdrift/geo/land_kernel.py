"""`LandMask.crosses_coast` compiled for the CPU. In open water a step costs one look-up."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from xdrift.geo.sphere import Array


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to its arrays."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    options |= {"forceinline": True, "fastmath": {"nsz", "arcp"}}  # NaN keeps its meaning.
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no writable folder for the cache.
        return numba.njit(**options)(function)


@compiled
def _wrapped(degrees: float) -> float:
    if -180 <= degrees < 180:
        return degrees
    return degrees - 360 * math.floor((degrees + 180) / 360)


@compiled
def _within(at: float, change: float, side: int) -> tuple[float, float]:
    """The fractions of a step at which it enters and leaves the range from 0 to ``side``."""
    change = change if change != 0 else 1e-30
    near, far = -at / change, (side - at) / change
    return min(near, far), max(near, far)


@compiled
def _meets_an_edge(x: float, y: float, dx: float, dy: float, index: tuple) -> bool:
    edges, listed, first_listed, clearance = index
    rows, columns = clearance.shape
    enter_x, leave_x = _within(x, dx, columns)
    enter_y, leave_y = _within(y, dy, rows)
    along, leave = max(enter_x, enter_y, 0.0), min(leave_x, leave_y, 1.0)
    per_tile = 1 / max(abs(dx), abs(dy), 1e-30)
    while along <= leave:
        row = min(max(int(y + along * dy), 0), rows - 1)
        column = min(max(int(x + along * dx), 0), columns - 1)
        stride = float(clearance[row, column])
        if stride == 0:
            stride = 1.0
            tile = row * columns + column
            for place in range(first_listed[tile], first_listed[tile + 1]):
                edge = np.uint32(listed[np.uint32(place)])  # Spares the test for negative indices.
                ax, ay = edges[edge, 0] - x, edges[edge, 1] - y
                bx, by = edges[edge, 2] - x, edges[edge, 3] - y
                a, b, area = dx * ay - dy * ax, dx * by - dy * bx, ax * by - ay * bx
                if ((a > 0) != (b > 0)) & ((area > 0) != (area + a - b > 0)):
                    return True
        # This tile has vouched for all within half a tile less than the stride.
        if along + (stride - 0.5) * per_tile >= leave:
            break
        along = min(along + stride * per_tile, leave)
    return False


@compiled
def step_meets_coast(
    lon: float, lat: float, dlon: float, dlat: float, frame: tuple, index: tuple
) -> bool:
    """Whether one step meets an edge, given the `LandMask.kernel_arguments`."""
    west, south, middle, scale = frame
    clearance = index[3]
    x, y = (lon - west) * scale, (lat - south) * scale
    reach = max(abs(dlon), abs(dlat)) * scale
    rows, columns = clearance.shape
    is_within = reach < min(x, columns - x, y, rows - y)
    if is_within and reach < clearance[int(y), int(x)] - 0.5:
        return False

    x, y, dx, dy = lon - middle, lat, _wrapped(dlon), _wrapped(dlat)
    for side in range(2 if abs(y + dy) > 90 else 1):
        if side:  # The part beyond the pole.
            x, y, dy = x + 180, math.copysign(180, dy) - y, -dy
        x = _wrapped(x)
        for turn in range(2 if abs(x + dx) > 180 else 1):
            eastward = x - turn * math.copysign(360, dx) + (middle - west)
            if _meets_an_edge(eastward * scale, (y - south) * scale, dx * scale, dy * scale, index):
                return True
    return False


@compiled
def mark_crossings(steps: tuple, frame: tuple, index: tuple, crossed: Array) -> None:
    """Fill ``crossed`` for the arrays lon, lat, dlon and dlat."""
    lon, lat, dlon, dlat = steps
    for i in range(len(lon)):
        crossed[i] = step_meets_coast(lon[i], lat[i], dlon[i], dlat[i], frame, index)
