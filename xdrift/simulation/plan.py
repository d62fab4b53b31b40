"""How a simulation is cut into tasks: chunks of particles, each run in legs of time."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xdrift import limits
from xdrift.compute.devices import DEVICES
from xdrift.dates import finest, to_dates
from xdrift.density.fitted import Fitted
from xdrift.errors import DriftError, one_of, whole_number
from xdrift.geo.sphere import Array
from xdrift.timespan import SECONDS_PER_DAY, TimeSpan, whole_steps

BLOCK = 2800
"""Particles that share a random stream on a CPU. Changing it changes every seed's tracks.

A network's layers then fit in the cache, and their rows, not being a power of two apart, do not
compete for the same lines of it.
"""

EPOCH = 64
"""Steps after which a block takes a new stream, so that no task hands a generator to the next."""

_CHUNKS = 32  # Chunks grow rather than pass twice this number, which a GPU and the graph both like.
_MOST_BLOCKS_IN_CHUNK = 32
_POSITIONS_IN_LEG = 2**21


@dataclass(frozen=True)
class Plan:
    """All the settings of a run that are plain numbers."""

    particles: int
    per_start: int
    tau: float
    steps: int
    stride: int
    """Steps between saved positions."""
    seed: int
    device: str
    start: np.datetime64 | None

    @classmethod
    def of(
        cls,
        model: Fitted,
        starts: int,
        n: int,
        duration: TimeSpan,
        save_every: TimeSpan | None,
        seed: int,
        device: str,
        start: Any,
    ) -> Self:
        """Read the arguments of `simulate`, and refuse a run that is past a limit."""
        steps = whole_steps(duration, model.tau)
        limits.STEPS.check(steps, "Give a shorter duration; a plain number is read as days.")
        stride = 1 if save_every is None else whole_steps(save_every, model.tau, "save_every")
        plan = cls(
            starts * n,
            n,
            model.tau,
            steps,
            min(stride, steps),
            whole_number(seed, "seed", least=0),
            one_of(device, "device", DEVICES),
            None if start is None else _one_date(start),
        )
        limits.SAVED_POSITIONS.check(
            plan.particles * plan.saves, "Give a longer save_every, or fewer particles."
        )
        return plan

    @property
    def saves(self) -> int:
        """The number of saved times, the start and the end among them."""
        return math.ceil(self.steps / self.stride) + 1

    @property
    def times(self) -> Array:
        """The saved times: dates if there is a start, and otherwise the time since release."""
        steps = np.minimum(np.arange(self.saves) * self.stride, self.steps)
        times = steps * np.timedelta64(round(self.tau * SECONDS_PER_DAY * 1e6), "us")
        if self.start is not None:
            times = times + self.start.astype("datetime64[us]")
        return finest(times)

    @property
    def chunks(self) -> list[slice]:
        """The particles of each chunk, which depend on nothing but their number."""
        return _cut(self.particles, self._chunk_size)

    @property
    def legs(self) -> list[slice]:
        """The saved times of each leg. A leg is whole epochs, and its output is of bounded size."""
        epochs = _POSITIONS_IN_LEG // (min(self._chunk_size, self.particles) * EPOCH)
        return _cut(self.saves, max(epochs, 1) * EPOCH)

    def starts_of(self, chunk: slice) -> slice:
        """The starts that a chunk's particles come from."""
        return slice(chunk.start // self.per_start, (chunk.stop - 1) // self.per_start + 1)

    def repeated(self, chunk: slice, by_start: Array) -> Array:
        """A value for each of a chunk's particles, from one for each of the `starts_of` it."""
        start = np.arange(chunk.start, chunk.stop) // self.per_start
        return by_start[start - start[0]]

    @property
    def _chunk_size(self) -> int:
        return BLOCK * min(max(self.particles // (BLOCK * _CHUNKS), 1), _MOST_BLOCKS_IN_CHUNK)


def _cut(count: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _one_date(start: Any) -> np.datetime64:
    try:
        dates = to_dates(start).ravel()
    except DriftError:
        dates = np.array([])
    if dates.size != 1 or np.isnat(dates[0]):
        raise DriftError(f'start={start!r:.80} is not one date: write it as "2020-07-15 12:00".')
    return dates[0]
