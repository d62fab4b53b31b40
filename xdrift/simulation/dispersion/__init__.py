"""Whether simulated particles spread as far as real drifters do."""

from xdrift.simulation.dispersion.mean_square import dispersion

__all__ = ["dispersion"]
