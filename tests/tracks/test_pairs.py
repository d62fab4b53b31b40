import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import geometric_slerp

from tests.tracks.builders import build, eastward, hours_of, lazy, per_fix, walkers
from xdrift import DriftError, DriftWarning
from xdrift.readers import open_drifters
from xdrift.tracks import Pairs, displacements, pair_blocks, subset


@given(st.lists(st.sets(st.integers(1, 78), max_size=8), min_size=1, max_size=3))
def test_regular_pairs_agree_with_a_plain_loop(holes):
    tracks, expected = [], []
    for (hours, lon, lat), missing in zip(walkers(len(holes), 80, lon=179.5), holes, strict=True):
        kept = sorted(set(range(80)) - missing)
        tracks.append((hours[kept], lon[kept], lat[kept]))
        for i in kept:
            between = [k for k in kept if i <= k <= i + 8]
            if between[-1] == i + 8 and max(np.diff(between)) <= 2:
                expected.append((hours[i], lon[i + 8] - lon[i], lat[i + 8] - lat[i]))
    pairs = displacements(build(*tracks), tau=2)
    found = np.column_stack([hours_of(pairs.time), pairs.dlon, pairs.dlat])
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_no_pair_spans_two_drifters_or_a_gap():
    gappy = eastward([*range(0, 60, 6), *range(72, 120, 6)])
    ds = build(gappy, eastward(range(120, 180, 6), lon=50))
    pairs = displacements(ds, tau=1)
    np.testing.assert_allclose(pairs.dlon, 0.24)
    assert np.bincount(pairs.id - 100).tolist() == [6 + 4, 6]
    assert displacements(ds, tau=1, max_gap="18h").sizes["pair"] == 16 + 2


def test_it_is_said_when_gaps_take_most_pairs_and_the_advice_restores_them(recwarn):
    two_passes = eastward([24 * day + hour for day in range(8) for hour in (0, 1.5)])
    ds = build(eastward(range(0, 96, 24)), two_passes)
    with pytest.warns(DriftWarning, match='Only 3 of 17 pairs.*max_gap="24h"'):
        assert displacements(ds, tau=1).sizes["pair"] == 3
    np.testing.assert_allclose(displacements(ds, tau=1, max_gap="24h").dlon, [0.24] * 17)
    bursts = eastward([720 * burst + hour for burst in range(4) for hour in range(0, 31, 6)])
    assert displacements(build(bursts), tau=1).sizes["pair"] == 8  # No max_gap could add any.
    assert not recwarn


def test_irregular_fixes_are_interpolated_along_the_great_circle():
    def vector(lon, lat):
        lon, lat = np.radians([lon, lat])
        return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    ds = build(([0, 1, 3, 8, 9.5, 13], [100, 120, 130, 150, 170, -110], [80, 80, 81, 82, 85, 86]))
    pairs = displacements(ds, "12h", max_gap="6h").isel(pair=0)
    expected = geometric_slerp(vector(170, 85), vector(-110, 86), 2.5 / 3.5)
    np.testing.assert_allclose(vector(100 + pairs.dlon, 80 + pairs.dlat), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("hours", "tau"),
    [(np.cumsum(np.random.default_rng(0).uniform(0.2, 3, 400)), 24), (np.arange(0, 600, 6), 51)],
)
def test_steady_drift_is_recovered_between_fixes(hours, tau):
    pairs = displacements(build(eastward(hours, lon=178)), f"{tau}h", memory=2)
    assert pairs.sizes["pair"] == np.sum(hours + tau <= hours[-1])
    np.testing.assert_allclose(pairs.dlon, tau / 100, atol=1e-9)
    known = hours_of(pairs.time) - 2 * tau >= hours[0]
    np.testing.assert_allclose(pairs.past_dlon[1], np.where(known, tau / 100, np.nan), atol=1e-9)


@pytest.mark.parametrize("steps", [1, 16])
def test_jittery_clocks_give_the_same_pairs(steps):
    rng = np.random.default_rng(1)
    shaken = [(h + rng.uniform(-2, 2, h.size) / 3600, x, y) for h, x, y in walkers()]
    exact, found = (displacements(build(*t), steps / 4, memory=1) for t in (walkers(), shaken))
    xr.testing.assert_equal(exact.drop_vars("time"), found.drop_vars("time"))


