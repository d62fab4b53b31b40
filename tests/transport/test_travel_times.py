import numpy as np
import pytest
from scipy import sparse

from xdrift.errors import DriftError, DriftWarning
from xdrift.transport import linear_solver


def cells(first, last):
    return (0.1 * first, 0.1 * (last + 1), 0, 0.1)


def test_residence_in_a_walk_is_the_gamblers_ruin(on_a_line, walk):
    days = on_a_line(walk(30), step=4).residence_time(cells(5, 23))
    distance = np.arange(1, 20)
    exact = 4 * distance * (20 - distance) / 0.5
    np.testing.assert_allclose(days[0, 5:24], exact)
    assert days.mean_days == pytest.approx(exact.mean())
    assert days.count() == 19


def test_leaving_the_domain_is_leaving_the_region(on_a_line, walk):
    days = on_a_line(walk(19, closed=False)).residence_time(cells(0, 18))
    distance = np.arange(1, 20)
    np.testing.assert_allclose(days[0], distance * (20 - distance) / 0.5)


def test_travel_with_a_current_is_distance_over_speed(on_a_line, walk):
    days = on_a_line(walk(200, east=0.5, west=0.1), step=2).travel_time(cells(199, 199))
    np.testing.assert_allclose(days[0, 50:], 2 * np.arange(149, -1, -1) / 0.4)


def test_travel_time_is_that_of_those_who_arrive(on_a_line, walk):
    days = on_a_line(walk(20, closed=False)).travel_time((1.95, 0.05))
    place = np.arange(1, 21)
    np.testing.assert_allclose(days.probability[0], place / 20)
    np.testing.assert_allclose(days[0], (20**2 - place**2) / 3 / 0.5, atol=1e-9)


def test_a_rare_trap_does_not_rule_the_travel_time(on_a_line, walk):
    matrix = walk(200, east=0.5, west=0).tolil()
    matrix[0, :2] = 1 - 1e-10, 1e-10
    matrix[190, 0], matrix[190, 190] = 1e-5, 0.5 - 1e-5
    days = on_a_line(matrix).travel_time(cells(199, 199))
    np.testing.assert_allclose(days[0], [np.nan, *(2 * np.arange(198, -1, -1))], rtol=1e-4)
    assert float(days.probability[0, 50]) == pytest.approx(1 - 2e-5, abs=1e-8)


def test_a_time_limit_truncates_the_geometric_wait(on_a_line):
    days = on_a_line(np.array([[0.8, 0.2], [0, 1]])).travel_time(cells(1, 1), within=6)
    steps = np.arange(1, 7)
    chance = 0.2 * 0.8 ** (steps - 1)
    assert float(days.probability[0, 0]) == pytest.approx(chance.sum())
    assert float(days[0, 0]) == pytest.approx(chance @ steps / chance.sum())


def test_a_long_time_limit_changes_nothing(on_a_line, walk):
    operator = on_a_line(walk(8, closed=False))
    limited = operator.residence_time(cells(0, 5), within=2000)
    np.testing.assert_allclose(limited, operator.residence_time(cells(0, 5)))


def test_what_cannot_be_reached_or_left_is_said(on_a_line, walk):
    downstream = on_a_line(walk(9, east=0.5, west=0))
    with pytest.raises(DriftError, match="cannot be reached"):
        downstream.travel_time(cells(0, 0))
    with pytest.raises(DriftError, match="cannot be reached"):
        downstream.most_likely_path((0.85, 0.05), (0.05, 0.05))
    with pytest.raises(DriftError, match="Nothing leaves"):
        downstream.residence_time(cells(4, 8))
    with pytest.warns(DriftWarning, match="cannot be reached from 67%"):
        assert downstream.travel_time(cells(2, 2)).count() == 3
    with pytest.raises(DriftError, match="within="):
        downstream.travel_time(cells(8, 8), start="2020-01-01")


def test_a_closed_lake_does_not_spoil_a_regions_residence_time(on_a_line, walk):
    operator = on_a_line(sparse.block_diag([walk(3, closed=False), walk(2)]))
    with pytest.warns(DriftWarning, match="40% of the region's water never leaves"):
        days = operator.residence_time(cells(0, 4))
    np.testing.assert_allclose(days[0], [6, 8, 6, np.nan, np.nan])


def test_the_likeliest_path_is_not_the_shortest(on_a_line):
    matrix = np.array([[0.5, 0, 0.45, 0.05], [0, 0.2, 0, 0.8], [0, 0.6, 0.4, 0], [0, 0, 0, 1]])
    route = on_a_line(matrix, step=3).most_likely_path((0.05, 0.05), cells(3, 3))
    np.testing.assert_allclose(route.lon, [0.05, 0.25, 0.15, 0.35])
    np.testing.assert_allclose(route.elapsed, np.cumsum([0, 3 / 0.5, 3 / 0.6, 3 / 0.8]))
    np.testing.assert_allclose(route.distance, np.array([0, 2, 3, 5]) * 11.132, rtol=1e-4)
    assert route.log_probability == pytest.approx(np.log(0.45 * 0.6 * 0.8))


def test_certain_moves_are_a_path_too(on_a_line):
    operator = on_a_line(sparse.eye_array(5, k=1))
    assert operator.most_likely_path(cells(0, 0), cells(4, 4)).sizes["step"] == 5
    assert operator.most_likely_path(cells(1, 1), cells(0, 4)).sizes["step"] == 1


def test_the_solver_for_large_chains_agrees_with_the_direct_one(globe, monkeypatch):
    region = (130, -110, 10, 50)
    direct = globe.residence_time(region)
    monkeypatch.setattr(linear_solver, "_DIRECT_ENTRIES", 1000)
    np.testing.assert_allclose(globe.residence_time(region), direct, rtol=1e-5)


def test_a_solver_that_does_not_converge_says_so(globe, monkeypatch):
    monkeypatch.setattr(linear_solver, "_DIRECT_ENTRIES", 10)
    monkeypatch.setattr(linear_solver, "_ITERATIONS", 1)
    with pytest.raises(DriftError, match="did not converge"):
        globe.residence_time((130, -110, 10, 50))
