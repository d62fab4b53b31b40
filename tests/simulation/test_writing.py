import signal
import subprocess
import sys

import dask
import pytest
import xarray as xr

from xdrift import DriftError
from xdrift.readers import open_drifters
from xdrift.simulation import plan, simulate, writing
from xdrift.tutorial import random_walks_truth

RUN = {"lon": -10, "lat": 40, "duration": 150, "n": 1550, "release_every": 100, "beaching": 20}

KILLED_MID_WRITE = f"""
import os, signal, sys, dask, zarr
from xdrift.simulation import plan, simulate
from xdrift.tutorial import random_walks_truth

plan._POSITIONS_IN_LEG = 1
write = zarr.Array.__setitem__

def write_or_die(array, key, values):
    if array.store.root.name == "lat" and key[1].start == 64:
        os.kill(os.getpid(), signal.SIGKILL)
    write(array, key, values)

zarr.Array.__setitem__ = write_or_die
with dask.config.set(scheduler="sync"):
    simulate(random_walks_truth(1), **{RUN}, path=sys.argv[1])
"""


@pytest.fixture
def legs_run(monkeypatch):
    """Makes legs short, and lists those that are run."""
    legs, run_leg = [], writing.run_leg
    monkeypatch.setattr(plan, "_POSITIONS_IN_LEG", 1)
    monkeypatch.setattr(writing, "run_leg", lambda *args: legs.append(args[2]) or run_leg(*args))
    return legs


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """The target of a small run that was interrupted."""

    def interrupt(*args):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, dask.config.set(scheduler="sync"):
        patch.setattr(writing, "_finish", interrupt)
        with pytest.raises(KeyboardInterrupt):
            simulate(random_walks_truth(1), -30, 0, duration=3, path=tmp_path / "t.zarr")
    return tmp_path / "t.zarr"


def test_a_killed_write_resumes_to_the_very_same_tracks(tmp_path, legs_run):
    target = tmp_path / "tracks.zarr"
    killed = subprocess.run([sys.executable, "-c", KILLED_MID_WRITE, target])
    assert killed.returncode == -signal.SIGKILL
    partial = tmp_path / "tracks.zarr.partial"
    assert list(tmp_path.glob("[!.]*")) == [partial]
    for half_written in (target, partial, partial / "tracks"):
        with pytest.raises(DriftError):
            open_drifters(half_written)
        with pytest.raises((FileNotFoundError, ValueError)):
            xr.open_zarr(half_written)

    resumed = simulate(random_walks_truth(1), **RUN, path=target)
    assert sorted(leg.start for leg in legs_run) == [0, 64, 64, 128, 128]
    assert list(tmp_path.iterdir()) == [target]
    xr.testing.assert_identical(resumed.compute(), simulate(random_walks_truth(1), **RUN).compute())
    resumed.isel(traj=slice(5, 9)).to_zarr(tmp_path / "again.zarr", consolidated=False)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"lon": -31}, "starts"),
        ({"start": "2020-01-01"}, "starts"),
        ({"duration": 4}, "duration"),
        ({"land": False}, "land"),
        ({"model": random_walks_truth(1, diffusivity=5)}, "model"),
    ],
)
def test_an_unfinished_run_with_other_settings_is_refused(unfinished, change, named):
    call = {"model": random_walks_truth(1), "lon": -30, "lat": 0, "duration": 3} | change
    with pytest.raises(DriftError, match=rf"other settings \({named}\)"):
        simulate(**call, path=unfinished)
    replaced = simulate(**call, path=unfinished, overwrite=True)
    xr.testing.assert_identical(replaced.compute(), simulate(**call).compute())


def test_a_damaged_checkpoint_only_costs_its_chunk(unfinished):
    (unfinished.with_suffix(".zarr.partial") / "checkpoints" / "0.npz").write_bytes(b"PK\3\4")
    call = {"model": random_walks_truth(1), "lon": -30, "lat": 0, "duration": 3}
    xr.testing.assert_equal(simulate(**call, path=unfinished), simulate(**call))


def test_nothing_is_overwritten_unasked(tmp_path):
    call = {"model": random_walks_truth(1), "lon": -30, "lat": 0, "duration": 3}
    simulate(**call, path=tmp_path / "t.zarr")
    with pytest.raises(DriftError, match="already exists"):
        simulate(**call, path=tmp_path / "t.zarr")
    assert simulate(**call, n=2, path=tmp_path / "t.zarr", overwrite=True).sizes["traj"] == 2
    (tmp_path / "u.zarr.partial").mkdir()
    with pytest.raises(DriftError, match="not an unfinished simulation"):
        simulate(**call, path=tmp_path / "u.zarr", overwrite=True)
    with pytest.raises(DriftError, match="to_netcdf"):
        simulate(**call, path=tmp_path / "t.nc")
