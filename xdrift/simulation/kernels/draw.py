"""`Water.step` for any Gaussian mixture, tested along the path, and its parts."""

import math

import numpy as np

from xdrift.compute.devices import namespace
from xdrift.compute.kernels import compiled, f4, inlined, log, sine
from xdrift.density.mixture import Mixture
from xdrift.geo.land_kernel import step_meets_coast
from xdrift.geo.land_raster import LandMask
from xdrift.simulation.random_streams import GOLDEN_GAP, SLOTS, mixed
from xdrift.simulation.water import MOST_DRAWS
from xdrift.types import Array

inlined(mixed)


def draw_in_water(
    mixture: Mixture, lon: Array, lat: Array, keys: Array, mask: LandMask
) -> tuple[Array, Array, Array]:
    """Redraw each displacement until it meets no coast, and give dlon, dlat and who is stuck."""
    xp, dtype = namespace(lon), mixture.mean_x.dtype
    parts = tuple(_plain(array, dtype) for array in (mixture.weight, *mixture.arrays[1:]))
    starts = _plain(lon, "f8"), _plain(lat, "f8"), _plain(keys, "u8")
    if {a.shape for a in parts} | {(len(parts[0]), *a.shape) for a in starts} != {parts[0].shape}:
        raise ValueError("There must be one mixture for each position.")
    result = xp.empty(len(lon)), xp.empty(len(lon)), xp.empty(len(lon), dtype=bool)
    arguments = parts, starts, mask.kernel_arguments, result
    if xp is np:
        _draw_all(*arguments)
    else:
        from xdrift.simulation.kernels import gpu

        gpu.launch(gpu.draw_kernel(), len(lon), *arguments)
    return result


def _plain(array: Array, dtype: np.typing.DTypeLike) -> Array:
    """Contiguous and writable, so that the kernel is compiled for one kind of array only."""
    if (xp := namespace(array)) is not np:
        return xp.ascontiguousarray(array, dtype)
    return np.array(array, dtype, order="C", copy=None if array.flags.writeable else True)


@inlined
def hashed(key: np.uint64, place: int) -> np.uint64:
    """The key of a particle's step, or the bits of a step's slot, as `Streams` has them."""
    return mixed(key + np.uint64(place) * GOLDEN_GAP)


@inlined
def uniform(key: np.uint64, draw: int) -> float:
    """The first number of a draw."""
    return np.int64(hashed(key, draw * SLOTS) >> np.uint64(11)) * 2.0**-53


@inlined
def two_uniforms(key: np.uint64, draw: int) -> tuple[float, float]:
    """The numbers of a draw that follow its `uniform` one, and that `two_normals` takes."""
    bits = hashed(key, draw * SLOTS + 1)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & np.uint64(2**32 - 1))
    return f4((high + 0.5) / 2**32), f4(low / 2**32)


@inlined
def two_normals(first: float, second: float) -> tuple[float, float]:
    """The Box-Muller transform, through half the angle, which keeps `sine` within its range."""
    radius, half = math.sqrt(f4(-2) * log(first)), (second - f4(0.5)) * f4(math.pi)
    sin, cos = sine(half), sine(f4(math.pi / 2) - abs(half))
    return radius * (sin * sin - cos * cos), f4(-2) * radius * sin * cos


@inlined
def chosen(weights: Array, left: float) -> int:
    """The component in whose share of the ``weights`` a number falls."""
    component = 0
    for k in range(len(weights) - 1):
        left -= weights[k]
        component += left >= 0
    return component


@inlined
def is_allowed(lon: float, lat: float, dlon: float, dlat: float, land: tuple) -> bool:
    """Whether a step is finite and meets no coast."""
    return math.isfinite(dlon + dlat) and not step_meets_coast(lon, lat, dlon, dlat, *land)


@inlined
def draw_one(i: int, parts: tuple, starts: tuple, land: tuple, result: tuple) -> None:
    """Fill in the ``result`` of one position."""
    weight, mean_x, mean_y, scale_x, shear, scale_y = parts
    lon, lat, keys = starts
    dlon, dlat, stuck = result
    for draw in range(MOST_DRAWS):
        k = chosen(weight[:, i], uniform(keys[i], draw))
        u, v = two_normals(*two_uniforms(keys[i], draw))
        x, y = mean_x[k, i] + scale_x[k, i] * u, mean_y[k, i] + shear[k, i] * u + scale_y[k, i] * v
        if is_allowed(lon[i], lat[i], x, y, land):
            dlon[i], dlat[i], stuck[i] = x, y, False
            return
    dlon[i], dlat[i], stuck[i] = 0.0, 0.0, True


@compiled
def _draw_all(parts: tuple, starts: tuple, land: tuple, result: tuple) -> None:
    for i in range(len(starts[0])):
        draw_one(i, parts, starts, land, result)
