import numpy as np
import pandas as pd
import pytest

from tests.readers.known import assert_known, dropped
from tests.readers.layouts import contiguous, orthogonal
from xdrift import DriftError
from xdrift.readers import open_drifters


def test_a_drifter_split_across_files_is_joined(tmp_path, frame):
    frame[:5].assign(sst=12.5, note="a").to_csv(tmp_path / "a.csv", index=False)
    rest = contiguous(frame[4:])
    rest.assign(id=rest.id.astype(str)).to_netcdf(tmp_path / "b.nc")
    files = [tmp_path / "b.nc", str(tmp_path / "a.csv"), tmp_path / "b.nc"]
    for source in (tmp_path, tmp_path / "*", files, tmp_path.glob("*")):
        ds = open_drifters(source)
        assert_known(ds)
        assert dropped(ds) == {"duplicate": 1}
        np.testing.assert_array_equal(ds.sst[[3, 5]], [12.5, np.nan])
        assert ds.note.values[[3, 5]].tolist() == ["a", ""]


def test_files_without_ids_stay_apart_and_the_rest_of_a_folder_is_passed_over(tmp_path, frame):
    (folder := tmp_path / "cruise [2]" / "raw").mkdir(parents=True)
    for name, rows in (("north", frame[:8]), ("south", frame[8:]), ("unused", frame[:0])):
        rows.drop(columns="id").to_csv(folder / f"{name}.csv", index=False)
    (folder / "notes.txt").write_text("Deployed by hand.\n")
    (folder / "map.png").write_bytes(b"\x89PNG")
    (folder / "._north.csv").write_bytes(bytes(100))
    ds = open_drifters(folder.parent)
    assert_known(ds, frame.assign(id=np.repeat(["north", "south"], 8)))
    assert "notes, unused" in ds.attrs["source_notes"]


def test_a_bad_file_among_many_is_named(tmp_path, frame):
    frame.to_csv(tmp_path / "good.csv")
    frame.drop(columns="lat").to_csv(tmp_path / "bad.csv")
    with pytest.raises(DriftError, match=r"bad\.csv.*lat="):
        open_drifters(tmp_path)


def test_runs_that_number_their_particles_alike(frame):
    runs = [orthogonal(frame), orthogonal(frame.assign(lat=frame.lat + 1))]
    with pytest.raises(DriftError, match="join=False"):
        open_drifters(runs)
    assert open_drifters(runs, join=False).rowsize.values.tolist() == [8] * 4
    assert_known(open_drifters(runs, join=True))


def test_many_files_stay_lazy(tmp_path, frame):
    contiguous(frame[:11]).to_netcdf(tmp_path / "a.nc")
    contiguous(frame[11:]).to_netcdf(tmp_path / "b.nc")
    ds = open_drifters(tmp_path, chunks="auto")
    assert ds.lon.chunks
    assert_known(ds)


def test_dates_and_elapsed_times_do_not_mix(frame):
    with pytest.raises(DriftError, match="elapsed"):
        open_drifters([frame, frame.assign(time=frame.time - pd.Timestamp("2021"))])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("absent.nc", "does not exist"),
        ("", "does not exist"),
        ("*.nc", "matches no"),
        (".", "holds no"),
        ([], "empty"),
        (3, "int"),
        ("nonsense://bucket/a.nc", "cannot be opened"),
        ("run.zarr", "unfinished"),
    ],
)
def test_nothing_to_open(tmp_path, monkeypatch, source, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.zarr.partial").mkdir()
    (tmp_path / "run.zarr.partial" / "run.json").touch()
    with pytest.raises(DriftError, match=cause):
        open_drifters(source)
