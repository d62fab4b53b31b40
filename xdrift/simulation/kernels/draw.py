"""`Water.step` compiled for the usual case: a Gaussian mixture on a CPU, tested along the path."""

import math
from typing import Any

import numpy as np

from xdrift.density.mixture import Mixture
from xdrift.geo.land_kernel import compiled, step_meets_coast
from xdrift.geo.land_raster import LandMask
from xdrift.geo.sphere import Array


def draw_in_water(
    mixture: Mixture, lon: Array, lat: Array, rng: Any, mask: LandMask, most_draws: int
) -> tuple[Array, Array, Array]:
    """Redraw each displacement until it meets no coast, and give dlon, dlat and who is stuck."""
    dtype = mixture.mean_x.dtype
    parts = tuple(_plain(array, dtype) for array in (mixture.weight, *mixture.arrays[1:]))
    starts = _plain(lon, "f8"), _plain(lat, "f8")
    if any(a.shape != (len(parts[0]), len(lon)) for a in parts) or len(lat) != len(lon):
        raise ValueError("There must be one mixture for each position.")
    result = np.zeros(len(lon)), np.zeros(len(lon)), np.ones(len(lon), bool)
    # The kernel stops when it has used up the numbers, and says where to carry on.
    point, draw = 0, 0
    while point < len(lon):
        count = (len(lon) - point) * 9 // 8 + most_draws
        numbers = rng.random(count, dtype), rng.standard_normal((count, 2), dtype)
        point, draw = _draw(
            parts, starts, numbers, *mask.kernel_arguments, point, draw, most_draws, result
        )
    return result


def _plain(array: Array, dtype: Any) -> Array:
    """Contiguous and writable, so that the kernel is compiled for one kind of array only."""
    return np.array(array, dtype, order="C", copy=None if array.flags.writeable else True)


@compiled
def _draw(
    parts: tuple,
    starts: tuple,
    numbers: tuple,
    frame: tuple,
    index: tuple,
    first_point: int,
    draw: int,
    most_draws: int,
    result: tuple,
) -> tuple[int, int]:
    weight, mean_x, mean_y, scale_x, shear, scale_y = parts
    lon, lat = starts
    uniform, normal = numbers
    dlon, dlat, stuck = result
    used = 0
    for i in range(first_point, len(lon)):
        while stuck[i] and draw < most_draws:
            if used == len(uniform):
                return i, draw
            left, k = uniform[used], 0
            for component in range(len(weight) - 1):
                left -= weight[component, i]
                k += left >= 0
            u, v = normal[used, 0], normal[used, 1]
            x = np.float64(mean_x[k, i] + scale_x[k, i] * u)
            y = np.float64(mean_y[k, i] + shear[k, i] * u + scale_y[k, i] * v)
            used, draw = used + 1, draw + 1
            if math.isfinite(x + y) and not step_meets_coast(lon[i], lat[i], x, y, frame, index):
                dlon[i], dlat[i], stuck[i] = x, y, False
        draw = 0
    return len(lon), 0
