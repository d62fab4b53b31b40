"""The rows of a DataFrame of id, time, lon and lat, in each layout of arrays."""

import numpy as np
import pandas as pd
import xarray as xr

FIX = ("time", "lon", "lat")


def flat(frame):
    return xr.Dataset({name: ("row", frame[name].to_numpy()) for name in ("id", *FIX)})


def contiguous(frame):
    frame = frame.sort_values("id", kind="stable")
    sizes = frame.groupby("id").size()
    ds = flat(frame).drop_vars("id").rename(row="obs")
    ds["rowsize"] = ("traj", sizes.to_numpy(), {"sample_dimension": "obs"})
    return ds.assign(id=("traj", sizes.index.to_numpy(), {"cf_role": "trajectory_id"}))


def indexed(frame):
    index, ids = pd.factorize(frame.id, sort=True)
    ds = flat(frame).drop_vars("id").assign(owner=("row", index, {"instance_dimension": "buoys"}))
    return ds.assign(label=("buoys", ids.to_numpy(), {"cf_role": "trajectory_id"}))


def orthogonal(frame):
    return frame.set_index(["id", "time"]).to_xarray().rename(id="trajectory")


def padded(frame):
    numbered = frame.assign(obs=frame.groupby("id").cumcount())
    return numbered.set_index(["id", "obs"]).to_xarray().rename(id="trajectory")


def transposed(frame):
    return padded(frame).transpose()


def by_step(frame):
    frame = frame.sort_values("time", kind="stable")
    counts = frame.groupby("time").size()
    ds = flat(frame).drop_vars("time").assign(particle_count=("time", counts.to_numpy()))
    return ds.assign_coords(time=np.array(counts.index))


LAYOUTS = [flat, contiguous, indexed, orthogonal, padded, transposed, by_step]
