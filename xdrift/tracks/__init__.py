"""The standard form of trajectories, and what is done with it before a model is fitted."""

from xdrift.tracks.displacement import displacements
from xdrift.tracks.pairs import Pairs, pair_blocks
from xdrift.tracks.standard import assemble
from xdrift.tracks.subsets import split, subset

__all__ = ["Pairs", "assemble", "displacements", "pair_blocks", "split", "subset"]
