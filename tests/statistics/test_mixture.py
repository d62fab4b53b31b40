import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from xdrift.density.mixture import Covariance, Mixture
from xdrift.geo.sphere import METRES_PER_DEGREE


@st.composite
def parts(draw):
    """Weights, means and covariances of one mixture, at scales from metres to degrees."""
    rng, count = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, 6))
    scale = 10 ** draw(st.floats(-4, 1))
    factors = rng.normal(size=(count, 2, 2))
    covariances = (factors @ factors.transpose(0, 2, 1) + 0.1 * np.eye(2)) * scale**2
    return rng.dirichlet(np.full(count, 2)), rng.normal(0, 2 * scale, (count, 2)), covariances


def mixture_of(weights, means, covariances):
    cov = Covariance(*(covariances[:, i, j, None] for i, j in ((0, 0), (0, 1), (1, 1))))
    return Mixture.from_moments(weights[:, None], means[:, :1], means[:, 1:], cov)


@given(parts())
def test_density_agrees_with_scipy_far_into_the_tails(parts):
    weights, means, covariances = parts
    points = means[0] + np.sqrt(covariances.max()) * np.array([[0, 0], [1, -2], [300, 100]])
    each = [stats.multivariate_normal(*p).logpdf(points) for p in zip(*parts[1:], strict=True)]
    found = mixture_of(*parts).log_prob(points[:, :1], points[:, 1:])[:, 0]
    assert found == pytest.approx(special.logsumexp(each, axis=0, b=weights[:, None]), rel=1e-9)


@given(parts())
def test_moments_agree_with_quadrature(parts):
    weights, means, covariances = parts
    nodes, shares = special.roots_hermitenorm(4)  # Exact up to the seventh power.
    unit = np.stack(np.meshgrid(nodes, nodes)).reshape(2, -1)
    points = np.hstack(means[..., None] + np.linalg.cholesky(covariances) @ unit)
    mass = np.outer(weights, np.outer(shares, shares)).ravel() / (2 * np.pi)
    mean, cov = points @ mass, np.cov(points, aweights=mass, ddof=0)
    standard = (points - mean[:, None]) / np.sqrt(cov.diagonal())[:, None]
    mixture = mixture_of(*parts)
    for each in (mixture, mixture.matched_gaussian()):
        np.testing.assert_allclose(np.ravel(each.mean()), mean, rtol=1e-8)
        np.testing.assert_allclose(np.ravel(each.covariance()), cov[np.triu_indices(2)], rtol=1e-8)
    np.testing.assert_allclose(np.ravel(mixture.skewness()), standard**3 @ mass, atol=1e-9)
    np.testing.assert_allclose(np.ravel(mixture.kurtosis()), standard**4 @ mass, rtol=1e-9)


@given(parts(), st.floats(0, np.pi), st.sampled_from(["f4", "f8"]))
def test_samples_follow_the_density_along_any_direction(parts, angle, dtype):
    weights, means, covariances = parts
    along = np.array([np.cos(angle), np.sin(angle)])
    x, y = mixture_of(*parts).astype(dtype).sample(np.random.default_rng(0), 5000)
    projected = stats.norm(means @ along, np.sqrt(along @ covariances @ along))
    result = stats.kstest(along @ [x[:, 0], y[:, 0]], lambda z: projected.cdf(z[:, None]) @ weights)
    assert result.pvalue > 1e-4


def test_each_point_is_sampled_from_its_own_mixture():
    means = np.array([[0.0, 10, 20], [100, 110, 120]])
    weights, tiny = np.array([[1, 0, 0.3], [0, 1, 0.7]]), np.full((2, 3), 1e-6)
    mixture = Mixture.from_moments(weights, means, means, Covariance(tiny, 0 * tiny, tiny))
    x, _ = mixture.sample(np.random.default_rng(0), 20_000)
    assert x.mean(axis=0) == pytest.approx([0, 110, 90], abs=1)


@given(parts(), parts())
def test_an_average_has_the_mean_of_the_densities(first, second):
    mixtures, at = [mixture_of(*first), mixture_of(*second)], first[1][0, :, None]
    expected = np.mean([np.exp(mixture.log_prob(*at)) for mixture in mixtures])
    assert np.exp(Mixture.average(mixtures).log_prob(*at)) == pytest.approx(expected)


@given(parts())
def test_metres_shrink_zonally_with_latitude(parts):
    mixture = mixture_of(*parts)
    ratio = np.divide(mixture.in_metres(np.array([60.0])).covariance(), mixture.covariance())
    assert ratio.ravel() / METRES_PER_DEGREE**2 == pytest.approx([0.25, 0.5, 1])


@pytest.fixture(scope="module")
def tfd():
    import tensorflow_probability as tfp

    return tfp.distributions


@settings(max_examples=8)
@given(parts())
def test_density_moments_and_samples_agree_with_tfp(tfd, parts):
    weights, means, covariances = parts
    theirs = tfd.MixtureSameFamily(
        tfd.Categorical(probs=weights),
        tfd.MultivariateNormalTriL(means, np.linalg.cholesky(covariances)),
    )
    ours, points = mixture_of(*parts), theirs.sample(4000, seed=(1, 2)).numpy()
    density = theirs.log_prob(points).numpy()
    np.testing.assert_allclose(ours.log_prob(*points.T[..., None])[:, 0], density, atol=1e-9)
    np.testing.assert_allclose(np.ravel(ours.mean()), theirs.mean())
    cov = theirs.covariance().numpy()
    np.testing.assert_allclose(np.ravel(ours.covariance()), cov[np.triu_indices(2)])
    drawn = np.hstack(ours.sample(np.random.default_rng(0), 4000))
    assert stats.ks_2samp(theirs.log_prob(drawn).numpy(), density).pvalue > 1e-4
