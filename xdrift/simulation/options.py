"""The arguments of `simulate` that a resumed run takes from the earlier one, unless given."""

from typing import NamedTuple, Self

import numpy as np

from xdrift.compute.devices import DEVICES
from xdrift.density.fitted import Fitted
from xdrift.errors import one_of, whole_number
from xdrift.simulation.beaching import Beaching
from xdrift.simulation.plan import Plan
from xdrift.simulation.water import Water
from xdrift.timespan import TimeSpan, to_days, whole_steps


class Options(NamedTuple):
    """As the user gave them, with None for those left out."""

    seed: int | None
    rejection: str | None
    save_every: TimeSpan | None
    release_every: TimeSpan | None
    beaching: TimeSpan | None
    refloating: TimeSpan | None
    coastal_zone: float | None

    @property
    def rejection_rule(self) -> str:
        """``rejection``, or its default."""
        return "path" if self.rejection is None else self.rejection

    def or_else(self, earlier: Self) -> Self:
        """These options, with the ``earlier`` ones in place of those left out."""
        return earlier._replace(**{k: v for k, v in self._asdict().items() if v is not None})

    def plan(
        self, model: Fitted, water: Water, steps: int, device: str, start: np.datetime64 | None
    ) -> Plan:
        """Check the options, and give a plan that does not yet have its particles."""
        save_every, every = self.save_every, self.release_every
        stride = 1 if save_every is None else whole_steps(save_every, model.tau, "save_every")
        return Plan(
            model.tau,
            steps,
            min(stride, steps),
            0 if self.seed is None else whole_number(self.seed, "seed", least=0),
            one_of(device, "device", DEVICES),
            start,
            model.backward,
            None if every is None else to_days(every, "release_every"),
            Beaching.of(water, self.beaching, self.refloating, self.coastal_zone),
        )
