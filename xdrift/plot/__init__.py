"""Figures of fields, tracks and checks. Each takes ``ax=``, and none needs a network."""

from xdrift.plot.curves import calibration, dispersion, loss, scores
from xdrift.plot.densities import concentration, coverage, forecast, transition_density
from xdrift.plot.fields import map
from xdrift.plot.flow import ellipses, vectors
from xdrift.plot.lag_curves import diffusivity_curve
from xdrift.plot.moments import difference, diffusivity, kl_divergence, mean_displacement
from xdrift.plot.movies import animate
from xdrift.plot.trajectories import regions, tracks
from xdrift.plot.transport import (
    connectivity,
    origins,
    path,
    plume,
    provinces,
    residence_time,
    spectrum,
    stationary,
    travel_time,
)

__all__ = [
    "animate",
    "calibration",
    "concentration",
    "connectivity",
    "coverage",
    "difference",
    "diffusivity",
    "diffusivity_curve",
    "dispersion",
    "ellipses",
    "forecast",
    "kl_divergence",
    "loss",
    "map",
    "mean_displacement",
    "origins",
    "path",
    "plume",
    "provinces",
    "regions",
    "residence_time",
    "scores",
    "spectrum",
    "stationary",
    "tracks",
    "transition_density",
    "travel_time",
    "vectors",
]
