"""Networks with memory, fitted on random flights, against the closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xdrift
from tests.diffusivity.closed_forms import DAY, FLIGHTS, VARIANCE, growth_rate, mean_rate, tensor
from xdrift import DriftWarning, tutorial
from xdrift.analysis.residual_correlation import markov_variance_ratio
from xdrift.training.examples import Examples

TAU, LAGS = 2, [2, 4, 8, 16, 32]
SEA = {"lon": (-160, -150), "lat": (-5, 5)}
PLACES = {"lon": [-157.0, -153.0], "lat": [-2.0, 2.0]}
UNSHEARED = [name for name in FLIGHTS if "shear" not in name]
QUICK = {"memory": 3, "components": 1, "batch_size": 1024, "progress": False}


@pytest.fixture(scope="module")
def ensemble():
    """One ensemble for four kinds of flight, since each fit costs seconds to compile."""
    tables = []
    for seed, name in enumerate(UNSHEARED):
        ds = tutorial.random_flights(400, 200, TAU, seed, **SEA, **FLIGHTS[name])
        table = ds.drift.to_dataframe()
        tables.append(table.assign(id=table.id + 1000 * seed, kind=name))
    ds = xdrift.open_drifters(pd.concat(tables))
    return ds.drift.fit(TAU, covariates="kind", members=5, steps=400, smoothing=600, **QUICK)


def test_the_curve_and_its_intervals(ensemble):
    options = {"lag": LAGS, "given": {"kind": UNSHEARED}, **PLACES}
    found = ensemble.diffusivity_tensor(particles=2000, **options).compute()
    members = ensemble.diffusivity_tensor(particles=600, members=True, **options).compute()
    truth = [[mean_rate(lag, **FLIGHTS[name]) for lag in LAGS] for name in UNSHEARED]
    truth = xr.DataArray(truth, dims=("kind", "lag"))
    for name in ("minor", "major"):
        ratio = found[name] / truth
        np.testing.assert_allclose(ratio.mean(["lon", "lat"]), 1, atol=0.1)
        half = stats.t.ppf(0.975, 4) * members[name].std("member", ddof=1) / truth
        assert (abs(ratio - 1) < half).mean() >= 0.85
        assert half.median() < 0.2


def test_the_limit_and_the_time_scale(ensemble):
    options = {"given": {"kind": UNSHEARED}, "particles": 600, **PLACES}
    found = ensemble.eddy_diffusivity(lag=40, **options).compute()
    assert found.minor_converged.mean() > 0.85
    found = found.mean(["lon", "lat"])
    limit = np.array([growth_rate(np.inf, **FLIGHTS[name]) for name in UNSHEARED])
    np.testing.assert_allclose([found.minor, found.major], [limit, limit], rtol=0.1)
    np.testing.assert_allclose(found.lagrangian_time, limit / (VARIANCE * DAY), rtol=0.3)


def test_shear_inflates_the_major_value_alone():
    flight = FLIGHTS["2 days, shear"] | {"shear": 1e-6}
    ds = tutorial.random_flights(2500, 60, TAU, lon=(-160, -154), lat=(-3, 3), **flight)
    model = ds.drift.fit(TAU, steps=500, **QUICK)
    places = {"lon": [-158.0, -156.0], "lat": [-0.5, 0.5], "particles": 2000}
    found = model.diffusivity_tensor(lag=LAGS, **places).mean(["lon", "lat"]).compute()
    truth = np.array([np.linalg.eigvalsh(tensor(lag, **flight)) for lag in LAGS])
    np.testing.assert_allclose(np.c_[found.minor, found.major], truth, rtol=0.1)
    limit = model.eddy_diffusivity(lag=32, **places).compute()
    assert not limit.major_converged.any()

    fields = model.advection_diffusion_fields(lon=(-158, -156), lat=(-1, 1), resolution=1)
    for name in ("Kh_zonal", "Kh_meridional"):
        assert fields[name].mean() == pytest.approx(ds.eddy_diffusivity, rel=0.1)

    curve = ds.drift.diffusivity_curve(lon=(-159, -155), lat=(-1, 1), lags=[1, 4, 8])
    assert curve.minor.sel(estimate="model", lag=1).isnull()
    np.testing.assert_allclose(
        curve.kyy.sel(estimate="model")[1:], [mean_rate(4, 2), mean_rate(8, 2)], 0.1
    )


def test_a_markov_fit_measures_what_it_misses(capsys):
    ds = tutorial.random_flights(400, 120, "12h", **SEA, memory=3)
    model = ds.drift.fit(TAU, steps=20)
    one, two = mean_rate(TAU, 3), mean_rate(2 * TAU, 3)
    assert model.attrs["residual_correlation"] == pytest.approx(two / one - 1, abs=0.03)
    assert "correlation of 0.6" in capsys.readouterr().err
    assert markov_variance_ratio(model, 16) == pytest.approx(one / mean_rate(32, 3), rel=0.1)
    for run in (model.simulate, model.forecast):
        with pytest.warns(
            DriftWarning, match=r"(6[89]|7[012])% too small after 32 days.*memory=32"
        ) as said:
            run(-155, 0, duration=32, n=50)
        assert len(said) == 1
    with warnings.catch_warnings(action="error"):
        model.simulate(-155, 0, duration=TAU)


def test_independent_steps_bring_no_warning():
    model = tutorial.random_walks(200, 60, 1).drift.fit(2, steps=20, progress=False)
    assert abs(model.attrs["residual_correlation"]) < 0.04
    with warnings.catch_warnings(action="error"):
        model.simulate(-45, 30, duration=100)


def test_the_distant_past_is_the_drifters_own():
    """With a fix every tau, the shared steps are exactly the pair's own, up to a gap."""
    table = tutorial.random_flights(5, 60, 1).drift.to_dataframe()
    ds = xdrift.open_drifters(table.drop(table.index[[30, 100]]))
    options = {"max_gap": None, "season": False, "covariates": (), "most": 10**6, "seed": 0}
    examples = Examples.collect([ds], 1.0, memory=12, **options)
    (exact,) = xdrift.tracks.pair_blocks(ds, 1, memory=12)
    past = examples.given_at(np.arange(len(examples))).past
    np.testing.assert_allclose(past, exact.past, rtol=1e-5)
    assert np.isfinite(past[-1]).any()
