import numpy as np
import pytest

from tests.statistics.known import Persistent, as_model, model_of, persistent_tracks
from xdrift import DriftError, tutorial
from xdrift.analysis.baselines import fit_transition_matrix
from xdrift.analysis.calibration import calibration
from xdrift.analysis.pointwise import pair_log_density
from xdrift.tracks import pair_blocks, split

LEVELS = np.array([0.5, 0.9, 0.99])


@pytest.mark.parametrize("variance_ratio", [0.5, 1, 2])
def test_a_gaussian_of_the_wrong_width_has_the_closed_form(variance_ratio):
    model = tutorial.random_walks_truth(diffusivity=1000 * variance_ratio)
    found = calibration(tutorial.random_walks(200, 50), model)
    assert found.values == pytest.approx(1 - (1 - LEVELS) ** variance_ratio, abs=0.015)
    binomial = np.sqrt(found * (1 - found) / 10_000)
    assert found.standard_error.values[:2] == pytest.approx(binomial.values[:2], rel=0.2)


def test_the_past_is_used():
    found = calibration(persistent_tracks(0.9, 0.1, 500, 5), model_of(Persistent(0.9, 0.1)))
    assert found.values == pytest.approx(LEVELS, abs=0.03)
    # Without the past, this model expects steps three times as long as these.
    ds = persistent_tracks(0.3, 0.1 * np.sqrt(0.19), 100, 50)
    assert calibration(ds, model_of(Persistent(0.9, 0.1))).sel(level=0.5) < 0.5


def test_a_matrix_is_calibrated_on_its_own_pairs_and_misses_unseen_moves():
    training, validation = split(tutorial.random_walks(200, 40))
    model = as_model(fit_transition_matrix(training, 1, 0.5))
    assert calibration(training, model).values == pytest.approx(LEVELS, abs=0.02)
    seen = np.isfinite(pair_log_density(model, next(pair_blocks(validation, 1)))).mean()
    assert calibration(validation, model, levels=0.9999).item() == pytest.approx(seen, abs=0.003)


def test_sampling_is_recorded_and_seeded(tmp_path):
    ds, model = tutorial.random_walks(), tutorial.random_walks_truth()
    first, again, other = (calibration(ds, model, max_pairs=500, seed=s) for s in (0, 0, 1))
    assert (first.pairs, first.pairs_used) == (18_000, 500)
    assert first.equals(again)
    assert not first.equals(other)
    first.to_netcdf(tmp_path / "calibration.nc")


@pytest.mark.parametrize("levels", [(50, 90), (), "high", [0.5, np.nan]])
def test_bad_levels_are_refused(levels):
    with pytest.raises(DriftError, match="between 0 and 1"):
        calibration(tutorial.random_walks(2), tutorial.random_walks_truth(), levels=levels)
