import numpy as np
import pytest
import regionmask
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from xdrift.errors import DriftError, DriftWarning
from xdrift.transport import TransferOperator


def cells(first, last):
    return (0.1 * first, 0.1 * (last + 1), 0, 0.1)


def test_a_drifting_walk_is_binomial(on_a_line, walk):
    operator = on_a_line(walk(40, east=0.3, west=0), step=2)
    mass = operator.push_forward(lon=0.05, lat=0.05, duration=39)
    assert mass.dims == ("time", "lat", "lon")
    assert mass.time[-1] == np.timedelta64(40, "D")
    np.testing.assert_allclose(mass[-1, 0], stats.binom.pmf(np.arange(40), 20, 0.3), atol=1e-14)


def test_thinning_keeps_the_start_and_the_end(on_a_line, walk):
    operator = on_a_line(walk(9))
    every = operator.push_forward(0.45, 0.05, duration=10)
    thin = operator.push_forward(0.45, 0.05, duration=10, save_every="4D")
    xr.testing.assert_equal(thin, every.isel(time=[0, 4, 8, 10]))


@given(st.integers(2, 12), st.integers(0, 2**32), st.floats(0.5, 50), st.integers(1, 40))
def test_all_that_was_released_is_accounted_for(on_a_line, count, seed, half_life, steps):
    rng = np.random.default_rng(seed)
    operator = on_a_line(rng.dirichlet(np.full(count + 1, 0.3), count)[:, :count])
    mass = operator.push_forward(
        0.05, 0.05, source=(0.15, 0.05), duration=steps, half_life=half_life
    )
    assert (mass >= 0).all()
    total = mass.sum(("lat", "lon")) + mass.escaped + mass.decayed
    np.testing.assert_allclose(total, 1 + np.arange(steps + 1), rtol=1e-9)


def test_a_run_can_last_a_thousand_years(on_a_line, walk):
    operator = on_a_line(walk(3), step="10y")
    mass = operator.push_forward(0.05, 0.05, duration="1000y", start="2000-01-01")
    assert mass.time.values[-1] == np.datetime64("2000-01-01") + np.timedelta64(365_250, "D")


def test_a_half_life_halves_the_mass(on_a_line, walk):
    mass = on_a_line(walk(5)).push_forward(0.05, 0.05, duration=30, half_life=10, save_every=10)
    np.testing.assert_allclose(mass.sum(("lat", "lon")), [1, 0.5, 0.25, 0.125])


def test_a_decaying_source_levels_off_at_rate_times_lifetime(on_a_line, walk):
    operator = on_a_line(walk(5), step=4)
    mass = operator.push_forward(source=cells(0, 1), duration=2000, half_life=50)
    assert float(mass[-1].sum()) == pytest.approx(50 / np.log(2), rel=1e-3)


def test_a_run_can_continue_from_its_last_map(globe):
    whole = globe.push_forward(179, 30, duration=300)
    np.testing.assert_allclose(
        globe.push_forward(whole[4], duration=180)[-1], whole[-1], atol=1e-15
    )


@pytest.mark.parametrize("size", [1, 8])
def test_a_field_on_another_grid_keeps_its_total_and_its_place(globe, size):
    lon, lat = np.arange(172, 188, size) + size / 2, np.arange(38, 22, -size) - size / 2
    values = np.full((len(lon), len(lat)), float(size**2))
    field = xr.DataArray(values, {"longitude": lon, "latitude": lat}, attrs={"units": "kg"})
    mass = globe.push_forward(field=field, duration=30)
    assert mass.units == "kg"
    block = mass[0].sel(lon=[174, 178, -178, -174], lat=[24, 28, 32, 36])
    np.testing.assert_allclose(block, 16)
    assert float(mass[0].sum()) == pytest.approx(256)


@pytest.mark.parametrize(("units", "factor"), [("kg km-2", 1), ("kg/m2", 1e6), ("kg m^-2", 1e6)])
def test_an_amount_per_area_is_multiplied_by_the_area(globe, units, factor):
    field = xr.ones_like(globe.diffusivity()).assign_attrs(units=units)
    mass = globe.push_forward(field=field, duration=30)
    assert mass.units == "kg"
    assert float(mass[0].sum()) == pytest.approx(factor * 3.63e8, rel=0.01)


def test_an_amount_on_land_is_not_dropped_silently(globe):
    field = xr.ones_like(globe.diffusivity()).drop_attrs()
    with pytest.warns(DriftWarning, match="on land"):
        globe.push_forward(field=field, duration=30)


def test_every_form_of_a_region_gives_the_same_release(globe):
    polygon = shapely.box(160, 10, 200, 38)
    by_ranges = globe.push_forward((160, -160), (10, 38), duration=30)
    for region in ((160, -160, 10, 38), polygon, regionmask.Regions([polygon]), by_ranges[0] > 0):
        np.testing.assert_allclose(globe.push_forward(field=region, duration=30), by_ranges)
    assert (by_ranges[0] > 0).sum() == 10 * 7


