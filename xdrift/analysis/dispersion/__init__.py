"""Whether simulated particles spread as far as real drifters do."""

from xdrift.analysis.dispersion.spread import dispersion

__all__ = ["dispersion"]
