"""A whole leg of the default model in one kernel: features, network, draw, land and beaching."""

import math
import threading
import weakref
from typing import Any, NamedTuple

import numpy as np

from xdrift.compute.devices import Namespace, on_device
from xdrift.compute.kernels import compiled, inlined
from xdrift.density.features import extra_rows
from xdrift.density.fitted import Fitted
from xdrift.density.inputs import Given
from xdrift.density.local_statistics import regressors
from xdrift.density.multiscale import MultiscaleNetwork
from xdrift.density.support import NEAR
from xdrift.geo.land_kernel import is_near_coast, prefetch_clearance, wrapped
from xdrift.simulation.beaching import BEACHING_DRAW
from xdrift.simulation.kernels.draw import chosen, hashed, is_allowed, two_normals, uniform
from xdrift.simulation.kernels.network import (
    Packed,
    Scratch,
    displacement,
    normalise_weights,
    prefetch_statistics,
    read_statistics,
    run_layers,
    write_features,
)
from xdrift.simulation.particles import Particles, Saved
from xdrift.simulation.plan import Plan
from xdrift.simulation.water import MOST_DRAWS, Water
from xdrift.types import Array

_TILE = 112
"""Particles that a CPU takes through the leg together: enough for a fast matrix product, and so
few that their parts of the grids stay in the cache. It divides `BLOCK`."""

_packed: weakref.WeakKeyDictionary[Any, dict[str, Packed | None]] = weakref.WeakKeyDictionary()
_packing = threading.Lock()


class Sea(NamedTuple):
    """Where particles may go, where the model had data, and how they beach."""

    land: tuple
    support: Array
    support_grid: tuple[float, float, float, int, int]
    coastal_zone: float
    beaching: float
    refloating: float


class Clock(NamedTuple):
    """The steps of a leg."""

    first: int
    stop: int
    stride: int
    seasons: Array
    """A row for each step, as `write_features` takes it, or one row for them all."""


def packed(model: Fitted, xp: Namespace) -> Packed | None:
    """The model's network on a device, packed once in a process, if the kernel can run it."""
    if not isinstance(network := model.density, MultiscaleNetwork):
        return None
    if model.support.closeness.size < model.support.grid.size:
        return None
    with _packing:
        copies = _packed.setdefault(network, {})
        if xp.__name__ not in copies:
            net = Packed.of(network)
            copies[xp.__name__] = net and Packed._make(
                xp.asarray(a) if np.ndim(a) else a for a in net
            )
        return copies[xp.__name__]


def leg_arguments(
    plan: Plan, leg: slice, model: Fitted, water: Water, xp: Namespace
) -> tuple[Sea, Clock]:
    """All that `run_tiles` needs besides the network and the particles."""
    grid, beaching = model.support.grid, plan.beaching
    sea = Sea(
        water.mask(xp).kernel_arguments,
        on_device(model.support, xp).closeness,
        (float(grid.west), float(grid.south), float(grid.resolution), grid.columns, grid.rows),
        *((beaching.zone_km, *beaching.chances(plan.tau)) if beaching else (0.0, 0.0, 0.0)),
    )
    steps, inputs = plan.steps_of(leg), model.density.inputs
    phase = plan.season_at(np.array(steps)) if inputs.season else None
    given, like = Given(season=phase), np.zeros(1 if phase is None else len(steps))
    rows = [row for group in regressors(inputs, given, like) for row in group]
    rows += extra_rows(inputs, given, None, like)  # type: ignore[arg-type]
    seasons = np.array(np.reshape(rows, (len(rows), len(like))).T, "f4", order="C")
    return sea, Clock(steps.start, steps.stop, plan.stride, xp.asarray(seasons))


def run_fused(
    net: Packed, sea: Sea, clock: Clock, particles: Particles, saved: Saved, xp: Namespace
) -> None:
    """Take the particles through the leg in place, and fill ``saved``. A GPU needs one launch."""
    if xp is np:
        work = Scratch(*(np.zeros(shape, "f4") for shape in net.scratch_shapes(_TILE)))
        _run_on_cpu(0, len(particles.lon), net, sea, clock, particles, saved, work)
    else:
        from xdrift.simulation.kernels import gpu

        kernel = gpu.leg_kernel(net.scratch_shapes(1))
        gpu.launch(kernel, len(particles.lon), net, sea, clock, particles, saved)


