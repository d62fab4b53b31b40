"""Removing the fixes of buoys that were not drifting, and noticing when that is needed."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xdrift.errors import positive_number, warn
from xdrift.timespan import TimeSpan, to_days
from xdrift.tracks import bad_fixes
from xdrift.tracks.bad_fixes import Fixes
from xdrift.tracks.blocks import FIX, Block, load_block, spans
from xdrift.tracks.selection import (
    Choice,
    add_counts,
    breaks,
    fix_variables,
    select,
    without_empty_tracks,
)

MAX_SPEED = 3.0

_SAMPLES, _FIXES_PER_SAMPLE = 4, 50_000
_FAST_FOR_THESE_DATA = 6  # Times the median speed.
_ADVICE = {  # The share of fixes that is worth a warning, and what to call them.
    "dropped_spike": (0.0002, "position spikes"),
    "dropped_on_deck": (0.005, "fixes on deck"),
    "dropped_grounded": (0.02, "fixes of grounded drifters"),
}


@dataclass(frozen=True)
class _Cleaner:
    max_speed: float
    still_days: float
    spikes: bool = True
    deck: bool = True
    land: bool = True
    grounded: bool = True

    def __call__(self, block: Block) -> Choice:
        fixes, counts = Fixes.of(block), Counter[str]()
        dropped, cut = np.zeros((2, len(block)), bool)

        def drop(reason: str, bad: np.ndarray) -> None:
            nonlocal fixes
            counts[f"dropped_{reason}"] += int(bad.sum())
            dropped[fixes.row[bad]] = True
            cut[fixes.row[bad]] = reason != "spike"
            fixes = fixes.without(bad)

        if self.spikes:
            for _ in range(3):  # Removing one spike can uncover its neighbour.
                drop("spike", bad_fixes.spikes(fixes, self.max_speed))
            drop("spike", bad_fixes.end_spikes(fixes, self.max_speed))
            drop("spike", bad_fixes.slow_spikes(fixes))
        if self.deck:
            drop("on_deck", bad_fixes.aboard(fixes, self.max_speed))
        radius = bad_fixes.still_radius(fixes)
        if self.grounded:
            drop("grounded", bad_fixes.at_rest(fixes, radius, self.still_days, cut, end=True))
        if self.deck:
            drop("on_deck", bad_fixes.at_rest(fixes, radius, self.still_days, cut, end=False))
        if self.land:
            drop("on_land", bad_fixes.ashore(fixes, radius, self.still_days))
        if self.spikes or self.deck:
            leaps = fixes.row[fixes.speed > self.max_speed]
            leaps = leaps[~cut[leaps - 1] & ~breaks(block)[leaps]]
            counts["repaired_jump"] = leaps.size
            cut[leaps] = True
        return Choice.without(block, dropped, cut, counts)


def clean(
    ds: xr.Dataset,
    *,
    max_speed: float = MAX_SPEED,
    still_for: TimeSpan = 1,
    spikes: bool = True,
    deck: bool = True,
    land: bool = True,
    grounded: bool = True,
) -> xr.Dataset:
    """Remove position spikes, time on deck or on land, and grounded tails, and count each.

    No displacement will bridge time on deck or on land, or a lasting jump in position.

    Parameters
    ----------
    max_speed : float, default 3
        The fastest that the water moves, in m s-1.
    still_for : float, str or timedelta, default 1
        How long a buoy must stay in one place to count as at rest: days, or such as ``"6h"``.
    spikes : bool, default True
        Remove up to three fixes in a row that a track leaps to and back from.
    deck : bool, default True
        Remove passages faster than ``max_speed``, and time at rest before a track sets off.
    land : bool, default True
        Remove fixes more than 10 km inland, and those at rest on land nearer the coast. A buoy
        that drifts where the coastline is merely too coarse is kept. Turn it off for lakes.
    grounded : bool, default True
        Remove time at rest at the end of a track.

    Returns
    -------
    xarray.Dataset
        The standard form. The attributes ``dropped_spike``, ``dropped_on_deck``,
        ``dropped_on_land``, ``dropped_grounded`` and ``repaired_jump`` hold the counts, which
        `summary` shows. Dask-backed data stay lazy, after one counting pass.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> ds["lat"][10] += 20
    >>> ds.drift.clean().attrs["dropped_spike"]
    1
    """
    speed = positive_number(max_speed, "max_speed", "metres a second")
    cleaner = _Cleaner(speed, to_days(still_for, "still_for"), spikes, deck, land, grounded)
    kept, counts = select(ds, cleaner, fix_variables(ds))
    if counts.total() and 2 * kept.sizes["obs"] < ds.sizes["obs"]:
        _report_heavy_loss(counts, kept.sizes["obs"], ds.sizes["obs"])
    counts["dropped_empty_tracks"] = int(np.count_nonzero(kept["rowsize"].values == 0))
    cleaned = add_counts(without_empty_tracks(kept), counts)
    nothing = {name: 0 for name in counts if name != "dropped_empty_tracks"}
    settings = {"clean_max_speed": speed, "clean_still_for_days": cleaner.still_days}
    return cleaned.assign_attrs(nothing | cleaned.attrs | settings)


def cleaning_advice(ds: xr.Dataset) -> str | None:
    """Say why the tracks look as if they need `clean`, or return None if they do not.

    It reads a sample of about 200,000 fixes, and asks for clearer evidence than `clean` does.
    """
    if "clean_max_speed" in ds.attrs or not ds.sizes["obs"]:
        return None
    parts = spans(ds["rowsize"].values, _FIXES_PER_SAMPLE)
    counts, examined = Counter[str](), 0
    for number in np.unique(np.linspace(0, len(parts) - 1, _SAMPLES).round().astype(int)):
        block = load_block(ds, FIX, parts[number])
        speeds = Fixes.of(block).speed
        moving = speeds[speeds > 0]
        limit = max(MAX_SPEED, _FAST_FOR_THESE_DATA * np.median(moving) if moving.size else 0)
        # Land is left out: idealised tracks ignore it, and a real buoy there is at rest or carried.
        counts.update(_Cleaner(float(limit), still_days=2, land=False)(block).counts)
        examined += len(block)
    found = [
        f"{words} ({100 * counts[name] / examined:.2g}%)"
        for name, (share, words) in _ADVICE.items()
        if counts[name] > share * examined
    ]
    if not found:
        return None
    return (
        f"These tracks seem to hold {' and '.join(found)}, which a model would take for ocean "
        "currents. Remove them first with ds = ds.drift.clean()."
    )


def _report_heavy_loss(counts: Counter, kept: int, fixes: int) -> None:
    cures = {
        "dropped_spike": "If the water is really that fast, raise max_speed.",
        "dropped_on_deck": "If they were drifting, raise max_speed or give deck=False.",
        "dropped_on_land": "If they are in a lake, a lagoon or an idealised sea, give land=False.",
        "dropped_grounded": "If they were drifting slowly, raise still_for or give grounded=False.",
    }
    reason = max(cures, key=counts.__getitem__)
    warn(
        f"Cleaning leaves {kept:,} of {fixes:,} fixes; {counts[reason]:,} were dropped as "
        f'"{reason.removeprefix("dropped_").replace("_", " ")}". {cures[reason]}'
    )
