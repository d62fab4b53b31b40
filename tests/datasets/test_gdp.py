import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from xdrift import DriftError, DriftWarning
from xdrift.datasets import cache_folder, gdp1h, gdp6h


def fetch(server, **options):
    return gdp6h(**{"url": server.url, "progress": False, **options})


def assert_whole(ds, source):
    for name in ("id", "rowsize", "lon", "lat", "drogue_status"):
        np.testing.assert_array_equal(ds[name], source[name])
    np.testing.assert_array_equal(ds.time.values.astype("M8[s]").astype(float), source.time)


def asked_for(server, key):
    return [span for name, span in server.requests if name == key]


def edit_metadata(server, key, **changes):
    path = server.store / ".zmetadata"
    summary = json.loads(path.read_text())
    summary["metadata"][key] |= changes
    path.write_text(json.dumps(summary))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_every_kind_of_store(server, source, zarr_format, consolidated):
    server.publish(source, zarr_format=zarr_format, consolidated=consolidated)
    assert_whole(fetch(server), source)


def test_older_names_and_the_progress_bar(server, source, capsys):
    server.publish(source.rename(id="ID", lon="longitude", lat="latitude"))
    assert_whole(gdp1h(url=server.url), source)
    assert "Downloading gdp1h" in capsys.readouterr().err


def test_any_subset_then_works_offline(server):
    fetch(server, lat=(20, 40))
    server.requests.clear()
    ds = fetch(server, lon=(170, -170), time=("2020-01-06", None), drogued=True)
    assert (ds.id.values.tolist(), ds.rowsize.values.tolist()) == ([300234060000002], [20])
    assert not server.requests


def test_further_variables_are_added_to_the_cache(server, source):
    assert "ve" not in fetch(server)
    np.testing.assert_array_equal(fetch(server, variables=["ve"]).ve, source.ve)
    assert len(asked_for(server, "lon/0")) == 1
    with pytest.raises(DriftError, match=r"no variable 'sst', only.* ve"):
        fetch(server, variables="sst")
    assert "ve" not in fetch(server)


@pytest.mark.parametrize("key", [".zmetadata", "lon/1"])
@pytest.mark.parametrize("fault", [503, 404, "silence", "garbage", "cut", "cut unannounced"])
def test_a_passing_fault_is_overcome(server, source, key, fault):
    server.faults[key] = [fault]
    assert_whole(fetch(server, timeout=0.2), source)
    assert not server.faults[key]


def test_a_cut_download_resumes_where_it_stopped(server, source):
    server.faults["lon/1"] = ["cut"] * 3
    server.faults["lat/1"] = ["cut", "no ranges"]
    assert_whole(fetch(server, retries=0), source)
    assert asked_for(server, "lon/1") == [None, "bytes=40-", "bytes=80-", "bytes=120-"]


@pytest.mark.parametrize("fault", [500, 404, 403, "garbage", "cut unannounced"])
def test_a_lasting_fault_is_an_error_and_the_next_call_resumes(server, source, fault):
    server.faults["lat/2"] = [fault] * 100
    with pytest.raises(DriftError, match=r"lat/2.*url="):
        fetch(server, retries=2)
    assert len(asked_for(server, "lat/2")) == 3
    assert not list(cache_folder().glob("*.zarr"))
    server.faults.clear()
    assert_whole(fetch(server), source)
    assert len(asked_for(server, "time/0")) == 1


def test_a_store_that_changed_is_not_mixed_with_the_old_one(server, source):
    server.faults["lat/2"] = [500]
    with pytest.raises(DriftError):
        fetch(server, retries=0)
    newer = source.assign(lon=source.lon + 1).assign_attrs(version="2")
    server.publish(newer)
    assert_whole(fetch(server), newer)


def test_missing_drogue_flags_are_never_read_as_lost_drogues(server, source):
    (server.store / "drogue_status" / "0").unlink()
    assert fetch(server, drogued=True).sizes["obs"] == source.drogue_status.sum()
    (server.store / "drogue_lost_date" / "0").unlink()
    with pytest.raises(DriftError, match="drogue records"):
        fetch(server, drogued=True, refresh=True)
    with pytest.warns(DriftWarning, match="refresh=True"):
        assert "drogue_status" not in fetch(server)


def test_a_chunk_lost_from_the_cache_is_fetched_again(server, source):
    fetch(server)
    next(cache_folder().glob("*.zarr/lon/1")).unlink()
    assert_whole(fetch(server), source)
    assert len(asked_for(server, "lat/0")) == 1


def test_a_failed_refresh_keeps_the_cache(server, source):
    fetch(server)
    server.faults["lon/0"] = [500] * 100
    with pytest.raises(DriftError):
        fetch(server, refresh=True)
    assert_whole(fetch(server), source)


def test_two_calls_at_once_download_once(server, source):
    with ThreadPoolExecutor(2) as pool:
        for ds in pool.map(fetch, [server] * 2):
            assert_whole(ds, source)
    assert len(asked_for(server, "lon/0")) == 1


def test_a_moved_store_points_to_url(server):
    with pytest.raises(DriftError, match=r"no Zarr store.*url="):
        fetch(server, url=server.url.replace("gdp.zarr", "old.zarr"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"shape": [10**15]}, "past the limit"), ({"filters": [{"id": "pickle"}]}, "run code")],
)
def test_an_unsound_store_is_refused_before_any_chunk(server, changes, message):
    edit_metadata(server, "lon/.zarray", **changes)
    with pytest.raises(DriftError, match=message):
        fetch(server)
    assert server.requests == [(".zmetadata", None)]


@pytest.mark.parametrize(
    "mistake",
    [{"lat": (0, 100)}, {"time": "soon"}, {"drogued": "no"}, {"variables": ["a/b"]}, {"url": "x"}],
)
def test_mistakes_are_refused_before_any_request(server, mistake):
    with pytest.raises(DriftError, match=f"{next(iter(mistake))}="):
        fetch(server, **mistake)
    assert not server.requests


def test_a_cache_that_cannot_be_written(server, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(DriftError, match="cache="):
        fetch(server, cache=tmp_path / "file" / "cache")
