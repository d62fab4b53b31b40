"""How pairs of drifters separate: observed statistics, and a learned density."""

from xdrift.two_particle.dispersion import relative_dispersion
from xdrift.two_particle.fsle import fsle
from xdrift.two_particle.model import TwoParticleModel
from xdrift.two_particle.structure_functions import structure_functions

__all__ = ["TwoParticleModel", "fsle", "relative_dispersion", "structure_functions"]
