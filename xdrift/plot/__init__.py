"""Figures of fields, tracks and checks. Each takes ``ax=``, and none needs a network."""

from xdrift.plot.fields import map

__all__ = ["map"]
