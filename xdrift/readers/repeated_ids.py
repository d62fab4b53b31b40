"""Tracks that share an id: pieces of one drifter, or separate runs that were put together."""

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.errors import DriftError
from xdrift.readers import continuity
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options

_IDS_TO_JUDGE, _PIECES_TO_JUDGE, _ROWS_TO_JUDGE = 20, 5, 1000
_SAME_PLACE_DEGREES = 1e-3


def renumber_conflicting_ids(fixes: Fixes, options: Options) -> None:
    """Number a Dataset's tracks afresh, or refuse them, if joining by id would lose some."""
    if fixes.ids is None or options.join:
        return
    # Every row of a simulation is a particle of its own.
    is_simulation = fixes.attrs.get("source") == "xdrift" and "particles_per_start" in fixes.attrs
    if is_simulation:
        _refuse_runs_end_to_end(fixes)
    elif options.join is None:
        refuse_conflicting_ids(fixes)
    if not (
        _shared(fixes).any() if is_simulation else options.join is False and _ids_conflict(fixes)
    ):
        return
    fixes.per_track["id_original"] = xr.Variable(
        "traj", fixes.ids, {"long_name": "id in the source"}
    )
    fixes.ids = np.arange(fixes.tracks)
    fixes.notes.append("different tracks had the same id, so all are numbered afresh")


def refuse_conflicting_ids(fixes: Fixes) -> None:
    """Refuse tracks that share an id and are not one drifter, judging by a sample of them."""
    if _ids_conflict(fixes):
        example = np.asarray(fixes.ids)[_shared(fixes)][0]
        raise DriftError(
            f"Several tracks have the same id, such as {str(example)!r}, but are in different "
            "places, as those of separate simulations are. Keep them apart with "
            "open_drifters(..., join=False), or join them anyway with join=True."
        )


def _refuse_runs_end_to_end(fixes: Fixes) -> None:
    """The next leg of a run repeats a time and its position, and another run only the time."""
    rows = fixes.rows_of(0)
    first = pd.Series(np.asarray(fixes.lat[rows]), np.asarray(fixes.time[rows]))
    if first.index.has_duplicates and (first.groupby(level=0).nunique() > 1).any():
        raise DriftError(
            "Each particle is in two places at one time, as when separate simulations are joined "
            'along time. Join them with xr.concat(runs, "traj").'
        )


def _shared(fixes: Fixes) -> np.ndarray:
    return pd.Index(fixes.ids).duplicated(keep=False)


def _ids_conflict(fixes: Fixes) -> bool:
    """Whether tracks of one id do not meet, or mostly differ at the times that they share."""
    if not (shared := _shared(fixes)).any():
        return False
    sample, track = _sample(fixes, shared)
    joined, own = (continuity.steps(sample, groups) for groups in (sample.track, track))
    across = joined.broken[track[joined.start] != track[joined.end]]
    if across.sum() > across.size / 2 and own.too_fast.sum() <= 0.2 * own.metres.size:
        return True
    columns = {"id": sample.track, "time": sample.time, "track": track, "lat": sample.lat}
    at_once = pd.DataFrame(columns).dropna().groupby(["id", "time"])
    spread = (at_once["lat"].max() - at_once["lat"].min())[at_once["track"].nunique() > 1]
    return bool((spread > _SAME_PLACE_DEGREES).sum() > len(spread) / 2)


def _sample(fixes: Fixes, shared: np.ndarray) -> tuple[Fixes, np.ndarray]:
    """Both ends of some tracks that share ids, grouped by id, and the track of each row."""
    owner, distinct = pd.factorize(fixes.ids, use_na_sentinel=False)
    suspects = np.unique(owner[shared])
    suspects = suspects[:: len(suspects) // _IDS_TO_JUDGE + 1]
    tracks = np.concatenate([np.flatnonzero(owner == one)[:_PIECES_TO_JUDGE] for one in suspects])
    parts = [
        np.union1d(r[:_ROWS_TO_JUDGE], r[-_ROWS_TO_JUDGE:]) for r in map(fixes.rows_of, tracks)
    ]
    rows, track = np.concatenate(parts), np.repeat(tracks, list(map(len, parts)))
    time, lon, lat = (np.asarray(values[rows]) for values in (fixes.time, fixes.lon, fixes.lat))
    return Fixes(time, lon, lat, np.asarray(distinct), owner[track]), track
