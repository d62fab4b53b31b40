"""Small files that declare, or unpack to, an absurd size."""

import gzip
import inspect
import tracemalloc
import zipfile

import netCDF4
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

from tests.readers.known import assert_known
from tests.readers.layouts import contiguous
from xdrift import DriftError
from xdrift.readers import open_drifters, sizes


def assert_refused_in_little_memory(path, **options):
    tracemalloc.start()
    try:
        with pytest.raises(DriftError, match="past the limit"):
            open_drifters(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(10**12,), (10**9,), (10**6, 10**6)])
@pytest.mark.parametrize("chunks", [None, "auto"])
def test_declared_size(tmp_path, shape, chunks):
    dims = ("traj", "time")[-len(shape) :]
    store = zarr.open_group(tmp_path / "a.zarr", mode="w")
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in zip(dims, shape, strict=True):
            file.createDimension(dim, size)
        for name in ("lon", "lat", "time"):
            stored = [100] * len(shape)
            file.createVariable(name, "f8", dims, chunksizes=stored)
            store.create_array(name, shape=shape, chunks=stored, dtype="f8", dimension_names=dims)
    for name in ("a.nc", "a.zarr"):
        assert_refused_in_little_memory(tmp_path / name, chunks=chunks)


def test_gzip_bomb(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0,0,0\n" * 2_000_000) * 200)
    assert_refused_in_little_memory(tmp_path / "a.csv.gz")


@pytest.mark.parametrize("member", ["a.csv", "xl/workbook.xml"])
def test_zip_bomb(tmp_path, member):
    with zipfile.ZipFile(tmp_path / "a", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, b" " * 70_000_000)
    assert_refused_in_little_memory(tmp_path / "a")


def test_parquet_bomb(tmp_path):
    empty = pa.nulls(10_000_000, pa.int8())
    table = pa.table({"lon": empty, "lat": empty})
    # Newer writers cut pages short by default, and the file is then too large to be a bomb.
    is_new = "max_rows_per_page" in inspect.signature(pq.write_table).parameters
    pages = {"max_rows_per_page": len(empty)} if is_new else {}
    pq.write_table(table, tmp_path / "a", row_group_size=len(empty), **pages)
    assert_refused_in_little_memory(tmp_path / "a")


def test_endless_line(tmp_path):
    (tmp_path / "a").write_bytes(b"1," * 2_000_000)
    assert_refused_in_little_memory(tmp_path / "a")


def test_absurd_track_lengths(frame):
    source = contiguous(frame)
    source["rowsize"].values = np.array([10**14, 8])
    with pytest.raises(DriftError, match="add up to"):
        open_drifters(source)


def test_what_would_crowd_the_memory_opens_lazily_or_is_refused(tmp_path, monkeypatch, frame):
    contiguous(frame).to_netcdf(tmp_path / "a.nc")
    frame.to_csv(tmp_path / "a.csv")
    monkeypatch.setattr(sizes, "memory", lambda: 1000)
    ds = open_drifters(tmp_path / "a.nc")
    assert ds.lon.chunks
    assert_known(ds)
    assert_refused_in_little_memory(tmp_path / "a.csv")
