"""Dates as users give them, and their time of year."""

from typing import Any

import numpy as np
import pandas as pd

from xdrift.errors import DriftError
from xdrift.timespan import DAYS_PER_YEAR


def to_dates(time: Any) -> np.ndarray:
    """Dates in any usual form as a ``datetime64[ns]`` array of the same shape, in UTC."""
    values = np.asarray(time)
    if values.dtype.kind == "M":
        return values.astype("datetime64[ns]")
    if values.dtype.kind in "OUS":
        try:
            dates = pd.to_datetime(values.ravel(), utc=True, format="ISO8601")
            return dates.tz_localize(None).to_numpy("datetime64[ns]").reshape(values.shape)
        except (TypeError, ValueError):
            pass
    found = "elapsed times" if values.dtype.kind == "m" else f"{values.ravel()[:3].tolist()}"
    raise DriftError(
        f'The time of year needs dates, such as "2020-07-15", but found {found}. Give dates, or '
        "use a model without season=True."
    )


def year_fraction(time: Any) -> np.ndarray:
    """The fraction of the year that has passed at each date, in the shape that the dates have."""
    days = (to_dates(time) - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    return days / DAYS_PER_YEAR % 1
