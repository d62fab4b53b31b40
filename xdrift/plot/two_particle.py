"""Figures of how pairs separate, with the slopes that theory expects."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from xdrift.calls import public
from xdrift.errors import DriftError, one_of, whole_number
from xdrift.plot import labels
from xdrift.plot.curves import PALETTE, line_axes, require
from xdrift.types import Array

Results: TypeAlias = xr.Dataset | Mapping[str, xr.Dataset]

_SLOPES: dict[str | int, dict[str, float]] = {
    "rms": {"$t^{1/2}$ diffusive": 1 / 2, "$t$ ballistic": 1, "$t^{3/2}$ Richardson": 3 / 2},
    "diffusivity": {"$r^{4/3}$ Richardson": 4 / 3, "$r^2$ exponential": 2},
    "fsle": {
        "exponential": 0,
        r"$\delta^{-2/3}$ Richardson": -2 / 3,
        r"$\delta^{-2}$ diffusive": -2,
    },
    2: {"$r^{2/3}$ energy": 2 / 3, "$r^2$ enstrophy": 2},
    3: {"$r$ energy": 1, "$r^3$ enstrophy": 3},
}
_KURTOSES = {"diffusive": 2, "Richardson": 5.6}
_GREY = "0.45"


@public
def relative_dispersion(result: Results, *, statistic: str = "rms", ax: Axes | None = None) -> Axes:
    """Draw observed or simulated relative dispersion, with its intervals and reference slopes.

    Parameters
    ----------
    result : xarray.Dataset, or dict of them by name
        From ``ds.drift.relative_dispersion`` or a `TwoParticleModel`'s.
    statistic : {"rms", "diffusivity", "kurtosis"}
        "rms" also draws the median. The diffusivity is drawn against the rms separation.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import xdrift
    >>> spread = xdrift.tutorial.random_walks(200, 40).drift.relative_dispersion(separation=30)
    >>> xdrift.plot.relative_dispersion(spread).get_ylabel()
    'separation (km)'
    """
    one_of(statistic, "statistic", ("rms", "diffusivity", "kurtosis"))
    named = _named(result, ("rms", "median", statistic), "ds.drift.relative_dispersion")
    named = {name: each.isel(lag=each["lag"] > 0).sortby("lag") for name, each in named.items()}
    longest = max(each["lag"].values.max(initial=0) for each in named.values())
    factor, unit = (24, "hours") if longest < 3 else (1, "days")
    ax = line_axes(ax)
    for number, (name, each) in enumerate(named.items()):
        colour, lags = PALETTE[number % len(PALETTE)], each["lag"].values * factor
        if statistic == "rms":
            _curve(ax, lags, each, "rms", colour, _label(name, "root mean square"))
            _curve(ax, lags, each, "median", colour, _label(name, "median"), "--s")
        else:
            x = each["rms"].values if statistic == "diffusivity" else lags
            _curve(ax, x, each, statistic, colour, _label(name))
    lag, separation = f"time since release ({unit})", "separation (km)"
    title, x_label, y_label = {
        "rms": ("dispersion", lag, separation),
        "diffusivity": ("diffusivity", f"root mean square {separation}", "diffusivity (m² s⁻¹)"),
        "kurtosis": ("dispersion: kurtosis", lag, "kurtosis of the separation"),
    }[statistic]
    _finish(ax, f"Relative {title}", x_label, y_label, _SLOPES.get(statistic, {}))
    for name, value in _KURTOSES.items() if statistic == "kurtosis" else ():
        ax.axhline(value, color=_GREY, lw=0.8, ls=":")
        place = ax.get_yaxis_transform()
        ax.text(0.01, value, name, color=_GREY, size="small", va="bottom", transform=place)
        ax.set_ylim(min(ax.get_ylim()[0], 0.8 * value), max(ax.get_ylim()[1], 1.3 * value))
    return ax


@public
def fsle(result: Results, *, ax: Axes | None = None) -> Axes:
    """Draw the finite-size Lyapunov exponent against separation, with reference slopes.

    A marker is hollow where over a third of the pairs never reach the next scale, so that the
    exponent is too high.

    Parameters
    ----------
    result : xarray.Dataset, or dict of them by name
        From ``ds.drift.fsle``.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import xdrift
    >>> rates = xdrift.tutorial.random_walks(200, 40).drift.fsle(separation=30)
    >>> xdrift.plot.fsle(rates).get_yscale()
    'log'
    """
    named = _named(result, ("fsle", "pairs", "unfinished"), "ds.drift.fsle")
    ax = line_axes(ax)
    for number, (name, each) in enumerate(named.items()):
        colour, km = PALETTE[number % len(PALETTE)], each["separation"].values
        _curve(ax, km, each, "fsle", colour, _label(name))
        biased = (2 * each["unfinished"] > each["pairs"]).values
        ax.plot(km[biased], each["fsle"].values[biased], "o", ms=4, mec=colour, mfc="white")
    title = "Finite-size Lyapunov exponent"
    _finish(ax, title, "separation δ (km)", "FSLE (day⁻¹)", _SLOPES["fsle"])
    return ax


@public
def structure_functions(result: Results, *, order: int = 2, ax: Axes | None = None) -> Axes:
    """Draw velocity structure functions against separation, with the slopes of the two cascades.

    Parameters
    ----------
    result : xarray.Dataset, or dict of them by name
        From ``ds.drift.structure_functions``.
    order : {2, 3}
        The second order is drawn as its longitudinal and transverse parts. The third is the size
        of the longitudinal one, with hollow markers where it is negative.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import xdrift
    >>> moments = xdrift.tutorial.random_walks(60, 40).drift.structure_functions()
    >>> xdrift.plot.structure_functions(moments, order=3).get_title()
    'Third-order longitudinal structure function'
    """
    order = whole_number(order, "order", least=2, most=3)
    named = _named(result, (f"longitudinal_{order}",), "ds.drift.structure_functions")
    ax = line_axes(ax)
    for number, (name, each) in enumerate(named.items()):
        colour, km = PALETTE[number % len(PALETTE)], each["separation"].values
        if order == 2:
            _curve(ax, km, each, "longitudinal_2", colour, _label(name, "longitudinal"))
            other = PALETTE[1] if len(named) == 1 else colour
            _curve(ax, km, each, "transverse_2", other, _label(name, "transverse"), "--s")
            continue
        for sign, words, face in ((1, "positive", colour), (-1, "negative", "white")):
            value, *ends = (
                sign * each[f"longitudinal_3{end}"].values for end in ("", "_low", "_high")
            )
            if (shown := value > 0).any():
                bars = ax.vlines(km[shown], *(end[shown] for end in ends), color=colour, alpha=0.3)
                bars.set_zorder(1)
                label = _label(name, words)
                ax.plot(km[shown], value[shown], "o", ms=4, mec=colour, mfc=face, label=label)
    title, y_label = {
        2: ("Second-order structure functions", "mean square velocity difference (m² s⁻²)"),
        3: ("Third-order longitudinal structure function", "mean cubed difference (m³ s⁻³)"),
    }[order]
    _finish(ax, title, "separation r (km)", y_label, _SLOPES[order])
    return ax


def _named(result: Results, names: tuple[str, ...], maker: str) -> dict[str, xr.Dataset]:
    is_several = isinstance(result, Mapping) and not isinstance(result, xr.Dataset) and result
    named: dict = dict(result) if is_several else {"": result}
    for each in named.values():
        require(each, names, maker)
    return named


def _label(*parts: str) -> str:
    return labels.literal(", ".join(str(part) for part in parts if part != ""))


def _curve(
    ax: Axes, x: Array, result: xr.Dataset, name: str, colour: str, label: str, style: str = "-o"
) -> None:
    values = result[name].where(result[name] > 0).values
    ax.plot(x, values, style, color=colour, ms=4, lw=1.4, label=label)
    if f"{name}_low" in result:
        low, high = result[f"{name}_low"].values, result[f"{name}_high"].values
        ax.fill_between(x, low, high, np.isfinite(values), color=colour, alpha=0.18, lw=0)


def _finish(ax: Axes, title: str, x_label: str, y_label: str, slopes: Mapping[str, float]) -> None:
    """Fit log axes to the curves and not to their intervals, which may reach zero."""
    curves = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_marker() != "None"]
    points = np.concatenate([np.empty((0, 2)), *curves])
    points = np.log(points[(points > 0).all(axis=1)])
    if not len(points):
        raise DriftError("This result has no values above zero, so there is nothing to draw.")
    least, most = points.min(axis=0), points.max(axis=0)
    margin = np.maximum((0.04, 0.1) * (most - least), 0.2)
    least, most = least - margin, most + margin
    (left, bottom), (right, top) = np.exp([least, most])
    ax.set(xscale="log", yscale="log", xlim=(left, right), ylim=(bottom, top))
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.set_title(title, size="medium")
    for axis, decades in zip((ax.xaxis, ax.yaxis), (most - least) / np.log(10), strict=True):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
        axis.set_minor_formatter(NullFormatter())
        if -4 < np.log10(axis.get_view_interval()[0]) < 4:
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    rising = min(slopes.values(), default=1) > 0
    if slopes:
        _reference_slopes(ax, least, most - least, slopes, rising)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper left" if rising else "upper right")


def _reference_slopes(
    ax: Axes, corner: Array, size: Array, slopes: Mapping[str, float], rising: bool
) -> None:
    """A fan of lines in the lower corner that the curves leave empty. Positions are logarithms."""
    start = corner + size * ((0.55, 0.04) if rising else (0.04, 0.36))
    for text, slope in slopes.items():
        run = min(0.17 * size[0], 0.3 * size[1] / max(abs(slope), 1e-9))
        x, y = np.exp(start[:, None] + np.outer((1, slope), (0, run)))
        ax.plot(x, y, color=_GREY, lw=0.9)
        ax.text(x[1], y[1], f" {text}", va="center", color=_GREY, size="small")
