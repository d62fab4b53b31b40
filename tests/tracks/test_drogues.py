"""A drogue is attached, lost or unknown, whether the data are lazy or not."""

import numpy as np
import pytest

from xdrift import open_drifters
from xdrift.tutorial import random_walks


def with_status(name, by_track):
    ds = random_walks(3, 9)
    return ds.assign({name: ("obs", np.repeat(by_track, ds.rowsize.values))})


def ids(ds, drogued):
    every = list(open_drifters(ds).id.values)
    return [every.index(key) for key in ds.drift.subset(drogued=drogued).id.values]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("name", "values", "lost"),
    [
        ("drogue_status", [1, 0, np.nan], [1]),
        ("drogue_status", [1, 0, 9], [1]),
        ("drogued", [1, 0, -1], [1]),
        ("drogued", [1, 0, 0], [1, 2]),
        ("Drogue", ["on", "off", ""], [1]),
        ("has_drogue", [b"Y", b"N", b"?"], [1]),
    ],
)
def test_unknown_is_neither_drogued_nor_undrogued(name, values, lost, lazy):
    ds = with_status(name, values)
    ds = ds.chunk(obs=7) if lazy else ds
    assert (ids(ds, True), ids(ds, False)) == ([0], lost)
    assert ds.drift.summary().drogue_unknown == pytest.approx((2 - len(lost)) / 3)
    assert (open_drifters(ds).drogue_status.dtype == bool) == (len(lost) == 2)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_sensors_counts_are_no_status(lazy):
    ds = with_status("drogue", [1, 0, 57])
    assert "drogue_status" not in open_drifters(ds.chunk(obs=7) if lazy else ds)


def test_a_drogue_that_was_never_certain_is_unknown():
    dates = np.array(["NaT", "2001-01-01", "1970-01-01"], "M8[ns]")
    ds = random_walks(3, 9).assign(drogue_lost_date=("traj", dates))
    assert (ids(ds, True), ids(ds, False)) == ([0], [1])
    assert ds.drift.summary().drogue_unknown == pytest.approx(1 / 3)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.csv", "a.parquet"])
def test_a_source_without_records_stays_unknown_through_a_file(tmp_path, name):
    known = with_status("drogue_status", [True, False, False])
    silent = random_walks(3, 9).assign_coords(id=known.id + 10)
    ds = open_drifters(open_drifters([known, silent]).drift.export(tmp_path / name))
    assert (ids(ds, True), ids(ds, False)) == ([0], [1, 2])
