"""The compiled step against the array code, on the CPU and as far as it goes without a GPU."""

import functools
import importlib
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tests.simulation.networks import COVARIATES, default_network, ensemble
from xdrift.compute.cpu_instructions import ROWS
from xdrift.compute.kernels import compiled, inlined, source_digest
from xdrift.simulation import simulate, stepping
from xdrift.simulation.kernels import draw, leg
from xdrift.simulation.kernels.packing import scratch_shapes
from xdrift.simulation.random_streams import Streams, mixed, particle_keys
from xdrift.tutorial import global_model

pytestmark = pytest.mark.filterwarnings("ignore::xdrift.DriftWarning")
needs_numba_cuda = pytest.mark.skipif(
    not importlib.util.find_spec("numba_cuda"), reason="numba-cuda is only for Linux"
)


@functools.cache
def places_at_sea():
    tracks = simulate(default_network(), region=(-180, 180, -80, 90), n=2500, duration=4)
    return tracks.lon.values[:, 0], tracks.lat.values[:, 0]


def by_arrays(tracks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stepping, "has_kernels", lambda xp: False)
        patch.setattr("xdrift.simulation.water.has_kernels", lambda xp: False)
        return tracks.compute()


@pytest.mark.parametrize(
    ("network", "options"),
    [
        ({}, {}),
        ({"widths": (24, 24, 24), "regional": True}, {"land": False}),
        ({"season": True}, {}),
        ({"season": True}, {"start": "2020-07-01", "release_every": 5, "save_every": 8}),
        ({}, {"beaching": 3, "refloating": 6, "coastal_zone": 80}),
        ({"widths": (7, 33)}, {}),
        ({"memory": 1}, {"past": [(0.3, -0.2)]}),
        ({"memory": 3}, {"beaching": 3, "refloating": 3, "coastal_zone": 80, "duration": 24}),
        ({"memory": 5, "widths": (9,)}, {"past": [(0.3, -0.2), (np.nan, 0), (1, 0), (0, 1)]}),
        ({"covariates": COVARIATES}, {}),
        ({"covariates": COVARIATES[:1]}, {"given": {"depth": np.linspace(0, 30, 2500)}}),
        (
            {"covariates": COVARIATES, "season": True, "memory": 2},
            {"given": {"kind": "buoy"}, "start": "2020-02-01"},
        ),
        (None, {"start": "2020-07-01", "duration": 40}),
    ],
)
def test_the_fused_leg_follows_the_array_code(monkeypatch, network, options):
    model = global_model() if network is None else default_network(**network)
    fused, run = [], leg.run_fused
    monkeypatch.setattr(leg, "run_fused", lambda *args: fused.append(run(*args)))
    lon, lat = places_at_sea()
    tracks = simulate(model, lon, lat, **{"duration": 12} | options)
    ours = tracks.compute()
    assert fused
    fused.clear()
    theirs = by_arrays(tracks)
    assert not fused
    # Rounding can pick another component, or the other side of a coast.
    same = np.isclose(ours.lon, theirs.lon, 0, 1e-3, True) & np.isclose(
        ours.lat, theirs.lat, 0, 1e-3, True
    )
    assert same.all(axis=1).mean() > 0.995
    alike = [each.isel(traj=same.all(axis=1)) for each in (ours, theirs)]
    xr.testing.assert_allclose(*alike, rtol=0, atol=1e-3)
    rounded = ["lon", "lat", *(name for name in ours if name.startswith("resume_d"))]
    xr.testing.assert_equal(*(each.drop_vars(rounded) for each in alike))
    assert ours.steps_outside_data.any()


@pytest.mark.parametrize("network", [{}, {"covariates": COVARIATES, "season": True, "memory": 3}])
def test_a_track_does_not_depend_on_the_particles_beside_it(monkeypatch, network):
    """A few particles take the plain form of each loop, and many take its vectorised one."""
    lon, lat = (column[:300] for column in places_at_sea())
    dated = {"start": "2020-02-01", "given": {"kind": "buoy", "depth": 3}} if network else {}
    tracks = simulate(default_network(**network), lon, lat, duration=24, **dated)
    together = tracks.compute()
    monkeypatch.setattr(leg, "_TILE", ROWS)
    xr.testing.assert_identical(tracks.compute(), together)


def test_the_fused_leg_crosses_the_pole():
    tracks = simulate(default_network(), 0, 89.99, n=200, duration=4)
    ours, theirs = tracks.compute(), by_arrays(tracks)
    assert (ours.lat <= 90).all()
    np.testing.assert_allclose(ours.lat, theirs.lat, atol=1e-4)
    assert np.median(abs(ours.lon - theirs.lon)[:, 1]) < 0.01


