"""Particles that step through a model's density and keep to the water."""

from xdrift.simulation.simulate import simulate

__all__ = ["simulate"]
