"""Two known tracks, and the check that a Dataset holds exactly those."""

import numpy as np
import pandas as pd

STEPS = 8


def known_frame():
    step = np.tile(np.arange(STEPS), 2)
    second = np.repeat([0, 1], STEPS)
    return pd.DataFrame(
        {
            "id": 300234065716420 + second,
            "time": pd.Timestamp("2021-03-12 06:30") + pd.to_timedelta(step * 6, "h"),
            "lon": np.where(second, 10.5, -20.25) + step / 32,
            "lat": np.where(second, -5.25, 45.5) + step / 64,
        }
    )


def assert_known(ds, frame=None, *, ids=True, atol=1e-9):
    frame = known_frame() if frame is None else frame
    np.testing.assert_array_equal(ds.rowsize, frame.groupby("id", sort=False).size())
    if ids:
        assert [str(key) for key in ds.id.values] == [str(key) for key in frame.id.unique()]
    np.testing.assert_array_equal(ds.time.values, frame.time.to_numpy())
    np.testing.assert_allclose(ds.lon, frame.lon, rtol=0, atol=atol)
    np.testing.assert_allclose(ds.lat, frame.lat, rtol=0, atol=atol)


def dropped(ds):
    return {k.removeprefix("dropped_"): v for k, v in ds.attrs.items() if k.startswith("dropped_")}
