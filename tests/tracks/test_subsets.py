import datetime

import numpy as np
import pytest
import shapely
import xarray as xr

from tests.tracks.builders import at_hours, build, eastward, hours_of, lazy, per_fix, walkers
from xdrift import DriftError
from xdrift.tracks import displacements, split, subset, summary
from xdrift.tutorial import random_walks


def test_a_box_may_cross_the_dateline():
    ds = build((range(5), [160, 170, 180, -170, -160], 5), (range(2), 0.5, 5), (range(2), 175, 50))
    before = ds.copy(deep=True)
    for lon in [(170, -170), (170, 190)]:
        part = subset(ds, lon=lon, lat=(0, 10))
        assert (part.id.values.tolist(), part.lon.values.tolist()) == ([100], [170, -180, -170])
        assert part.attrs["subset_lon"] == [170, -170]
    xr.testing.assert_identical(ds, before)


@pytest.mark.parametrize(
    ("time", "first", "last"),
    [
        (("2020-01-02", "2020-01-03"), 24, 66),
        (slice(None, "2020-01-02T06:00"), 0, 30),
        ("2020-02", 31 * 24, 60 * 24 - 6),
        (("1000", "3000"), 0, 1998),
        ((datetime.datetime(2020, 1, 2), datetime.date(2020, 1, 2)), 24, 42),
        (("2020-01-01T08:00+02:00", np.datetime64("2020-01-02")), 6, 24),
    ],
)
def test_periods(time, first, last):
    hours = hours_of(subset(build(eastward(range(0, 2000, 6))), time=time).time)
    assert (hours[0], hours[-1]) == (first, last)


def test_elapsed_time_is_chosen_in_days_or_spans():
    ds = build(eastward(range(0, 200, 6)))
    ds["time"] = ds.time - ds.time[0]
    assert subset(ds, time=(0, "36h")).sizes["obs"] == 7
    assert subset(ds, time=(1, 2)).sizes["obs"] == 5
    with pytest.raises(DriftError, match="no dates"):
        subset(ds, time=("2020", "2021"))


def test_drogues_come_from_flags_or_dates():
    flags = build(eastward(range(4)), per_fix={"drogue_status": per_fix([1, 1, 0, np.nan])})
    assert [subset(flags, drogued=d).sizes["obs"] for d in (True, False)] == [2, 1]
    lost = np.array([at_hours(1), "NaT", "1970-01-01"], "M8[ns]")
    dates = build(*[eastward(range(4))] * 3, per_track={"drogue_lost_date": per_fix(lost)})
    assert subset(dates, drogued=True).rowsize.values.tolist() == [1, 4]
    assert subset(dates, drogued=False).rowsize.values.tolist() == [3]
    assert subset(dates, drogued=False).attrs["subset_drogued"] == 0


@pytest.mark.parametrize("wrap", [lazy, xr.Dataset.copy])
def test_no_pair_bridges_an_excursion(wrap):
    hours, lon, lat = eastward(range(0, 600, 6))
    lat[50] = 2
    inside = subset(wrap(build((hours, lon, lat))), lat=(-1, 1))
    for part in (inside, subset(inside, time=("2020-01-01", "2020-12-31"), lon=(-39.99, 0))):
        starts = hours_of(displacements(part).time)
        assert not ((starts > 300 - 96) & (starts < 300)).any()
        assert (starts > 300).sum() == 49 - 16


def test_lazy_subsets_match_eager_ones(small_blocks, computations):
    ds = build(*walkers(), per_fix={"sst": per_fix(np.arange(720))})
    mask = np.arange(12) % 5 < 3
    subset(lazy(ds), tracks=mask)
    assert not computations
    part = subset(lazy(ds), lon=(-40.5, -39), tracks=mask)
    assert len(computations) == 1
    assert set(np.cumsum(part.sst.chunks[0])) <= set(np.cumsum(part.rowsize.values))
    xr.testing.assert_identical(part.compute(), subset(ds, lon=(-40.5, -39), tracks=mask))


