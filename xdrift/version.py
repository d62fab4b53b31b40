"""The version of xdrift."""

__version__ = "0.1.0"
