"""Sizes past which a request is refused before memory is taken."""

from dataclasses import dataclass

from xdrift.errors import DriftError


@dataclass(frozen=True)
class Limit:
    """The most of something that xdrift accepts."""

    most: int
    things: str

    def check(self, count: float, cure: str) -> None:
        """Refuse ``count`` if it is past the limit, ending the message with ``cure``."""
        if not count <= self.most:
            shown = f"{count:,.0f}" if count < 1e15 else f"{count:.1e}"
            raise DriftError(
                f"That is {shown} {self.things}, past the limit of {self.most:,}. {cure}"
            )


FIXES = Limit(4_000_000_000, "fixes")
TRACKS = Limit(100_000_000, "tracks")
MAP_VALUES = Limit(2_000_000_000, "values in a map")
GRID_AXIS = Limit(1_000_000, "cells along one side of a grid")
PARTICLES = Limit(100_000_000, "particles")
STEPS = Limit(1_000_000, "steps")
SAVED_POSITIONS = Limit(100_000_000_000, "saved positions")
MODEL_BYTES = Limit(8_000_000_000, "bytes in a stored model")
