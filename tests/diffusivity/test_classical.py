"""The estimates that need no network, on random flights."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xdrift
from tests.diffusivity.closed_forms import DAY, FLIGHTS, VARIANCE, growth_rate, mean_rate, tensor
from xdrift import DriftError, tutorial
from xdrift.diffusivity.jackknife import Jackknife
from xdrift.geo.sphere import METRES_PER_DEGREE
from xdrift.tracks import blocks

SEA = {"lon": (-170, -130), "lat": (-10, 10)}


@cache
def flights(name):
    return tutorial.random_flights(1200, 150, "12h", **SEA, **FLIGHTS[name])


@pytest.mark.parametrize("name", FLIGHTS)
@pytest.mark.parametrize("step", ["1h", 4])
def test_random_flights_follow_their_closed_form_at_any_step(name, step):
    days = 4 if step == "1h" else 24
    ds = tutorial.random_flights(4000, days, step, lon=(0, 1), lat=(0, 1e-3), **FLIGHTS[name])
    lon, lat = (ds[axis].values.reshape(4000, -1) for axis in ("lon", "lat"))
    moved = METRES_PER_DEGREE * np.array([lon[:, -1] - lon[:, 0], lat[:, -1] - lat[:, 0]])
    expected = tensor(days, **FLIGHTS[name])
    np.testing.assert_allclose(
        np.cov(moved) / (2 * days * DAY), expected, atol=0.06 * expected.max()
    )
    assert ds.eddy_diffusivity == pytest.approx(growth_rate(np.inf, **FLIGHTS[name]), rel=1e-3)


@pytest.mark.parametrize("name", FLIGHTS)
def test_davis_finds_the_curve_and_its_intervals_cover_it(name):
    flight = FLIGHTS[name]
    lags = flight["memory"] * np.array([1, 2, 3, 5])
    truth = xr.DataArray([growth_rate(lag, **flight) for lag in lags], dims="lag")
    found = flights(name).drift.davis_diffusivity(lags=lags)
    assert found.minor.dims == ("lag", "lat", "lon")
    for axis in ("minor", "major"):
        mean = found[axis].weighted(found.drifter_days).mean(["lat", "lon"])
        np.testing.assert_allclose(mean, truth, rtol=0.1)
        assert mean[-1] == pytest.approx(growth_rate(np.inf, **flight), rel=0.1)
        covered = (found[f"{axis}_low"] < truth) & (truth < found[f"{axis}_high"])
        assert covered.sum() >= 0.85 * found[axis].count()
    assert ((found.minor_high - found.minor_low) / truth).median() < 0.8


def test_the_curve_of_a_region_has_both_definitions():
    flight, lags = FLIGHTS["2 days, spin"], [2, 4, 12]
    curve = flights("2 days, spin").drift.diffusivity_curve(lags=lags, **SEA)
    for estimate, rate in (("davis", growth_rate), ("dispersion", mean_rate)):
        truth = [rate(lag, **flight) for lag in lags]
        np.testing.assert_allclose(curve.minor.sel(estimate=estimate), truth, rtol=0.05)
    place = flights("2 days, spin").drift.diffusivity_curve(lon=-150, lat=0, lags=lags)
    assert (place.lon, place.lat) == ([-152.5, -147.5], [-2.5, 2.5])
    assert len(xdrift.plot.diffusivity_curve(place).lines) == 2


def test_fitting_the_mean_flow_to_few_drifters_does_not_lower_the_estimate():
    ds = tutorial.random_flights(1500, 60, "12h", lon=(-180, 180), lat=(-15, 15), memory=4)
    found = ds.drift.davis_diffusivity(lags=12, min_drifters=3)
    mean = ((found.kxx + found.kyy) / 2).weighted(found.drifter_days).mean()
    assert mean == pytest.approx(growth_rate(12, 4), rel=0.1)


def with_seasonal_current(ds):
    """An eastward current of 0.15 cos(2π t / year) m/s."""
    phase = 2 * np.pi * (ds.time - np.datetime64("2020-01-01")) / np.timedelta64(1, "D") / 365.25
    metres = 0.15 * DAY * 365.25 / (2 * np.pi) * np.sin(phase)
    return ds.assign(lon=ds.lon + metres.variable / METRES_PER_DEGREE)


def test_the_seasonal_cycle_is_no_eddy_where_there_are_dates():
    dated = with_seasonal_current(flights("2 days"))
    undated = dated.assign(time=dated.time - np.datetime64("2020-01-01"))
    inner = {"lon": slice(-160, -140), "lat": slice(-10, 10)}
    for ds, variance in ((dated, VARIANCE), (undated, VARIANCE + 0.15**2 / 2)):
        found = ds.drift.velocity_statistics(10).sel(inner)
        assert found.uu.mean() == pytest.approx(variance, rel=0.15)
        assert found.seasonal.all() == (ds is dated)
    zonal = dated.drift.davis_diffusivity(10, 10).sel(inner).kxx.mean()
    assert zonal == pytest.approx(growth_rate(10, 2), rel=0.1)


def test_velocity_statistics_and_their_errors():
    found = flights("2 days, shear").drift.velocity_statistics(2.5).sel(lat=slice(-7.5, 7.5))
    found = found.where(found.drifters >= 10)
    resolved = 2 * mean_rate(0.5, 2) / (0.5 * DAY)  # A 12-hour mean has less variance.
    u = 0.02 + 3e-7 * METRES_PER_DEGREE * found.lat
    for name, truth in (("u", u), ("v", 0), ("eke", resolved), ("uv", 0)):
        z = (found[name] - truth) / found[f"{name}_standard_error"]
        assert abs(z.mean()) < 0.4
        assert 0.75 < z.std() < 1.35
    np.testing.assert_allclose(found.minor + found.major, 2 * found.eke)


def test_gaps_and_uneven_sampling_change_little():
    ds = flights("2 days")
    rng = np.random.default_rng(0)
    table = ds.drift.to_dataframe()
    table = table[(rng.random(len(table)) < 0.8) & (table.time.dt.day_of_year % 50 > 5)]
    curve = xdrift.open_drifters(table).drift.diffusivity_curve(lags=[4, 10], max_gap=2)
    truth = [growth_rate(lag, 2) for lag in (4, 10)]
    np.testing.assert_allclose(curve.kyy.sel(estimate="davis"), truth, rtol=0.06)


def test_lazy_blocks_and_the_dateline_change_nothing(monkeypatch):
    ds = tutorial.random_flights(200, 40, 1, lon=(-5, 5), lat=(50, 60))
    moved = ds.assign(lon=(ds.lon + 360) % 360 - 180).chunk(obs=1000)
    expected = [ds.drift.davis_diffusivity(), ds.drift.velocity_statistics()]
    monkeypatch.setattr(blocks, "FIXES_PER_BLOCK", 1500)
    found = [
        moved.drift.davis_diffusivity(unwrap=True),
        moved.drift.velocity_statistics(unwrap=True),
    ]
    for ours, theirs in zip(found, expected, strict=True):
        ours, theirs = (each.drop_vars("angle") for each in (ours, theirs))
        for name, values in ours.assign_coords(lon=ours.lon - 180).items():
            near = 2e-3 * float(abs(theirs[name].astype(float)).max())
            xr.testing.assert_allclose(values, theirs[name], atol=near)


@given(st.integers(0, 1000), st.integers(3, 12))
def test_the_jackknife_leaves_out_each_drifter(seed, drifters):
    rng = np.random.default_rng(seed)
    weight, values = rng.uniform(0.1, 5, drifters), rng.normal(size=drifters)
    found = Jackknife.of(np.zeros(drifters, int), np.c_[weight, weight * values], 2)
    whole = np.average(values, weights=weight)
    left = [np.average(np.delete(values, n), weights=np.delete(weight, n)) for n in range(drifters)]
    assert found.mean[0, 0] == pytest.approx(whole)
    variance = (drifters - 1) * np.mean((np.array(left) - whole) ** 2)
    assert found.standard_error([1])[0] == pytest.approx(variance**0.5)


def test_too_little_data_says_what_to_change():
    ds = tutorial.random_flights(3, 10)
    with pytest.raises(DriftError, match="min_drifters"):
        ds.drift.davis_diffusivity()
    with pytest.raises(DriftError, match="shorter lags"):
        tutorial.random_flights(50, 10).drift.davis_diffusivity(lags=30)
    with pytest.raises(DriftError, match="longer max_gap"):
        ds.drift.velocity_statistics(max_gap="1h")
    with pytest.raises(DriftError, match="wider lon and lat"):
        ds.drift.diffusivity_curve(lon=100, lat=0)
