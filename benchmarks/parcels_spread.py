"""Print where the particles of Parcels end, when a file of xdrift's fields drives them.

Parcels 3 needs Zarr 2, so this runs in an environment of its own, and imports nothing of xdrift.
"""

import json
import sys

import numpy as np
import parcels

path, lon, lat, count, days = sys.argv[1], *map(int, sys.argv[2:])
names = ("U", "V", "Kh_zonal", "Kh_meridional")
fields = parcels.FieldSet.from_netcdf(
    path,
    {name: name for name in names},
    {"lon": "lon", "lat": "lat"},
    allow_time_extrapolation=True,
)
fields.add_constant("dres", 0.01)
particles = parcels.ParticleSet(fields, parcels.JITParticle, [lon] * count, [lat] * count)
parcels.ParcelsRandom.seed(1)
particles.execute(
    parcels.AdvectionDiffusionM1, runtime=days * 86_400, dt=21_600, verbose_progress=False
)
print(json.dumps(np.array([particles.lon, particles.lat], float).tolist()))
