"""A map to draw on: axes with land and a graticule, whether they are cartopy's or plain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from xdrift.errors import DriftError
from xdrift.geo.grid import Box
from xdrift.geo.sphere import wrap_longitude
from xdrift.limits import Limit
from xdrift.plot import projections
from xdrift.plot.coast import add_land
from xdrift.plot.graticule import add_graticule, add_ticks
from xdrift.plot.projections import is_flat
from xdrift.types import Array

Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray
"""One axes, or one for each panel."""

PANELS = Limit(64, "panels in a figure")
HALO = [withStroke(linewidth=3, foreground="white")]

_INSIDE_SEAM = 180 - 1e-7


@dataclass(frozen=True)
class Chart:
    """Axes that show part of the globe. Make one with `chart` or `charts`."""

    ax: Any
    middle: float
    """The longitude opposite the seam, where the map is cut."""

    @property
    def projection(self) -> Any:
        """The cartopy projection, or None for plain axes."""
        return getattr(self.ax, "projection", None)

    @property
    def box(self) -> Box:
        """A box that holds all that is in view."""
        return projections.box_in((*self.ax.get_xlim(), *self.ax.get_ylim()), self.projection)

    def xy(self, lon: Any, lat: Any) -> tuple[Array, Array]:
        """Positions in the data coordinates of the axes, to draw with no ``transform``."""
        lon, lat = np.broadcast_arrays(np.asarray(lon, float), np.asarray(lat, float))
        return self.from_middle(wrap_longitude(lon - self.middle), lat)

    def from_middle(self, east: Array, lat: Array) -> tuple[Array, Array]:
        """As `xy`, for degrees east of `middle`. Those past the seam are held at its edge."""
        if self.projection is None:
            return east + self.middle, lat
        if is_flat(self.projection):
            return east, lat
        lon = np.clip(east, -_INSIDE_SEAM, _INSIDE_SEAM) + self.middle
        return projections.project(self.projection, lon, lat)

    def path(self, lon: Any, lat: Any) -> tuple[Array, Array]:
        """As `xy` for a line, which leaves at the seam and comes back on the other side."""
        east, lat = wrap_longitude(np.asarray(lon, float) - self.middle), np.asarray(lat, float)
        before = np.flatnonzero(np.abs(np.diff(east)) > 180)
        edge = np.copysign(180, east[before])
        step = east[before + 1] + 2 * edge - east[before]
        share = (edge - east[before]) / np.where(step == 0, 1, step)
        crossing = lat[before] + share * (lat[before + 1] - lat[before])
        where, gap = np.repeat(before + 1, 3), np.full(before.size, np.nan)
        east = np.insert(east, where, np.c_[edge, gap, -edge].ravel())
        return self.from_middle(east, np.insert(lat, where, np.c_[crossing, gap, crossing].ravel()))

    def line(self, lon: Any, lat: Any, **style: Any) -> Any:
        """Draw a line through positions, broken at NaN and with no streak at the seam."""
        return self.ax.plot(*self.path(lon, lat), transform=self.ax.transData, **style)[0]

    def mark(self, lon: Any, lat: Any, **style: Any) -> Any:
        """Mark positions, by default with the yellow dot of a start."""
        dot = {"marker": "o", "ms": 6, "mfc": "#ffd92f", "mec": "black", "mew": 0.8, "zorder": 5}
        x, y = self.xy(np.ravel(lon), np.ravel(lat))
        return self.ax.plot(x, y, ls="none", transform=self.ax.transData, **(dot | style))[0]

    def text(self, lon: float, lat: float, text: str, **style: Any) -> Any:
        """Write at a position, with a halo that keeps it legible on any colour."""
        x, y = self.xy([lon], [lat])
        plain = {"ha": "center", "va": "center", "path_effects": HALO, "zorder": 6, "clip_on": True}
        return self.ax.text(x[0], y[0], text, transform=self.ax.transData, **(plain | style))


def chart(box: Box, ax: Axes | None = None, *, projection: Any = None) -> Chart:
    """Make a map of ``box``, on ``ax`` or in a new figure.

    Axes that are a chart already, or whose limits the user has set, keep their view.
    """
    return charts(box, 1, ax, projection=projection)[0]


def charts(
    box: Box | list[Box],
    count: int,
    ax: Any = None,
    *,
    projection: Any = None,
    columns: int | None = None,
    bars: bool = False,
) -> list[Chart]:
    """Make ``count`` maps of a box, or of one each. ``bars`` leaves each room for a colour bar."""
    PANELS.check(count, "Select fewer, as in field.isel(time=[0, -1]).")
    boxes = box if isinstance(box, list) else [box] * count
    if ax is not None:
        if projection is not None:
            raise DriftError("Give ax= or projection=, not both: axes keep their own projection.")
        return [
            _with_coast_and_ticks(*pair, True)
            for pair in zip(given_axes(ax, count), boxes, strict=True)
        ]
    if not (projection is None or isinstance(projection, ccrs.Projection)):
        raise DriftError(
            f"projection={projection!r:.60} will not do: give one of cartopy's, such as "
            "cartopy.crs.Robinson(central_longitude=200)."
        )
    chosen = [projection or projections.projection_for(each) for each in boxes]
    shape = float(np.clip(projections.shape_of(boxes[0], chosen[0]), 0.3, 6))
    columns = min(columns or _columns(count, shape), count)
    rows = math.ceil(count / columns)
    width = min((8.0 if columns == 1 else 10.5) / columns, (4.8 if rows == 1 else 3.6) * shape)
    size = (width + 0.4 + 0.9 * bars) * columns + 1.6, (width / shape + 0.45) * rows + 0.4
    figure = plt.figure(figsize=size, layout="compressed")
    figure.get_layout_engine().set(w_pad=0.07, h_pad=0.06)  # type: ignore[union-attr, call-arg]
    grid = figure.add_gridspec(rows, columns)
    made = []
    for index, (each, its_box) in enumerate(zip(chosen, boxes, strict=True)):
        ax = figure.add_subplot(grid[index], projection=each)
        made.append(_with_coast_and_ticks(ax, its_box, labelled=count <= 2 or is_flat(each)))
        if is_flat(each) and isinstance(box, Box):
            ax.tick_params(labelleft=index % columns == 0, labelbottom=index + columns >= count)
    return made


def is_chart(ax: Any) -> bool:
    """Whether ``ax`` holds a map from this package, and has not been cleared since."""
    return hasattr(ax, "_xdrift_chart") and any(each.get_gid() == "land" for each in ax.collections)


def given_axes(ax: Any, count: int) -> list[Axes]:
    """Return the argument ``ax`` as a list of ``count`` axes, or refuse it."""
    axes = list(np.ravel(np.asarray(ax, object)))
    if not all(isinstance(each, Axes) for each in axes):
        raise DriftError(f"ax={ax!r:.60} will not do: give Matplotlib axes, from plt.subplots().")
    if len(axes) != count:
        raise DriftError(
            f"This plot has {count} panel{'s' * (count != 1)}, but ax= holds {len(axes)}. Give "
            "one axes for each panel, or select one variable, time or member to draw."
        )
    return axes


def axes_of(made: list[Chart]) -> Any:
    """What a plot returns: its axes, or an array of them if there are several."""
    return made[0].ax if len(made) == 1 else np.array([each.ax for each in made], object)


def _columns(count: int, shape: float) -> int:
    """The number that wastes least of a page a little wider than it is high."""

    def cost(columns: int) -> float:
        rows = math.ceil(count / columns)
        return abs(math.log(columns * shape / rows / 1.5)) + 0.5 * (rows * columns - count)

    return min(range(1, min(count, 6) + 1), key=cost)


def _with_coast_and_ticks(ax: Any, box: Box, labelled: bool) -> Chart:
    if is_chart(ax):
        return ax._xdrift_chart
    projection = getattr(ax, "projection", None)
    is_free = ax.get_autoscalex_on() and ax.get_autoscaley_on()
    if is_free:
        left, right, bottom, top = projections.limits_of(box, projection)
        ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_autoscale_on(False)
    if projection is None:
        made = Chart(ax, float(np.mean(ax.get_xlim())))
    else:
        made = Chart(ax, projections.central_longitude(projection))
    if is_flat(projection):
        ax.set_aspect(projections.stretch(made.box))
        add_ticks(ax, 0 if projection is None else made.middle, labelled=labelled)
    else:
        whole = np.allclose(ax.get_xlim(), ax.projection.x_limits, rtol=1e-3)
        disc = is_free and projections.is_polar_cap(box)
        disc = disc and isinstance(projection, projections.POLAR)
        add_graticule(ax, box, whole=whole, disc=disc, labelled=labelled)
    for spine in ax.spines.values():
        spine.set(linewidth=0.6, edgecolor="0.25")
    add_land(ax)
    ax._xdrift_chart = made
    return made
