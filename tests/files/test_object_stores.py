"""Tracks, models, operators and simulations at URLs, on a real S3 server."""

import functools
import http.server
import json
import threading

import numpy as np
import pytest
import xarray as xr

import xdrift
from xdrift import DriftError, TransferOperator, open_drifters
from xdrift.cli import main
from xdrift.files import atomic, locate
from xdrift.files.atomic import claiming
from xdrift.files.locations import files_in
from xdrift.simulation import writing
from xdrift.tutorial import random_walks, random_walks_truth

RUN = {"lon": -30, "lat": 0, "duration": 3, "n": 4}


def assert_same_tracks(found, ds):
    for name in ("id", "time", "lon", "lat"):
        np.testing.assert_array_equal(found[name], ds[name])


def tops(s3, bucket):
    return sorted({key.split("/")[1] for key in s3.find(bucket)})


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.parquet", "a.csv.gz"])
def test_tracks(s3, bucket, keys, name):
    ds, url = random_walks(3, 9), f"{bucket}/{name}"
    written = ds.chunk(obs=20).drift.export(url, storage_options=keys)
    assert tops(s3, bucket) == [name]
    assert_same_tracks(open_drifters(written), ds)
    lazy = open_drifters(url, storage_options=keys, chunks="auto")
    assert lazy.lon.chunks
    assert_same_tracks(lazy, ds)
    with pytest.raises(DriftError, match="already exists"):
        ds.drift.export(url, storage_options=keys)


def test_folders_and_patterns(s3, bucket, keys):
    ds = random_walks(3, 9)
    for number, name in enumerate(("a.csv", "b.nc", "deeper/c.csv")):
        one = ds.drift.subset(tracks=np.arange(3) == number)
        one.drift.export(f"{bucket}/data/{name}", storage_options=keys)
    assert open_drifters(f"{bucket}/data", storage_options=keys).sizes == ds.sizes
    assert open_drifters(f"{bucket}/data/*.*", storage_options=keys).sizes["traj"] == 2
    with pytest.raises(DriftError, match="not a Zarr store"):
        ds.drift.to_zarr(f"{bucket}/data", overwrite=True, storage_options=keys)
    with pytest.raises(DriftError, match=r"without \*"):
        ds.drift.to_zarr(f"{bucket}/dat*", overwrite=True, storage_options=keys)


def test_models_and_operators(bucket, keys):
    model = random_walks(30, 20).drift.fit_gridded_gaussian()
    model.save(f"{bucket}/m.zarr", storage_options=keys)
    loaded = xdrift.load_model(f"{bucket}/m.zarr", storage_options=keys)
    xr.testing.assert_identical(loaded.diffusivity(), model.diffusivity())
    for matrix in (np.eye(2), np.eye(2)[::-1]):
        operator = TransferOperator.from_matrix(matrix, [0.5, 1.5], [0.5, 0.5], step=1)
        operator.save(f"{bucket}/o.zip", overwrite=True, storage_options=keys)
        found = xdrift.load_operator(f"{bucket}/o.zip", storage_options=keys)
        np.testing.assert_array_equal(found.matrix.toarray(), matrix)


def test_an_interrupted_simulation_opens_as_nothing_and_resumes(s3, bucket, keys, monkeypatch):
    model, url = random_walks_truth(1), f"{bucket}/run.zarr"
    with monkeypatch.context() as patch:
        patch.setattr(writing, "_finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            model.simulate(**RUN, path=url, storage_options=keys)
    with pytest.raises(DriftError, match="unfinished"):
        open_drifters(url, storage_options=keys)
    monkeypatch.setattr(writing, "run_leg", None)
    found = model.simulate(**RUN, path=url, storage_options=keys)
    xr.testing.assert_identical(found.compute(), model.simulate(**RUN).compute())
    assert tops(s3, bucket) == ["run.zarr"]


def test_a_half_copied_store_never_opens_and_the_old_one_is_kept(s3, bucket, keys, monkeypatch):
    url, copy = f"{bucket}/a.zarr", atomic.copy
    old, ds = random_walks(2, 9), random_walks(3, 9)
    old.drift.export(url, storage_options=keys)

    def copy_some(source, target, names):
        if target.name != "a.zarr":
            return copy(source, target, names)
        copy(source, target, names[:2])
        raise ConnectionResetError("The line went down")

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "copy", copy_some)
        with pytest.raises(DriftError, match=r"line went down.*kept at s3://.*/old"):
            ds.drift.export(url, overwrite=True, storage_options=keys)
    with pytest.raises(DriftError, match="half written"):
        open_drifters(url, storage_options=keys)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(url, storage_options=keys)
    with pytest.raises(DriftError, match="already exists"):
        ds.drift.export(url, storage_options=keys)
    assert_same_tracks(open_drifters(url, storage_options=keys), old)
    assert tops(s3, bucket) == ["a.zarr"]
    s3.rm_file(f"{url}/lon/0")
    with pytest.raises(DriftError, match="lost its part lon/0"):
        open_drifters(url, storage_options=keys)


