import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cartopy import crs
from matplotlib.collections import LineCollection, PolyCollection, QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.quiver import Quiver
from PIL import Image

import xdrift
from xdrift import DriftError, plot, tutorial

FLOW = {"velocity": (0.1, 0.1), "diffusivity": [[2500, 1500], [1500, 2500]]}
AT_60_SOUTH = {"lon": (-130, -110), "lat": (-64, -56), "resolution": 2}


def artists(ax, kind):
    return [each for each in ax.collections if type(each) is kind]


def on_page(ax, points):
    ax.figure.canvas.draw()
    return ax.transData.transform(points)


@pytest.fixture(scope="module")
def uniform():
    return tutorial.random_walks_truth(**FLOW)


@pytest.fixture(scope="module")
def walkers():
    return tutorial.random_walks(40, 30, lon=(178, -178), lat=(-42, -38), **FLOW)


@pytest.fixture(scope="module")
def run():
    """Ten years in which 50 particles go from 170 E to 170 W together."""
    time = (np.arange(11) * 365.25 * 24).astype("m8[h]").astype("m8[ns]")
    lon = (170.5 + 2 * np.arange(11) + np.zeros((50, 1)) + 180) % 360 - 180
    lat = np.full(lon.shape, -30.5)
    return xr.Dataset(
        {"lon": (("traj", "time"), lon), "lat": (("traj", "time"), lat)}, {"time": time}
    )


@pytest.mark.parametrize("color", [None, "speed", "time"])
def test_tracks_leave_no_streak_at_the_seam(walkers, color):
    ax = plt.axes(projection=crs.PlateCarree())
    assert plot.tracks(walkers, ax=ax, color=color) is ax
    x = [path.vertices[:, 0] for path in artists(ax, LineCollection)[0].get_paths()]
    assert max(np.nanmax(np.abs(np.diff(each))) for each in x) < 3
    assert np.nanmin(np.hstack(x)) <= -179
    assert np.nanmax(np.hstack(x)) >= 179


def test_tracks_break_at_gaps_and_say_how_many_are_drawn(walkers):
    time = pd.Timestamp("2020") + pd.to_timedelta([0, 1, 2, 3, 60, 61], "D")
    ax = plot.tracks(pd.DataFrame({"time": time, "lon": np.arange(6.0) - 30, "lat": 0.0}))
    assert [len(path) for path in artists(ax, LineCollection)[0].get_paths()] == [4, 2]
    assert plot.tracks(walkers, max_tracks=7).get_title() == "7 of 40 tracks"


def test_arrows_point_true_at_high_latitude(uniform):
    ax = plot.vectors(uniform, **AT_60_SOUTH)
    (arrows,) = artists(ax, Quiver)
    np.testing.assert_allclose(np.hypot(arrows.U, arrows.V), np.hypot(0.1, 0.1), rtol=1e-4)
    tails, tips = np.split(on_page(ax, np.r_[arrows.XY, arrows.XY + np.c_[arrows.U, arrows.V]]), 2)
    # North-east is at 45° on the page at 60°S, where the map is true to shape.
    slope = np.cos(np.radians(arrows.XY[:, 1])) / np.cos(np.radians(60))
    np.testing.assert_allclose(np.arctan2(*(tips - tails).T[::-1]), np.arctan(slope), atol=1e-3)


