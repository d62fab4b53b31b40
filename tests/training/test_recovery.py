"""The default fit, untuned, against random walks whose statistics are known."""

import numpy as np
import pytest
import xarray as xr

import xdrift
from xdrift.geo.sphere import METRES_PER_DEGREE
from xdrift.tutorial import random_walks, synthetic_ocean, synthetic_truth


def assert_recovers(model, lon, lat, velocity, tensor):
    minor, major = np.linalg.eigvalsh(tensor)
    where = {"lon": lon, "lat": lat, "mask": False}
    flow, found = model.mean_velocity(**where), model.diffusivity_tensor(**where)
    miss = np.hypot(flow.u - velocity[0], flow.v - velocity[1]) / np.hypot(*velocity)
    assert float(miss.max()) < 0.1
    np.testing.assert_allclose(found.minor, minor, rtol=0.1)
    np.testing.assert_allclose(found.major, major, rtol=0.1)


def test_walkers_across_the_dateline_at_high_latitude():
    velocity, tensor = (0.1, -0.04), [[2000, 500], [500, 800]]
    ds = random_walks(
        1500, 60, lon=(165, -165), lat=(58, 70), velocity=velocity, diffusivity=tensor
    )
    model = ds.drift.fit(progress=False)
    assert_recovers(model, [170, 179.9, -179.9, -170], [59, 63, 67], velocity, tensor)
    west, east = model.log_prob([180 - 1e-6, -180], 64, 0.5, 0.1)
    assert west == pytest.approx(east, abs=1e-4)


def test_thirty_drifters_in_a_bay_50_km_wide():
    velocity, tensor = (0.04, 0.03), [[8, 0], [0, 3]]
    ds = random_walks(
        30, 6, "1h", lon=(-123.3, -122.9), lat=(35.0, 35.3), velocity=velocity, diffusivity=tensor
    )
    model = ds.drift.fit(tau="1h", progress=False)
    assert_recovers(model, [-123.2, -123.0, -122.8], [35.1, 35.25, 35.4], velocity, tensor)
    field = model.diffusivity()
    assert float(field.lon.diff("lon").max()) <= 0.01
    assert 0.2 < float(field.notnull().mean()) < 1


def test_the_synthetic_ocean():
    model = synthetic_ocean(2000).drift.fit(progress=False)  # As in the README.
    error = abs(model.diffusivity() / synthetic_truth().diffusivity() - 1).compute()
    assert float(error.median()) < 0.1


def driven_walks(velocity_of, *, drifters=300, days=365, memory=0.0, seed=0):
    """Walks in steps of four days at the equator, with K = 500 m2 s-1 about a given zonal flow."""
    rng, seconds, steps = np.random.default_rng(seed), 4 * 86_400, days // 4
    time = np.datetime64("2019-01-01", "ns") + (
        rng.integers(365, size=(drifters, 1)) + 4 * np.arange(steps + 1)
    ).astype("timedelta64[D]")
    drogued = rng.random((drifters, 1)) < 0.5
    noise = rng.standard_normal((2, drifters, steps))
    for step in range(1, steps):
        noise[..., step] = memory * noise[..., step - 1] + np.sqrt(1 - memory**2) * noise[..., step]
    moves = noise * np.sqrt(2 * 500 * seconds)
    moves[0] += velocity_of(time[:, :-1], drogued) * seconds
    starts = rng.uniform([[[-150]], [[-3]]], [[[-130]], [[3]]], (2, drifters, 1))
    lon, lat = np.concatenate([starts, moves / METRES_PER_DEGREE], axis=-1).cumsum(axis=-1)
    dims = ("traj", "obs")
    return xr.Dataset(
        {
            "lon": (dims, lon),
            "lat": (dims, lat),
            "time": (dims, time),
            "drogued": ("traj", drogued[:, 0]),
        }
    )


def test_a_seasonal_reversal_and_a_covariate_together():
    def velocity(time, drogued):
        days = (time - np.datetime64("2019-01-15")) / np.timedelta64(1, "D")
        return 0.2 * np.cos(2 * np.pi * days / 365.25) + 0.08 * drogued

    model = driven_walks(velocity).drift.fit(season=True, covariates=["drogued"], progress=False)
    where = {"lon": [-142, -135], "lat": [0]}
    u = model.mean_velocity(
        time=["2030-01-15", "2030-07-16"], given={"drogued": [False, True]}, **where
    ).u
    assert u.dims == ("drogued", "time", "lat", "lon")
    np.testing.assert_allclose(u.isel(drogued=0, time=0), 0.2, rtol=0.1)
    np.testing.assert_allclose(u.isel(drogued=0, time=1), -0.2, rtol=0.1)
    np.testing.assert_allclose(u.diff("drogued"), 0.08, rtol=0.1)
    np.testing.assert_allclose(model.mean_velocity(**where).u, 0.04, atol=0.012)

    few = xdrift.open_drifters(driven_walks(velocity, drifters=5).drop_vars("drogued"))
    bare = few.assign(time=few.time - few.time.min())
    with pytest.warns(xdrift.DriftWarning, match="lack dates and the covariate 'drogued'"):
        score = model.score(bare)
    pairs = bare.drift.displacements()
    assert score == pytest.approx(
        model.log_prob(pairs.lon, pairs.lat, pairs.dlon, pairs.dlat).mean()
    )


def test_memory_learns_the_correlation_and_keeps_the_average():
    def walks(seed):
        return driven_walks(lambda *_: 0.0, memory=0.7, seed=seed)

    model = walks(0).drift.fit(memory=2, progress=False)
    unseen = walks(1)
    pairs = unseen.drift.displacements()
    without_past = model.log_prob(pairs.lon, pairs.lat, pairs.dlon, pairs.dlat).mean()
    assert model.score(unseen) - float(without_past) == pytest.approx(-np.log(1 - 0.7**2), abs=0.04)
    np.testing.assert_allclose(model.diffusivity(lon=[-140], lat=[0]), 500, rtol=0.1)
    parts = model.mixture(-140, 0, past=[(0.2, -0.1)])
    np.testing.assert_allclose(
        (parts.weights * parts.means).sum("component"), [0.14, -0.07], atol=0.012
    )

    tracks = model.simulate(-140, 0, n=2000, duration=200, land=False).compute()
    steps = tracks.lat.diff("time").values
    assert np.corrcoef(steps[:, 1:].ravel(), steps[:, :-1].ravel())[0, 1] == pytest.approx(
        0.7, abs=0.04
    )
    assert np.isfinite(model.log_prob(-140, 0, 0, 0, past=[(1e6, -1e6)]))


def test_error_bars_cover_the_truth_and_are_not_too_wide():
    ds = random_walks(300, 60, diffusivity=(2000, 800))
    model = ds.drift.fit(members=8, progress=False)
    where = {"lon": np.linspace(-47, -39, 6), "lat": np.linspace(26, 34, 7)}
    field = model.diffusivity_tensor(members=True, **where).compute()
    for name, truth in (("minor", 800), ("major", 2000)):
        spread = field[name].std("member")
        assert float((abs(field[name].mean("member") - truth) < 2 * spread).mean()) >= 0.8
        # The standard error of a variance from 300 × 15 independent displacements.
        assert float(spread.mean()) < 2 * truth * np.sqrt(2 / 4500)

    point = (np.array([-45.0]), np.array([30.0]))
    each = [member.at(*point).log_prob(np.ones(1), np.zeros(1)) for member in model.density.members]
    assert model.log_prob(-45, 30, 1, 0) == pytest.approx(np.log(np.exp(each).mean()), abs=1e-5)
    assert model.history.sizes["member"] == 8
