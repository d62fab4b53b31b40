"""The state of some particles, and what is saved of them along the way."""

from typing import NamedTuple

from xdrift.types import Array


class Particles(NamedTuple):
    """All that one leg hands to the next. The last axis of each array is the particle."""

    lon: Array
    lat: Array
    key: Array
    """Chooses the particle's random numbers."""
    release_step: Array
    """Before this step the particle waits at its start, unseen."""
    beached: Array
    past: Array
    """Shape (memory, 2, particles), in float32 as a network reads it."""
    covariates: Array
    """Shape (covariates, particles), in the model's order."""
    stuck_steps: Array
    steps_outside_data: Array


class Saved(NamedTuple):
    """The output of a leg. Each array has the shape (particles, times)."""

    lon: Array
    lat: Array
    beached: Array


class Leg(NamedTuple):
    """What a leg saved, and the particles after it."""

    saved: Saved
    particles: Particles
