"""A sample of real fixes to start from, with what came before and after each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xdrift.analysis.fixes_at_lags import FixesAtLags
from xdrift.analysis.named_models import inputs_available
from xdrift.density.fitted import Fitted
from xdrift.density.inputs import Given
from xdrift.geo.grid import Box
from xdrift.simulation.water import Water
from xdrift.timespan import TimeSpan
from xdrift.tracks.blocks import Block, iter_blocks
from xdrift.tracks.pairs import Pairing
from xdrift.types import Array


@dataclass(frozen=True, eq=False)
class Starts:
    """The last axis of every array runs over the starts."""

    columns: dict[str, Array]
    """The drifter's place on ``traj``, and the Dataset's own variables."""
    observed: Array
    """Displacements in degrees, NaN where a track has ended or has a gap: (lags, 2, starts)."""
    pasts: dict[float, Array]
    """The previous displacements for each ``tau``."""

    @classmethod
    def sampled(
        cls,
        ds: xr.Dataset,
        models: Sequence[Fitted],
        lags: Array,
        box: Box,
        max_gap: TimeSpan | None,
        most: int,
        rng: np.random.Generator,
    ) -> Self:
        """Take at random up to ``most`` of the fixes in ``box`` that begin a pair."""
        tau, memory = min(m.tau for m in models), max(m.density.inputs.memory for m in models)
        pairing = Pairing.checked(ds, tau, max_gap, memory, inputs_available(ds, models))
        names = pairing.variables(ds)

        def candidates(block: Block) -> tuple[FixesAtLags, Array]:
            around = FixesAtLags(block, tau, pairing.max_gap)
            inside = box.contains(block["lon"].astype(float), block["lat"])
            return around, np.flatnonzero(inside & around.reaches(round(lags[0] / tau)))

        total = sum(len(candidates(block)[1]) for block in iter_blocks(ds, names) if len(block))
        chosen = np.sort(rng.choice(total, min(most, total), replace=False))
        parts = []
        for block in filter(len, iter_blocks(ds, names)):
            around, rows = candidates(block)
            here, later = np.split(chosen, [np.searchsorted(chosen, len(rows))])
            rows, chosen = rows[here], later - len(rows)
            columns = {name: block[name][rows] for name in names}
            pasts = {
                each: FixesAtLags(block, each, pairing.max_gap).past(rows, memory)
                for each in {model.tau for model in models if model.density.inputs.memory}
            }
            observed = np.array([around.offset(rows, round(lag / tau)) for lag in lags])
            track = block.track[rows] + block.tracks.start
            parts.append(cls(columns | {"traj": track}, observed, pasts))
        if not parts:
            pairing.review([])
        return cls(
            _joined([part.columns for part in parts]),
            np.concatenate([part.observed for part in parts], axis=-1),
            _joined([part.pasts for part in parts]),
        )

    def __len__(self) -> int:
        return self.observed.shape[-1]

    @property
    def position(self) -> tuple[Array, Array]:
        """Longitude and latitude in float64."""
        return self.columns["lon"].astype(float), self.columns["lat"].astype(float)

    def in_water(self, waters: Sequence[Water]) -> Self:
        """Those that every one of ``waters`` can start a particle from."""
        keep = ~np.any([water.is_ashore(*self.position) for water in waters], axis=0)
        return type(self)(
            {name: values[keep] for name, values in self.columns.items()},
            self.observed[..., keep],
            {tau: past[..., keep] for tau, past in self.pasts.items()},
        )

    def given_to(self, model: Fitted) -> Given:
        """All the inputs that ``model`` takes."""
        past = self.pasts.get(model.tau)
        return model.density.inputs.observed(self.columns["time"], self.columns, past)


def _joined(parts: Sequence[dict]) -> dict:
    return {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
