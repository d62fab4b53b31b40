"""The compiled step against the array code, on the CPU and as far as it goes without a GPU."""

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

from tests.simulation.networks import default_network
from xdrift.compute.kernels import compiled, inlined, source_digest
from xdrift.simulation import simulate, stepping
from xdrift.simulation.kernels import draw, leg
from xdrift.simulation.random_streams import Streams, mixed, particle_keys
from xdrift.tutorial import global_model

pytestmark = pytest.mark.filterwarnings("ignore::xdrift.DriftWarning")
needs_numba_cuda = pytest.mark.skipif(
    not importlib.util.find_spec("numba_cuda"), reason="numba-cuda is only for Linux"
)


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
    ],
)
def test_the_fused_leg_follows_the_array_code(monkeypatch, network, options):
    model, fused, run = default_network(**network), [], leg.run_fused
    monkeypatch.setattr(leg, "run_fused", lambda *args: fused.append(run(*args)))
    tracks = simulate(model, region=(-180, 180, -80, 90), n=2500, duration=12, **options)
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
    alike = [each.drop_vars(["lon", "lat"]).isel(traj=same.all(axis=1)) for each in (ours, theirs)]
    xr.testing.assert_equal(*alike)
    assert ours.steps_outside_data.any()


def test_the_fused_leg_crosses_the_pole():
    tracks = simulate(default_network(), 0, 89.99, n=200, duration=4)
    ours, theirs = tracks.compute(), by_arrays(tracks)
    assert (ours.lat <= 90).all()
    np.testing.assert_allclose(ours.lat, theirs.lat, atol=1e-4)
    assert np.median(abs(ours.lon - theirs.lon)[:, 1]) < 0.01


def test_what_the_kernel_lacks_is_left_to_the_arrays():
    assert leg.packed(global_model(), np) is None
    assert leg.packed(default_network(widths=(8, 16)), np) is None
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
    for model in (default_network(), global_model()):
        simulate(model, -30, 0, duration=4).compute()
    kernels = {"leg": gpu.leg_kernel(calls["leg"][0].scratch_shapes(1)), "draw": gpu.draw_kernel()}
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
