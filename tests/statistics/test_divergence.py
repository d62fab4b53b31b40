import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.statistics.known import as_model, mixture_model
from xdrift import DriftError, tutorial
from xdrift.analysis.baselines import fit_transition_matrix
from xdrift.analysis.divergence import kl_divergence, non_gaussianity

STANDARD = mixture_model((1, 0, 0, 1, 0, 1))
SHIFTED = mixture_model((1, 1, 0, 1, 0, 1))
AT_SEA = {"lon": -30, "lat": 0}


@given(st.integers(0, 2**32), st.floats(-4, 1))
def test_gaussians_agree_with_the_closed_form(seed, log_scale):
    rng = np.random.default_rng(seed)
    means, factors = (10**log_scale * rng.normal(size=shape) for shape in ((2, 2), (2, 2, 3)))
    p, q = covariances = factors @ factors.transpose(0, 2, 1)
    shift, ratio = means[1] - means[0], np.linalg.solve(q, p)
    exact = (
        ratio.trace() + shift @ np.linalg.solve(q, shift) - 2 - np.linalg.slogdet(ratio)[1]
    ) / 2
    models = [
        mixture_model((1, *mean, *cov[np.triu_indices(2)]))
        for mean, cov in zip(means, covariances, strict=True)
    ]
    found = kl_divergence(*models, 20_000, seed=seed, **AT_SEA).compute()
    assert abs(found - exact) < 4.5 * found.standard_error < 0.15 * exact + 0.02


def test_mixtures_agree_with_quadrature():
    p = mixture_model((0.3, 2, 1, 0.3, 0.1, 0.5), (0.5, -1, 0, 1, -0.4, 0.6), (0.2, 0, 0, 2, 0, 2))
    q = mixture_model((0.6, 0, 0, 2, 0.5, 1), (0.4, 1, -1, 1, 0, 3))
    x, y = np.meshgrid(*[np.arange(-10, 10, 0.1)] * 2)
    log_p, log_q = (model.log_prob(0, 0, x, y) for model in (p, q))
    mass = np.exp(log_p) * 0.01
    cov = np.cov([x.ravel(), y.ravel()], aweights=mass.ravel(), ddof=0)
    gaussian_entropy = np.linalg.slogdet(2 * np.pi * np.e * cov)[1] / 2
    divergence, departure = (
        kl_divergence(p, q, 10**5, **AT_SEA),
        non_gaussianity(p, 10**5, **AT_SEA),
    )
    assert float(divergence) == pytest.approx((mass * (log_p - log_q)).sum(), abs=0.01)
    assert float(departure) == pytest.approx(gaussian_entropy + (mass * log_p).sum(), abs=0.01)


def test_a_very_narrow_component_loses_no_precision():
    p = mixture_model((0.5, 3, 3, 1e-8, 0, 1e-8), (0.5, -9, -9, 1, 0, 1))
    q = mixture_model((0.1, 3, 3, 1e-8, 0, 1e-8), (0.9, -9, -9, 1, 0, 1))
    exact = (np.log(5) + np.log(5 / 9)) / 2
    assert float(kl_divergence(p, q, 10**5, **AT_SEA)) == pytest.approx(exact, abs=0.015)


def test_the_standard_error_is_the_scatter_between_points():
    field = kl_divergence(STANDARD, SHIFTED, 400, resolution=5, mask=False).compute()
    np.testing.assert_allclose(field.standard_error, 1 / 20, rtol=0.2)
    assert float(field.std()) == pytest.approx(1 / 20, rel=0.2)
    assert float(field.mean()) == pytest.approx(0.5, abs=0.02)


def test_a_value_depends_on_the_seed_and_not_on_the_grid():
    truth = tutorial.synthetic_truth()
    field = non_gaussianity(truth, lon=(-70, -55), lat=(30, 40))
    point = {"lon": -60.5, "lat": 35.5}
    assert float(field.sel(point)) == pytest.approx(float(non_gaussianity(truth, **point)), 1e-5)
    assert float(field.sel(point)) != float(non_gaussianity(truth, seed=1, **point))


def test_the_map_is_lazy_masked_and_writable(tmp_path):
    field = non_gaussianity(tutorial.synthetic_truth(), 1000, resolution=10)
    assert field.chunks
    assert field.standard_error.chunks
    field.to_netcdf(tmp_path / "map.nc")
    field.to_zarr(tmp_path / "map.zarr", zarr_format=2)
    field = xr.load_dataarray(tmp_path / "map.nc")
    assert field.sel(lon=-65, lat=35) > 0.2
    assert abs(field.sel(lon=-115, lat=-35)) < 1e-4
    assert field.sel(lon=25, lat=5).isnull()


def test_memory_does_not_grow_with_the_samples():
    field = kl_divergence(STANDARD, SHIFTED, 5_000_000, mask=False, **AT_SEA)
    float(kl_divergence(STANDARD, SHIFTED, **AT_SEA))
    tracemalloc.start()
    value, peak = float(field), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
    assert value == pytest.approx(0.5, abs=0.002)


def test_bad_input_is_refused_at_once():
    matrix = as_model(fit_transition_matrix(tutorial.random_walks(10), 1, 0.2))
    for other, samples, message in [
        (tutorial.synthetic_truth(), 10, "differ in tau"),
        ("model.zarr", 10, "load_model"),
        (matrix, 10, "not a Gaussian mixture"),
        (SHIFTED, 1, "samples"),
    ]:
        with pytest.raises(DriftError, match=message):
            kl_divergence(STANDARD, other, samples)
