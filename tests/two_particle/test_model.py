"""The learned density, on pairs a hundred metres apart whose true density is known."""

import json
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import xdrift
from tests.two_particle.flows import separate_pairs, stirred, tracks, walkers
from xdrift import DriftError, DriftWarning
from xdrift.cli import main
from xdrift.two_particle.density import BinnedGaussian

STORED = Path(__file__).parent / "stored"
MINUTES = 10


def run(line):
    return main(line.split())


def drifters(count, seed):
    separation, log_density = stirred(count, 30, seed)
    return separate_pairs(separation, hours=MINUTES / 60, lon=180), log_density


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairs")
    drifters(600, seed=0)[0].drift.to_netcdf(folder / "pairs.nc")
    fit = ["pairs", "fit", str(folder / "pairs.nc"), "--steps", "300", "--quiet"]
    assert main([*fit, "--position-error", "0.001", "-o", str(folder / "model.zarr")]) == 0
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return xdrift.load_model(folder / "model.zarr")


@pytest.fixture(scope="module")
def random_walk():
    """Changes of 2 km a day on each axis, at any separation."""
    density = BinnedGaussian(np.zeros(1), np.zeros((2, 1)), np.full((2, 1), np.log(2)))
    return xdrift.TwoParticleModel(density, 1.0, (0.0, 30.0), {"method": "exact"})


def test_the_score_is_near_the_truths_and_above_the_gaussians(model):
    others, truth = drifters(200, seed=1)
    assert model.tau * 1440 == pytest.approx(MINUTES)
    assert truth - 0.15 < model.score(others) < truth + 0.02
    assert model.baseline.score(others) < truth - 0.8


def test_simulated_pairs_spread_like_the_true_ones(model):
    steps = np.array([1, 4, 16])
    true = abs(stirred(20_000, 16, seed=2)[0][:, steps])
    spread = model.relative_dispersion(0.1, steps * model.tau, n=5000)
    np.testing.assert_allclose(spread.rms, np.sqrt((true**2).mean(axis=0)), rtol=0.1)
    # The median of the 600 pairs that it saw has a standard error of 5% by the last lag.
    np.testing.assert_allclose(spread["median"], np.median(true, axis=0), rtol=0.15)
    pairs = model.simulate(0.1, duration=6 * model.tau).compute()
    change = np.diff(pairs.dx + 1j * pairs.dy)
    assert np.angle((change[:, 1:] * change[:, :-1].conj()).sum()) == pytest.approx(-0.5, abs=0.1)


def test_a_random_walk_has_its_closed_form(random_walk):
    spread = random_walk.relative_dispersion(3, [0, 2, "10D"])
    np.testing.assert_allclose(spread.rms**2, 9 + 8 * spread.lag, rtol=0.03)
    np.testing.assert_allclose(spread.zonal, spread.meridional, rtol=0.05)
    np.testing.assert_allclose(spread.diffusivity, 2e6 / 86_400, rtol=0.1)


def test_simulations_are_lazy_and_one_seed_gives_one_result(model, tmp_path):
    pairs = model.simulate([0.1, 0.2], duration="50min", n=3000, save_every="20min", seed=3)
    assert len(pairs.separation.chunks[0]) == 2
    np.testing.assert_allclose(pairs.lag * 1440, [0, 20, 40, 50])
    np.testing.assert_allclose(pairs.separation[:4, 0], [0.1, 0.2, 0.1, 0.2])
    pairs.to_zarr(tmp_path / "pairs.zarr", consolidated=False)
    with dask.config.set(scheduler="synchronous"):
        every = model.simulate([0.1, 0.2], duration="50min", n=3000, seed=3).compute()
    saved = xr.open_zarr(tmp_path / "pairs.zarr", consolidated=False)
    np.testing.assert_array_equal(saved.dx, every.dx[:, [0, 2, 4, 5]])
    assert (model.simulate(0.1, duration="10min", n=3000).dx[0] != every.dx[0, :2]).all()


def test_extrapolation_is_never_silent(model, random_walk):
    with pytest.warns(DriftWarning, match="start of 500 km is outside"):
        assert model.simulate(500, duration="1h", n=9).extrapolated.all()
    with pytest.warns(DriftWarning, match="After 100 days, 3.% of the pairs are outside"):
        spread = random_walk.relative_dispersion(0, [1, 100], n=5000)
    np.testing.assert_allclose(spread.extrapolated, [0, np.exp(-900 / 800)], atol=0.02)
    with pytest.warns(DriftWarning, match="scored pairs are outside"):
        replace(model, separation_range=(0.01, 0.1)).score(drifters(20, seed=1)[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.simulate(-1, duration=1), "distance in km"),
        (lambda m: m.relative_dispersion("near"), "distance in km"),
        (lambda m: m.simulate(1, duration=1, n=10**9), "past the limit"),
        (lambda m: m.relative_dispersion(1, lags=1e9), "past the limit"),
        (lambda m: tracks(walkers(9, 9)).drift.fit_two_particle("1h"), "sampling step"),
        (lambda m: tracks(walkers(9, 9)).drift.fit_two_particle(50), "shorter tau"),
        (lambda m: tracks(walkers(9, 9) / 1e5).drift.fit_two_particle(), "position error"),
    ],
)
def test_what_cannot_be_done_is_refused(random_walk, call, message):
    with pytest.raises(DriftError, match=message):
        call(random_walk)


def test_a_stored_model_gives_the_numbers_that_it_always_gave(tmp_path):
    stored = xdrift.load_model(STORED / "format-2-two-particle.zip")
    expected = json.loads((STORED / "expected.json").read_text())
    ds = separate_pairs(np.tile(0.1 * (1.1 + 0.1j) ** np.arange(12), (3, 1)), MINUTES / 60)
    assert stored.score(ds) == pytest.approx(expected["score"], abs=1e-3)
    assert stored.baseline.score(ds) == pytest.approx(expected["baseline_score"], abs=1e-3)
    stored.save(tmp_path / "again.zarr")
    assert repr(xdrift.load_model(tmp_path / "again.zarr")) == repr(stored)
    with pytest.raises(DriftError, match="already exists"):
        stored.save(tmp_path / "again.zarr")


def test_the_commands(folder, model, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert run("pairs relative-dispersion model.zarr --separation 0.1 --lags 1h 2h") == 0
    expected = model.relative_dispersion(0.1, ["1h", "2h"])
    xr.testing.assert_equal(xr.load_dataset("relative-dispersion.nc"), expected)
    assert Path("relative-dispersion.png").exists()
    assert run("pairs fsle pairs.nc --factor 2 --no-png") == 0
    assert xr.load_dataset("fsle.nc").attrs["factor"] == 2
    assert run("info model.zarr") == 0
    assert run("map model.zarr") == 2
    assert run("pairs structure-functions model.zarr") == 2
    output = capsys.readouterr()
    assert "TwoParticleModel" in output.out
    assert "only 'xdrift pairs' takes" in output.err