@pytest.mark.parametrize("wrap", [lazy, xr.Dataset.copy])
def test_a_subset_may_be_empty(wrap):
    empty = subset(wrap(build(*walkers())), lat=(-5, 5))
    assert summary(subset(empty, lon=(0, 1))).fixes == 0
    with pytest.raises(DriftError, match="wider subset"):
        displacements(empty)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"drogued": True}, "do not say when the drogues"),
        ({"drogued": "yes"}, "True, False or None"),
        ({"tracks": [0, 1]}, "isin"),
        ({"tracks": [True]}, "each of the 2 tracks"),
        ({"time": ("01/02/2020", None)}, "year first"),
        ({"time": (0, 5)}, "two dates"),
        ({"time": ("2021", "2020")}, "ends before"),
        ({"lat": (100, 120)}, "Longitude comes before"),
    ],
)
def test_mistakes_say_what_to_do(arguments, message):
    with pytest.raises(DriftError, match=message):
        subset(build(*walkers(2)), **arguments)


def test_a_split_is_by_drifter_and_ignores_their_order():
    tracks, ids = walkers(20, 5), np.arange(20)
    ds = build(*tracks, ids=ids)
    first, second = split(ds, 0.25, seed=3)
    assert sorted([*first.id.values, *second.id.values]) == ids.tolist()
    np.testing.assert_array_equal(second.lon, np.ravel([tracks[i][1] for i in second.id.values]))
    assert second.sizes["traj"] == 5
    assert {*split(build(*tracks, ids=ids[::-1]), 0.25, 3)[1].id.values} == {*second.id.values}
    assert {*split(ds, 0.25, 4)[1].id.values} != {*second.id.values}
    assert split(ds, 0.001)[1].sizes["traj"] == 1


def test_a_split_needs_two_drifters_and_a_fraction():
    with pytest.raises(DriftError, match="at least two"):
        split(build(*walkers(1)))
    with pytest.raises(DriftError, match="between 0 and 1"):
        split(build(*walkers(3)), 25)


@pytest.mark.parametrize(
    ("name", "first", "second", "recorded"),
    [
        ("lon", (-60, -30), (-50, 0), [-50, -30]),
        ("lon", (170, -150), (-170, 0), [-170, -150]),
        ("lon", (170, -150), (-180, 180), [170, -150]),
        ("lon", (0, 10), (20, 30), "nothing"),
        ("lat", (20, 40), (30, 60), [30, 40]),
        ("time", ("2020", None), (None, "2020-03"), "2020-01-01T00:00:00 to 2020-03-31T23:59:59"),
        ("time", "2020-01", ("2019", "2021"), "2020-01-01T00:00:00 to 2020-01-31T23:59:59"),
    ],
)
def test_chained_subsets_record_what_both_leave(name, first, second, recorded):
    for one, other in ((first, second), (second, first)):
        ds = subset(subset(random_walks(3, 9), **{name: one}), **{name: other})
        assert ds.attrs[f"subset_{name}"] == recorded


def test_chained_choices_of_tracks_count_from_the_whole():
    ds = subset(random_walks(3, 9), tracks=[True, True, False])
    assert subset(ds, tracks=[True, False]).attrs["subset_tracks"] == "1 of 3"


@pytest.mark.parametrize("chunks", [None, 200])
def test_a_polygon_keeps_its_fixes_or_the_whole_tracks_that_enter_it(chunks):
    ds = random_walks(40, 20, lon=(175, -175), lat=(0, 10))
    triangle = shapely.Polygon([(176, 0), (186, 2), (180, 9)])
    inside = shapely.intersects_xy(triangle, ds.lon.values % 360, ds.lat.values).reshape(40, 21)
    source = ds if chunks is None else ds.chunk(obs=chunks)
    np.testing.assert_array_equal(subset(source, region=triangle).lat, ds.lat[inside.ravel()])
    whole = subset(source, region=triangle, whole=True)
    np.testing.assert_array_equal(whole.lat, ds.lat[inside.any(axis=1).repeat(21)])
    assert inside.sum() < whole.sizes["obs"] < ds.sizes["obs"]
    assert "subset_region" not in whole.attrs
