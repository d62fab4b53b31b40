import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.statistics.known import as_model, daily_tracks
from xdrift import DriftError, DriftWarning, tutorial
from xdrift.analysis.baselines import (
    cell_sizes,
    fit_gridded_gaussian,
    fit_transition_matrix,
    gaussian,
)
from xdrift.analysis.pair_sample import PairSample
from xdrift.model import load_model
from xdrift.readers import open_drifters
from xdrift.tracks import blocks, displacements, pair_blocks, subset

BAY = {"lon": (10.1, 10.7), "lat": (54.4, 54.8), "velocity": (0.02, 0), "diffusivity": 20}


@pytest.fixture(scope="module")
def walks():
    return tutorial.random_walks(200, 40, lon=(177, -177), lat=(50, 54), diffusivity=5000)


@pytest.fixture
def matrix():
    """From one 2° cell: two pairs that stay, one east over the dateline, and one north."""
    lon = [[179, 179.5], [178.5, 179], [179, -179], [179, 179]]
    lat = [[1, 1], [0.5, 1], [1, 1], [1, 3]]
    return as_model(fit_transition_matrix(daily_tracks(lon, lat), 1, 2))


def test_the_matrix_is_counts_over_cell_area(matrix):
    density = np.exp(matrix.log_prob(179.9, 0.1, [-1, 1, -1, 1, 0], [1, 1, 3, 3, 95]))
    assert density == pytest.approx([0.5 / 4, 0.25 / 4, 0.25 / 4, 0, 0])
    assert list(matrix.log_prob([-179, 0], 1, 0, 0)) == [-np.inf, -np.inf]


def test_the_matrix_samples_its_own_density(matrix):
    moves = matrix.density.at(np.array([0, 179.9, -179]), np.array([0, 0.1, 1]))
    x, y = moves.sample(np.random.default_rng(0), 20_000)
    assert not np.any([x[:, [0, 2]], y[:, [0, 2]]])
    counts = np.histogram2d(179.9 + x[:, 1], 0.1 + y[:, 1], [np.arange(178, 183), np.arange(5)])[0]
    expected = np.kron([[0.5, 0.25], [0.25, 0]], np.full((2, 2), 0.25))
    np.testing.assert_allclose(counts / 20_000, expected, atol=0.008)
    assert np.isfinite(moves.take(np.array([1])).log_prob(x[:, 1:2], y[:, 1:2])).all()


@settings(max_examples=6)
@given(st.sampled_from([0.001, 0.3, 7, 50]), st.floats(-180, 180), st.floats(-90, 90))
def test_a_lone_move_is_possible_and_has_unit_mass(size, lon, lat):
    ds = daily_tracks([[10.0, lon]], [[20.0, lat]])
    model, pair = as_model(fit_transition_matrix(ds, 1, size)), displacements(ds, 1)
    x, y = model.density.at(pair.lon.values, pair.lat.values).sample(np.random.default_rng(0), 999)
    area = np.ptp(np.unwrap(x[:, 0], period=360)) * np.ptp(y)
    assert np.exp(model.score(ds)) * area == pytest.approx(1, abs=0.03)


def test_a_cell_has_the_sample_moments_of_its_pairs_and_others_those_of_all(walks):
    model = as_model(fit_gridded_gaussian(walks, 1, 2, min_pairs=100))
    pairs = displacements(walks, 1).to_dataframe()
    inside = pairs.query("-180 <= lon < -178 and 50 <= lat < 52")
    for start, group in (((-179, 51), inside), ((0, 0), pairs)):
        steps = group[["dlon", "dlat"]]
        expected = stats.multivariate_normal(steps.mean(), steps.cov()).logpdf([0.3, -0.2])
        assert model.log_prob(*start, 0.3, -0.2) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("size", [0.1, 5])
