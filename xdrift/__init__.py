"""Learn how the ocean moves things from drifter tracks."""

from xdrift.errors import DriftError, DriftWarning

__all__ = ["DriftError", "DriftWarning"]
