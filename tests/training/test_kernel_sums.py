"""The smoothed sums against the same kernel summed pair by pair."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from xdrift.density.local_statistics import covariance_of
from xdrift.geo.grid import Box
from xdrift.geo.sphere import METRES_PER_DEGREE, distance
from xdrift.training.kernel_sums import Lattice, Moves, kernel_sums
from xdrift.training.shrinkage import Gaussian


def smoothed(lon, lat, move, width):
    """A grid of the sums of pairs that are each of a drifter of their own, in two folds."""
    track = np.arange(len(lon))
    ones = np.ones(len(lon), "f4")
    moves = Moves(lon, lat, move.astype("c8"), track, track, track % 2, ones, ones[None][:0], 1)
    lattice = Lattice.around(Box.around(lon, lat), width)
    return lattice.grid(kernel_sums(moves, lattice, 2).sum(axis=0).view("f4"))


@pytest.mark.parametrize(("lon", "lat"), [(-30, 0), (180, 65), (10, -80)])
def test_the_kernel_is_a_gaussian_of_its_width_in_distance(lon, lat):
    rng, stretch = np.random.default_rng(0), 1 / np.cos(np.radians(lat))
    x, y = rng.normal(0, 0.6, (2, 20_000)) * [[stretch], [1]] + [[lon], [lat]]
    grid = smoothed(x, y, np.ones(len(x)), 0.4)
    at = np.array([lon, lon + 0.7 * stretch, lon]), np.array([lat, lat, lat + 0.7])
    apart = distance(at[0][:, None], at[1][:, None], x, y) / METRES_PER_DEGREE
    expected, found = np.exp(-((apart / 0.4) ** 2) / 2).sum(axis=1), grid.at(*at)[:, 0]
    np.testing.assert_allclose(found / found[0], expected / expected[0], rtol=0.06)


def test_a_uniform_drift_over_the_pole_does_not_average_out():
    z = np.random.default_rng(0).uniform(-3, 3, (20_000, 2)) @ [1, 1j]
    east_and_north = -np.sin(np.angle(z)) - 1j * np.cos(np.angle(z))
    grid = smoothed(np.degrees(np.angle(z)), 90 - abs(z), east_and_north, 0.5)
    sums = grid.at(np.array([0.0, 90.0]), np.array([89.6, 89.6])).copy().view("c8")
    local = Gaussian.of_sums(sums)
    np.testing.assert_allclose(local.mean, [-1j, -1], atol=0.03)


@given(west=st.floats(-180, 180), width=st.floats(1, 360), south=st.floats(-90, 60))
def test_resampling_is_the_grids_own_interpolation(west, width, south):
    extent = Box().with_ranges((west, west + width), (south, south + 30))
    coarse, fine = Lattice.around(extent, 8), Lattice.around(extent, 4)
    values = np.random.default_rng(0).random((np.prod(coarse.shape), 2), "f4")
    expected = coarse.grid(values).at(*fine.nodes)
    np.testing.assert_allclose(coarse.resampled(values, fine), expected, atol=1e-3)


@given(st.floats(-2, 2), st.floats(-2, 2), st.floats(-2, 2))
def test_a_stored_covariance_is_a_matrix_logarithm(log_spread, stretch, slant):
    expected = linalg.expm(2 * log_spread * np.eye(2) + [[stretch, slant], [slant, -stretch]])
    found = covariance_of(*np.array([log_spread, stretch, slant]))
    np.testing.assert_allclose(found, expected[np.triu_indices(2)], rtol=1e-4, atol=1e-9)
    moments = np.array([0.3, -0.2, log_spread, stretch, slant])
    np.testing.assert_allclose(Gaussian.of_moments(moments).moments(), moments, atol=0.05)
