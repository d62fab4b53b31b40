"""The work of one task: take a chunk of particles through one leg of the run."""

from typing import NamedTuple

import numpy as np

from xdrift.compute.devices import namespace, namespace_for, on_device, random_stream, to_host
from xdrift.compute.tasks import single_threaded_blas
from xdrift.density.fitted import Fitted, batches
from xdrift.density.inputs import Given
from xdrift.geo.sphere import Array, displace
from xdrift.simulation.plan import BLOCK, EPOCH, Plan
from xdrift.simulation.releases import Releases
from xdrift.simulation.water import Water
from xdrift.timespan import DAYS_PER_YEAR


class Particles(NamedTuple):
    """All that one leg hands to the next. The last axis of each array is the particle."""

    lon: Array
    lat: Array
    past: Array
    """Shape (memory, 2, particles)."""
    covariates: Array
    """Shape (covariates, particles), in the model's order."""
    stuck_steps: Array
    steps_outside_data: Array


class Leg(NamedTuple):
    """The saved positions, (particles, times), and the particles afterwards."""

    lon: Array
    lat: Array
    particles: Particles


def release(plan: Plan, chunk: slice, releases: Releases, model: Fitted) -> Particles:
    """A chunk's particles at the start, given the `Plan.starts_of` it."""
    here = releases.take(plan.repeated(chunk, np.arange(len(releases))))
    inputs = model.density.inputs
    past = np.full((inputs.memory, 2, len(here)), np.nan)
    if here.given.past is not None:
        past[: len(here.given.past)] = here.given.past
    covariates = np.full((len(inputs.covariates), len(here)), np.nan)
    for row, name in zip(covariates, inputs.covariate_names, strict=True):
        row[:] = here.given.covariates.get(name, np.nan)
    return Particles(here.lon, here.lat, past, covariates, *np.zeros((2, len(here)), np.int32))


def run_leg(
    plan: Plan, chunk: slice, leg: slice, model: Fitted, water: Water, particles: Particles
) -> Leg:
    """Save the positions at the times ``leg``, and step on to the next saved time."""
    xp = namespace_for(plan.device)
    model = on_device(model, xp)
    count = chunk.stop - chunk.start
    lon, lat = np.empty((2, count, leg.stop - leg.start))
    after = []
    with single_threaded_blas():
        # A GPU needs the whole chunk at once to be kept busy.
        for block in batches(count, BLOCK if xp is np else count):
            before = Particles(*(xp.asarray(array[..., block]) for array in particles))
            number = (chunk.start + block.start) // BLOCK
            done = _run_block(model, water, plan, number, leg, before)
            lon[block], lat[block] = to_host(done.lon), to_host(done.lat)
            after.append([to_host(array) for array in done.particles])
    joined = (np.concatenate(parts, axis=-1) for parts in zip(*after, strict=True))
    return Leg(lon, lat, Particles(*joined))


def _run_block(
    model: Fitted, water: Water, plan: Plan, number: int, leg: slice, particles: Particles
) -> Leg:
    lon, lat, past, covariates, stuck_steps, steps_outside_data = particles
    xp, inputs = namespace(lon), model.density.inputs
    named = {name: covariates[row] for row, name in enumerate(inputs.covariate_names)}
    first_season = None
    if inputs.season and plan.start is not None:
        first_season = float(inputs.season_of(plan.start))
    saved = xp.empty((2, leg.stop - leg.start, lon.size))
    for save in range(leg.start, leg.stop):
        saved[0, save - leg.start], saved[1, save - leg.start] = lon, lat
        for step in range(save * plan.stride, min((save + 1) * plan.stride, plan.steps)):
            if step % EPOCH == 0:
                rng = random_stream(xp, plan.seed, number, step // EPOCH)
            season = None
            if first_season is not None:
                season = xp.full(lon.size, (first_season + step * plan.tau / DAYS_PER_YEAR) % 1)
            given = Given(past if inputs.memory else None, season, named)
            dlon, dlat, stuck = water.step(model.density.at(lon, lat, given), lon, lat, rng)
            lon, lat = displace(lon, lat, dlon, dlat)
            stuck_steps = stuck_steps + stuck
            steps_outside_data = steps_outside_data + ~model.support.is_near(lon, lat)
            if inputs.memory:
                # Told of a step of zero, the model would take the particle for one aground and
                # keep it there. A stuck particle forgets its past instead, as if just released.
                past = xp.concatenate([xp.stack([dlon, dlat])[None], past[:-1]])
                past = xp.where(stuck, np.nan, past)
    after = Particles(lon, lat, past, covariates, stuck_steps, steps_outside_data)
    return Leg(saved[0].T, saved[1].T, after)
