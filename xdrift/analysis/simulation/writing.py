"""A simulation's resumable write to Zarr.

Until it is whole, the run lives in a folder beside its target, such as ``tracks.zarr.partial``:

    run.json        the checksums of the settings
    checkpoints/    for each chunk of particles, the legs that are written and the state after them
    tracks/         the store's arrays
    group/          the store's root metadata, without which nothing can open it
"""

import dataclasses
import hashlib
import json
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import dask
import numpy as np
import xarray as xr

from xdrift.analysis.simulation.plan import Plan
from xdrift.analysis.simulation.releases import Releases
from xdrift.analysis.simulation.stepping import Particles, release, run_leg
from xdrift.analysis.simulation.water import Water
from xdrift.compute.tasks import shared
from xdrift.density.fitted import Fitted
from xdrift.errors import DriftError
from xdrift.files import PathLike, atomic_write, check_writable

_COUNTS = ("stuck_steps", "steps_outside_data")
_SIMULATED = ("lon", "lat", *_COUNTS)
_ROOT_METADATA = (".zgroup", ".zmetadata")


def write_resumably(
    tracks: xr.Dataset,
    model: Fitted,
    water: Water,
    plan: Plan,
    releases: Releases,
    path: PathLike,
    *,
    overwrite: bool,
) -> xr.Dataset:
    """Compute what is still missing of the lazy ``tracks``, and open the finished store."""
    target = check_writable(path, overwrite=overwrite).absolute()
    if target.suffix.lower() in (".nc", ".nc4", ".csv", ".parquet", ".zip"):
        raise DriftError(
            f"path= writes a Zarr folder, not {target.name}. Name it {target.stem}.zarr, or leave "
            "path= out and call .to_netcdf() on the result."
        )
    folder = target.with_name(f"{target.name}.partial")
    settings = {
        "model": _checksum((model.density, model.support, model.tau)),
        "starts": _checksum((releases, plan.per_start, plan.start)),
        "duration": _checksum(plan.steps),
        "save_every": _checksum(plan.stride),
        "seed": _checksum(plan.seed),
        "land": _checksum(water),
        "chunks": _checksum((plan.chunks, plan.legs)),
    }
    if not _can_resume(folder, settings, overwrite):
        _begin(folder, tracks, settings)
    inputs, token = (shared(model), shared(water)), uuid.uuid4().hex
    tasks = []
    for chunk in plan.chunks:
        write = partial(_write_chunk, folder, plan, chunk, releases.take(plan.starts_of(chunk)))
        tasks.append(dask.delayed(write)(*inputs, dask_key_name=("simulate-" + token, chunk.start)))
    dask.compute(*tasks)
    _finish(folder, target, overwrite)
    return xr.open_zarr(target, decode_timedelta=True).drop_encoding()


def _can_resume(folder: Path, settings: dict[str, str], overwrite: bool) -> bool:
    """Whether ``folder`` holds this very run. If not, it is cleared away or refused."""
    if not folder.exists():
        return False
    try:
        theirs = dict(json.loads((folder / "run.json").read_text()))
    except (OSError, ValueError, TypeError):
        raise DriftError(
            f"{folder} is in the way, and is not an unfinished simulation. Move it, or choose "
            "another path."
        ) from None
    differing = [name for name in settings if theirs.get(name) != settings[name]]
    if (folder / "tracks").exists():
        if not differing:
            return True
        if not overwrite:
            raise DriftError(
                f"{folder} holds an unfinished simulation with other settings ({differing[0]}). "
                "Repeat that call to finish it, choose another path, or start afresh with "
                "overwrite=True (--overwrite on the command line)."
            )
    _remove(folder)
    return False


def _begin(folder: Path, tracks: xr.Dataset, settings: dict[str, str]) -> None:
    with atomic_write(folder) as draft:
        store = draft / "tracks"
        tracks.drop_vars(_SIMULATED).to_zarr(store, zarr_format=2)
        later = tracks[list(_SIMULATED)].drop_vars(list(tracks.coords))
        later.to_zarr(store, mode="a", compute=False, zarr_format=2)
        (draft / "checkpoints").mkdir()
        (draft / "group").mkdir()
        for name in _ROOT_METADATA:
            (store / name).replace(draft / "group" / name)
        (draft / "run.json").write_text(json.dumps(settings))


def _write_chunk(
    folder: Path, plan: Plan, chunk: slice, releases: Releases, model: Fitted, water: Water
) -> None:
    """Run and write a chunk's remaining legs. Running it twice does no harm."""
    import zarr

    if not folder.exists():
        raise DriftError(f"A worker cannot see {folder}. Give a path on a shared file system.")
    arrays = {
        n: zarr.open_array(folder / "tracks" / n, mode="r+", zarr_format=2) for n in _SIMULATED
    }
    checkpoint = folder / "checkpoints" / f"{chunk.start}.npz"
    done, particles = _read_checkpoint(checkpoint) or (0, release(plan, chunk, releases, model))
    for count, leg in enumerate(plan.legs[done:], start=done + 1):
        lon, lat, particles = run_leg(plan, chunk, leg, model, water, particles)
        try:
            arrays["lon"][chunk, leg], arrays["lat"][chunk, leg] = lon, lat
            for name in _COUNTS:
                arrays[name][chunk] = getattr(particles, name)
        except OSError as error:
            raise DriftError(
                f"Cannot write to {folder}: {error.strerror or error}. Make room there, and "
                "repeat the call to carry on."
            ) from error
        with atomic_write(checkpoint, overwrite=True) as draft:
            np.savez(draft, legs=count, **particles._asdict())


def _read_checkpoint(checkpoint: Path) -> tuple[int, Particles] | None:
    """The legs done and the particles after them, or None to start the chunk again."""
    try:
        with checkpoint.open("rb") as file, np.load(file) as saved:
            return int(saved["legs"]), Particles(*(saved[name] for name in Particles._fields))
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None


def _finish(folder: Path, target: Path, overwrite: bool) -> None:
    store = folder / "tracks"
    for stray in list(store.rglob("*.partial")):  # Zarr's own drafts, from a write that was killed.
        stray.unlink()
    for name in _ROOT_METADATA:
        shutil.copyfile(folder / "group" / name, store / name)
    check_writable(target, overwrite=overwrite)  # While a refusal still loses nothing.
    with atomic_write(target, overwrite=overwrite) as draft:
        store.replace(draft)
    _remove(folder)


def _remove(folder: Path) -> None:
    """Rename it first, so that a kill cannot leave checkpoints that outlive their arrays."""
    with tempfile.TemporaryDirectory(prefix=".xdrift-", dir=folder.parent) as scratch:
        folder.replace(Path(scratch) / folder.name)


def _checksum(value: Any) -> str:
    """A digest of nested dataclasses and arrays that is the same in every process."""
    if isinstance(value, np.ndarray):
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif dataclasses.is_dataclass(value):
        return _checksum([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, Mapping):
        return _checksum(sorted(value.items()))
    elif isinstance(value, tuple | list):
        content = " ".join(map(_checksum, value)).encode()
    else:
        content = repr(value.item() if isinstance(value, np.generic) else value).encode()
    return hashlib.sha256(content).hexdigest()
