import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from xdrift.errors import DriftError
from xdrift.geo.sphere import KM_PER_DEGREE


def cell(number):
    return 0.05 + 0.1 * number, 0.05


def cells(first, last):
    return 0.1 * first, 0.1 * (last + 1), 0, 0.1


def test_a_diffusion_on_a_line_has_its_closed_forms(on_a_line, walk):
    count, hop, step = 101, 0.25, 2
    paths = on_a_line(walk(count), step).transition_paths(cell(0), cell(100)).isel(lat=0)
    x, length, diffusivity = np.linspace(0, 1, count), count - 1, hop / step
    np.testing.assert_allclose(paths.forward_committor, x, atol=1e-9)
    np.testing.assert_allclose(paths.backward_committor, 1 - x, atol=1e-9)
    np.testing.assert_allclose(paths.reactive_density, x * (1 - x) / count, atol=1e-12)
    assert paths.rate == pytest.approx(diffusivity / length / count)
    assert paths.mean_duration == pytest.approx(length**2 / (6 * diffusivity), rel=2e-4)
    # All of the rate passes through each section.
    np.testing.assert_allclose(paths.current_u[1:-1] * 0.1 * KM_PER_DEGREE, paths.rate, rtol=1e-3)
    assert not paths.current_v.any()


def test_a_walk_with_a_drift_is_a_gamblers_ruin(on_a_line, walk):
    paths = on_a_line(walk(12, east=0.3, west=0.2)).transition_paths(cell(0), cell(11))
    odds = (0.2 / 0.3) ** np.arange(12)
    wins = (1 - odds) / (1 - odds[-1])
    np.testing.assert_allclose(paths.forward_committor[0], wins, atol=1e-12)
    assert paths.rate == pytest.approx(0.3 * wins[1] / (1 / odds).sum())


@given(st.integers(0, 2**31), st.integers(4, 9))
def test_any_irreducible_chain_agrees_with_the_reversed_chain(on_a_line, seed, count):
    rng = np.random.default_rng(seed)
    matrix = rng.random((count, count)) * (rng.random((count, count)) < 0.4)
    matrix += np.roll(np.eye(count), 1, axis=1)
    matrix /= matrix.sum(axis=1, keepdims=True)
    pi = np.linalg.svd(matrix.T - np.eye(count))[2][-1]
    pi /= pi.sum()

    def committor(chain, goal):
        system = np.eye(count) - chain * (np.arange(count) > 1)[:, None]
        return np.linalg.solve(system, np.eye(count)[goal])

    forward, backward = committor(matrix, 1), committor(matrix.T * pi / pi[:, None], 0)
    paths = on_a_line(matrix).transition_paths(cell(0), cell(1)).isel(lat=0)
    np.testing.assert_allclose(paths.backward_committor, backward, atol=1e-9)
    np.testing.assert_allclose(paths.reactive_density, pi * forward * backward, atol=1e-9)
    assert paths.rate == pytest.approx(pi * backward @ matrix[:, 1])  # As counted on arrival.


def test_an_open_domain_agrees_with_a_particle_that_is_released_again(on_a_line, walk):
    matrix = walk(8, east=0.4, west=0.2, closed=False)
    paths = on_a_line(matrix).transition_paths(cell(1), cell(5))
    rng, ends = np.random.default_rng(0), matrix.toarray().cumsum(axis=1)
    state, since = rng.integers(8, size=4000), np.full(4000, np.nan)
    durations = []
    for step in range(400):
        state = (rng.random((4000, 1)) > ends[state]).sum(axis=1)
        since[state == 8] = np.nan
        state = np.where(state == 8, rng.integers(8, size=4000), state)
        if step >= 100:
            durations += list(since[(state == 5) & (since >= 0)])
        since = np.select([state == 1, state == 5], [0, np.nan], since + 1)
    assert paths.rate == pytest.approx(len(durations) / 300 / 4000, rel=0.03)
    assert paths.mean_duration == pytest.approx(np.mean(durations), rel=0.03)
    assert paths.attrs["released_per_day"] > 0


def test_a_one_way_flow_into_a_target_that_keeps_its_water(on_a_line):
    matrix = sparse.diags_array([[0.5] * 4 + [1], [0.5] * 4], offsets=[0, 1])
    paths = on_a_line(matrix).transition_paths(cell(0), cell(4)).isel(lat=0)
    assert paths.mean_duration == pytest.approx(3 * 2)
    np.testing.assert_allclose(paths.backward_committor, [1, 1 / 2, 1 / 3, 1 / 4, 0])
    assert paths.rate == pytest.approx(paths.attrs["released_per_day"] / 5)


def test_a_source_upstream_of_a_closed_sea_that_holds_the_target(on_a_line):
    matrix = np.array([[0, 1, 0], [0, 0.75, 0.25], [0, 1, 0]])
    assert on_a_line(matrix).transition_paths(cell(0), cell(2)).mean_duration == pytest.approx(4)


def test_a_lake_changes_no_route_even_if_the_source_includes_it(on_a_line, walk):
    alone = on_a_line(walk(9)).transition_paths(cell(0), cell(8))
    with_lake = on_a_line(sparse.block_diag([[[1]], walk(9)])).transition_paths(
        cells(0, 1), cell(9)
    )
    assert with_lake.rate == pytest.approx(alone.rate.item())
    assert with_lake.mean_duration == pytest.approx(alone.mean_duration.item())


def test_a_small_trap_does_not_rule_the_duration(on_a_line, walk):
    matrix = sparse.block_diag([walk(200), [[1 - 1e-9]]]).tolil()
    matrix[10, 10] -= 1e-3
    matrix[10, 200], matrix[200, 10] = 1e-3, 1e-9
    paths = on_a_line(matrix).transition_paths(cell(0), cell(20))
    assert paths.mean_duration == pytest.approx(20**2 / (6 * 0.25), rel=0.02)
    assert paths.attrs["share_in_traps"] == pytest.approx(1 / 201)


def test_avoiding_one_way_round_a_ring_leaves_the_other(on_a_line):
    ring = on_a_line(sum(np.roll(np.eye(12), shift, axis=1) for shift in (1, -1)) / 2)
    both, long_way = (ring.transition_paths(cell(0), cell(4), avoid=a) for a in (None, cell(2)))
    assert both.rate == pytest.approx((1 / 4 + 1 / 8) / 24)
    assert long_way.rate == pytest.approx(1 / 8 / 24)
    assert long_way.mean_duration == pytest.approx((8**2 - 1) / 3)
    assert not long_way.reactive_density[0, :5].any()
    assert (long_way.current_u[0, 5:11] < 0).all()


def test_regions_that_no_path_joins_are_refused(on_a_line, walk):
    with pytest.raises(DriftError, match="share 1 cell"):
        on_a_line(walk(5)).transition_paths(cells(0, 2), cells(2, 4))
    with pytest.raises(DriftError, match="upstream"):
        on_a_line(walk(5, west=0)).transition_paths(cell(4), cell(0))
    with pytest.raises(DriftError, match="Avoid less"):
        on_a_line(walk(5)).transition_paths(cell(0), cell(4), avoid=cell(2))
