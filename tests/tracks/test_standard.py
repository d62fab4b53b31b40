import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.tracks.builders import at_hours, build, eastward, hours_of, per_fix, walkers
from xdrift import DriftError
from xdrift.tracks import assemble


def counts(ds):
    return {k: v for k, v in ds.attrs.items() if k.startswith(("dropped_", "repaired_"))}


def test_clean_rows_are_not_copied():
    time, lon, lat = at_hours([0, 1, 0, 1]), np.array([1.0, 2, 3, 4]), np.float32([5, 6, 7, 8])
    for grouping in ({"rowsize": [2, 2]}, {"track": [0, 0, 1, 1]}):
        ds = assemble(ids=["a", "b"], time=time, lon=lon, lat=lat, **grouping)
        for name, values in {"time": time, "lon": lon, "lat": lat}.items():
            assert np.shares_memory(ds[name].values, values)
        assert counts(ds) == {}


def test_every_dropped_row_is_counted_by_reason():
    time = at_hours([3, 1, 1, 2, 4, 5, 6, 7, 8])
    time[4] = "NaT"
    ds = assemble(
        ids=[7, 8],
        track=[0, 0, 0, 0, 0, 0, 0, 1, -1],
        time=time,
        lon=[190, 11, 12, np.nan, 10, -999, 10, 9.97e36, 10],
        lat=[1, 2, 3, 4, 5, 6, 95, 8, 9],
        per_fix={"sst": per_fix(np.arange(9))},
        per_track={"kind": per_fix(["svp", "code"])},
        attrs={"dropped_duplicate": 10},
        dropped={"bad_line": 2},
    )
    assert counts(ds) == {
        "dropped_duplicate": 11,
        "dropped_bad_line": 2,
        "dropped_missing_id": 1,
        "dropped_missing_position": 1,
        "dropped_missing_time": 1,
        "dropped_fill_value": 2,
        "dropped_impossible_position": 1,
        "dropped_empty_tracks": 1,
        "repaired_time_order": 1,
        "repaired_longitude_range": 1,
    }
    assert ds.lon.values.tolist() == [11, -170]
    assert ds.sst.values.tolist() == [1, 0]
    assert ds.kind.values.tolist() == ["svp"]


@pytest.mark.parametrize("fill", [-999, 999.999, 99999, -1e34, 9.97e36, np.inf, -32767])
def test_a_file_of_mostly_fill_values_is_not_refused(fill):
    ds = build((np.arange(10), [10, 11] + [fill] * 8, [1, 2] + [fill] * 8))
    assert counts(ds) == {"dropped_fill_value": 8}


def test_metres_are_refused():
    with pytest.raises(DriftError, match=r"not degrees.*0 to 90000"):
        build((np.arange(10), np.arange(10) * 1e4, np.arange(10) * 500.0))


def test_no_valid_fix_is_refused():
    with pytest.raises(DriftError, match="missing position: 2"):
        build(([0, 1], np.nan, 1))


def test_track_lengths_must_add_up():
    with pytest.raises(DriftError, match="add up to 3"):
        assemble(ids=[1], rowsize=[3], time=at_hours([0, 1]), lon=[1, 2], lat=[1, 2])


def test_a_track_may_be_carried_past_360_but_a_stray_may_not():
    carried = np.arange(0, 1500, 7.0) + 0.25
    ds = build((np.arange(carried.size), carried, -55))
    np.testing.assert_allclose(ds.lon, (carried + 180) % 360 - 180)
    ds = build((np.arange(9), [1, 2, 3, 500, 500, 6, 7, 8, 9], 3))
    assert counts(ds) == {"dropped_impossible_position": 2}


def test_zero_zero_is_a_fill_value_only_far_from_the_track():
    far = build((np.arange(5), [30, 30.1, 0, 30.2, 30.3], [40, 40, 0, 40, 40]))
    assert counts(far) == {"dropped_fill_value": 1}
    assert counts(build((np.arange(3), [0, 0.1, 0.2], [0, 0.1, 0.2]))) == {}


def test_times_are_nanoseconds_unless_that_would_overflow():
    def dates(*days):
        time = np.array(days, "M8[D]")
        return assemble(ids=[1], rowsize=[2], time=time, lon=[1, 2], lat=[1, 2]).time.values

    assert dates("2001-01-01", "2001-01-02").dtype == "M8[ns]"
    assert dates("0001-01-01", "2500-01-01").astype("M8[Y]").astype(str).tolist() == [
        "0001",
        "2500",
    ]
    assert dates("2001-01-01", "9999-12-31").size == 1


def test_tracks_with_one_id_are_joined():
    ds = build(eastward([2, 3]), eastward([0]), eastward([0, 1, 2]), ids=["a", "b", "a"])
    assert ds.id.values.tolist() == ["a", "b"]
    assert hours_of(ds.time).tolist() == [0, 1, 2, 3, 0]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 6), st.integers(1, 359)), min_size=1))
def test_rows_in_any_order_agree_with_pandas(rows):
    table = pd.DataFrame(rows, columns=["track", "hour", "lon"])
    ds = assemble(
        ids=np.arange(4),
        track=table.track,
        time=at_hours(table.hour),
        lon=table.lon,
        lat=np.ones(len(table)),
    )
    expected = table.drop_duplicates(["track", "hour"]).sort_values(["track", "hour"])
    np.testing.assert_array_equal(np.repeat(ds.id.values, ds.rowsize.values), expected.track)
    np.testing.assert_array_equal(hours_of(ds.time), expected.hour)
    np.testing.assert_array_equal(ds.lon, (expected.lon + 180) % 360 - 180)


@pytest.mark.parametrize("ids", [np.arange(12), np.arange(12) % 7])
def test_lazy_rows_stay_lazy_after_one_pass(small_blocks, computations, ids):
    hours, lon, lat = (np.concatenate(column) for column in zip(*walkers(lon=200), strict=True))
    lon[::17], hours[100:110] = np.nan, hours[100:110][::-1]
    profile = np.arange(2 * lon.size).reshape(-1, 2)

    def make(wrap):
        return assemble(
            ids=ids,
            rowsize=[60] * 12,
            time=wrap(at_hours(hours)),
            lon=wrap(lon),
            lat=wrap(lat),
            per_fix={"profile": xr.Variable(("row", "depth"), wrap(profile))},
        )

    ds = make(lambda values: da.from_array(values, 41))
    assert len(computations) == 1
    assert len(ds.lon.chunks[0]) > 1
    assert set(np.cumsum(ds.lon.chunks[0])) <= set(np.cumsum(ds.rowsize.values))
    xr.testing.assert_identical(ds.compute(), make(np.asarray))


def test_clouddrift_accepts_the_standard_form():
    ragged = pytest.importorskip("clouddrift.ragged")
    ds = build(eastward(range(3)), eastward(range(5), lon=10), eastward(range(2), lon=20))
    assert [len(track) for track in ragged.unpack(ds.lon, ds.rowsize)] == [3, 5, 2]
    means = ragged.apply_ragged(np.mean, ds.lon, ds.rowsize)
    np.testing.assert_allclose(means, [-39.99, 10.02, 20.005])
    assert ragged.ragged_to_regular(ds.lon, ds.rowsize).shape == (3, 5)
    chosen = ragged.subset(ds, {"lon": (5, 15)}, row_dim_name="traj")
    assert (chosen.id.values.tolist(), chosen.rowsize.values.tolist()) == ([101], [5])
