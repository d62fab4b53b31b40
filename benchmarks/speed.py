"""xdrift against the published method written plainly, as ratios within one run.

Name some of the jobs as arguments to run only those.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import xdrift
from benchmarks.harness import gdp, report, seconds
from xdrift.density.fitted import BATCH

GRID = np.stack(np.meshgrid(np.arange(-179.5, 180), np.arange(-89.5, 90)), axis=-1).reshape(-1, 2)


def loop_rate(ds, **options):
    """Pairs a second from the end of the first steps, which compile, to the end of the last.

    That takes in drawing the batches and the looks at the held-out drifters.
    """
    from unittest import mock

    from xdrift.training.checkpoint import Checkpoint

    marks = []
    with mock.patch.object(
        Checkpoint, "update", lambda _, __, state: marks.append((state.step, time.perf_counter()))
    ):
        model = ds.drift.fit(progress=False, **options)
    steps, elapsed = np.subtract(marks[-1], marks[0])
    return model.attrs["batch_size"] * steps / elapsed


def training():
    from benchmarks import baseline

    ds, _ = gdp()
    pairs = ds.drift.displacements()
    # The baseline runs before and after, so that a host whose speed drifts favours neither.
    before = baseline.training_rate(pairs)
    fast, paper = loop_rate(ds), loop_rate(ds, recipe="paper", steps=24)
    plain = (before + baseline.training_rate(pairs)) / 2
    for name, rate, target in (("default fit", fast, 60), ('recipe="paper"', paper, 3)):
        note = f"{rate:,.0f} against {plain:,.0f} pairs a second, on 12 batches"
        report(f"training, {name}", rate / plain, at_least=target, note=note)


def maps():
    from benchmarks import baseline

    model = xdrift.tutorial.global_model()
    walks = xdrift.tutorial.random_walks(lon=(-180, 180), lat=(-60, 60))
    paper = walks.drift.fit(recipe="paper", steps=1, batch_size=64, progress=False)
    plain = len(GRID) / baseline.diffusivity_rate(GRID)
    for name, each, options, target in (
        ("1° diffusivity map", model, {}, 20),
        ("  every cell, unmasked", model, {"mask": False}, 20),
        ("  every cell, with the paper's own network", paper, {"mask": False}, None),
    ):
        elapsed = seconds(
            lambda each=each, options=options: each.diffusivity(**options).compute(), 5
        )
        report(
            name, plain / elapsed, at_least=target, note=f"{elapsed:.3f} s against {plain:.2f} s"
        )

    square = np.ones((1024, 1024), "f4")
    lon, lat = np.random.default_rng(0).uniform(-60, 60, (2, BATCH))
    with threadpool_limits(1, "blas"):
        peak = 2 * 1024**3 / seconds(lambda: square @ square, 20)
        for name, network in (("default", model.density), ("paper's", paper.density)):
            work = 2 * len(lon) * sum(weight.size for weight, _ in network.layers)
            rate = work / seconds(lambda network=network: network.at(lon, lat), 20)
            note = f"{rate / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s on one core"
            report(f"{name} forward pass, share of float32 matmul", rate / peak, note=note)

    gaussian = walks.drift.fit(components=1, steps=1, progress=False)
    plain = baseline.kl_rate(GRID[30_000:])
    kl = model.kl_divergence(gaussian, resolution=3, mask=False)
    rate = kl.size / seconds(kl.compute)
    note = f"{rate:,.0f} points a second at 3° against {plain:.0f} on 150 points"
    report("KL map, 5,000 samples a point", rate / plain, at_least=10, note=note)


def simulation():
    from benchmarks import baseline

    model = xdrift.tutorial.global_model()
    starts = model.simulate(duration=4).isel(time=0).compute()
    plain = baseline.simulation_rate(np.c_[starts.lon, starts.lat].astype(float))
    elapsed = seconds(lambda: model.simulate(duration="3650D").compute(), 2)
    rate = starts.sizes["traj"] * 913 / elapsed
    note = f"{elapsed:.1f} s: {rate:,.0f} steps a second against {plain:,.0f} on 5 steps"
    report("ten years from the 2° grid, bundled model", rate / plain, at_least=50, note=note)


def plain_job(_):
    """Arithmetic in the cache, with nothing shared: what a second core is worth here at best."""
    square = np.ones((128, 128), "f4")
    with threadpool_limits(1, "blas"):
        for _ in range(10_000):
            square @ square


def cpu_seconds(client):
    """Of all the workers, and of this process, which holds the client and the scheduler."""
    return np.array([sum(client.run(time.process_time).values()), time.process_time()])


def workers():
    model, plain, elapsed, used = xdrift.tutorial.global_model(), {}, {}, {}
    for count in (1, 2):
        with xdrift.cluster(count, device="cpu") as client:

            def plainly(client=client):
                client.gather(client.map(plain_job, range(4), pure=False))

            model.simulate(duration=8, n=4).compute()
            run = model.simulate(duration="10y", n=4, save_every="1y")
            # Each job runs before and after the other, so a host that drifts favours neither.
            first = seconds(plainly)
            before = cpu_seconds(client)
            times = [seconds(run.compute) for _ in range(2)]
            used[count] = cpu_seconds(client) - before
            plain[count], elapsed[count] = min(first, seconds(plainly)), min(times)
    note = f"{run.sizes['traj']:,} particles, 10 years: {elapsed[1]:.1f} s and {elapsed[2]:.1f} s"
    report("two workers against one", elapsed[1] / elapsed[2], at_least=1.6, note=note)
    note = f"{plain[1]:.1f} s and {plain[2]:.1f} s"
    report("  the same for plain matrix products", plain[1] / plain[2], note=note)
    report("  CPU time of the two over that of the one", used[2][0] / used[1][0])
    report("  CPU time of the scheduler over that of the two", used[2][1] / used[2][0])


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (training, maps, simulation, workers)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
