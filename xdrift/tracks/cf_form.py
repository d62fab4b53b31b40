"""The standard form as a CF contiguous ragged array, with names and values that a file can hold."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdrift import cf
from xdrift.tracks.blocks import FIX, FIXES_PER_BLOCK, Block, is_lazy, map_blocks

_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_ENCODING_ATTRS = {
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "coordinates",
    "dtype",
}
_TYPED_ATTRS = ("valid_min", "valid_max", "valid_range", "flag_values", "flag_masks")
_POSITION_UNITS = {"degrees_north": "latitude", "degrees_east": "longitude"}


def strings(values: np.ndarray, missing: str | None = "") -> np.ndarray:
    """Strings, from bytes or from a column of mixed kinds with holes."""
    codes, distinct = pd.factorize(values.astype(object).ravel())
    words = [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in distinct]
    return np.array([*words, missing], object)[codes].reshape(values.shape)


def _lazy_text(values: Any) -> Any:
    """Strings of a fixed width, which xarray can store without loading them all first."""
    text = values.map_blocks(strings, dtype=object)
    width = text.map_blocks(np.vectorize(len, otypes=[int]), dtype=int).max().compute()
    return text.astype(f"U{max(width, 1)}")


def as_cf(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset to hand to xarray's writers."""
    names = _storable_names(ds.variables)
    variables: dict[str, xr.Variable] = {}
    for name, variable in ds.variables.items():
        if is_lazy(ds) and "obs" in variable.dims and variable.size:
            variable = variable.chunk(dict.fromkeys(variable.dims, -1) | {"obs": FIXES_PER_BLOCK})
        elif variable.chunks:
            variable = variable.compute()
        data = variable.data
        if data.dtype.kind in "OSTU":
            data = _lazy_text(data) if variable.chunks else strings(data)
        variables[names[name]] = xr.Variable(variable.dims, data, _cf_attrs(name, variable, names))
    units = _TIME_UNITS[exact_time_unit(ds)]
    since = " since 1970-01-01 00:00:00" if ds["time"].dtype.kind == "M" else ""
    variables["time"].encoding = {"units": units + since, "dtype": "int64"}
    attrs = plain_attrs(ds.attrs) | {"Conventions": cf.CONVENTIONS, "featureType": "trajectory"}
    attrs.pop("coordinates", None)
    attrs |= {k: v for k, v in cf.global_attrs("Drifter tracks").items() if not attrs.get(k)}
    return xr.Dataset(variables, attrs=attrs).set_coords(["id", "time"])


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes that every format can hold."""
    kept = {k: v for k, v in attrs.items() if v is not None and not str(k).startswith("_")}
    return {name: _numbers_or_text(kept[key]) for key, name in _storable_names(kept).items()}


def _cf_attrs(name: Any, variable: xr.Variable, names: Mapping[Any, str]) -> dict[str, Any]:
    """A variable's attributes, less those that its reading and cleaning have made untrue."""
    stale = _ENCODING_ATTRS | {"actual_range", "axis"}
    if variable.dtype.kind in "mM":
        stale |= {"units", "calendar"}
    attrs = {key: value for key, value in plain_attrs(variable.attrs).items() if key not in stale}
    for key in attrs.keys() & {"ancillary_variables", "grid_mapping", "cell_measures"}:
        linked = [names[other] for other in str(attrs.pop(key)).split() if other in names]
        attrs |= {key: " ".join(linked)} if linked and key == "ancillary_variables" else {}
    for key in attrs.keys() & _TYPED_ATTRS if variable.dtype.kind in "iuf" else ():
        values = np.asarray(attrs.pop(key))
        # A range of whole numbers on a float was that of the values before they were unpacked.
        if values.dtype.kind == variable.dtype.kind or (
            key.startswith("flag") and values.dtype.kind in "iuf"
        ):
            attrs[key] = values.astype(variable.dtype)[()]
    if axis := _POSITION_UNITS.get(str(attrs.get("units")).replace("degree_", "degrees_")):
        attrs.setdefault("standard_name", axis)
    if not attrs.keys() & {"long_name", "standard_name"}:
        attrs["long_name"] = str(name)
    return attrs


def _storable_names(labels: Collection[Any]) -> dict[Any, str]:
    """Names that netCDF and Zarr both allow, where a table's header was "speed (m/s)"."""
    names: dict[Any, str] = {}
    for label in labels:
        name = re.sub(r"[/\\\x00-\x1f\x7f]|^\W", "_", str(label).strip()) or "_"
        while name in names.values():
            name += "_"
        names[label] = name
    return names


def _numbers_or_text(value: Any) -> Any:
    try:
        numbers = np.asarray(value)
    except ValueError:
        return str(value)
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 1:
        return str(value)
    return numbers.astype(np.int8)[()] if numbers.dtype == bool else value


def exact_time_unit(ds: xr.Dataset) -> str:
    """The `coarsest_unit` of all the fixes."""
    return max(map_blocks(_time_unit_of_block, ds, FIX), key=list(_TIME_UNITS).index)


def _time_unit_of_block(block: Block) -> str:
    return coarsest_unit(block["time"])


def coarsest_unit(time: np.ndarray) -> str:
    """The longest of "s", "ms", "us" and "ns" that holds the times exactly."""
    time = time[~np.isnat(time)]
    return next(u for u in _TIME_UNITS if (time.astype(f"{time.dtype.kind}8[{u}]") == time).all())
