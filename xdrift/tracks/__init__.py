"""The standard form of trajectories, and what is done with it before a model is fitted."""

from xdrift.tracks.standard import assemble

__all__ = ["assemble"]
