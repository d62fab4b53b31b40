"""The lags, durations, regions and starts that suit a data set, from a bay to the globe."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.analysis.pair_sample import PairSample
from xdrift.errors import DriftError
from xdrift.geo.grid import Box, Grid
from xdrift.geo.regions import PAPER_REGIONS, Region, named_regions
from xdrift.geo.sphere import KM_PER_DEGREE, to_metres, wrap_longitude
from xdrift.timespan import DAYS_PER_YEAR
from xdrift.tracks import Pairs, Summary, pair_blocks

_LAGS = [4, 2, 1, *(hours / 24 for hours in (12, 6, 3, 2, 1))]
_LAGS += [minutes / 1440 for minutes in (30, 15, 10, 5, 2, 1)]
_LAGS_IN_A_TRACK = 7
_DISPLACEMENTS_ACROSS = 5
_OPEN_SEA_KM = 1000
_MOST_STEPS = 4000
_CELLS = [0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1]
_FEWEST_CELLS_ACROSS = 6
_DRIFTERS_IN_A_CELL = 4


def choose_tau(ds: xr.Dataset, summary: Summary, box: Box) -> float:
    """Four days, as in the paper, or the longest round lag that the tracks and their area allow."""
    if not summary.step_days:
        raise DriftError("No track has two fixes, so there are no displacements to report on.")
    across = span_km(box)
    for lag in _LAGS:
        if lag <= summary.step_days:
            break
        if lag * _LAGS_IN_A_TRACK > track_days(summary):
            continue
        tau = _on_steps(lag, summary.step_days)
        if across > _OPEN_SEA_KM or _typical_km(ds, tau) * _DISPLACEMENTS_ACROSS <= across:
            return tau
    return summary.step_days


def longer_tau(tau: float, summary: Summary) -> float:
    """The paper's 14 days to its 4, or twice ``tau`` if the tracks are too short for that."""
    factor = 3.5 if track_days(summary) >= 10 * tau else 2
    return _on_steps(factor * tau, summary.step_days or tau)


def simulated_days(tau: float, summary: Summary, is_global: bool) -> float:
    """Ten years for the globe. A region is left sooner, so there it is about a track's length."""
    if is_global:
        return min(10 * DAYS_PER_YEAR, _MOST_STEPS * tau)
    return 10 * tau * int(np.clip(round(track_days(summary) / tau / 10), 1, 100))


def track_days(summary: Summary) -> float:
    """The mean time for which a drifter is observed."""
    return summary.drifter_days / summary.tracks


def span_km(box: Box) -> float:
    """The longer side of a box."""
    return max(_sides(box)) * KM_PER_DEGREE


def choose_regions(pairs: Pairs, box: Box) -> dict[str, Region]:
    """Those of the paper that an ocean-wide data set samples, or else two halves of the data."""
    shares = {name: b.contains(pairs.lon, pairs.lat).mean() for name, b in PAPER_REGIONS.items()}
    if box.width > 60 and (sampled := [name for name, share in shares.items() if share > 0.001]):
        return named_regions(sampled)
    wide, high = _sides(box)
    margin = max(wide, high) / 100 + 1e-6
    box = box.padded(margin, margin)
    west, east, south, north = box.west, box.east, box.south, box.north
    if wide > high:
        cut = west + float(np.median((pairs.lon - west) % 360))
        cut = float(np.clip(cut, west + margin, east - margin))
        return named_regions({"west": (west, cut, south, north), "east": (cut, east, south, north)})
    cut = float(np.clip(np.median(pairs.lat), south + margin, north - margin))
    return named_regions({"south": (west, east, south, cut), "north": (west, east, cut, north)})


def matrix_cell(pairs: Pairs, box: Box) -> float:
    """The finest round cell, no smaller than a usual displacement, that several drifters share."""
    least = np.median(np.hypot(pairs.dlon, pairs.dlat))
    most = max(box.width, box.height) / _FEWEST_CELLS_ACROSS
    sizes = [size for size in _CELLS if size <= most] or _CELLS[:1]
    for size in (size for size in sizes if size >= least):
        cell = Grid.covering(Box(), size).cell(pairs.lon, pairs.lat)
        if (
            pd.Series(pairs.track).groupby(cell).transform("nunique").median()
            >= _DRIFTERS_IN_A_CELL
        ):
            return size
    return sizes[-1]


def choose_starts(pairs: Pairs, resolution: float) -> tuple[list[float], list[float]]:
    """Two fixes in well-sampled cells: where the mean flow is fastest, and where it is slowest."""
    dx, dy = to_metres(pairs.dlon, pairs.dlat, pairs.lat)
    cell = Grid.covering(Box(), resolution).cell(pairs.lon, pairs.lat)
    table = pd.DataFrame({"dx": dx, "dy": dy, "track": pairs.track}).groupby(cell)
    drifters = table["track"].nunique()
    means = table[["dx", "dy"]].mean()[drifters >= drifters.quantile(0.8, interpolation="lower")]
    speed = np.hypot(means["dx"], means["dy"])
    chosen = []
    for each in dict.fromkeys([speed.idxmax(), speed.idxmin()]):
        inside = np.flatnonzero(cell == each)
        x, y = wrap_longitude(pairs.lon[inside] - pairs.lon[inside[0]]), pairs.lat[inside]
        chosen.append(inside[np.hypot(x - x.mean(), y - y.mean()).argmin()])
    return pairs.lon[chosen].tolist(), pairs.lat[chosen].tolist()


def _sides(box: Box) -> tuple[float, float]:
    return box.width * math.cos(math.radians((box.south + box.north) / 2)), box.height


def _on_steps(lag: float, step: float) -> float:
    """A lag of only a few sampling steps is made a whole number of them."""
    return lag if lag >= 8 * step else max(math.floor(lag / step + 0.5), 1) * step


def _typical_km(ds: xr.Dataset, tau: float) -> float:
    try:
        pairs = PairSample.of(pair_blocks(ds, tau), 20_000).pairs
    except DriftError:  # Gaps leave no pairs at this lag.
        return math.inf
    return float(np.median(np.hypot(*to_metres(pairs.dlon, pairs.dlat, pairs.lat)))) / 1000
