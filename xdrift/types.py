"""The types of arrays, and the named unions that users give for places, regions and dates."""

import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import geopandas
    import regionmask

Array: TypeAlias = NDArray[Any]
"""A NumPy array, or a CuPy one, which has the same interface."""

Index: TypeAlias = Array | slice
Values: TypeAlias = Array | float
"""One number for each point, or one for all."""

Degrees: TypeAlias = ArrayLike | xr.DataArray
"""One longitude or latitude, or an array of them."""
DegreeRange: TypeAlias = Sequence[float] | slice
MapAxis: TypeAlias = DegreeRange | Degrees
"""A tuple is a range, a 1-D array is an axis, and a DataArray broadcasts by dimension name."""

Date: TypeAlias = str | datetime.date | np.datetime64
Dates: TypeAlias = Date | Sequence[Date] | ArrayLike | xr.DataArray
Period: TypeAlias = Date | tuple[Date | float | None, Date | float | None] | slice

Covariates: TypeAlias = Mapping[str, ArrayLike | xr.DataArray]
Past: TypeAlias = Sequence[tuple[Degrees, Degrees]] | Array
"""Previous displacements in degrees, the latest first."""

Shapes: TypeAlias = Union[shapely.Geometry, "regionmask.Regions", "geopandas.GeoDataFrame"]
RegionLike: TypeAlias = ArrayLike | Mapping[str, object] | Shapes
"""A box, a list of vertices, GeoJSON, shapes, or the name of one of the paper's regions."""
RegionOrMap: TypeAlias = RegionLike | xr.DataArray
NamedRegions: TypeAlias = Mapping[str, RegionOrMap] | Sequence[RegionOrMap] | Shapes
Land: TypeAlias = bool | str | Shapes | None