def test_each_track_has_its_own_sampling_step():
    ds = build(eastward(range(500)), eastward(range(0, 500, 48)), eastward([0, 1440]))
    assert np.bincount(displacements(ds).id - 100).tolist() == [500 - 96, 11 - 2]


def test_coarse_tracks_and_heavy_interpolation_are_pointed_out():
    with pytest.warns(DriftWarning, match="sampled less often"):
        displacements(build(eastward(range(50)), eastward(range(0, 960, 48))), tau=1)
    with pytest.warns(DriftWarning, match="17% of the variance"):
        displacements(build(eastward(range(0, 960, 24))), tau=1.5)


def test_memory_and_covariates_leave_the_pairs_as_they_are(small_blocks):
    hours, lon, lat = walkers(1, 50)[0]
    hours = hours + 500 * (hours >= 150)
    ds = build(
        *[(hours, lon, lat)] * 8,
        per_fix={"row": per_fix(np.tile(np.arange(50), 8))},
        per_track={"kind": per_fix(list("abcdefgh"))},
    )
    plain = Pairs.concatenate(pair_blocks(ds, 1))
    blocks = list(pair_blocks(lazy(ds), 1, memory=2, covariates=["row", "kind"]))
    pairs = Pairs.concatenate(blocks)
    assert len(blocks) == 3
    np.testing.assert_array_equal(pairs.dlon, plain.dlon)
    np.testing.assert_array_equal(pairs.covariates["kind"], ds.kind.values[pairs.track])
    row = pairs.covariates["row"]
    for lag in (1, 2):
        step = [axis[row - 4 * lag + 4] - axis[row - 4 * lag] for axis in (lon, lat)]
        np.testing.assert_allclose(pairs.past[lag - 1], np.where(row % 25 >= 4 * lag, step, np.nan))
    last = pairs.take(pairs.track == 7)
    assert (len(last), last.past.shape, set(last.covariates["kind"])) == (42, (2, 2, 42), {"h"})


def test_lazy_tracks_give_lazy_pairs_after_one_pass(small_blocks, computations, tmp_path):
    ds = build(*walkers(), ids=list("abcdefghijkl"), per_fix={"sst": per_fix(np.arange(720.0))})
    pairs = displacements(lazy(ds), memory=1, covariates="sst")
    assert len(computations) == 1
    assert all(size % 44 == 0 for size in pairs.dlon.chunks[0])
    xr.testing.assert_identical(pairs.compute(), displacements(ds, memory=1, covariates="sst"))
    pairs.to_netcdf(tmp_path / "pairs.nc")


@pytest.mark.parametrize("wrap", [lazy, xr.Dataset.copy])
@pytest.mark.parametrize(
    ("hours", "arguments", "message"),
    [
        (range(0, 240, 6), {"tau": "1h"}, "shorter than the sampling step of 6 hours"),
        (range(0, 48, 6), {}, 'lasts 1.75 days.*tau="6 hours"'),
        ([*range(9), *range(96, 105)], {}, "longer max_gap"),
        ([0], {}, "single fix"),
        (range(200), {"covariates": ["sst"]}, "'sst' is not.*lon, lat"),
        (range(200), {"memory": -1}, "memory=-1"),
        (range(200), {"max_gap": "soon"}, "max_gap='soon'"),
    ],
)
def test_mistakes_say_what_to_do(wrap, hours, arguments, message):
    with pytest.raises(DriftError, match=message):
        displacements(wrap(build(eastward(hours))), **arguments)


def test_the_benchmark_has_its_known_pairs(real_data):
    ds = open_drifters(real_data / "gdp_global.nc")
    per_track = sum(np.bincount(p.track, minlength=3700) for p in pair_blocks(ds, 4))
    assert per_track[~ds.validation.values].sum() == 4_469_759
    assert displacements(subset(ds, tracks=ds.validation)).sizes["pair"] == 1_454_149