@pytest.mark.parametrize("name", ["a.zarr", "a.zarr/.zgroup"], ids=["file", "store"])
def test_a_failed_copy_puts_back_what_was_there(tmp_path, monkeypatch, name):
    folder, copy = locate(f"memory://{tmp_path.name}"), atomic.copy
    (folder / name).write_bytes(b"old")

    def copy_only_the_old(source, target, names):
        copy(source, target, names[:1])
        if source.name == "store":
            raise ConnectionResetError("The line went down")

    monkeypatch.setattr(atomic, "copy", copy_only_the_old)
    with pytest.raises(DriftError, match="line went down"):
        random_walks(3, 9).drift.export(folder / "a.zarr", overwrite=True)
    assert files_in(folder) == [name]
    assert (folder / name).read_bytes() == b"old"


def test_two_writers_never_share_a_url(bucket, keys):
    with claiming(locate(f"{bucket}/a.zarr", keys)), pytest.raises(DriftError, match="Another run"):
        random_walks(3, 9).drift.export(f"{bucket}/a.zarr", overwrite=True, storage_options=keys)


def test_mistakes_get_one_message(s3, bucket, keys):
    ds = random_walks(3, 9)
    with pytest.raises(DriftError, match="bucket does not exist"):
        ds.drift.export(f"{bucket}x/a.nc", storage_options=keys)
    assert not s3.exists(f"{bucket}x")
    with pytest.raises(DriftError, match="does not exist"):
        open_drifters(f"{bucket}/a.nc", storage_options=keys)
    no_keys = {"endpoint_url": keys["endpoint_url"]}
    for call in (open_drifters, xdrift.load_model, ds.drift.export):
        with pytest.raises(DriftError, match=r"credentials.*storage_options="):
            call(f"{bucket}/a.zarr", storage_options=no_keys)
    with pytest.raises(DriftError, match="lost a slash"):
        ds.drift.export("s3:/bucket/a.nc")


def test_the_command_line(s3, bucket, keys, capsys):
    def run(*words):
        return main([*words, "--storage-options", json.dumps(keys)])

    tracks, model = f"{bucket}/a.csv", f"{bucket}/m.zip"
    random_walks(30, 20).drift.export(tracks, storage_options=keys)
    assert run("fit", tracks, "--baseline", "gridded-gaussian", "-o", model) == 0
    assert run("info", model) == run("compare", tracks, "-m", f"mine={model}") == 0
    assert run("map", model, "--no-png", "-o", f"{bucket}/K.nc") == 0
    assert run("convert", f"{bucket}/*.csv", "-o", tracks, "--overwrite") == 2
    assert "would change the input" in capsys.readouterr().err
    assert tops(s3, bucket) == ["K.nc", "a.csv", "m.zip"]


def test_memory_and_file_urls(tmp_path):
    ds = random_walks(3, 9)
    for url in (f"memory://{tmp_path.name}/a.zarr", (tmp_path / "a.zarr").as_uri()):
        for version in (random_walks(2, 9).assign(stale=("traj", [1, 2])), ds):
            version.drift.export(url, overwrite=True)
        assert_same_tracks(found := open_drifters(url), ds)
        assert "stale" not in found
        assert [each.name for each in locate(url).parent.iterdir()] == ["a.zarr"]


def test_a_web_server_can_be_read(tmp_path):
    ds = random_walks(3, 9)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        try:
            for name, query in (("a.csv", "?time>=2020/01&a=*"), ("a.zarr", "")):
                ds.drift.export(tmp_path / name)
                assert_same_tracks(open_drifters(f"{address}/{name}{query}"), ds)
            (tmp_path / "a.zarr" / "id" / "0").unlink()
            for name, message in (("a.zarr", "lost its chunk id/0"), ("b.nc", "Check the address")):
                with pytest.raises(DriftError, match=message):
                    open_drifters(f"{address}/{name}")
            with pytest.raises(DriftError, match="can only be read"):
                ds.drift.export(f"{address}/b.nc")
        finally:
            server.shutdown()
