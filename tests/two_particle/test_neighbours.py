"""Finding pairs, against a search of every pair at every time."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.tracks.builders import build, lazy
from tests.two_particle.flows import tracks, walkers
from xdrift import DriftError, DriftWarning
from xdrift.geo.sphere import KM_PER_DEGREE, distance
from xdrift.limits import Limit
from xdrift.tracks import blocks
from xdrift.two_particle import neighbours
from xdrift.two_particle.positions import Positions


@given(st.integers(0, 2**31), st.sampled_from([(0, 0), (179.9, 40), (30, 89.2)]), st.booleans())
def test_first_meetings_are_those_of_a_full_search(seed, place, in_pieces):
    rng = np.random.default_rng(seed)
    lon, lat = np.array(place)[:, None, None] + rng.uniform(-0.3, 0.3, (2, 12, 10))
    first = rng.integers(4, size=12)
    ds = build(*((6 * np.arange(a, 10), lon[i, a:], lat[i, a:]) for i, a in enumerate(first)))
    expected = set()
    for a, b in combinations(range(12), 2):
        near = distance(lon[a], lat[a], lon[b], lat[b]) < 15_000
        near[: first[[a, b]].max()] = False
        expected |= {(a, b, near.argmax())} if near.any() else set()
    positions = Positions.of(ds)
    with pytest.MonkeyPatch.context() as patch:
        if in_pieces:
            patch.setattr(neighbours, "_ROWS_IN_TASK", 40)
            patch.setattr(neighbours, "_PAIRS_AT_ONCE", 3)
        pairs, _ = neighbours.close_pairs(positions, 15, "all", 0.01)
    time = positions.time(pairs[0]) - positions.first_time[0] + first[0]
    assert set(zip(*positions.track[pairs], time, strict=True)) == expected


def test_a_thinned_sample_stands_for_all_the_pairs():
    km = walkers(80, 60)[:, 1:]
    apart = abs(km[:, None] - km)[np.triu_indices(80, 1)]
    positions = Positions.of(tracks(km))
    pairs, weight = neighbours.sample_pairs(positions, 200, 8000, seed=0)
    assert len(weight) < apart.size / 5
    for limit in (3, 20, 200):
        found = weight[positions.distance(pairs) < limit].sum()
        assert found == pytest.approx((apart < limit).sum(), rel=0.15)


def test_a_pair_meets_anew_only_when_it_is_closer_than_ever():
    km = np.array([np.zeros(6), [90, 70, 10, 40, 12, 0.3]]) + 0j
    positions = Positions.of(tracks(km))
    met = positions.distance(neighbours.first_meetings(positions, 1000, 10, seed=0))
    assert {90, 10, 0.3} <= set(met.round(6)) <= {90, 70, 10, 0.3}


def test_deployed_and_chance_pairs_are_told_apart():
    km = np.zeros((7, 6), complex) + 0.1j * np.arange(7)[:, None]
    km[4:, :2] += 50 * np.arange(1, 4)[:, None]
    found = {
        kind: tracks(km).drift.relative_dispersion(1, [1], pairs=kind).attrs["pairs_found"]
        for kind in ("chance", "all")
    }
    with pytest.warns(DriftWarning, match="Too few pairs to trust: 6"):
        tracks(km).drift.relative_dispersion(1, [1], pairs="deployed")
    assert found == {"chance": 15, "all": 21}


def test_drifters_that_report_at_their_own_times_are_compared_at_one_time():
    rng = np.random.default_rng(0)
    hours = np.cumsum(rng.uniform(0.7, 1.3, (6, 80)), axis=1)
    ds = build(*((t, 179.7 + 0.01 * t, 0.001 * i) for i, t in enumerate(hours)))
    spread = ds.drift.relative_dispersion(1, ["90min", 1, 2])
    assert spread.zonal.max() < 1e-10
    np.testing.assert_allclose(spread["median"], 0.002 * KM_PER_DEGREE, rtol=1e-5)


def test_a_gap_is_not_bridged_unless_asked():
    hours = 3 + 6 * np.arange(41.0)  # Not at round times, either.
    kept = [np.delete(hours, np.s_[10:20]), *[hours] * 5]
    ds = build(*((t, 0.0123 * t, 0.00123 * i) for i, t in enumerate(kept)))
    assert ds.drift.relative_dispersion(1, [1, 3, 10]).pairs.values.tolist() == [15, 10, 15]
    assert ds.drift.relative_dispersion(1, [3], max_gap=4).pairs == 15


def test_lazy_data_in_many_blocks_give_the_same(monkeypatch):
    ds = tracks(walkers(12, 20))
    expected = ds.drift.relative_dispersion(1, [2, 5], step=2)
    monkeypatch.setattr(blocks, "FIXES_PER_BLOCK", 50)
    xr.testing.assert_identical(lazy(ds).drift.relative_dispersion(1, [2, 5], step=2), expected)


@pytest.mark.parametrize(
    "name", ["relative_dispersion", "fsle", "structure_functions", "fit_two_particle"]
)
def test_data_without_pairs_are_refused(name):
    km = walkers(5, 9)
    ds = tracks(km)
    cases = {
        "no dates": ds.assign_coords(time=ds.time - ds.time[0]),
        "needs two drifters": tracks(km[:1]),
        "single fix": tracks(km[:, :1]),
        "at the same time": tracks(km, first_hour=1000 * np.arange(5)),
        "Too few pairs": tracks(km[:2]),
    }
    for message, data in cases.items():
        with pytest.raises(DriftError, match=message):
            getattr(data.drift, name)()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"separation": -1}, "number of km"),
        ({"separation": 0.5}, "0 pair.*nearest neighbour is typically"),
        ({"separation": 99, "lags": [400]}, "last 8 days"),
        ({"lags": []}, "empty"),
        ({"lags": [-1]}, "time span"),
        ({"pairs": "both"}, "deployed"),
        ({"step": "1h"}, "at least 1 day"),
    ],
)
def test_a_wrong_argument_is_refused(arguments, message):
    with pytest.raises(DriftError, match=message):
        tracks(walkers(5, 9)[:, 1:]).drift.relative_dispersion(**arguments)


def test_separations_below_the_position_error_get_a_warning():
    ds = tracks(walkers(8, 9))
    with pytest.warns(DriftWarning, match="below the position error of 0.01 km"):
        ds.drift.relative_dispersion(0.001)
    with pytest.warns(DriftWarning, match="below the position error of 2 km"):
        ds.drift.structure_functions([1, 50], position_error=2)
    with pytest.warns(DriftWarning, match="below the position error of 0.11 km"):
        ds.assign(lon=ds.lon.round(3), lat=ds.lat.round(3)).drift.fsle(0.05)


def test_a_crowd_is_refused_before_its_pairs_are_listed(monkeypatch):
    monkeypatch.setattr(neighbours, "PAIRS", Limit(20, "pairs"))
    monkeypatch.setattr(neighbours, "_PAIRS_AT_ONCE", 10)
    monkeypatch.setattr(neighbours.KDTree, "query_pairs", None)
    with pytest.raises(DriftError, match="28 pairs, past the limit"):
        tracks(walkers(8, 3)).drift.relative_dispersion(1)
