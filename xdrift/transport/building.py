"""Make the transfer operator of a model."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from xdrift.analysis.named_models import require_forward
from xdrift.density.fitted import BATCH, Fitted, mixture_at
from xdrift.density.inputs import Given
from xdrift.density.transition_matrix import TransitionMatrix
from xdrift.errors import DriftError, warn, whole_number
from xdrift.geo.grid import Grid
from xdrift.geo.sphere import METRES_PER_DEGREE, Array
from xdrift.limits import Limit
from xdrift.simulation.water import Water
from xdrift.timespan import SECONDS_PER_DAY, TimeSpan, describe, to_days
from xdrift.transport.counted import counted_chain
from xdrift.transport.integration import Integral
from xdrift.transport.operator import TransferOperator
from xdrift.transport.shoreline import water_cells
from xdrift.transport.states import GRID_CELLS, Cells

SUBSTEPS = Limit(1000, "times tau in one step")

_WIDE_ENOUGH_FOR_1_DEGREE = 20


def transfer_operator(
    model: Fitted,
    resolution: float | None = None,
    *,
    lon: Any = None,
    lat: Any = None,
    step: TimeSpan | None = None,
    given: Mapping[str, Any] | None = None,
    seasons: int | None = None,
    land: Any = True,
    rejection: str = "path",
    samples: int = 2048,
    seed: int = 0,
) -> TransferOperator:
    """Integrate the density over ocean cells, to give a sparse Markov chain.

    An entry is the probability that a particle anywhere in the water of one cell is in another
    one step later, with land treated as `simulate` treats it. The rows are computed at once, in
    chunks on Dask.

    Cells of side Δ add a diffusivity of about Δ² / (12 ``step``): 3,000 m2 s-1 at 1° and 4 days.
    Finer cells or a longer step reduce it, and a warning is given if it exceeds the model's own.
    A chain has no memory, so that of a model lasts only within a step.

    Parameters
    ----------
    resolution : float, optional
        The side of a cell in degrees. The default is 1. A domain under 20° across gets finer
        cells, as a map does, and a counted transition matrix keeps its own.
    lon, lat : tuple of float, optional
        The ranges of a regional domain; the default is the extent of the training data. Mass that
        leaves does not come back, and is reported as ``escaped``.
    step : time span, optional
        A multiple of ``tau``, which is the default. Particles are followed through the whole step
        before they are put in cells, so this is not a power of the one-step matrix.
    given : dict, optional
        One value for each covariate, by name. One that is left out is averaged over.
    seasons : int, optional
        For a seasonal model, the number of matrices in the yearly cycle: 12 by default. With 1,
        the model's average over the year is used.
    land, rejection : optional
        The coastline, and the rule that keeps particles off it, as for `simulate`.
    samples : int, default 2048
        Quadrature points for each cell. More give smoother rows, in proportionally more time.
    seed : int, default 0
        Fixes the points.

    Returns
    -------
    TransferOperator

    Examples
    --------
    >>> operator = model.transfer_operator(resolution=1)
    >>> plume = operator.push_forward(lon=-74.5, lat=34.5, duration="1y")
    >>> gyres = operator.provinces(5)
    """
    require_forward(model, "A transfer operator, whose origins() looks back in time,")
    substeps = _substeps(step, model.tau)
    covariates = _covariates(model, given)
    parts_of_year = _seasons(model, seasons)
    samples = whole_number(samples, "samples", least=64, most=2**20)
    seed = whole_number(seed, "seed", least=0)
    days = substeps * model.tau
    attrs = model.settings | {"step_days": days}
    if isinstance(model.density, TransitionMatrix):
        cells, moves = counted_chain(model.density, resolution, lon, lat, substeps, model.support)
        return TransferOperator(
            cells, (moves,), days, attrs | {"resolution": cells.grid.resolution}
        )

    grid = _grid(model, lon, lat, resolution)
    water = Water.of(model, land=land, rejection=rejection)
    cells = water_cells(grid, water.is_land, model.support.is_near)
    attrs |= {"resolution": grid.resolution, "samples": samples, "seed": seed, **water.settings}
    attrs |= {f"given_{name}": str(value) for name, value in (given or {}).items()}
    attrs |= _diffusivities(model, cells, covariates, substeps)
    if len(parts_of_year) > 1:
        attrs["seasons"] = len(parts_of_year)
    if model.density.inputs.memory:
        attrs["memory"] = "dropped between steps"
        warn(
            "The chain drops this model's memory: each step of "
            f"{describe(days)} starts with the past unknown, so mass spreads less than in "
            f"simulate(). Memory is kept within a step, so step={8 * model.tau:g} restores most."
        )
    integral = Integral(model, water, cells, substeps, covariates, samples, seed)
    return TransferOperator(cells, integral.cycle(parts_of_year), days, attrs)


def _grid(model: Fitted, lon: Any, lat: Any, resolution: float | None) -> Grid:
    box = model.support.domain.with_ranges(lon, lat)
    if resolution is None and max(box.width, box.height) >= _WIDE_ENOUGH_FOR_1_DEGREE:
        resolution = 1
    grid = model.support.map_grid(lon, lat, resolution)
    GRID_CELLS.check(grid.size, "Give a coarser resolution or a smaller domain.")
    return grid


def _substeps(step: TimeSpan | None, tau: float) -> int:
    ratio = 1.0 if step is None else to_days(step, "step") / tau
    SUBSTEPS.check(ratio, "Give a shorter step; a plain number is read as days.")
    if not math.isclose(ratio, round(ratio), rel_tol=1e-6):
        raise DriftError(
            f"step={step!r} is not a multiple of the model's tau, {describe(tau)}. Give one that "
            f"is, such as step={math.ceil(ratio) * tau:.8g} (days)."
        )
    return round(ratio)


def _covariates(model: Fitted, given: Mapping[str, Any] | None) -> dict[str, Array]:
    covariates = model.density.inputs.covariates_of(given)
    for name, value in covariates.items():
        if value.size != 1:
            raise DriftError(f"Give one value for {name!r}, and build an operator for each value.")
    return {name: value.item() for name, value in covariates.items()}


def _seasons(model: Fitted, seasons: int | None) -> list[float | None]:
    """The middle of each part of the year, or a single None for the average."""
    is_seasonal = model.density.inputs.season
    if seasons is None:
        seasons = model.attrs.get("operator_seasons", 12) if is_seasonal else 1
    if (count := whole_number(seasons, "seasons", most=366)) == 1:
        return [None]
    if not is_seasonal:
        raise DriftError("This model has no seasons. Leave seasons= out, or fit with season=True.")
    return [(part + 0.5) / count for part in range(count)]


def _diffusivities(
    model: Fitted, cells: Cells, covariates: Mapping[str, Array], substeps: int
) -> dict[str, float]:
    """The cells' and the model's typical diffusivity, with a warning if the cells' is greater."""
    if not cells.sampled.any():
        warn("The model had no data in this domain, so the operator is all extrapolation.")
    area = (cells.area * (cells.sampled | ~cells.sampled.any())).cumsum()
    some = area.searchsorted((np.arange(BATCH) + 0.5) / BATCH * area[-1])
    lon, lat = cells.lon[some], cells.lat[some]
    given = Given(covariates={name: np.full(BATCH, value) for name, value in covariates.items()})
    cov = mixture_at(model.density, lon, lat, given).in_metres(lat).covariance()
    seconds, size = model.tau * SECONDS_PER_DAY, cells.grid.resolution
    own = float(np.median(cov.xx + cov.yy)) / (4 * seconds)
    side_squared = (size * METRES_PER_DEGREE) ** 2 * (1 + np.cos(np.radians(lat)) ** 2) / 2
    added = float(np.median(side_squared)) / (12 * seconds * substeps)
    if added > own:
        longer = math.ceil(2 * substeps * added / own) * model.tau
        warn(
            f"Cells of {size:g}° are too coarse for this model: they add a diffusivity of about "
            f"{_rounded(added)} m2 s-1 to its typical {_rounded(own)}, so mass spreads too fast. "
            f"To bring that under half, give step={longer:.8g} (days), or a resolution of "
            f"{size * math.sqrt(own / added / 2):.2g} or finer."
        )
    return {"cell_diffusivity_m2_s": added, "model_diffusivity_m2_s": own}


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"