def test_ellipses_have_the_shape_of_the_tensor(uniform):
    ax = plot.ellipses(uniform, **AT_60_SOUTH)
    paths = artists(ax, PolyCollection)[0].get_paths()
    variances, axes = np.linalg.eigh(np.cov(on_page(ax, paths[len(paths) // 2].vertices[:32]).T))
    assert variances[1] / variances[0] == pytest.approx(4000 / 1000, rel=0.05)
    assert np.degrees(np.arctan(axes[1, 1] / axes[0, 1])) == pytest.approx(45, abs=3)


def test_symbols_and_regions_go_over_a_map_and_leave_it_alone(truth, kappa):
    ax = plot.map(kappa)
    before = ax.get_title(), ax.get_xlim(), len(ax.figure.axes)
    plot.regions(ax=plot.ellipses(truth, resolution=6, ax=plot.vectors(truth, resolution=6, ax=ax)))
    assert (ax.get_title(), ax.get_xlim(), len(ax.figure.axes)) == before
    assert {"A", "B", "C"} <= {text.get_text() for text in ax.texts}
    assert len(artists(ax, QuadMesh)) == len(artists(ax, Quiver)) == 1


def test_the_difference_of_two_models_is_drawn_on_one_grid():
    longer, shorter = (
        tutorial.random_walks_truth(t, diffusivity=k) for t, k in ((14, 900), (4, 600))
    )
    ax = plot.difference(longer, shorter, **AT_60_SOUTH)
    (mesh,) = artists(ax, QuadMesh)
    np.testing.assert_allclose(mesh.get_array(), 300, rtol=1e-3)
    assert mesh.norm(0) == 0.5
    assert ax.get_title() == "Minor diffusivity at 14 days less that at 4 days"


def test_the_divergence_between_gaussians_is_drawn(uniform):
    other = tutorial.random_walks_truth(velocity=(0.1, 0.1), diffusivity=2000)
    (mesh,) = artists(plot.kl_divergence(uniform, other, **AT_60_SOUTH), QuadMesh)
    assert mesh.get_array().mean() == pytest.approx((2 + 0.5 - 2) / 2, abs=0.03)


def test_coverage_shows_every_pair(walkers):
    (mesh,) = artists(plot.coverage(walkers, variable="pairs", tau=1), QuadMesh)
    assert mesh.get_array().sum() == 40 * 30


def test_transition_densities_share_a_window_and_a_scale(uniform, walkers):
    matrix = walkers.drift.fit_transition_matrix(1, 0.25)
    lon, lat = walkers.lon.values[:2], walkers.lat.values[:2]
    axes = plot.transition_density({"matrix": matrix, "truth": uniform}, lon, lat)
    assert [ax.get_title().split()[0] for ax in axes] == ["Matrix", "Matrix", "Truth", "Truth"]
    assert len({(ax.get_xlim(), id(artists(ax, QuadMesh)[0].norm)) for ax in axes}) == 1
    assert axes[1].lines[-1].get_ydata() == pytest.approx(lat[1])
    assert plot.transition_density(uniform)[0].get_title() == "From 74.5°W, 34.85°N"


def test_concentration_is_shown_at_0_1_3_and_10_years(run):
    axes = plot.concentration(run, resolution=1)
    titles = ["Start", "After 1 year", "After 3 years", "After 10 years"]
    assert [ax.get_title() for ax in axes] == titles
    assert np.ptp(axes[0].get_xlim()) < 40
    assert all(sum(m.get_array().sum() for m in artists(ax, QuadMesh)) == 50 for ax in axes)
    assert plot.concentration(run, ax=plt.subplots()[1]).get_title() == "After 10 years"
    assert [ax.get_title() for ax in plot.concentration(run, times=["0D", "2y"])][
        1
    ] == "After 2 years"
    with pytest.raises(DriftError, match="from 0 days to 10 years"):
        plot.concentration(run, times=["20y"])


def test_a_forecast_outlines_its_regions_at_the_time_asked_for(uniform):
    result = uniform.forecast(-120, -40, duration=4, n=4000, start="2021-03-01")
    _, ax = plt.subplots()
    plot.forecast(result, times=[2], ax=ax)
    assert ax.get_title() == "2021-03-03"
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["50% region", "90% region", "start"]
    lines = [each for each in ax.collections if isinstance(each, ContourSet)]
    for level, line in zip((0.5, 0.9), lines, strict=True):
        lon, lat = np.meshgrid(result.lon, result.lat)
        inside = line.get_paths()[0].contains_points(np.c_[lon.ravel(), lat.ravel()])
        assert result.probability[1].values.ravel()[inside].sum() == pytest.approx(level, abs=0.03)


def test_loss_draws_each_member_and_the_weights_kept():
    held_out = [[3, 1.0, 1.2], [3, 1.1, np.nan]]
    curves = {"training_loss": np.subtract(held_out, 0.2), "held_out_loss": held_out}
    history = xr.Dataset(
        {k: (("member", "step"), v) for k, v in curves.items()}, {"step": [0, 10, 20]}
    )
    ax = plot.loss(history.assign_attrs(best_step=(10, 10)))
    assert [len(line.get_xdata()) for line in ax.lines[:4]] == [3, 2, 3, 2]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[10, 1.0], [10, 1.1]])


def test_checks_draw_their_numbers(walkers, uniform):
    shares = walkers.drift.calibration(uniform)
    np.testing.assert_allclose(plot.calibration(shares).lines[1].get_ydata(), shares)
    spread = walkers.drift.dispersion({"_truth": uniform}, lags=[1, 4], land=False)
    ax = plot.dispersion(spread)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), spread.observed.sel(direction="zonal"))
    assert ax.get_legend().get_texts()[2].get_text() == "_truth, zonal"
    ratio = plot.dispersion(spread, ratio=True).lines[1].get_ydata()
    np.testing.assert_allclose(ratio, spread.ratio.sel(direction="meridional")[0])
    table = walkers.drift.compare({"still": tutorial.random_walks_truth(), "truth": uniform})
    gain = table.score.sel(model="truth") - table.score.sel(model="still")
    np.testing.assert_allclose(plot.scores(table).lines[-1].get_xdata(), gain)


@pytest.mark.parametrize("source", ["particles", "field", "drifters"])
def test_an_animation_is_saved_and_moves(source, run, walkers, tmp_path):
    sources = {"particles": run, "field": run.drift.concentration(), "drifters": walkers}
    path = tmp_path / "release.gif"
    _, ax = plt.subplots(figsize=(3, 2))
    plot.animate(sources[source], path, ax=ax, frames=3)
    with Image.open(path) as image:
        assert image.n_frames == 3
        first = np.array(image.convert("RGB"))[60:]  # Below the title.
        image.seek(2)
        assert (first != np.array(image.convert("RGB"))[60:]).any()
    with pytest.raises(DriftError, match="already exists"):
        plot.animate(sources[source], path)


def test_an_animation_plays_in_a_notebook(run):
    assert plot.animate(run, frames=2)._repr_html_().count("data:image/jpeg") == 2


@pytest.mark.parametrize("name", xdrift.plot.__all__)
def test_every_plot_refuses_what_is_not_its_input(name):
    wrong = [xr.Dataset({"a": ("x", [1.0])})] * (2 if name == "difference" else 1)
    with pytest.raises(DriftError):
        getattr(plot, name)(*wrong)
