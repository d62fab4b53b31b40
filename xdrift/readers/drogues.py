"""Drogues: ``drogue_status`` for each fix, and ``drogue_lost_date`` for each track."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.readers import names
from xdrift.readers.fixes import Fixes

STATUS, LOST = "drogue_status", "drogue_lost_date"
# The Global Drifter Program's mark for a drogue that was uncertain from the start.
UNCERTAIN = np.datetime64(0, "us")

_STATUS_ATTRS = {"long_name": "whether the drogue is attached"}
_LOST_ATTRS = {"long_name": "date of drogue loss: none if attached, 1970-01-01 if never certain"}
_STATUS_KEYS = ("droguestatus", "drogued", "drogueonoff", "drogueon", "hasdrogue", "drogue")
_LOST_KEYS = ("droguelostdate", "drogueoffdate", "droguelossdate", "droguelost")
_ON = ("1", "1.0", "true", "t", "yes", "y", "on", "attached", "drogued")
_OFF = ("0", "0.0", "false", "f", "no", "n", "off", "lost", "undrogued", "", "nan")


def is_lost_date(name: object) -> bool:
    """Whether a variable of this name holds the date on which the drogue came off."""
    return names.key(name) in _LOST_KEYS


def settle(fixes: Fixes) -> None:
    """Give whatever the source says of drogues its standard name, type and dimension."""
    _settle_date(fixes)
    for name in sorted(fixes.per_fix, key=lambda name: name != STATUS):
        if names.key(name) in _STATUS_KEYS and fixes.per_fix[name].ndim == 1:
            flags = _flags(fixes.per_fix[name].data, sure=name == STATUS)
            if flags is not None:
                del fixes.per_fix[name]
                fixes.per_fix[STATUS] = xr.Variable("obs", flags, _STATUS_ATTRS)
                return
    if LOST in fixes.per_track and fixes.per_track[LOST].dtype.kind == fixes.time.dtype.kind == "M":
        lost = _on_rows(fixes.per_track[LOST].values, fixes)
        fixes.per_fix[STATUS] = xr.Variable("obs", ~(fixes.time >= lost), _STATUS_ATTRS)


def _settle_date(fixes: Fixes) -> None:
    for holder in (fixes.per_track, fixes.per_fix):
        for name in [name for name in holder if is_lost_date(name)]:
            if holder[name].dtype.kind != "M" or holder[name].ndim != 1:
                continue
            dates = holder.pop(name).values
            if holder is fixes.per_fix:
                track = fixes.track_of_rows()
                known = (track >= 0) & ~np.isnat(dates)
                by_track = np.full(fixes.tracks, "NaT", dates.dtype)
                by_track[track[known]] = dates[known]
                dates = by_track
            fixes.per_track[LOST] = xr.Variable("traj", dates, _LOST_ATTRS)
            return


def _flags(values: Any, *, sure: bool) -> Any:
    """Booleans, or None if the values are something else, such as a drogue sensor's counts."""
    if values.dtype.kind == "b":
        return values
    if values.dtype.kind in "iuf" and (sure or hasattr(values, "dask")):
        return values == 1 if sure else None
    codes, distinct = pd.factorize(np.asarray(values))
    texts = np.array([str(value).strip().lower() for value in distinct] + [""])
    return np.isin(texts, _ON)[codes] if np.isin(texts, _ON + _OFF).all() else None


def _on_rows(values: np.ndarray, fixes: Fixes) -> Any:
    if not fixes.is_lazy or fixes.rowsize is None:
        return values[fixes.track_of_rows()]
    import dask.array as da

    ends = np.cumsum(fixes.rowsize)
    rows = da.arange(fixes.time.size, chunks=getattr(fixes.time, "chunks", "auto"))
    return rows.map_blocks(_of_rows, values=values, ends=ends, dtype=values.dtype)


def _of_rows(rows: np.ndarray, values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return values[np.searchsorted(ends, rows, side="right")]
