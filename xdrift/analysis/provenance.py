"""The record, kept with every model, of the data that it saw and of what made it."""

import datetime
from typing import Any

import numpy as np
import xarray as xr

from xdrift.timespan import TimeSpan, to_days
from xdrift.version import __version__


def provenance(ds: xr.Dataset, max_gap: TimeSpan | None) -> dict[str, Any]:
    """What the data were, how they were chosen, and when and by what the model was made."""
    about_data = {
        "data_title" if name == "title" else name: np.asarray(value).tolist()
        for name, value in ds.attrs.items()
        if (name == "title" or str(name).startswith(("subset_", "dropped_")))
        and np.asarray(value).dtype.kind in "biufU"
    }
    return {
        **({} if max_gap is None else {"max_gap_days": to_days(max_gap, "max_gap")}),
        # A store gives every sequence back as a tuple.
        **{name: tuple(v) if isinstance(v, list) else v for name, v in about_data.items()},
        "created": datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "xdrift_version": __version__,
    }
