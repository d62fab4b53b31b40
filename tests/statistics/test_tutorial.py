import numpy as np
import pytest
import xarray as xr

from xdrift import DriftError, tutorial
from xdrift.geo.land import land_mask
from xdrift.geo.sphere import to_metres
from xdrift.model import load_model
from xdrift.tracks import displacements
from xdrift.tutorial.ocean import GYRES


def test_the_ocean_is_dated_repeatable_and_off_land():
    ds = tutorial.synthetic_ocean(300, 200)
    assert dict(ds.sizes) == {"traj": 300, "obs": 300 * 51}
    assert ds.time.dtype.kind == "M"
    assert not land_mask().is_land(ds.lon.values, ds.lat.values).any()
    xr.testing.assert_identical(ds, tutorial.synthetic_ocean(300, 200))
    assert not ds.equals(tutorial.synthetic_ocean(300, 200, seed=1))


def test_steps_in_open_water_have_the_moments_of_the_truth():
    pairs = displacements(tutorial.synthetic_ocean(3000, 100, tau=2), 2)
    pairs = pairs.isel(pair=(pairs.lon > -170) & (pairs.lon < -90) & (pairs.lat < -35))
    truth = tutorial.synthetic_truth(2).density.at(pairs.lon.values, pairs.lat.values)
    (x, y), cov = truth.mean(), truth.covariance()
    residuals = [(pairs.dlon - x) / cov.xx**0.5, (pairs.dlat - y) / cov.yy**0.5]
    assert np.mean(residuals, axis=1) == pytest.approx([0, 0], abs=0.03)
    assert np.std(residuals, axis=1) == pytest.approx([1, 1], abs=0.03)


@pytest.mark.parametrize("gyre", GYRES)
def test_each_gyre_is_anticyclonic_and_convergent(gyre):
    around = np.array([-2, 0, 2])
    flow = tutorial.synthetic_truth().mean_velocity(lon=gyre.lon + around, lat=gyre.lat + around)
    d_dx, d_dy = flow.differentiate("lon") / np.cos(np.radians(gyre.lat)), flow.differentiate("lat")
    assert (d_dx.u + d_dy.v)[1, 1] < 0
    assert (d_dx.v - d_dy.u)[1, 1] * gyre.lat < 0


def test_the_true_diffusivity_does_not_depend_on_tau():
    short, long = (tutorial.synthetic_truth(t).diffusivity_tensor(resolution=10) for t in (1, 14))
    xr.testing.assert_allclose(short, long, atol=1e-6)
    assert 1000 < short.minor.min() < short.minor.max() / 5


@pytest.mark.parametrize("truth", [tutorial.synthetic_truth, tutorial.random_walks_truth])
def test_a_truth_can_be_saved(truth, tmp_path):
    truth().save(tmp_path / "truth.zarr")
    pair = -64, 37, 0.3, 0.1
    assert load_model(tmp_path / "truth.zarr").log_prob(*pair) == truth().log_prob(*pair)


def test_random_walks_have_their_velocity_and_tensor_across_the_dateline():
    tensor = [[900, -300], [-300, 400]]
    ds = tutorial.random_walks(
        1000, 25, "12h", lon=(175, -175), lat=(65, 70), velocity=(0.2, -0.1), diffusivity=tensor
    )
    assert ds.lon.min() < -179
    assert ds.lon.max() > 179
    pairs = displacements(ds, "12h")
    metres = np.array(to_metres(pairs.dlon, pairs.dlat, pairs.lat))
    assert metres.mean(axis=1) / 43_200 == pytest.approx([0.2, -0.1], abs=0.004)
    np.testing.assert_allclose(np.cov(metres) / 86_400, tensor, rtol=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"drifters": 0}, "drifters"),
        ({"drifters": 10**9}, "limit"),
        ({"days": -1}, "days"),
        ({"velocity": 1}, "velocity"),
        ({"diffusivity": [[1, 2], [2, 1]]}, "positive definite"),
        ({"diffusivity": "high"}, "diffusivity"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(DriftError, match=message):
        tutorial.random_walks(**arguments)
