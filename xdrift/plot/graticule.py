"""Meridians, parallels and their labels."""

from typing import Any

import numpy as np
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xdrift.geo.grid import Box
from xdrift.plot import labels
from xdrift.plot.projections import POLAR, central_longitude, project

_LINES: dict[str, Any] = {"color": "0.35", "alpha": 0.3, "linewidth": 0.4, "zorder": 1.7}
_TEXT: dict[str, Any] = {"fontsize": "small", "color": "0.25"}
_STEPS = [1, 2, 3, 5, 6, 10]


def add_ticks(ax: Any, middle: float, *, labelled: bool) -> None:
    """Label axes whose x and y are degrees, with x counted from ``middle``."""
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: labels.longitude(x + middle)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: labels.latitude(y)))
    ax.xaxis.set_major_locator(_SpacedLocator("auto", steps=_STEPS))
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=_STEPS))
    ax.xaxis.set_visible(True)
    ax.yaxis.set_visible(True)
    ax.tick_params(labelsize=_TEXT["fontsize"], labelcolor=_TEXT["color"], length=2.5, width=0.6)
    if not labelled:
        ax.tick_params(labelleft=False, labelbottom=False)


def add_graticule(ax: Any, box: Box, *, whole: bool, disc: bool, labelled: bool) -> None:
    """Draw the lines of a curved projection: the ``whole`` of it, a polar ``disc``, or a part."""
    projection = ax.projection
    if disc:
        _add_disc(ax, box, labelled)
    elif whole and not isinstance(projection, POLAR) and _is_oval(projection):
        _add_world(ax, labelled)
    else:
        sides = {"bottom": "x", "left": "y"} if labelled and not whole else False
        lines = ax.gridlines(draw_labels=sides, x_inline=False, y_inline=False, **_LINES)
        lines.rotate_labels = False
        lines.xlabel_style = lines.ylabel_style = _TEXT


class _SpacedLocator(MaxNLocator):
    """Leaves room for labels as long as "122.45°W"."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        self.set_params(nbins=int(np.clip(axis.get_tick_space() * 0.6, 2, 7)))
        return super().__call__()


def _is_oval(projection: Any) -> bool:
    return projection.proj4_params.get("proj") in ("robin", "eqearth", "moll", "eck4", "eck6")


def _add_world(ax: Any, labelled: bool) -> None:
    middle = central_longitude(ax.projection)
    across, up = middle + np.linspace(-179.999, 179.999, 3), np.linspace(-90, 90, 61)
    for lat in range(-60, 61, 30):
        x, y = _add_line(ax, across, np.full(3, lat))
        if labelled:
            _add_label(ax, labels.latitude(lat), x[0], y[0], (-4 - abs(lat) / 15, 0), "right")
    flat_poles = ax.projection.proj4_params["proj"] != "moll"
    for lon in range(-180, 180, 60):
        if (lon - middle) % 360 != 180:
            x, y = _add_line(ax, np.full(up.size, lon), up)
            if labelled and flat_poles:
                _add_label(ax, labels.longitude(lon), x[0], y[0], (0, -9), "center")


def _add_disc(ax: Any, box: Box, labelled: bool) -> None:
    pole, rim = (90, box.south) if box.north > 0 else (-90, box.north)
    turn = np.linspace(0, 2 * np.pi, 181)
    ax.set_boundary(Path(0.5 + 0.5 * np.c_[np.cos(turn), np.sin(turn)]), transform=ax.transAxes)
    around = np.linspace(-180, 180, 181)
    for lat in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*sorted((pole, rim))):
        if abs(rim) + abs(pole - rim) / 10 < abs(lat) < 90:
            x, y = _add_line(ax, around, np.full(around.size, lat))
            if labelled:
                _add_label(ax, labels.latitude(lat), x[157], y[157], (0, 0), "center")
    for lon in range(-180, 180, 30):
        x, y = _add_line(ax, np.full(2, lon), np.array([pole, rim]))
        if labelled and lon % 60 == 30:
            outward = np.array([x[1], y[1]]) / np.hypot(x[1], y[1])
            _add_label(ax, labels.longitude(lon), x[1], y[1], outward * (20, 9), "center")


def _add_line(ax: Any, lon: Any, lat: Any) -> tuple[Any, Any]:
    x, y = project(ax.projection, lon.astype(float), lat.astype(float))
    ax.plot(x, y, transform=ax.transData, scalex=False, scaley=False, **_LINES)
    return x, y


def _add_label(ax: Any, text: str, x: float, y: float, offset: Any, align: str) -> None:
    ax.annotate(
        text,
        (x, y),
        tuple(offset),
        xycoords=ax.transData,
        textcoords="offset points",
        ha=align,
        va="center",
        annotation_clip=False,
        **_TEXT,
    )
