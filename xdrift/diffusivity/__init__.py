"""Diffusivity against lag: from a model's particles, and from the drifters alone."""

from xdrift.diffusivity.advection_diffusion import advection_diffusion_fields
from xdrift.diffusivity.davis import davis_diffusivity
from xdrift.diffusivity.lag_curve import diffusivity_curve
from xdrift.diffusivity.lagged import diffusivity, diffusivity_tensor
from xdrift.diffusivity.long_time import eddy_diffusivity
from xdrift.diffusivity.velocity_statistics import velocity_statistics

__all__ = [
    "advection_diffusion_fields",
    "davis_diffusivity",
    "diffusivity",
    "diffusivity_curve",
    "diffusivity_tensor",
    "eddy_diffusivity",
    "velocity_statistics",
]
