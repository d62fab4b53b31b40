import json

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from xdrift import DriftError, open_drifters
from xdrift.tracks import assemble, blocks
from xdrift.tutorial import global_model, random_walks


def drifters(lon, rowsize, ids=None):
    time = np.datetime64("2020-01-01") + np.arange(len(lon)).astype("m8[D]")
    ids = np.arange(len(rowsize)) if ids is None else ids
    return assemble(
        ids=ids, rowsize=rowsize, time=time, lon=np.array(lon, float), lat=np.arange(len(lon))
    )


def test_a_line_is_cut_where_it_meets_the_dateline():
    (feature,) = drifters([179, -177], [2]).drift.to_geojson()["features"]
    assert feature["geometry"]["coordinates"] == [
        [[179, 0], [180, 0.25]],
        [[-180, 0.25], [-177, 1]],
    ]
    assert feature["properties"]["coordTimes"][1] == [
        "2020-01-01T06:00:00Z",
        "2020-01-02T00:00:00Z",
    ]


@given(st.lists(st.integers(-170, 170), min_size=1, max_size=20))
def test_cutting_keeps_the_length(steps):
    ds = drifters(np.cumsum([180, *steps]) % 360, [len(steps) + 1])
    line = shapely.geometry.shape(ds.drift.to_geojson()["features"][0]["geometry"])
    assert line.length == pytest.approx(np.hypot(steps, 1).sum())
    assert -180 <= line.bounds[0] <= line.bounds[2] <= 180


@pytest.mark.parametrize("name", ["tracks.geojson", "tracks.gpkg"])
def test_gdal_reads_every_block_with_its_fields(tmp_path, monkeypatch, name):
    monkeypatch.setattr(blocks, "FIXES_PER_BLOCK", 2)
    ids = ['=1+"é"', "b'); --", "lone"]
    ds = drifters([1, 2, 9, 3, 4, 179, -179, 5], [5, 2, 1], ids)
    ds = ds.assign(geom=("traj", [1.5, np.nan, 3]), fid=("traj", [7, 7, 7]))
    path = ds.drift.subset(lon=(170, 6)).drift.export(tmp_path / name)
    table = geopandas.read_file(
        path, columns=None if "gpkg" in name else ["id", "fixes", "last_time"]
    )
    assert table.crs == "EPSG:4326"
    assert table["id"].tolist() == ids
    assert table["fixes"].tolist() == [4, 2, 1]
    assert str(table["last_time"][0]) == "2020-01-05 00:00:00+00:00"
    assert shapely.get_num_geometries(table.geometry).tolist() == [2, 2, 1]
    with pytest.raises(DriftError, match="already exists"):
        ds.drift.export(path)


def test_dated_geojson_opens_again(tmp_path):
    ds = random_walks(3, 5)
    again = open_drifters(ds.drift.export(tmp_path / "a.geojson"))
    for name in ("id", "time", "lon", "lat"):
        np.testing.assert_array_equal(again[name], ds[name])


def test_a_simulation_is_written_without_its_restart_state(tmp_path):
    tracks = global_model().simulate(-30, 0, duration=8, release_every=4)
    collection = tracks.drift.to_geojson(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == collection
    properties = collection["features"][1]["properties"]
    assert (properties["first_time"], properties["last_time"], properties["fixes"]) == (4, 8, 2)
    assert not [name for name in (*properties, *tracks.drift.to_dataframe()) if "resume" in name]
