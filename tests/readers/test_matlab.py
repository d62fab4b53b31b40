import struct
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest

from tests.readers.known import assert_known, dropped, known_frame
from tests.readers.matfiles import version5, version7, version73
from xdrift import DriftError, DriftWarning

pytestmark = pytest.mark.usefixtures("quiet")

KNOWN = known_frame()
IDS = KNOWN.id.unique().astype(float)
DATENUM = ((KNOWN.time - pd.Timestamp(0)) / pd.Timedelta("1D") + 719529).to_numpy()
COLUMNS = {"dnum": DATENUM, "lon": KNOWN.lon.to_numpy(), "lat": KNOWN.lat.to_numpy()}
TRACKS = [{k: v[rows] for k, v in COLUMNS.items()} for rows in (slice(8), slice(8, None))]
PADDED = {
    k: np.pad(v.reshape(2, 8), ((0, 0), (0, 3)), constant_values=np.nan) for k, v in COLUMNS.items()
}
DATEVEC = np.array([time.timetuple()[:6] for time in KNOWN.time], float)

LAYOUTS = {
    "vectors": COLUMNS | {"id": KNOWN.id.to_numpy(float)},
    "struct array": {"d": tuple({"id": k} | t for k, t in zip(IDS, TRACKS, strict=True))},
    "cell of structs": {"d": [{"name": f"{k:.0f}"} | t for k, t in zip(IDS, TRACKS, strict=True)]},
    "struct of cells": {"d": {"id": IDS} | {k: [t[k] for t in TRACKS] for k in COLUMNS}},
    "struct for each fix": {
        "d": tuple(
            {"id": r.id, "time": str(r.time), "lon": r.lon, "lat": r.lat}
            for r in KNOWN.itertuples()
        )
    },
    "matrices": {"id": IDS} | PADDED,
    "matrices turned": {"id": IDS} | {k: v.T for k, v in PADDED.items()},
    "matrices with one time": {"id": IDS, "time": DATENUM[:8]}
    | {k: COLUMNS[k].reshape(2, 8).T for k in ("lon", "lat")},
    "NaN between tracks": {"id": IDS} | {k: v.ravel() for k, v in PADDED.items()},
    "datevec": {
        "id": KNOWN.id.to_numpy(float),
        "time": DATEVEC,
        "lon": COLUMNS["lon"],
        "lat": COLUMNS["lat"],
    },
    "beside a coast and a grid": {
        "d": tuple({"id": k} | t for k, t in zip(IDS, TRACKS, strict=True)),
        "coast": {"lon": np.arange(9.0), "lat": np.arange(9.0)},
        "depth": np.ones((3, 4, 5)),
    },
}


@pytest.mark.parametrize("write", [version7, version73])
@pytest.mark.parametrize("variables", LAYOUTS.values(), ids=LAYOUTS)
def test_same_tracks(opened, write, variables):
    ds = opened(write(variables))
    assert_known(ds)
    assert not dropped(ds)


@pytest.mark.parametrize(
    ("variables", "ids"),
    [
        ({"north": TRACKS[0], "south": TRACKS[1]}, ["north", "south"]),
        ({"d": tuple(TRACKS)}, [0, 1]),
        ({k: v.ravel() for k, v in PADDED.items()}, [0, 1]),
    ],
)
def test_tracks_without_ids(opened, variables, ids):
    assert_known(opened(version5(variables)), KNOWN.assign(id=np.repeat(ids, 8)))


def test_a_missing_row_does_not_end_a_track(opened):
    holed = {k: np.where(np.arange(8) == 3, np.nan, v) for k, v in TRACKS[0].items()}
    assert_known(opened(version5(holed)), KNOWN[:8].drop(3), ids=False)


@pytest.mark.parametrize("short", ["dnum", "lat"])
def test_fields_of_unequal_length_are_refused(opened, short):
    tracks = (TRACKS[0], TRACKS[1] | {short: TRACKS[1][short][:7]})
    with pytest.raises(DriftError, match=f"d/2.*'{short}' has 7"):
        opened(version5({"d": tracks}))


def test_a_square_matrix_is_read_with_a_warning(opened):
    square = {k: TRACKS[0][k][:, None] + np.arange(8) for k in ("lon", "lat")}
    with pytest.warns(DriftWarning, match="columns are taken as the tracks"):
        ds = opened(version5(square | {"time": DATENUM[:8]}))
    np.testing.assert_array_equal(ds.lon[:8], TRACKS[0]["lon"])


def test_a_bare_matrix_needs_names(opened):
    content = version5({"data": np.column_stack([KNOWN.id, *COLUMNS.values()])})
    with pytest.raises(DriftError, match="columns="):
        opened(content)
    assert_known(opened(content, columns="id,time,lon,lat"))


def test_objects_are_named_as_the_cause(opened):
    def mark(file):
        file["dnum"].attrs["MATLAB_object_decode"] = 3

    with pytest.raises(DriftError, match="datenum"):
        opened(version73(TRACKS[0], mark))
    with pytest.warns(DriftWarning, match="may hold the ids"):
        opened(version73(TRACKS[0] | {"dnum": "K1", "time": DATENUM[:8]}, mark))


def test_what_the_advice_on_objects_gives_is_read(opened):
    # As writetimetable spells a datetime, and a struct with the results of cellstr and datenum.
    assert_known(opened(KNOWN.assign(time=KNOWN.time.dt.strftime("%d-%b-%Y %H:%M:%S"))))
    assert_known(opened(version73({"s": COLUMNS | {"id": list(KNOWN.id.astype(str))}})))


def test_other_files_are_not_followed(opened, tmp_path):
    (tmp_path / "other.mat").write_bytes(version73(TRACKS[0]))
    TRACKS[0]["lat"].tofile(tmp_path / "raw")

    def link(file):
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "/")
        file.create_dataset("lat", (8,), "f8", external=[(str(tmp_path / "raw"), 0, 64)])

    with pytest.raises(DriftError, match="'lat' has 0"):
        opened(version73({"dnum": DATENUM[:8], "lon": TRACKS[0]["lon"]}, link))


def nest(value, depth):
    return nest({"a": value}, depth - 1) if depth else value


def holds_itself(file):
    cell = file.create_dataset("cell", (2, 1), h5py.ref_dtype)
    cell[:, 0] = [cell.ref, cell.ref]


def zeros_compressed():
    packed = zlib.compress(struct.pack("<II", 14, 10**8) + bytes(10**8), 1)
    return version5({}) + struct.pack("<II", 15, len(packed)) + packed


CELLS = version5({"d": [1.5, 2.5]})
REFUSED = {
    "nesting": (lambda: version5(nest(1.5, 60)), "past the limit"),
    "a loop": (lambda: version73({}, holds_itself), "past the limit"),
    "zeros": (zeros_compressed, "past the limit"),
    "declared size": (
        lambda: version73({}, lambda file: file.create_dataset("lon", (10**6, 10**6), "f8")),
        "past the limit",
    ),
    "declared cells": (
        lambda: CELLS.replace(struct.pack("<ii", 1, 2), struct.pack("<ii", 40_000, 40_000)),
        "damaged",
    ),
    "unknown type": (
        lambda: CELLS.replace(struct.pack("<II", 9, 8), struct.pack("<II", 99, 8)),
        "damaged",
    ),
    "cut": (lambda: version7(COLUMNS)[:-20], "damaged"),
}


@pytest.mark.parametrize(("make", "cause"), REFUSED.values(), ids=REFUSED)
def test_refused(opened, make, cause):
    with pytest.raises(DriftError, match=cause):
        opened(make())
