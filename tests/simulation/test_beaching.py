import functools

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from xdrift import DriftError
from xdrift.geo import land_kernel
from xdrift.geo.land import land_mask, land_polygons
from xdrift.geo.sphere import distance
from xdrift.simulation import simulate

COAST = shapely.box(0, -20, 20, 20)


@pytest.mark.parametrize("tau", [0.5, 10])
@pytest.mark.parametrize("refloating", [None, 15])
def test_the_beached_share_has_its_closed_form_whatever_tau(gaussian, tau, refloating):
    options = {"beaching": 8, "refloating": refloating, "land": COAST, "save_every": 10}
    tracks = simulate(gaussian(spread=1e-5, tau=tau), -0.05, 0, n=8000, duration=20, **options)
    onto, off = 1 / 8, 1 / (refloating or np.inf)
    share = [expm(np.array([[-onto, onto], [off, -off]]) * days)[0, 1] for days in (0, 10, 20)]
    np.testing.assert_allclose(tracks.beached.mean("traj"), share, atol=0.02)


def test_particles_beach_only_in_the_zone_and_lie_still_until_they_refloat(gaussian):
    options = {"beaching": 2, "refloating": 10, "coastal_zone": 30, "land": COAST}
    tracks = simulate(gaussian(spread=0.2), -0.4, 0, n=500, duration=60, **options).compute()
    lon, beached = tracks.lon.values, tracks.beached.values
    assert 29 < -111.32 * lon[beached].min() < 30.01
    np.testing.assert_array_equal(np.diff(lon) == 0, beached[:, :-1])
    assert (beached[:, :-1] & ~beached[:, 1:]).any()
    stranded = tracks.isel(time=-1).drift.concentration(0.5, weights="beached")
    assert stranded.sel(lon=-0.25).sum() == stranded.sum() == beached[:, -1].sum()


def test_a_refloated_particle_has_no_past(gaussian):
    model = gaussian(
        lambda given: (0, np.nan_to_num(given.past[0, 1], nan=0.1) * 2), 1e-9, memory=1
    )
    tracks = simulate(model, -0.05, 0, n=50, duration=16, beaching=4, refloating=4, land=COAST)
    beached, steps = tracks.beached.values, np.diff(tracks.lat)
    np.testing.assert_allclose(steps[:, 1:][beached[:, :-2] & ~beached[:, 1:-1]], 0.2, rtol=1e-5)
    assert steps.max() > 0.39


def test_by_default_nothing_beaches(gaussian):
    assert "beached" not in simulate(gaussian(), -30, 0, duration=4)


@given(st.sampled_from([(-9, 39), (180, 71), (-179.9, -16.5), (12, 78)]), st.floats(1, 150))
def test_the_zone_is_the_distance_on_the_sphere(centre, km):
    lon, lat, true = distances_around(*centre)
    mask = land_mask()
    near = mask.is_near_coast(lon, lat, km)
    assert (near == (true < km))[abs(true - km) > 0.3 + 0.06 * km].all()
    for i in range(3):
        assert land_kernel.is_near_coast(lon[i], lat[i], km, *mask.kernel_arguments) == near[i]


@functools.cache
def distances_around(lon, lat):
    """Points at sea, and their km from the coast."""
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 100)) + np.array([[lon], [lat]])
    x, y = np.array([(x + 180) % 360 - 180, y])[:, ~land_mask().is_land(x, y)]
    boxes = [
        shapely.box(lon + turn - 12, lat - 4, lon + turn + 12, lat + 4) for turn in (-360, 0, 360)
    ]
    coast = land_polygons().boundary & shapely.MultiPolygon(boxes)
    shore = shapely.get_coordinates(shapely.segmentize(coast, 0.005))
    return x, y, distance(x[:, None], y[:, None], *shore.T).min(axis=1) / 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"refloating": 5}, "unless particles beach"),
        ({"beaching": 0}, "beaching=0"),
        ({"beaching": True}, "beaching=True"),
        ({"beaching": 5, "land": False}, "no coast"),
        ({"beaching": 5, "coastal_zone": -1}, "coastal_zone=-1"),
        ({"beaching": 5, "coastal_zone": 10_000}, "km, not metres"),
    ],
)
def test_bad_rates_are_refused(gaussian, arguments, message):
    with pytest.raises(DriftError, match=message):
        simulate(gaussian(), -30, 0, duration=4, **arguments)
