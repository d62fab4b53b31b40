import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.tracks.builders import build, eastward, lazy, per_fix, walkers
from xdrift import DriftError
from xdrift.readers import open_drifters
from xdrift.tracks import displacements, export, subset, to_csv, to_dataframe, writers

ENDINGS = ["nc", "zarr", "parquet", "csv", "csv.gz"]


def assert_same_tracks(found, expected):
    for name in ("id", "rowsize", "time", "lon", "lat"):
        np.testing.assert_array_equal(found[name].values, expected[name].values)


def awkward(ids):
    tracks = [(h + 1 / 7200, x.astype(np.float32), y) for h, x, y in walkers(3, 100)]
    return build(
        *tracks,
        ids=ids,
        per_fix={
            "drogue_status": per_fix(np.arange(300) % 100 < 70),
            "speed (m/s)": per_fix(np.linspace(0, 1, 300), _FillValue=-1, checked=True),
            "note": per_fix(np.array([None] * 200 + ["ok", 3] * 50, object)),
        },
        per_track={"deployed": per_fix(np.array(["2019-01-01", "NaT", "2019-01-03"], "M8[ns]"))},
        attrs={"flag": True, "nothing": None, "nested": {"a": [1]}},
    )


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    ("ids", "wrap"),
    [([2**53 + 1, 2**53 + 3, 2**60], lazy), (["'a", "007", "=1+1"], xr.Dataset.copy)],
)
def test_tracks_reopen_the_same(small_blocks, tmp_path, ending, ids, wrap):
    ds = awkward(ids)
    before = ds.copy(deep=True)
    reopened = open_drifters(export(wrap(ds), tmp_path / f"tracks.{ending}"))
    assert_same_tracks(reopened, ds)
    assert subset(reopened, drogued=True).sizes["obs"] == 210
    xr.testing.assert_identical(ds, before)


@pytest.mark.parametrize("ending", ENDINGS)
def test_elapsed_time_and_cuts_survive(tmp_path, ending):
    hours, lon, lat = eastward(range(0, 600, 6))
    lat[50] = 2
    ds = subset(build((hours, lon, lat)), lat=(-1, 1))
    ds["time"] = ds.time - ds.time[0]
    reopened = open_drifters(export(ds, tmp_path / f"tracks.{ending}"))
    assert_same_tracks(reopened, ds)
    assert displacements(reopened).sizes["pair"] == 34 + 33


def test_netcdf_is_a_cf_contiguous_ragged_array(tmp_path):
    path = export(build(*walkers(2)), tmp_path / "tracks.nc")
    with xr.open_dataset(path, decode_cf=False) as raw:
        assert raw.featureType == "trajectory"
        assert (raw.rowsize.sample_dimension, raw.id.cf_role) == ("obs", "trajectory_id")
        assert raw.time.units.startswith("seconds since 1970-01-01")


def test_formulas_stay_text(tmp_path):
    texts = ["=1+1", "+x", "-x", "@x", "\tx", " =x", "plain"]
    ds = build(eastward(range(7)), ids=["=id"], per_fix={"=name": per_fix(texts)})
    with to_csv(ds, tmp_path / "tracks.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["id", "time", "lon", "lat", "'=name"]
    assert [row[4] for row in rows] == [f"'{text}" for text in texts[:-1]] + ["plain"]
    assert rows[0][:3] == ["'=id", "2020-01-01 00:00:00Z", "-40"]


def test_a_dataframe_repeats_what_belongs_to_a_track(small_blocks):
    ds = awkward([5, 6, 7])
    table = to_dataframe(lazy(ds))
    assert table.groupby("id").deployed.first()[7] == pd.Timestamp("2019-01-03")
    assert_same_tracks(open_drifters(table), ds)


def test_nothing_is_lost_to_a_refused_or_failed_write(tmp_path, monkeypatch):
    ds, path = build(*walkers(2)), tmp_path / "tracks.csv"
    path.write_text("mine")
    with pytest.raises(DriftError, match="overwrite=True"):
        export(ds, path)
    with pytest.raises(DriftError, match=r"\.parquet"):
        export(ds, tmp_path / "tracks.xyz")

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writers, "_for_spreadsheets", full_disk)
    with pytest.raises(DriftError, match="No space"):
        export(ds, path, overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "mine")
