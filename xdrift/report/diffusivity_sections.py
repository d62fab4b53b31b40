"""The report's diffusivity: the long-time limit, the curve against lag, and the paper's maps."""

import contextlib
from collections.abc import Iterator

import numpy as np
import xarray as xr

from xdrift import plot
from xdrift.diffusivity import diffusivity, diffusivity_curve, diffusivity_tensor, eddy_diffusivity
from xdrift.errors import DriftError
from xdrift.geo.grid import Box, Grid
from xdrift.report.page import Block, Figure, Headline, Saved, Text, rounded
from xdrift.report.study import Study, computed
from xdrift.timespan import describe

_CURVE_BOX = 10  # Degrees.


def long_time(study: Study) -> Iterator[Block]:
    """The diffusivity's limit, where it has converged."""
    field = computed(eddy_diffusivity(study.with_memory, seed=study.seed, **study.grid))
    yield Saved("eddy_diffusivity", field)
    minor, converged = field["minor"], field["minor_converged"]
    share = float(converged.where(minor.notnull()).weighted(_areas(minor)).mean())
    lag = describe(field.attrs["lag_days"])
    if not share:
        raise DriftError(f"The diffusivity has not converged anywhere after {lag}.")
    low, middle, high = _quantiles(minor.where(converged))
    yield Headline(f"{middle} m² s⁻¹", "median long-time diffusivity")
    yield Text(
        f"The long-time diffusivity is the one to use in another model. It comes from particles "
        f"that a network with memory carries for {lag}. It has converged over {share:.0%} of the "
        f"mapped area. There its median is {middle} m² s⁻¹, and 80% of the values lie between "
        f"{low} and {high}."
    )
    caption = "The long-time diffusivity across the flow, hatched where it has not converged."
    yield Figure.of(plot.map(minor, hatch=minor.notnull() & ~converged), caption)


def against_lag(study: Study) -> Iterator[Block]:
    """The model beside the classical estimates, where the data are densest."""
    box, model = study.box, None
    if max(box.width, box.height) > 2 * _CURVE_BOX:
        grid, pairs = Grid.covering(Box(), _CURVE_BOX), study.sample.pairs
        row, column = divmod(np.bincount(grid.cell(pairs.lon, pairs.lat)).argmax(), grid.columns)
        west, south = grid.west + column * _CURVE_BOX, grid.south + row * _CURVE_BOX
        box = Box(west, west + _CURVE_BOX, south, south + _CURVE_BOX)
    with contextlib.suppress(DriftError):
        model = study.with_memory
    ranges = (box.west, box.east), (box.south, box.north)
    curve = diffusivity_curve(
        study.ds, model, lon=ranges[0], lat=ranges[1], max_gap=study.max_gap, seed=study.seed
    )
    yield Saved("diffusivity_curve", curve)
    caption = (
        "Diffusivity against lag, with 95% intervals. The solid curves have the same definition, "
        "and should agree. The Davis estimate has the same limit, and reaches it sooner."
    )
    yield Figure.of(plot.diffusivity_curve(curve), caption)


def over_tau(study: Study) -> Iterator[Block]:
    """The paper's diffusivity, and its anisotropy."""
    tensor = computed(diffusivity_tensor(study.model, **study.grid))
    minor = tensor["minor"].rename("diffusivity")
    yield Saved("diffusivity", tensor.rename(minor="diffusivity"))
    low, middle, high = _quantiles(minor)
    yield Headline(f"{middle} m² s⁻¹", "median diffusivity over τ")
    yield Text(
        "The diffusivity over τ is the smaller eigenvalue of the displacement's covariance, over "
        "2τ. It lies across the flow, where shear inflates it least. Its median over the mapped "
        f"area is {middle} m² s⁻¹, and 80% of that area lies between {low} and {high}."
    )
    caption = "The diffusivity over τ, on a log scale."
    yield Figure.of(plot.diffusivity(minor, hatch=study.hatch), caption)
    caption = "The whole tensor. Each ellipse has the shape into which a small patch spreads."
    yield Figure.of(plot.ellipses(tensor), caption)


def change_with_tau(study: Study) -> Iterator[Block]:
    """How the paper's diffusivity depends on the time lag of the fit."""
    other, base = (diffusivity(m, **study.grid).compute() for m in (study.longer, study.model))
    change = computed((other - base).rename("diffusivity_difference"))
    change.attrs = {
        "long_name": "difference in minor diffusivity",
        "units": "m2 s-1",
        "tau_days": study.longer.tau,
        "reference_tau_days": study.tau,
    }
    yield Saved("diffusivity_difference", change)
    caption = (
        f"The diffusivity from a lag of {describe(study.longer.tau)} less that from "
        f"{describe(study.tau)}. It would be zero if spreading were purely diffusive."
    )
    yield Figure.of(plot.difference(other, base), caption)


def _areas(field: xr.DataArray) -> xr.DataArray:
    return field["lat"].copy(data=np.cos(np.radians(field["lat"].values)))


def _quantiles(field: xr.DataArray) -> list[str]:
    """The 10, 50 and 90% quantiles by area."""
    return list(map(rounded, field.weighted(_areas(field)).quantile([0.1, 0.5, 0.9]).values))
