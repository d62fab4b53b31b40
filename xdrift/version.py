"""The version of xdrift."""

__version__ = "0.2.0"