def test_the_search_finds_the_scale_of_the_flow(size):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 6 * size, (2, 6000))
    eastward = (lon // size + lat // size) % 2 * 2 - 1
    dlon, dlat = size / 20 * (rng.normal(size=(2, 6000)) + np.array([eastward, 0 * lon]))
    ds = daily_tracks(np.c_[lon, lon + dlon], np.c_[lat, lat + dlat])
    assert fit_gridded_gaussian(ds, 1).attrs["resolution"] == size


def test_the_cross_validated_score_is_that_of_held_out_drifters(monkeypatch):
    ds = tutorial.random_walks(10, 100, lon=(0, 1), lat=(0, 1), velocity=(0, 0))
    scores = []
    for held in np.eye(10, dtype=bool):
        model = as_model(fit_gridded_gaussian(subset(ds, tracks=~held), 1, 1, min_pairs=20))
        scores.append(model.score(subset(ds, tracks=held)))
    monkeypatch.setattr(gaussian, "_MIN_PAIRS_TRIED", [20])
    found = fit_gridded_gaussian(ds, 1, 1).attrs["cross_validated_score"]
    assert found == pytest.approx(np.mean(scores), abs=1e-4)


def test_overlapping_pairs_raise_the_fewest_that_a_cell_needs(walks):
    assert fit_gridded_gaussian(walks, 16, 30).attrs["min_pairs"] >= 160


@pytest.mark.parametrize("drifters", [1, 30])
def test_a_bay_gets_its_own_scales(drifters):
    ds = tutorial.random_walks(drifters, 60 / drifters**0.5, "1h", **BAY)
    model = as_model(fit_gridded_gaussian(ds, "1h"))
    assert float(model.diffusivity().mean()) == pytest.approx(20, rel=0.15)
    assert 0.002 <= fit_transition_matrix(ds, "1h", None).attrs["resolution"] <= 0.006
    with pytest.warns(DriftWarning, match="Try resolution=0.00"):
        fit_transition_matrix(ds, "1h")


def test_grounded_drifters_leave_a_finite_density():
    ds = daily_tracks(np.full((3, 30), 5.0), np.full((3, 30), 5.0))
    assert np.isfinite(as_model(fit_gridded_gaussian(ds, 1)).log_prob(5, 5, [0, 1], 0)).all()


@pytest.mark.parametrize("fit", [fit_gridded_gaussian, fit_transition_matrix])
def test_streaming_and_saving_change_nothing(fit, walks, monkeypatch, tmp_path):
    ds = subset(walks, lat=(40, 60))
    expected = as_model(fit(ds, 1, 1, max_gap=2)).score(walks)
    monkeypatch.setattr(blocks, "FIXES_PER_BLOCK", 2000)
    monkeypatch.setattr(cell_sizes, "SUPPORT_PAIRS", 7000)
    as_model(fit(ds.chunk(obs=1500), 1, 1, max_gap=2)).save(tmp_path / "model.zarr")
    model = load_model(tmp_path / "model.zarr")
    assert model.score(walks) == pytest.approx(expected, abs=1e-6)
    assert (model.attrs["pairs"], model.attrs["max_gap_days"]) == (8000, 2)
    assert list(model.attrs["subset_lat"]) == [40, 60]


def test_a_sample_is_spread_evenly_whatever_the_blocks(walks, monkeypatch):
    whole = PairSample.of(pair_blocks(walks, 1), 1000)
    monkeypatch.setattr(blocks, "FIXES_PER_BLOCK", 700)
    streamed = PairSample.of(pair_blocks(walks, 1), 1000)
    assert (streamed.seen, len(streamed.pairs)) == (8000, 1000)
    np.testing.assert_array_equal(streamed.pairs.lon, whole.pairs.lon)
    assert stats.chisquare(np.bincount(streamed.pairs.track // 20)).pvalue > 0.01


def test_bad_input_is_refused(walks):
    for fit in (fit_gridded_gaussian, fit_transition_matrix):
        for resolution in (0, 1e-9, 500, "fine"):
            with pytest.raises(DriftError, match="resolution"):
                fit(walks, 1, resolution)
    with pytest.raises(DriftError, match="only 2 pairs"):
        fit_gridded_gaussian(daily_tracks([[0, 1, 2]], [[0, 1, 0]]), 1)
    with pytest.warns(DriftWarning, match="the same everywhere"):
        fit_gridded_gaussian(walks, 1, 0.01)


def test_scores_on_real_drifters(real_data):
    ds = open_drifters(xr.load_dataset(real_data / "gdp_global.nc"))
    held = ds.validation.values.astype(bool)
    training, validation = subset(ds, tracks=~held), subset(ds, tracks=held)
    with pytest.warns(DriftWarning, match="14.8%"):
        score = as_model(fit_transition_matrix(training)).score(validation)
    assert score == pytest.approx(-1.704, abs=0.01)
    assert as_model(fit_gridded_gaussian(training)).score(validation) >= -1.32
