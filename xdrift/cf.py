"""Results as the CF conventions want them, and in a state that xarray's own writers take."""

from typing import Any, TypeVar

import xarray as xr

from xdrift.errors import DriftError
from xdrift.files import Location, PathLike, StorageOptions, atomic_write, locate, write_zarr
from xdrift.version import __version__

CONVENTIONS = "CF-1.10"
DATE_ATTRS = {"standard_name": "time", "long_name": "time"}

Result = TypeVar("Result", xr.Dataset, xr.DataArray)


def conforming(result: Result, title: str) -> Result:
    """Add the global attributes that are missing, and the encodings that CF and Zarr need.

    A DataArray has no global attributes, so it only names its conventions.
    """
    result = evenly_chunked(result).copy(deep=False)
    if isinstance(result, xr.Dataset):
        result.attrs = global_attrs(title) | result.attrs
        variables = dict(result.variables)
    else:
        result.attrs = {**result.attrs, "Conventions": CONVENTIONS}
        variables = {None: result.variable, **result.coords.variables}
    for name, variable in variables.items():
        if variable.dims == (name,) and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None
        elif variable.dtype.kind != "f":  # With no fill value, Zarr 2 reads a hole as stray memory.
            variable.encoding["write_empty_chunks"] = True
    return result


def global_attrs(title: str) -> dict[str, Any]:
    """What CF asks of every file. The history has no date, so that one seed gives one result."""
    return {"Conventions": CONVENTIONS, "title": title, "history": f"Made by xdrift {__version__}"}


def evenly_chunked(result: Result) -> Result:
    """Zarr takes only chunks of one size, but for a shorter last one."""
    if isinstance(result, xr.DataArray):
        return (
            result.copy(deep=False, data=_even(result.variable).data) if result.chunks else result
        )
    even = {name: _even(variable) for name, variable in result.variables.items()}
    changed = {name: v for name, v in even.items() if v is not result.variables[name]}
    return result.assign(changed) if changed else result


def save_result(
    result: xr.Dataset | xr.DataArray,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Location:
    """Write a map, a forecast or another result as CF netCDF or Zarr, whole or not at all.

    Unlike ``DataArray.to_netcdf``, this gives the file the global attributes that CF asks for.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
    path : str or path
        A path or a URL that ends in ``.nc`` or ``.zarr``.
    overwrite : bool, default False
        Replace what is already there.
    storage_options : dict, optional
        For a URL, the settings of its fsspec file system, such as keys.

    Returns
    -------
    pathlib.Path or upath.UPath
        Where it was written.

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> import xdrift
    >>> field = xdrift.tutorial.random_walks_truth(4).diffusivity(resolution=30)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = xdrift.save_result(field, f"{folder}/diffusivity.nc")
    ...     xr.load_dataset(path).attrs["Conventions"]
    'CF-1.10'
    """
    target = locate(path, storage_options)
    if target.suffix.lower() not in (".nc", ".zarr"):
        raise DriftError(f"Cannot tell what to write as {target}: end it in .nc or .zarr.")
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise DriftError(
            f"save_result takes a Dataset or a DataArray, not a {type(result).__name__}. A model "
            "or an operator has a save method of its own."
        )
    title = str(result.attrs.get("long_name", target.stem))
    if isinstance(result, xr.DataArray):
        name = result.name if result.name and result.name not in result.coords else "values"
        result = result.to_dataset(name=name).copy()
        result[name].attrs.pop("Conventions", None)
    ds = conforming(result, title)
    if target.suffix.lower() == ".zarr":
        return write_zarr(ds, target, overwrite=overwrite)
    with atomic_write(target, overwrite=overwrite) as draft:
        ds.to_netcdf(draft, engine="netcdf4")
    return target


def _even(variable: xr.Variable) -> xr.Variable:
    uneven = {
        dim: max(sizes)
        for dim, sizes in variable.chunksizes.items()
        if len(set(sizes[:-1])) > 1 or sizes[-1] > sizes[0] or (len(sizes) > 1 and not sizes[-1])
    }
    return variable.chunk({dim: size or -1 for dim, size in uneven.items()}) if uneven else variable
