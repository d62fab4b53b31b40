"""Zarr 2 reads what xdrift writes, and a store or a file that has lost a part is refused."""

import json
import os
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from xdrift import DriftError, DriftWarning, TransferOperator, open_drifters
from xdrift.tutorial import random_walks, random_walks_truth

READ_WITH_ZARR_2 = """
import json, sys, zarr
assert zarr.__version__.startswith("2.")
groups = [zarr.open_group(path, mode="r") for path in sys.argv[1:]]
print(json.dumps([
    {name: [a.nchunks - a.nchunks_initialized, a[...].tolist()] for name, a in group.arrays()}
    for group in groups
]))
"""


@pytest.fixture
def tracks():
    ds = random_walks(5, 9)
    return open_drifters(ds.assign(drogue_status=("obs", np.zeros(ds.sizes["obs"], bool))))


@pytest.mark.skipif("ZARR2_PYTHON" not in os.environ, reason="needs Zarr 2: run `make test`")
def test_zarr_2_reads_the_same_values(tmp_path, tracks):
    model, paths = random_walks_truth(1), [tmp_path / f"{number}.zarr" for number in range(4)]
    tracks.drift.export(paths[0])
    model.simulate(-30, 0, duration=3, n=4, path=paths[1])
    model.simulate(-30, 0, duration=3, n=4).to_zarr(paths[2], zarr_format=2)
    TransferOperator.from_matrix(np.eye(2), [0.5, 1.5], [0.5, 0.5], step=1).save(paths[3])
    command = [os.environ["ZARR2_PYTHON"], "-I", "-c", READ_WITH_ZARR_2, *paths]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert not any(found[0]["drogue_status"][1])
    for path, arrays in zip(paths, found, strict=True):
        own = zarr.open_group(path, mode="r").arrays()
        assert arrays == {name: [0, array[...].tolist()] for name, array in own}


def test_every_file_of_an_export_is_missed(tmp_path, tracks):
    store = tracks.drift.export(tmp_path / "a.zarr")
    parts = [file for file in store.rglob("*") if file.is_file() and file.name != ".zmetadata"]
    assert len(parts) == 2 + 3 * len(tracks.variables)
    for part in parts:
        part.rename(tmp_path / "aside")
        with pytest.raises(DriftError, match="lost its part"):
            open_drifters(store)
        (tmp_path / "aside").rename(part)
    for name in (".zmetadata", ".zgroup"):
        (store / name).unlink()
    with pytest.raises(DriftError, match="lost its hidden files"):
        open_drifters(store)


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_a_cut_chunk_is_refused(tmp_path, chunks):
    chunk = random_walks(100, 50).drift.export(tmp_path / "a.zarr") / "lon" / "0"
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(DriftError, match="cut short"):
        open_drifters(tmp_path / "a.zarr", chunks=chunks)


@pytest.mark.parametrize("lost", ["id/0", "time/0", "lon/0", "lat/0", "rowsize/0", "lat"])
def test_a_store_without_its_empty_chunks_opens_until_it_loses_another(tmp_path, tracks, lost):
    """As release 0.1 and xarray write them."""
    store = tmp_path / "a.zarr"
    xr.open_zarr(tracks.drift.export(tmp_path / "new.zarr")).to_zarr(store, zarr_format=2)
    assert not (store / "drogue_status" / "0").exists()
    xr.testing.assert_equal(open_drifters(store), tracks)
    (shutil.rmtree if "/" not in lost else os.unlink)(store / lost)
    with pytest.raises(DriftError):
        open_drifters(store)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("version", "chunk"), [(2, "lat/1.0"), (3, "lat/c/1/0")])
def test_padding_is_not_a_lost_chunk(tmp_path, version, chunk):
    run = random_walks_truth(1).simulate(-30, 0, duration=3, n=2).compute()[["lon", "lat"]]
    run["lon"][0, 2:] = run["lat"][0, 2:] = np.nan
    fill = {name: {"fill_value": np.nan} for name in ("lon", "lat") if version == 3}
    run = run.drop_attrs().chunk(traj=1, time=2)
    run.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding=fill)
    assert open_drifters(tmp_path / "a.zarr").rowsize.values.tolist() == [2, 4]
    (tmp_path / "a.zarr" / chunk).unlink()
    with pytest.raises(DriftError, match=f"lost its part {chunk}"):
        open_drifters(tmp_path / "a.zarr")


def test_a_chunk_that_may_be_lost_or_zeros_gets_a_warning(tmp_path):
    run = random_walks_truth(1).simulate(-30, 0, duration=3, n=2)[["lon", "lat"]].chunk(traj=1)
    run.to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding={"lat": {"_FillValue": 0.0}})
    (tmp_path / "a.zarr" / "lat" / "1.0").unlink()
    with pytest.warns(DriftWarning, match="no chunk lat/1.0"):
        open_drifters(tmp_path / "a.zarr")


@pytest.mark.parametrize("length", [None, 5])
@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_classic_file_that_lacks_one_byte_is_refused(tmp_path, kind, length):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=f"NETCDF3_{kind}") as file:
        file.history = "long " * 99
        file.createDimension("obs", length)
        for name, dtype in (("flag", "i1"), ("time", "i2"), ("lon", "f4"), ("lat", "f8")):
            file.createVariable(name, dtype, "obs")[:] = 1 + np.arange(5) * (
                1 if "i" in dtype else 0.1
            )
        file["time"].units = "days since 2020-01-01"
    assert open_drifters(path).sizes["obs"] == 5
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(DriftError, match="cut off"):
        open_drifters(path)
