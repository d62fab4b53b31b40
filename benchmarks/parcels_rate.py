"""Print Parcels' particle steps a second, with RK4 advection and diffusion on a steady 1° field.

Parcels 3 needs Zarr 2, so this runs in an environment of its own, and imports nothing of xdrift.
It writes no output and tests no land.
"""

import time

import numpy as np
import parcels

STEP, STEPS, PARTICLES = 4 * 86_400, 300, 10_000

lon, lat = np.arange(-180, 181, dtype="f4"), np.arange(-80, 81, dtype="f4")
x, y = np.meshgrid(np.radians(lon), np.radians(lat))
flow = {"U": 0.1 * np.sin(x) * np.cos(3 * y), "V": -0.03 * np.cos(x) * np.sin(3 * y)}
fields = parcels.FieldSet.from_data(flow, {"lon": lon, "lat": lat}, mesh="spherical")
for name in ("Kh_zonal", "Kh_meridional"):
    fields.add_constant_field(name, 1000, mesh="spherical")


def timed(steps):
    starts = np.random.default_rng(0).uniform([-120, -40], [120, 40], (PARTICLES, 2))
    particles = parcels.ParticleSet(fields, parcels.JITParticle, *starts.T)
    kernel = particles.Kernel([parcels.AdvectionRK4, parcels.DiffusionUniformKh])
    start = time.perf_counter()
    particles.execute(kernel, runtime=steps * STEP, dt=STEP, verbose_progress=False)
    return time.perf_counter() - start


# The difference of a long and a short run leaves out the time to compile.
print(
    PARTICLES * STEPS / (min(timed(STEPS + 1) for _ in range(2)) - min(timed(1) for _ in range(2)))
)
