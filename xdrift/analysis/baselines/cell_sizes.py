"""What both baselines share: their grid, and where they had data."""

from xdrift.analysis.pair_sample import PairSample
from xdrift.density.support import Support
from xdrift.errors import DriftError, positive_number
from xdrift.geo.grid import Box, Grid
from xdrift.limits import GRID_AXIS

SUPPORT_PAIRS = 1_500_000
"""The most pairs that are held at once, to find where the data were."""

FINEST = 360 / GRID_AXIS.most
"""Degrees, about 40 m."""


def global_grid(resolution: float) -> Grid:
    """The grid that a baseline numbers its cells on. Only those with data are ever stored."""
    if not FINEST <= positive_number(resolution, "resolution", "degrees") <= 180:
        raise DriftError(f"resolution={resolution!r} will not do: give {FINEST:g} to 180 degrees.")
    return Grid.covering(Box(), resolution)


def round_sizes(smallest: float, largest: float) -> list[float]:
    """Round cell sizes in degrees, ten to a decade, from coarse to fine. There is always one."""
    steps = (7.5, 6, 5, 4, 3, 2.5, 2, 1.5, 1.25, 1)
    sizes = [round(step * 10.0**power, 8) for power in range(1, -5, -1) for step in steps]
    sizes = [size for size in sizes if size >= FINEST]
    below = [size for size in sizes if size <= largest] or sizes[-1:]
    return [size for size in below if size >= smallest] or below[:1]


def support_of(sample: PairSample) -> Support:
    """Where the sampled pairs were."""
    pairs = sample.pairs
    return Support.of(pairs.lon, pairs.lat, pairs.dlon, pairs.dlat)