@inlined
def run_tiles(
    begin: int,
    end: int,
    net: Packed,
    sea: Sea,
    clock: Clock,
    p: Particles,
    saved: Saved,
    work: Scratch,
) -> None:
    """The leg of the particles from ``begin`` to ``end``, as `stepping.py` has it in arrays."""
    for first in range(begin, end, len(work.hidden)):
        stop, save = min(first + len(work.hidden), end), 0
        for step in range(clock.first, clock.stop + 1):
            is_due = step == min(clock.first + save * clock.stride, clock.stop)
            if is_due and save < saved.lon.shape[1]:
                for i in range(first, stop):
                    _save(i, step, p, saved, save)
                save += 1
            if step == clock.stop:
                break
            count = 0
            for i in range(first, stop):
                if _is_afloat(i, step, p):
                    read_statistics(net, p.lon[i], p.lat[i], work, count)
                    count += 1
            if count:
                season = clock.seasons[min(step - clock.first, len(clock.seasons) - 1)]
                write_features(net, season, work, count)
                run_layers(net, work, count)
            row = 0
            for i in range(first, stop):
                if _is_afloat(i, step, p):
                    _move(i, hashed(p.key[i], step), net, sea, p, work, row)
                    row += 1
            # In a short loop of their own, these reads from a large raster wait side by side.
            for i in range(first, stop):
                if _is_afloat(i, step, p):
                    p.steps_outside_data[i] += not _is_near_data(p.lon[i], p.lat[i], sea)
            for i in range(first, stop):
                if sea.coastal_zone and p.release_step[i] <= step:
                    _beach_or_refloat(i, hashed(p.key[i], step), sea, p)


@inlined
def _is_afloat(i: int, step: int, p: Particles) -> bool:
    return p.release_step[i] <= step and not p.beached[i]


@inlined
def _save(i: int, step: int, p: Particles, saved: Saved, column: int) -> None:
    is_out = p.release_step[i] <= step
    saved.lon[i, column] = p.lon[i] if is_out else math.nan
    saved.lat[i, column] = p.lat[i] if is_out else math.nan
    saved.beached[i, column] = p.beached[i]


@inlined
def _move(
    i: int, key: np.uint64, net: Packed, sea: Sea, p: Particles, work: Scratch, row: int
) -> None:
    lon, lat, is_stuck = p.lon[i], p.lat[i], True
    normalise_weights(net, work.weights[row])
    for draw in range(MOST_DRAWS):
        u, v = two_normals(key, draw)
        component = chosen(work.weights[row], uniform(key, draw))
        dlon, dlat = displacement(net, work, row, component, u, v)
        if is_allowed(lon, lat, dlon, dlat, sea.land):
            lon, lat, is_stuck = lon + dlon, wrapped(lat + dlat), False
            if abs(lat) > 90:
                lon, lat = lon + 180, math.copysign(180, lat) - lat
            p.lon[i], p.lat[i] = wrapped(lon), lat
            prefetch_statistics(net, p.lon[i], lat)
            prefetch_clearance(p.lon[i], lat, *sea.land)
            break
    p.stuck_steps[i] += is_stuck


@inlined
def _is_near_data(lon: float, lat: float, sea: Sea) -> bool:
    """`Support.is_near`."""
    west, south, size, columns, rows = sea.support_grid
    x, y = (lon - west + 360 * (lon < west)) / size, (min(lat, 90 - size / 1000) - south) / size
    return x < columns and 0 <= y < rows and sea.support[int(y) * columns + int(x)] >= NEAR


@inlined
def _beach_or_refloat(i: int, key: np.uint64, sea: Sea, p: Particles) -> None:
    chance = uniform(key, BEACHING_DRAW)
    if p.beached[i]:
        p.beached[i] = chance >= sea.refloating
    elif chance < sea.beaching:
        p.beached[i] = is_near_coast(p.lon[i], p.lat[i], sea.coastal_zone, *sea.land)


_run_on_cpu = compiled(run_tiles)
