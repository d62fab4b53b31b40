"""Tracks of one Dataset that share an id: pieces of one drifter, or runs that were joined."""

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.errors import DriftError
from xdrift.readers import continuity
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options

_IDS_TO_JUDGE, _PIECES_TO_JUDGE, _ROWS_TO_JUDGE = 20, 5, 2000
_SAME_PLACE_DEGREES = 1e-4


def keep_strangers_apart(fixes: Fixes, options: Options) -> None:
    """Number the tracks afresh, or refuse them, if joining by id would lose some."""
    if (
        fixes.ids is None
        or options.join
        or (shared := pd.Index(fixes.ids).duplicated(False)).sum() < 2
    ):
        return
    # Every row of a simulation is a particle of its own.
    is_simulation = fixes.attrs.get("source") == "xdrift" and "particles_per_start" in fixes.attrs
    if not (is_simulation or _are_strangers(*_sample(fixes, shared))):
        return
    if not is_simulation and options.join is None:
        raise DriftError(
            f"Several tracks have the same id, such as {str(fixes.ids[shared][0])!r}, but are in "
            "different places, as when separate runs are joined with xr.concat. Keep them apart "
            "with open_drifters(..., join=False), or join them anyway with join=True."
        )
    fixes.per_track["id_original"] = xr.Variable(
        "traj", fixes.ids, {"long_name": "id in the source"}
    )
    fixes.ids = np.arange(fixes.tracks)
    fixes.notes.append("different tracks had the same id, so all are numbered afresh")


def _are_strangers(sample: Fixes, track: np.ndarray) -> bool:
    """Whether tracks of one id do not meet, or mostly differ at the times that they share."""
    try:
        continuity.refuse_false_joins(sample, track)
    except DriftError:
        return True
    columns = {"id": sample.track, "time": sample.time, "track": track, "lat": sample.lat}
    at_once = pd.DataFrame(columns).dropna().groupby(["id", "time"])
    spread = (at_once["lat"].max() - at_once["lat"].min())[at_once["track"].nunique() > 1]
    return bool((spread > _SAME_PLACE_DEGREES).sum() > len(spread) / 2)


def _sample(fixes: Fixes, shared: np.ndarray) -> tuple[Fixes, np.ndarray]:
    """The first rows of some tracks that share ids, grouped by id, and the track of each row."""
    owner, distinct = pd.factorize(fixes.ids, use_na_sentinel=False)
    suspects = np.unique(owner[shared])
    suspects = suspects[:: len(suspects) // _IDS_TO_JUDGE + 1]
    tracks = np.concatenate([np.flatnonzero(owner == one)[:_PIECES_TO_JUDGE] for one in suspects])
    if fixes.track is None and fixes.rowsize is not None:
        starts = np.cumsum(fixes.rowsize) - fixes.rowsize
        parts = [starts[t] + np.arange(min(fixes.rowsize[t], _ROWS_TO_JUDGE)) for t in tracks]
    else:
        parts = [np.flatnonzero(fixes.track == t)[:_ROWS_TO_JUDGE] for t in tracks]
    rows, track = np.concatenate(parts), np.repeat(tracks, list(map(len, parts)))
    time, lon, lat = (np.asarray(values[rows]) for values in (fixes.time, fixes.lon, fixes.lat))
    return Fixes(time, lon, lat, np.asarray(distinct), owner[track]), track