def test_what_the_kernel_lacks_is_left_to_the_arrays():
    assert leg.packed(default_network(widths=()), np) is None
    assert leg.packed(ensemble(), np) is None
    seasonal = default_network(season=True)
    grids = seasonal.density.statistics.grids
    flat = replace(grids[0], grid=replace(grids[0].grid, values=grids[0].grid.values[:, :1]))
    statistics = replace(seasonal.density.statistics, grids=(flat, *grids[1:]))
    assert (
        leg.packed(replace(seasonal, density=replace(seasonal.density, statistics=statistics)), np)
        is None
    )


def test_the_hash_is_splitmix64():
    # The first outputs of the reference implementation for the seed 1234567.
    state = np.uint64(1234567) + np.arange(1, 4, dtype="u8") * np.uint64(0x9E3779B97F4A7C15)
    assert mixed(state).tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@settings(max_examples=6)
@given(st.integers(0, 2**70), st.integers(0, 10**6))
def test_streams_are_normal_and_uncorrelated(seed, step):
    keys = particle_keys(seed, np.arange(4001))
    rows = []
    for streams in (Streams.at_step(keys, step), Streams.at_step(keys, step + 1)):
        for each in (
            streams.take(slice(4000), 0),
            streams.take(slice(4000), 1),
            streams.take(slice(1, None), 0),
        ):
            rows += [stats.norm.ppf(each.random((4000,))), *each.standard_normal((2, 4000))]
    np.testing.assert_allclose(np.cov(rows), np.eye(len(rows)), atol=0.12)
    assert stats.kstest(np.ravel(rows[:6]), "norm").pvalue > 1e-5


def test_the_cache_follows_a_change_in_an_inlined_function_or_a_constant(tmp_path, monkeypatch):
    (tmp_path / "outer.py").write_text(
        "from inner import OFFSET, part\ndef kernel(x):\n    return part(x) + OFFSET\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def result(factor, offset):
        (tmp_path / "inner.py").write_text(
            f"OFFSET = {offset}\ndef part(x):\n    return {factor} * x\n"
        )
        for name in ("inner", "outer"):
            monkeypatch.delitem(sys.modules, name, raising=False)
        outer = importlib.import_module("outer")
        inlined(outer.part)
        kernel = compiled(outer.kernel)
        return kernel(1), sum(kernel.stats.cache_hits.values())

    assert [result(2, 0), result(2, 0), result(30, 0)] == [(2, 0), (2, 1), (30, 0)]
    before = source_digest(leg.run_tiles)
    monkeypatch.setattr(draw, "SLOTS", 9)
    assert source_digest(leg.run_tiles) != before


@needs_numba_cuda
def test_the_kernels_compile_to_ptx(monkeypatch):
    from numba import cuda, typeof
    from numba.cuda import dispatcher

    from xdrift.simulation.kernels import gpu

    # The compiler asks the driver for nothing but this.
    device = SimpleNamespace(compute_capability=(8, 0))
    monkeypatch.setattr(dispatcher, "get_current_device", lambda: device)
    calls = {}
    monkeypatch.setattr(leg, "_run_on_cpu", lambda *args: calls.update(leg=args[2:-1]))
    monkeypatch.setattr(
        draw, "_draw_all", lambda *args: calls.update(draw=args) or [a.fill(0) for a in args[-1]]
    )
    for model in (global_model(), ensemble()):
        simulate(model, -30, 0, duration=4).compute()
    net, _, clock, *_ = calls["leg"]
    shapes = scratch_shapes(net, clock.seasons.shape[1], 1)
    kernels = {"leg": gpu.leg_kernel(shapes), "draw": gpu.draw_kernel()}
    for name, kernel in kernels.items():
        signature = tuple(map(typeof, calls[name]))
        ptx, _ = cuda.compile_ptx(kernel.py_func, signature, cc=(8, 0), device=False, abi="numba")
        assert ".visible .entry" in ptx
        assert "fma.rn.f32" in ptx or name == "draw"
        assert "NRT_" not in ptx
        assert ".extern .func" not in ptx


@needs_numba_cuda
def test_in_the_simulator_a_gpu_agrees_with_the_cpu_in_one_launch_for_a_leg():
    done = subprocess.run(
        [sys.executable, "-m", "tests.simulation.in_cuda_simulator"],
        env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["agreed"] * 3
