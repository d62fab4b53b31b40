"""Particles that step through a model's density and keep to the water."""

from xdrift.analysis.simulation.ensemble import simulate

__all__ = ["simulate"]
