"""The observed statistics, against closed forms."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xdrift
from tests.two_particle.flows import normal, separate_pairs, strained, tracks, walkers
from xdrift import DriftError, plot
from xdrift.two_particle import intervals

DAY = 86_400


def test_independent_walkers_spread_as_4kt_on_each_axis():
    ds = tracks(walkers(500, 20), lon=180, lat=60)
    spread = ds.drift.relative_dispersion(1, [4, "16D"])
    variance = 4 * 100 * spread.lag * DAY / 1e6
    exact = {
        "zonal": variance,
        "meridional": variance,
        "rms": np.sqrt(2 * variance),
        "median": np.sqrt(2 * np.log(2) * variance),
        "diffusivity": 200,
    }
    for name, value in exact.items():
        width = spread[f"{name}_high"] - spread[f"{name}_low"]
        assert (abs(spread[name] - value) < 0.8 * width).all(), name  # Three standard errors.
        assert (width < (0.8 if name == "diffusivity" else 0.3) * value).all(), name
    np.testing.assert_allclose(spread.kurtosis, 2, atol=3 / np.sqrt(500))  # The same.
    assert (spread.pairs == 500 * 499 / 2).all()
    assert (spread.drifters == 500).all()


@pytest.mark.parametrize("shared", [True, False], ids=["all pairs of 30", "30 separate pairs"])
def test_intervals_hold_the_truth_about_as_often_as_they_say(shared):
    rng = np.random.default_rng(0)
    drifters = np.array(np.triu_indices(30, 1)) if shared else np.arange(60).reshape(2, -1)
    hits = []
    for position in normal(rng, 400, 60):
        apart = abs(np.subtract(*position[drifters]))
        square, median = (
            intervals.positive_mean(apart**2, drifters),
            intervals.median(apart, drifters),
        )
        hits.append([square.low < 4 < square.high, median.low < np.log(16) ** 0.5 < median.high])
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.035)


def test_a_pure_strain_separates_pairs_exponentially():
    rate, start = 0.5, 0.1 * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    ds = separate_pairs(strained(start, rate, np.arange(0, 12, 0.125)), hours=3)
    spread = ds.drift.relative_dispersion(0.2, [0, 1, 4, 8])
    lag = spread.lag.values
    np.testing.assert_allclose(spread.rms**2, 0.01 * np.cosh(2 * rate * lag), rtol=1e-5)
    slope = 1e4 * 2 * rate * np.sinh(2 * rate * lag) / DAY
    np.testing.assert_allclose(spread.diffusivity[1:], slope[1:] / 4, rtol=0.1)

    rates = ds.drift.fsle(0.2, factor=2)
    np.testing.assert_allclose(rates.fsle.sel(separation=[1, 2, 4]), rate, rtol=1e-3)
    assert rates.pairs.sel(separation=2) == 16
    assert rates.unfinished.sel(separation=4) == 4  # Those nearest to the axis that shrinks.


def test_the_fsle_resolves_several_scales_in_one_step_but_none_in_a_gap():
    ds = separate_pairs(strained(np.full(4, 0.1), 2.0, np.arange(4)))
    np.testing.assert_allclose(ds.drift.fsle(1).fsle, 2, rtol=1e-4)
    ds = separate_pairs(strained(np.full(4, 0.1), 0.2, np.arange(30)))
    day = np.arange(ds.sizes["obs"]) % 30
    rates = ds.assign(lon=ds.lon.where((day < 10) | (day > 13))).drift.fsle(1, factor=2)
    assert rates.pairs.sel(separation=[0.25, 0.5, 1, 2]).values.tolist() == [4, 0, 0, 4]


def test_the_fsle_times_a_pair_from_its_first_crossing():
    km = np.tile(2.0 ** np.array([-0.5, 0.5, -0.5, 0.5, 1.5]), (3, 1)) + 0j
    rates = separate_pairs(km).drift.fsle(1, factor=2)
    assert rates.fsle.sel(separation=1) == pytest.approx(np.log(2) / 3)


def test_structure_functions_of_a_spreading_and_turning_flow():
    growth, turning = 1e-6, -2e-6
    start = 5 * normal(np.random.default_rng(0), 30, 1)
    km = start * np.exp((growth + 1j * turning) * 3600 * np.arange(3))
    found = (
        tracks(km, hours=1, lon=180)
        .drift.structure_functions([4, 4.4, 10, 11])
        .isel(separation=[0, 2])
    )
    along, across = (1000 * found.separation * rate for rate in (growth, turning))
    exact = {
        "longitudinal_2": along**2,
        "transverse_2": across**2,
        "longitudinal_3": along**3,
        "transverse_3": across**3,
        "mixed_3": along * across**2,
    }
    for name, value in exact.items():
        np.testing.assert_allclose(found[name], value, rtol=0.005)
    apart = abs(km[:, None, 1] - km[:, 1])
    assert found.pairs[1] == ((apart > 10) & (apart <= 11)).sum() / 2


@pytest.mark.parametrize("bins", [5, [2, 1], [-1, 1], "wide", [1, np.inf]])
def test_wrong_bins_are_refused(bins):
    with pytest.raises(DriftError, match="rising edges"):
        tracks(walkers(5, 9)).drift.structure_functions(bins)


def test_glad_has_its_known_dispersion(real_data):
    ds = xdrift.open_drifters(real_data / "glad.nc")
    spread = ds.drift.relative_dispersion(1, [1, 2, 4, 8, 16, 32], step="6h")
    np.testing.assert_allclose(spread.rms, [1.8, 3.3, 8.4, 26.7, 85.5, 212], rtol=0.005, atol=0.05)
    np.testing.assert_allclose(spread["median"], [0.8, 1.1, 2.2, 7.2, 21.8, 100], 0.01, 0.05)


@pytest.mark.parametrize(
    ("name", "options", "slope"),
    [
        ("relative_dispersion", {}, 1.5),
        ("relative_dispersion", {"statistic": "diffusivity"}, 4 / 3),
        ("relative_dispersion", {"statistic": "kurtosis"}, 0),
        ("fsle", {}, -2 / 3),
        ("structure_functions", {}, 2 / 3),
        ("structure_functions", {"order": 3}, 1),
    ],
)
def test_a_result_survives_a_file_and_is_drawn_with_its_slopes(name, options, slope, tmp_path):
    result = getattr(tracks(walkers(20, 30)).drift, name)()
    if not options:
        assert all({"units", "long_name"} <= set(v.attrs) for v in result.variables.values())
        result.to_zarr(tmp_path / "result.zarr", consolidated=False)
        result.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)
    ax = getattr(plot, name)({"walkers": result}, **options)
    guides = [line.get_xydata() for line in ax.lines if line.get_marker() == "None"]
    slopes = [np.divide(*np.diff(np.log(xy + 1e-300), axis=0)[0, ::-1]) for xy in guides]
    assert np.isclose(slopes, slope).any()
    assert ax.get_legend().get_texts()[0].get_text().startswith("walkers")
    plt.close("all")
    with pytest.raises(DriftError, match=name):
        getattr(plot, name)(np.ones(3))