def test_a_region_smaller_than_a_cell_is_that_cell(globe):
    small = globe.push_forward(field=(-39.9, -39.8, 30.1, 30.2), duration=30)
    np.testing.assert_array_equal(small, globe.push_forward(-39.85, 30.15, duration=30))


def test_origins_follow_bayes_rule(on_a_line):
    matrix = np.random.default_rng(0).dirichlet(np.ones(6), 6)
    operator = on_a_line(matrix)
    prior = operator.stationary().copy(data=[[5, 0, 1, 2, 3, 9]])
    powers = [np.linalg.matrix_power(matrix, n)[:, 2] * prior.values[0] / 20 for n in (1, 2, 3)]
    found = operator.origins(0.25, 0.05, duration=3, prior=prior)
    np.testing.assert_allclose(found[0], powers[-1] / powers[-1].sum())
    assert found.evidence == pytest.approx(powers[-1].sum())
    any_age = operator.origins(0.25, 0.05, duration=3, prior=prior, steady=True)
    np.testing.assert_allclose(any_age[0], sum(powers) / np.sum(powers))


def test_the_default_prior_is_even_by_area():
    operator = TransferOperator.from_matrix(np.full((2, 2), 0.5), 0.5, [0, 60], step=1)
    found = operator.origins(0.5, 0, duration=1)
    np.testing.assert_allclose(found[[0, -1], 0], [2 / 3, 1 / 3])


def test_a_find_that_the_prior_cannot_explain_is_refused(on_a_line, walk):
    with pytest.raises(DriftError, match="Nothing from the prior can reach"):
        on_a_line(walk(9)).origins(0.05, 0.05, duration=2, prior=cells(7, 8))


def test_connectivity_is_a_power_of_the_matrix(on_a_line, walk):
    matrix = walk(6, east=0.4, west=0.1, closed=False)
    regions = {"west": cells(0, 1), "middle": cells(2, 3), "east": cells(4, 5)}
    shares = on_a_line(matrix).connectivity(regions, 5)
    power = np.linalg.matrix_power(matrix.toarray(), 5)
    np.testing.assert_allclose(shares, power.reshape(3, 2, 3, 2).sum(3).mean(1))
    np.testing.assert_allclose(shares.sum("destination") + shares.escaped, 1)
    assert list(shares.source) == list(regions)


def test_connectivity_can_count_passing_through(on_a_line, walk):
    operator = on_a_line(walk(20, east=0.3, west=0))
    shares = operator.connectivity([cells(0, 0), cells(3, 3)], 12, ever=True)
    assert float(shares[0, 1]) == pytest.approx(stats.binom.sf(2, 12, 0.3))


def test_a_cycle_follows_the_calendar_forwards_and_backwards(on_a_line):
    east, west = sparse.eye_array(41, k=1), sparse.eye_array(41, k=-1)
    operator = on_a_line([east, west], step=10)  # The flow turns on 2 July.
    mass = operator.push_forward(2.05, 0.05, duration=50, start="2021-06-15")
    assert list(mass.values[:, 0].argmax(axis=1)) == [20, 21, 22, 21, 20, 19]
    assert mass.time[-1] == np.datetime64("2021-08-04")
    assert operator.origins(1.95, 0.05, duration=50, end="2021-08-04")[0, 20] == 1
    assert (operator.matrix != (east + west) / 2).nnz == 0
    assert (operator.in_season("2021-12-01").matrix != west).nnz == 0
    travel = operator.travel_time(cells(22, 22), within=50, start="2021-06-15")
    assert travel[0, 20] == 20
    assert np.isnan(travel[0, 19])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lon": 20, "lat": 20}, "is on land"),
        ({"lon": 30, "lat": -150}, "longitude comes before"),
        ({"lon": np.nan, "lat": 0}, "NaN"),
        ({"lon": -30}, "lat must be numbers"),
        ({"lon": (-40, -30), "lat": 20}, "two ranges"),
        ({"lon": [-40, -30], "lat": [1, 2, 3]}, "pair them"),
        ({}, "Say what is released"),
        ({"field": (10, 25, 15, 25)}, "no water"),
        ({"field": xr.DataArray([1.0, 2.0])}, "must be a map"),
        ({"field": xr.DataArray([[-1.0]], {"lat": [0], "lon": [-30]})}, "negative"),
        ({"lon": -30, "lat": 0, "half_life": 0}, "half_life"),
        ({"lon": -30, "lat": 0, "start": "soon"}, "dates"),
        ({"lon": -30, "lat": 0, "duration": 1e12}, "past the limit"),
    ],
)
def test_bad_releases_are_refused(globe, arguments, message):
    with pytest.raises(DriftError, match=message):
        globe.push_forward(**{"duration": 30} | arguments)


def test_a_point_outside_the_domain_is_refused(on_a_line, walk):
    with pytest.raises(DriftError, match="outside the operator's domain"):
        on_a_line(walk(3)).push_forward(5, 5, duration=1)
