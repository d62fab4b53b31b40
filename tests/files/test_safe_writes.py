"""Rival runs, kills and full disks lose nothing."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import xdrift
from xdrift import DriftError, open_drifters, save_result
from xdrift.files import atomic_write, lock
from xdrift.files.atomic import claiming
from xdrift.simulation import writing
from xdrift.tutorial import random_walks, random_walks_truth

RUN = {"lon": -30, "lat": 0, "duration": 3, "n": 4}

KILLED_BETWEEN_TWO_RENAMES = """
import os, pathlib, signal, sys, types
sys.modules["xdrift"] = package = types.ModuleType("xdrift")  # Its other imports take seconds.
package.__path__ = [sys.argv[2]]
from xdrift.files import atomic_write

with atomic_write(sys.argv[1], overwrite=True) as draft:
    draft.mkdir()
    replace = pathlib.Path.replace
    die = lambda: os.kill(os.getpid(), signal.SIGKILL)
    pathlib.Path.replace = lambda old, new: die() if old == draft else replace(old, new)
"""


def test_a_second_simulation_is_refused_while_the_first_runs(tmp_path, monkeypatch):
    model, target, run_leg = random_walks_truth(1), tmp_path / "t.zarr", writing.run_leg
    refusals = []

    def run_leg_with_a_rival(*args):
        with pytest.raises(DriftError, match="Another run is writing") as caught:
            model.simulate(**RUN, seed=2, path=target, overwrite=True)
        refusals.append(caught)
        return run_leg(*args)

    monkeypatch.setattr(writing, "run_leg", run_leg_with_a_rival)
    found = model.simulate(**RUN, seed=1, path=target, overwrite=True)
    assert refusals
    xr.testing.assert_equal(found, model.simulate(**RUN, seed=1))


def test_a_worker_does_not_write_into_another_runs_folder(tmp_path, monkeypatch):
    folder, run_leg = tmp_path / "t.zarr.partial", writing.run_leg
    monkeypatch.setattr(
        writing, "run_leg", lambda *args: (folder / "run.json").write_text("{}") and run_leg(*args)
    )
    with pytest.raises(DriftError, match="taken over"):
        random_walks_truth(1).simulate(**RUN, path=tmp_path / "t.zarr")
    assert not list((folder / "tracks" / "lon").glob("0*"))


def test_the_next_write_restores_the_old_store_and_clears_the_draft(tmp_path):
    ds, target = random_walks(3, 9), tmp_path / "a.zarr"
    ds.drift.export(target)
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_BETWEEN_TWO_RENAMES, target, *xdrift.__path__]
    )
    assert (killed.returncode, target.exists()) == (-signal.SIGKILL, False)
    with pytest.raises(DriftError, match="already exists"):
        random_walks(2, 9).drift.export(target)
    assert list(tmp_path.iterdir()) == [target]
    assert open_drifters(target).sizes == ds.sizes


def test_a_lock_from_another_machine_lapses_and_its_owner_then_gives_way(tmp_path):
    target = tmp_path / "a.txt"

    def write(text):
        with atomic_write(target, overwrite=True) as draft:
            draft.write_text(text)

    with claiming(target, overwrite=True) as first:
        first.lock.file.write_text(json.dumps({"host": "elsewhere", "pid": 1}))
        with pytest.raises(DriftError, match="Another run is writing"):
            write("too early")
        os.utime(first.lock.file, (time.time() - lock.LEASE_SECONDS - 1,) * 2)
        write("second")
        with pytest.raises(DriftError, match="taken over"):
            first.publish(first.drafts)
    assert (target.read_text(), list(tmp_path.iterdir())) == ("second", [target])


def test_a_lock_is_renewed_while_it_is_held(tmp_path, monkeypatch):
    renewed, put = lock.threading.Event(), lock.put
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.08)
    monkeypatch.setattr(lock, "put", lambda *args: put(*args) or renewed.set())
    with claiming(tmp_path / "a") as claim:
        assert renewed.wait(60)
        claim.lock.check()


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.csv", "a.parquet", "map.nc", "run.zarr"])
def test_a_full_disk_is_one_message_and_keeps_the_old_file(tmp_path, name):
    resource = pytest.importorskip("resource")
    model, target = random_walks_truth(1), tmp_path / name
    noise = xr.DataArray(np.random.default_rng(0).random(20_000))
    write = {
        "map.nc": lambda: save_result(noise, target, overwrite=True),
        "run.zarr": lambda: model.simulate(-30, 0, duration=3, n=2000, path=target, overwrite=True),
    }.get(name, lambda: random_walks(100, 40).drift.export(target, overwrite=True))
    target.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(DriftError, match=r"Cannot write.*(Make room|free space)"):
            write()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert target.read_text() == "old"
    write()
    assert list(tmp_path.iterdir()) == [target]


def test_lazy_tracks_and_pairs_go_through_xarrays_own_writer(tmp_path, monkeypatch):
    monkeypatch.setattr("xdrift.tracks.blocks.FIXES_PER_BLOCK", 550)
    ds = random_walks(80, 20)
    ds["lon"][::37] = np.nan
    lazy, north = open_drifters(ds.chunk(obs=500)), {"lat": (float(ds.lat.median()), 90)}
    results = (lazy, lazy.drift.subset(**north), lazy.drift.clean(), *lazy.drift.split())
    for number, result in enumerate((*results, lazy.drift.displacements(memory=1))):
        assert len(result.lon.chunks[0]) > 1
        result.to_zarr(tmp_path / f"{number}.zarr", zarr_format=2)
        xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{number}.zarr"), result)
