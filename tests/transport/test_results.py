import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xdrift.errors import DriftError
from xdrift.plot import transport as plot

SARGASSO, BISCAY = (-70, -40, 22, 36), (-12, 0, 42, 50)
QUESTIONS = {
    "plume": lambda chain: chain.push_forward(-60, 35, duration=300, half_life="1y"),
    "origins": lambda chain: chain.origins(-30, 35, duration="2y"),
    "stationary": lambda chain: chain.stationary(),
    "spectrum": lambda chain: chain.spectrum(4),
    "provinces": lambda chain: chain.provinces(3),
    "residence_time": lambda chain: chain.residence_time(SARGASSO),
    "travel_time": lambda chain: chain.travel_time(SARGASSO, within="5y"),
    "connectivity": lambda chain: chain.connectivity({"$a^": SARGASSO, "b$": BISCAY}, "1y"),
    "transition_paths": lambda chain: chain.transition_paths(BISCAY, SARGASSO, avoid=(-20, 30)),
    "path": lambda chain: chain.most_likely_path((-170, 20), (150, 30)),
}


@pytest.fixture(scope="module", params=QUESTIONS)
def answer(request, globe):
    yield request.param, QUESTIONS[request.param](globe)
    plt.close("all")


def test_a_result_is_labelled_and_survives_a_file(answer, tmp_path):
    result = answer[1]
    ds = result if isinstance(result, xr.Dataset) else result.to_dataset()
    assert result.attrs["step_days"] == 30
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in ds.values())
    result.to_netcdf(tmp_path / "result.nc")
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    with xr.open_dataset(tmp_path / "result.nc", decode_timedelta=True) as back:
        xr.testing.assert_equal(back, ds)


def test_a_result_is_drawn_on_the_axes_given(answer):
    name, result = answer
    figure, ax = plt.subplots(figsize=(4, 2), dpi=50)
    assert getattr(plot, name)(result, ax=ax) is ax
    figure.canvas.draw()
    assert ax.get_title() or ax.get_title("left")
    with pytest.raises(DriftError, match="returns"):
        getattr(plot, name)(np.ones(3))


def test_a_plume_shows_a_few_times_and_the_last(globe):
    axes = plot.plume(globe.push_forward(-60, 35, duration=720))
    assert [ax.get_title() for ax in axes] == ["180 days", "1 year", "1.5 years", "2 years"]
    chosen = globe.push_forward(-60, 35, duration=90, start="2020-01-01").isel(time=[1, 3])
    assert [ax.get_title() for ax in plot.plume(chosen)] == ["2020-01-31", "2020-03-31"]
    plt.close("all")


def test_a_path_over_the_dateline_leaves_no_streak(globe):
    ax = plot.path(QUESTIONS["path"](globe))
    assert np.nanmax(np.abs(np.diff(ax.lines[0].get_xdata()))) < 20
    plt.close("all")
