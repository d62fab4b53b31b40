"""Time spans, atomic writes, the sphere and grids."""

import datetime

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xdrift import DriftError
from xdrift.files import atomic_write
from xdrift.geo.grid import Box, Grid
from xdrift.geo.sphere import EARTH_RADIUS, displace, distance, wrap_longitude
from xdrift.timespan import to_days, whole_steps

longitudes, latitudes = st.floats(-720, 720), st.floats(-90, 90)


@pytest.mark.parametrize(
    "span",
    [
        0.5,
        "0.5",
        "12h",
        "12H",
        "720 min",
        "12:00:00",
        "PT12H",
        np.float32(0.5),
        np.timedelta64(12, "h"),
        datetime.timedelta(hours=12),
        pd.Timedelta("12h"),
    ],
)
def test_every_way_to_write_half_a_day(span):
    assert to_days(span) == 0.5


@pytest.mark.parametrize("span", [0, -1, np.nan, np.inf, True, None, "", "3m", "soon", [4]])
def test_what_is_not_a_time_span(span):
    with pytest.raises(DriftError, match="positive time span"):
        to_days(span)


def test_durations_round_up_to_whole_steps():
    assert [whole_steps(days, 4) for days in (1, 8, 8.01, "10y")] == [1, 2, 3, 914]
    assert whole_steps("3h", to_days("10min")) == 18


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")

    def write(text, **options):
        with atomic_write(target, **options) as draft:
            draft.write_text(text)
            if text == "half":
                raise OSError(28, "No space left on device")

    with pytest.raises(DriftError, match="overwrite=True"):
        write("new")
    with pytest.raises(DriftError, match="No space left"):
        write("half", overwrite=True)
    assert (target.read_text(), list(tmp_path.iterdir())) == ("old", [target])
    write("new", overwrite=True)
    assert target.read_text() == "new"


def test_overwriting_never_removes_an_ordinary_folder(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with (
        pytest.raises(DriftError, match="not a Zarr store"),
        atomic_write(tmp_path, overwrite=True),
    ):
        pass


@given(longitudes | st.sampled_from([np.nextafter(180, 0), np.nextafter(-180, -181), 180.0]))
def test_wrapping(lon):
    wrapped = wrap_longitude(np.float64(lon))
    assert -180 <= wrapped < 180
    assert np.exp(1j * np.radians(wrapped)) == pytest.approx(np.exp(1j * np.radians(lon)))
    assert wrapped == lon or not -180 <= lon < 180


@given(longitudes, latitudes, longitudes, latitudes)
def test_distance_agrees_with_proj(lon0, lat0, lon1, lat1):
    expected = pyproj.Geod(a=EARTH_RADIUS, f=0).inv(lon0, lat0, lon1, lat1)[2]
    assert distance(lon0, lat0, lon1, lat1) == pytest.approx(expected, abs=1)


def test_a_step_over_the_pole_comes_down_the_far_side():
    assert displace(*np.float64([10, 89, 0, 3])) == (-170, 88)


@given(longitudes, latitudes, st.sampled_from([0.1, 0.25, 1, 7, 50]))
def test_every_position_has_a_cell_whose_centre_is_near(lon, lat, resolution):
    grid = Grid.covering(Box(), resolution)
    row, column = divmod(int(grid.cell(np.array([lon]), np.array([lat]))[0]), grid.columns)
    assert row >= 0
    assert abs(wrap_longitude(grid.lon[column] - lon)) <= resolution * 0.501
    assert abs(grid.lat[row] - lat) <= resolution * 0.501


def test_cell_areas_add_up_to_the_globe():
    grid = Grid.covering(Box())
    assert grid.areas.sum() * grid.columns == pytest.approx(4 * np.pi * (EARTH_RADIUS / 1e3) ** 2)


def test_a_box_takes_the_short_way_over_the_dateline():
    assert Box.around([175, -172, 179], [1, 2, 3]) == Box(175, 188, 1, 3)
