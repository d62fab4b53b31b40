import numpy as np
import pytest
from scipy import stats

from tests.statistics.known import Persistent, as_model, daily_tracks, mixture_model, model_of
from xdrift import DriftError, DriftWarning, tutorial
from xdrift.analysis.baselines import fit_gridded_gaussian, fit_transition_matrix
from xdrift.analysis.transition_density import transition_density


@pytest.mark.parametrize("scale", [1e-3, 1])
@pytest.mark.parametrize("lon", [-40, 180, 320])
def test_it_is_the_density_of_the_end_point(lon, scale):
    mean, cov = scale * np.array([3, -1]), scale**2 * np.array([[1, 0.4], [0.4, 0.5]])
    field = transition_density(mixture_model((1, *mean, *cov[np.triu_indices(2)])), lon, 30)
    steps = np.dstack(np.meshgrid((field.lon - lon + 180) % 360 - 180, field.lat - 30))
    np.testing.assert_allclose(field, stats.multivariate_normal(mean, cov).pdf(steps), rtol=1e-6)
    assert float(field.sum()) * field.resolution**2 == pytest.approx(1, abs=1e-3)
    assert field.indexes["lon"].is_monotonic_increasing


def test_the_matrix_gives_its_cells(tmp_path):
    ds = daily_tracks([[1, 1], [1, 1], [1, 1], [1, 4]], np.ones((4, 2)))
    model = as_model(fit_transition_matrix(ds, 1, 3))
    field = transition_density(model, 1, 1)
    assert np.unique(field) == pytest.approx([0, 0.25 / 9, 0.75 / 9])
    assert float(field.sum()) * field.resolution**2 == pytest.approx(1)
    field.to_netcdf(tmp_path / "density.nc")
    with pytest.raises(DriftError, match="No training pair"):
        transition_density(model, 50, 1)


def test_the_past_the_radius_and_the_resolution_are_used():
    model = model_of(Persistent(0.5, 0.2))
    field = transition_density(model, 0, 0, past=[(2, -1)], radius=2, resolution=0.1)
    assert field.shape == (40, 40)
    centre = [float((field * field[axis]).sum() / field.sum()) for axis in ("lon", "lat")]
    assert centre == pytest.approx([1, -0.5], abs=1e-4)


def test_bad_starts_are_refused_or_warned_of():
    model = as_model(fit_gridded_gaussian(tutorial.random_walks(20), 1))
    for lon, lat in [([1, 2], 3), (np.nan, 3), (30, -120)]:
        with pytest.raises(DriftError):
            transition_density(model, lon, lat)
    with pytest.raises(DriftError, match="limit"):
        transition_density(model, -45, 30, resolution=1e-5)
    with pytest.warns(DriftWarning, match="no data near"):
        transition_density(model, 100, 0)
