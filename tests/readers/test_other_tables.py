"""Workbooks, Parquet files and DataFrames."""

import doctest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.readers.known import assert_known, dropped, known_frame
from xdrift import DriftError, datasets, save_result
from xdrift.readers import open_drifters

KNOWN = known_frame()
FRAMES = {
    "plain": KNOWN,
    "zoned": KNOWN.assign(time=KNOWN.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "all text": KNOWN.astype(str),
    "objects": KNOWN.astype(object),
    "nullable": KNOWN.convert_dtypes(),
    "Arrow": KNOWN.convert_dtypes(dtype_backend="pyarrow"),
    "categories": KNOWN.astype({"id": "category"}),
    "float ids": KNOWN.astype({"id": float}),
    "indexed": KNOWN.set_index(["id", "time"]),
    "nameless time index": KNOWN.set_index("time").rename_axis(None),
    "date and time objects": KNOWN.assign(date=KNOWN.time.dt.date, time=KNOWN.time.dt.time),
    "date and span": KNOWN.assign(
        date=KNOWN.time.dt.normalize(), time=KNOWN.time - KNOWN.time.dt.normalize()
    ),
    "lists beside": KNOWN.assign(spectrum=[[1, 2]] * 16),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_dataframe_and_its_parquet_file(tmp_path, frame):
    before = frame.copy()
    assert_known(open_drifters(frame))
    pd.testing.assert_frame_equal(frame, before)
    frame.to_parquet(tmp_path / "tracks")
    assert_known(open_drifters(tmp_path / "tracks"))


def test_long_ids_survive_a_missing_one(tmp_path, frame):
    frame["id"] = pd.array(np.repeat([2**60 + 1, 2**60 + 2], 8), "Int64")
    frame.loc[3, "id"] = pd.NA
    frame.to_parquet(tmp_path / "tracks.parquet")
    for source in (frame, tmp_path / "tracks.parquet"):
        ds = open_drifters(source)
        assert_known(ds, frame.drop(3))
        assert dropped(ds) == {"missing_id": 1}


@pytest.mark.parametrize("mesh", ["spherical", "flat"])
def test_parcels_parquet(tmp_path, frame, mesh):
    seconds = (frame.time - pd.Timestamp("2021-03-01")).dt.total_seconds()
    fields = [
        pa.field("t", pa.float64(), metadata={"units": "seconds since 2021-03-01 00:00:00"}),
        *(pa.field(name, pa.float32()) for name in "xyz"),
        pa.field("particle_id", pa.int64()),
    ]
    schema = pa.schema(fields, metadata={"parcels_grid_mesh": mesh})
    columns = [seconds, frame.lon, frame.lat, frame.lat * 0, frame.id]
    pq.write_table(pa.table(list(map(pa.array, columns)), schema=schema), tmp_path / "run.parquet")
    if mesh == "flat":
        with pytest.raises(DriftError, match="metres"):
            open_drifters(tmp_path / "run.parquet")
    else:
        assert_known(open_drifters(tmp_path / "run.parquet"))


@pytest.mark.parametrize(
    "table",
    [
        KNOWN,
        FRAMES["date and time objects"],
        KNOWN.assign(time=(KNOWN.time - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")),
    ],
    ids=["dates", "date and time", "serial numbers"],
)
def test_workbook_with_a_title_and_a_sheet_of_notes(tmp_path, table):
    with pd.ExcelWriter(path := tmp_path / "cruise.xlsx") as book:
        pd.DataFrame({"Notes": ["lon and lat are by GPS"]}).to_excel(book, sheet_name="About")
        table.to_excel(book, sheet_name="Data", startrow=3, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Drifters of 2021"
    assert_known(open_drifters(path))


def test_a_sheet_for_each_drifter(tmp_path, frame):
    with pd.ExcelWriter(path := tmp_path / "cruise.xlsx") as book:
        for name, rows in (("A", frame[:8]), ("B", frame[8:])):
            rows.drop(columns="id").to_excel(book, sheet_name=name, index=False)
    with pytest.raises(DriftError, match="sheet="):
        open_drifters(path)
    for sheet in ("B", 1, "1"):
        assert_known(open_drifters(path, sheet=sheet), frame[8:], ids=False)
    frame["id"] = np.repeat(["cruise:A", "cruise:B"], 8)
    assert_known(open_drifters(path, sheet="all"), frame)


@pytest.mark.parametrize("function", [open_drifters, save_result, datasets.cache_folder])
def test_the_examples_in_docstrings_run(function):
    (example,) = doctest.DocTestFinder(recurse=False).find(function, globs={})
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > failed == 0
