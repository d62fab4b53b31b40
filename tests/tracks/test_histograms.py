import numpy as np
import pytest
import xarray as xr

from tests.tracks.builders import at_hours, build, eastward, lazy, walkers
from xdrift import DriftError, open_drifters
from xdrift.tracks import concentration, coverage, sparse
from xdrift.tutorial import random_walks_truth


def cloud(particles=300, times=5):
    rng = np.random.default_rng(0)
    lon = (rng.normal(180, 8, (particles, times)) + 180) % 360 - 180
    lat = rng.normal(50, 5, (particles, times))
    return xr.Dataset(
        {"lon": (("traj", "time"), lon), "lat": (("traj", "time"), lat)},
        {"time": at_hours(24 * np.arange(times))},
    )


@pytest.mark.parametrize("wrap", [lazy, xr.Dataset.copy])
def test_coverage_counts_starts_and_distinct_drifters(small_blocks, wrap, tmp_path):
    hours = np.arange(0, 150)
    ds = build(eastward(hours, 179.005, 60.5), eastward(hours, 179.505, 60.5))
    found = coverage(wrap(ds), tau=1).sel(lat=60.5, lon=[179.5, -179.5])
    assert found.pairs.values.tolist() == [100 + 50, 26 + 76]
    assert found.drifters.values.tolist() == [2, 2]
    np.testing.assert_allclose(found.density, found.pairs / (111.32**2 * 0.49242), rtol=1e-4)
    found.to_netcdf(tmp_path / "coverage.nc")


def test_positions_on_the_outer_edge_are_counted():
    ds = build((range(0, 48, 6), 11, 21), (range(0, 48, 6), 10, 20))
    assert coverage(ds, tau=1).pairs.sum() == 8
    assert concentration(ds, 0.25).sum() == 16


def test_concentration_agrees_with_numpy(monkeypatch, computations):
    monkeypatch.setattr(sparse, "_VALUES_PER_CHUNK", 2 * 36 * 72)
    ds = cloud()
    ds.lon[:7, 2] = np.nan
    edges = np.arange(-90, 91, 5), np.arange(-180, 181, 5)
    expected = [np.histogram2d(y, x, edges)[0] for x, y in zip(ds.lon.T, ds.lat.T, strict=True)]
    deferred = concentration(ds.chunk(traj=25, time=3), 5)
    assert not computations
    ragged = build(
        *((24 * np.arange(5), x, y) for x, y in zip(ds.lon.data, ds.lat.data, strict=True))
    )
    for counts in (deferred, *(concentration(d, 5) for d in (ds, ds.transpose(), ragged))):
        assert counts.dims == ("time", "lat", "lon")
        np.testing.assert_array_equal(counts, expected)
        np.testing.assert_array_equal(counts.time, ds.time)


@pytest.mark.parametrize("resolution", [0.25, None])
def test_fine_cells_follow_the_particles_across_the_dateline(resolution, tmp_path):
    counts = concentration(cloud().chunk(traj=100), resolution)
    assert counts.sizes["lon"] < 400
    assert (np.diff(counts.lon) > 0).all()
    assert counts.sum(["lon", "lat"]).values.tolist() == [300] * 5
    counts.to_zarr(tmp_path / "counts.zarr", consolidated=False)


def test_ranges_leave_out_the_rest():
    ds = cloud()
    inside = ((ds.lon > 170) & (ds.lat > 50)).sum("traj")
    counts = concentration(ds, 2, lon=(170, 180), lat=(50, 90))
    np.testing.assert_array_equal(counts.sum(["lon", "lat"]), inside)


def test_every_counts_each_drifter_once_a_period(small_blocks):
    tracks = [(hours + n / 7, lon, lat) for n, (hours, lon, lat) in enumerate(walkers())]
    counts = concentration(lazy(build(*tracks)), 10, every=1)
    assert counts.sum(["lon", "lat"]).values.tolist() == [12] * 15
    assert concentration(cloud(), 10, every=2).sum(["lon", "lat"]).values.tolist() == [300] * 3


def test_absurd_grids_are_refused():
    ds = build(*walkers())
    with pytest.raises(DriftError, match="coarser"):
        coverage(ds, 2e-5)
    with pytest.raises(DriftError, match="coarser"):
        concentration(ds, 0.001, lon=(-180, 180), lat=(-90, 90))
    with pytest.raises(DriftError, match="above zero"):
        concentration(ds, 0)


@pytest.mark.parametrize("form", ["lazy", "computed", "ragged"])
@pytest.mark.parametrize("dims", [("traj",), ("traj", "time")])
def test_weights_add_up_as_in_a_histogram(form, dims):
    tracks = random_walks_truth(5).simulate(-30, 30, n=1500, duration=15, release_every=10)
    mass = np.random.default_rng(0).normal(1, 1, [tracks.sizes[dim] for dim in dims])
    mass[::7] = np.nan
    tracks["mass"] = dims, mass, {"units": "kg"}
    end = tracks.isel(time=-1).compute()
    edges = np.arange(-90, 91), np.arange(-180, 181)
    expected = np.histogram2d(end.lat, end.lon, edges, weights=end.mass.fillna(0))[0]
    source = {"lazy": lambda ds: ds, "computed": xr.Dataset.compute, "ragged": open_drifters}[form](
        tracks
    )
    for weights in ("mass", source.mass, source.mass.values):
        np.testing.assert_allclose(source.drift.concentration(weights=weights)[-1], expected)
    one_time = end.drift.concentration(weights="mass")
    np.testing.assert_allclose(one_time, expected)
    assert (one_time.units, one_time.time) == ("kg", end.time)


@pytest.mark.parametrize("weights", ["mass", [1, 2], ["a", "b", "c"], np.ones((3, 2, 2))])
def test_weights_that_do_not_fit_are_refused(weights):
    with pytest.raises(DriftError, match="weights="):
        random_walks_truth().simulate(-30, 30, n=3, duration=1).drift.concentration(weights=weights)
