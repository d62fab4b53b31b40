"""Diffusivity against lag: a model beside the classical estimates."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from xdrift.calls import public
from xdrift.errors import one_of
from xdrift.geo.sphere import wrap_longitude
from xdrift.plot import labels
from xdrift.plot.curves import PALETTE, line_axes, require

_LOOKS = {
    "davis": ("Davis: ½ d(variance)/dt", PALETTE[2], "--s"),
    "dispersion": ("drifters: variance / 2t", "black", "-o"),
    "model": ("model: variance / 2t", PALETTE[1], "-o"),
}


@public
def diffusivity_curve(
    curve: xr.Dataset, *, component: str = "minor", ax: Axes | None = None
) -> Axes:
    """Draw the diffusivity against lag, from a model and from the drifters, with 95% intervals.

    The two solid curves have the same definition, and should agree. All three have one limit.

    Parameters
    ----------
    curve : xarray.Dataset
        From ``ds.drift.diffusivity_curve``.
    component : {"minor", "major"}
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> ds = xdrift.tutorial.random_flights()
    >>> ax = xdrift.plot.diffusivity_curve(ds.drift.diffusivity_curve())
    """
    one_of(component, "component", ("minor", "major"))
    names = (component, f"{component}_low", f"{component}_high")
    require(curve, (*names, "estimate", "lag", "drifters"), "ds.drift.diffusivity_curve")
    scale, unit = (24, "hours") if curve["lag"].max() < 3 else (1, "days")
    ax = line_axes(ax)
    for estimate in curve["estimate"].values:
        one = curve.sel(estimate=estimate).dropna("lag", subset=[component])
        label, colour, style = _LOOKS[estimate]
        lags, (value, low, high) = scale * one["lag"].values, (one[name].values for name in names)
        ax.fill_between(lags, low, high, color=colour, alpha=0.15, linewidth=0)
        if len(lags) == 1:
            ax.vlines(lags, low, high, color=colour)
        ax.plot(lags, value, style, color=colour, ms=4, lw=1.4, label=label)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=min(0, float(curve[component].min())))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.7g}"))
    ax.set_xlabel(f"time lag ({unit})")
    ax.set_ylabel(labels.with_units(f"{component} diffusivity", "m2 s-1"))
    title = f"{int(curve['drifters'].max()):,} drifters"
    if {"lon", "lat"} <= curve.attrs.keys():
        corners = zip(wrap_longitude(np.array(curve.attrs["lon"])), curve.attrs["lat"], strict=True)
        title = " to ".join(labels.position(*corner) for corner in corners) + f": {title}"
    ax.set_title(title, size="medium")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax
