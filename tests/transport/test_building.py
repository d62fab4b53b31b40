import pickle
import warnings
from dataclasses import dataclass, replace

import dask
import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import integrate, sparse, stats

import xdrift
from xdrift.density.inputs import NOTHING, Covariate, Inputs
from xdrift.density.mixture import Mixture
from xdrift.density.support import Support
from xdrift.errors import DriftError, DriftWarning
from xdrift.geo.grid import Box
from xdrift.geo.sphere import METRES_PER_DEGREE
from xdrift.model import TransitionModel
from xdrift.transport import TransferOperator, load_operator
from xdrift.transport.chain import Transitions
from xdrift.tutorial import random_walks, random_walks_truth, synthetic_truth

PATCH = {"lon": (-8, 8), "lat": (-8, 8), "land": False}


@dataclass(frozen=True, eq=False)
class Steps:
    """The same mixture everywhere, whose extra inputs each add to the eastward mean."""

    components: tuple = ((1, 0, 0, 0.6, 0, 0.6),)
    inputs: Inputs = Inputs()  # noqa: RUF009

    def at(self, lon, lat, given=NOTHING):
        weight, east, *rest = np.transpose(self.components)[:, :, None] * np.ones(len(lon))
        if given.season is not None:
            east = east + np.cos(2 * np.pi * given.season)
        if given.past is not None:
            east = east + 0.5 * np.nan_to_num(given.past[0, 0])
        return Mixture(np.log(weight), east + given.covariates.get("wind", 0), *rest)


def model_of(*components, **inputs):
    density = Steps(components or Steps.components, Inputs(**inputs))
    return TransitionModel(density, 1.0, Support.everywhere())


def moments(operator, lon=0.5, lat=0.5):
    """The mean and the variance of the eastward move out of a cell."""
    row = operator.matrix[[operator.cell_of(lon, lat)]].toarray()[0]
    east = operator.cells.lon.values - lon
    return row @ east, row @ east**2 - (row @ east) ** 2


def test_a_row_is_the_density_averaged_over_one_cell_and_integrated_over_another():
    parts = (0.9, 0.4, -0.2, 0.3, 0.2, 0.4), (0.1, -1, 0.5, 1.2, -0.5, 0.9)
    operator = model_of(*parts).transfer_operator(1, samples=8192, **PATCH)
    row = operator.matrix[[operator.cell_of(0.5, 0.5)]].toarray()[0]
    # The offset between points of two unit cells has a triangular density.
    offset = np.linspace(-1, 1, 21)
    x, y = np.meshgrid(offset, offset)
    moves = operator.cells[["lon", "lat"]].values[:, None, None] - 0.5 + np.stack([x, y], -1)
    density = 0
    for weight, east, north, a, b, c in parts:
        normal = stats.multivariate_normal([east, north], [[a * a, a * b], [a * b, b * b + c * c]])
        density += weight * normal.pdf(moves) * (1 - abs(x)) * (1 - abs(y))
    exact = integrate.simpson(integrate.simpson(density, x=offset), x=offset)
    assert np.abs(row - exact).sum() / 2 < 0.02
    assert (row[exact > 2e-4] > 0).all()


@pytest.mark.parametrize(("size", "step"), [(1, 1), (0.5, 1), (1, 4)])
def test_cells_add_a_sixth_of_their_square_to_the_variance_once_a_step(size, step):
    operator = model_of().transfer_operator(size, step=step, samples=1024 * step**2, **PATCH)
    near = {"lon": slice(-3, 3), "lat": slice(-3, 3)}
    both = (operator.diffusivity("minor") + operator.diffusivity("major")).sel(near).mean() / 2
    variance = float(both) * 2 * step * 86_400 / METRES_PER_DEGREE**2
    assert variance == pytest.approx(step * 0.36 + size**2 / 6, rel=0.025)


def test_a_diffusion_has_the_closed_form_times_and_eigenvalues():
    """A channel with walls to the north and south, and open ends 8° apart."""
    walls = shapely.MultiPolygon([shapely.box(-9, 0.5, 9, 3), shapely.box(-9, -3, 9, -0.5)])
    model = model_of((1, 0, 0, 0.15, 0, 0.15))
    operator = model.transfer_operator(0.125, lon=(-4, 4), lat=(-0.5, 0.5), land=walls)
    variance = 0.15**2 + 0.125**2 / 6
    length = 8 + 2 * 0.5826 * variance**0.5  # A walk overshoots each end by this much.
    times = operator.residence_time((-4, 4, -1, 1))
    assert float(times.max()) == pytest.approx(length**2 / (4 * variance), rel=0.04)
    exact = 2 * (length / (np.pi * np.arange(1, 4))) ** 2 / variance
    np.testing.assert_allclose(operator.spectrum(3).decay_time, exact, rtol=0.04)


def test_travel_down_a_current_takes_distance_over_speed():
    model = model_of((1, 0.5, 0, 0.3, 0, 0.3))
    operator = model.transfer_operator(0.5, lon=(170, -165), lat=(-6, 6), land=False, samples=256)
    days = operator.travel_time((-170, -165, -6, 6)).sel(lat=slice(-1, 1)).mean("lat")
    assert float(days.sel(lon=172.25) - days.sel(lon=-177.75)) == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize("rejection", ["path", "endpoint"])
def test_land_is_treated_as_a_simulation_treats_it(rejection):
    model, rule = model_of((1, 0.5, 0, 0.7, 0, 0.7)), {"rejection": rejection}
    rule["land"] = shapely.box(0.7, -1.4, 1.3, 2)
    operator = model.transfer_operator(1, lon=(-4, 5), lat=(-4, 5), samples=8192, **rule)
    lon, lat = np.random.default_rng(0).uniform(0, (0.7, 1), (40_000, 2)).T
    end = model.simulate(lon, lat, duration=1, **rule).isel(time=-1).compute()
    counted = np.bincount(operator.cell_of(end.lon, end.lat) + 1, minlength=82)[1:] / len(lon)
    row = operator.matrix[[operator.cell_of(0.3, 0.5)]].toarray()[0]
    assert np.abs(row - counted).sum() / 2 < 0.03
    assert (row[operator.cell_of(1.5, 0.5)] > 0) == (rejection == "endpoint")


@pytest.mark.filterwarnings("ignore:Cells of")
@pytest.mark.parametrize("size", [0.5, 1, 2, 5])
def test_nothing_crosses_panama_though_cells_span_it(size):
    model = random_walks_truth(4, velocity=(0, 0), diffusivity=50_000)
    operator = model.transfer_operator(size, lon=(-90, -75), lat=(5, 15), samples=128)
    for here, there in (((-78, 12), (-85, 6)), ((-85, 6), (-78, 12))):
        with pytest.raises(DriftError, match="cannot be reached"):
            operator.most_likely_path(here, there)
    assert operator.most_likely_path((-88, 12), (-79, 6)).sizes["step"] > 1


def test_a_global_operator_keeps_its_mass_and_lays_it_out_as_a_map(globe):
    np.testing.assert_allclose(globe.matrix.sum(axis=1), 1, atol=1e-12)
    mass = globe.push_forward(-74.5, 34.5, duration="30y", save_every="10y")
    np.testing.assert_allclose(mass.sum(("lat", "lon")), 1, atol=1e-10)
    xr.align(mass, synthetic_truth().diffusivity(resolution=4), join="exact")
    assert not mass.sel(lon=slice(0, 25), lat=slice(10, 28)).any()
    assert not mass.escaped.any()


@pytest.mark.parametrize("step", [1, 3])
def test_what_leaves_a_region_is_counted(step):
    model = model_of((1, 1, 0, 0.6, 0, 0.6))
    operator = model.transfer_operator(1, lon=(-4, 4), lat=(-4, 4), land=False, step=step)
    np.testing.assert_allclose(operator.matrix.sum(axis=1) + operator.cells.escape, 1)
    mass = operator.push_forward(0.5, 0.5, duration=3)
    np.testing.assert_allclose(mass.sum(("lat", "lon")) + mass.escaped, 1)
    spread = (3 * 0.36 + (1 if step == 3 else 5) / 12) ** 0.5
    assert float(mass.escaped[-1]) == pytest.approx(stats.norm.sf(4, 3.5, spread), abs=0.06)


@pytest.mark.filterwarnings("ignore:Cells of")
def test_cells_that_the_dateline_cuts_short_keep_an_even_spread_even():
    model = model_of((1, 0, 0, 8, 0, 1))
    operator = model.transfer_operator(7, lat=(-13, 15), land=False)
    mass = operator.push_forward(field=(-180, 180, -90, 90), duration=20).sum("lat")
    width = np.append(np.full(51, 7), 3)
    for each in (mass[0], mass[-1]):
        np.testing.assert_allclose(each / each.sum(), width / 360, rtol=0.05)


def test_a_bay_that_the_coastline_calls_land_gets_fine_cells():
    flow = {"tau": "1h", "velocity": (0.05, 0), "diffusivity": 30}
    ds = random_walks(150, 1, lon=(20, 20.15), lat=(20, 20.15), **flow)
    pairs = ds.drift.displacements("1h")
    support = Support.of(*(pairs[name].values for name in ("lon", "lat", "dlon", "dlat")))
    model = replace(random_walks_truth(**flow), support=support)
    operator = model.transfer_operator(samples=64)
    mass = operator.push_forward(20.05, 20.07, duration="12h").sum("lat")
    first, last = (float(mass.lon.weighted(mass[index]).mean()) for index in (0, -1))
    metres = (last - first) * METRES_PER_DEGREE * np.cos(np.radians(20))
    assert metres == pytest.approx(0.05 * 12 * 3600, rel=0.15)


def test_a_point_just_ashore_is_released_from_the_nearest_water(globe):
    assert globe.cell_of(-75.9, 36.4) == globe.cell_of(-75.6, 36.4) >= 0
    assert float(globe.push_forward(-9.1, 39.3, duration=30)[0].max()) == 1
    assert globe.cell_of([20, np.nan], 20).tolist() == [-1, -1]


def test_a_seasonal_model_gives_a_cycle():
    model = model_of(season=True)
    operator = model.transfer_operator(1, seasons=6, samples=512, **PATCH)
    assert len(operator.matrices) == 6
    for date, east in (("2020-01-20", 0.866), ("1995-03-30", 0), ("2020-07-20", -0.866)):
        assert moments(operator.in_season(date))[0] == pytest.approx(east, abs=0.08)
    assert len(model.transfer_operator(1, samples=64, **PATCH).matrices) == 12


def test_covariates_are_given():
    model = model_of(covariates=(Covariate("wind"),))
    operator = model.transfer_operator(1, given={"wind": -1.5}, **PATCH)
    assert moments(operator)[0] == pytest.approx(-1.5, abs=0.03)
    with pytest.raises(DriftError, match="one value"):
        model.transfer_operator(1, given={"wind": [1, 2]})


def test_memory_is_dropped_between_steps_and_kept_within_one():
    model = model_of((1, 1, 0, 0.6, 0, 0.6), memory=1)
    with pytest.warns(DriftWarning, match="drops this model's memory"):
        operator = model.transfer_operator(1, step=3, **PATCH)
    assert moments(operator, lon=-4.5)[0] == pytest.approx(1 + 1.5 + 1.75, abs=0.3)


def test_coarse_cells_get_a_warning_whose_advice_works():
    model = model_of()
    with pytest.warns(DriftWarning, match="too coarse.*step=4 "):
        model.transfer_operator(2, samples=64, **PATCH)
    with warnings.catch_warnings(action="error"):
        operator = model.transfer_operator(2, step=4, samples=64, **PATCH)
    assert operator.attrs["cell_diffusivity_m2_s"] < operator.attrs["model_diffusivity_m2_s"] / 2


def test_a_domain_without_data_gets_a_warning():
    model = replace(model_of(), support=Support.everywhere(Box(100, 110, 0, 10)))
    with pytest.warns(DriftWarning, match="no data"):
        assert not model.transfer_operator(1, samples=64, **PATCH).cells.sampled.any()


def test_one_seed_gives_one_matrix_on_any_scheduler():
    def build(scheduler, seed):
        with dask.config.set(scheduler=scheduler):
            return model_of().transfer_operator(0.25, samples=64, step=2, seed=seed, **PATCH).matrix

    assert (build("threads", 1) != build("synchronous", 1)).nnz == 0
    assert (build("threads", 1) != build("threads", 2)).nnz > 0


def test_cells_travel_to_a_worker_small_and_whole(globe):
    sent = pickle.dumps(globe.states)
    assert len(sent) < globe.states.owner.nbytes / 10
    np.testing.assert_array_equal(pickle.loads(sent).owner, globe.states.owner)


def test_the_counted_baseline_gives_its_counts():
    ds = random_walks(200, 20, lon=(178, -178), lat=(0, 4), diffusivity=10_000)
    counted = ds.drift.fit_transition_matrix(1)
    operator = counted.transfer_operator(resolution=1)
    pairs = ds.drift.displacements(1)
    source = operator.cell_of(pairs.lon, pairs.lat)
    target = operator.cell_of(pairs.lon + pairs.dlon, pairs.lat + pairs.dlat)
    inside = target >= 0
    expected = np.exp(counted.log_prob(pairs.lon, pairs.lat, pairs.dlon, pairs.dlat))[inside]
    np.testing.assert_allclose(operator.matrix[source[inside], target[inside]], expected)
    part = counted.transfer_operator(lon=(179, -179), lat=(1, 3))
    assert part.cells.escape.min() > 0
    for each in (operator, part):
        np.testing.assert_allclose(each.matrix.sum(axis=1) + each.cells.escape, 1)
    for change in ({"resolution": 2}, {"step": 2}):
        with pytest.raises(DriftError, match="count again"):
            counted.transfer_operator(**change)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": 2.5}, "not a multiple"),
        ({"step": "1h"}, "not a multiple"),
        ({"step": 1e6}, "past the limit"),
        ({"resolution": 0}, "above zero"),
        ({"resolution": 0.01}, "past the limit"),
        ({"resolution": 0.01, "lon": (-40, -30), "lat": (20, 30), "land": False}, "entries"),
        ({"lon": (10, 20), "lat": (20, 25)}, "all land"),
        ({"seasons": 4}, "no seasons"),
        ({"given": {"wind": 1}}, "no covariate"),
        ({"samples": 1}, "whole number"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(DriftError, match=message):
        model_of().transfer_operator(**arguments)


@pytest.mark.parametrize(
    ("matrix", "lon", "message"),
    [
        (np.ones((2, 3)), [0, 1], "square"),
        ([[0.9, 0.8], [0.1, 0.2]], [0, 1], "transpose"),
        ([[np.nan, 0], [0, 1]], [0, 1], "NaN"),
        (np.eye(2), [0, 1, 2], "for each"),
        (np.eye(2), [0, 1.3], "not the centres"),
        (np.eye(2), [0, 0], "distinct"),
        ("P", [0], "not a matrix"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, lon, message):
    with pytest.raises(DriftError, match=message):
        TransferOperator.from_matrix(matrix, lon, 0, step=1)


@pytest.mark.parametrize("name", ["operator.zarr", "operator.zip"])
def test_a_saved_operator_gives_the_same_answers(globe, on_a_line, walk, tmp_path, name):
    cycle = on_a_line([walk(3), walk(3, closed=False)])
    for operator, place in ((globe, (-75.9, 36.4)), (cycle, (0.05, 0.05))):
        operator.save(tmp_path / name, overwrite=True)
        run = {"duration": 90, "start": "2020-06-01"}
        loaded = xdrift.load_operator(tmp_path / name)
        xr.testing.assert_identical(*(x.push_forward(*place, **run) for x in (loaded, operator)))
    with pytest.raises(DriftError, match="already exists"):
        globe.save(tmp_path / name)
    with pytest.raises(DriftError, match="holds a transfer operator"):
        xdrift.load_model(tmp_path / name)


def test_a_store_whose_indices_point_outside_is_refused(on_a_line, tmp_path):
    operator = on_a_line(sparse.eye_array(2))
    wild = Transitions(
        np.ones(2), np.array([0, 10**6], "i4"), np.arange(3, dtype="i4"), np.zeros(2)
    )
    replace(operator, cycle=(wild,)).save(tmp_path / "wild.zarr")
    with pytest.raises(DriftError, match="damaged"):
        load_operator(tmp_path / "wild.zarr")
