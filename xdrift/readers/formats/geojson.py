"""GeoJSON: features of points, or of lines with a time for each vertex."""

import re
from itertools import chain
from typing import Any

from xdrift.errors import DriftError
from xdrift.readers import names
from xdrift.readers.formats import nested
from xdrift.readers.tables import geometry, strings
from xdrift.readers.tables.table import Table


def as_fields(node: nested.Fields) -> nested.Fields:
    """A feature or a point as plain fields with ``lon`` and ``lat``. Others stay the same."""
    kind = node.get("type")
    if kind == "FeatureCollection":
        return {key: node[key] for key in ("features", "crs") if key in node}
    if kind == "Point" and "coordinates" in node:
        return {"lon": _ordinate(node["coordinates"], 0), "lat": _ordinate(node["coordinates"], 1)}
    if kind != "Feature":
        return node
    shape, fields = _mapping(node.get("geometry")), _mapping(node.get("properties"))
    fields |= _mapping(fields.pop("coordinateProperties", None))
    fields = {name: value for name, value in fields.items() if not nested.is_position(name)}
    kind, points = shape.get("type"), shape.get("coordinates")
    if kind is None:  # A point, which has been converted already, or no geometry at all.
        return fields | {"lon": None, "lat": None} | shape
    if kind not in ("LineString", "MultiLineString", "MultiPoint") or not isinstance(points, list):
        return {}
    if kind == "MultiLineString":
        points, fields = _chained(points), {k: _chained(v) for k, v in fields.items()}
    if "id" in node and not any(names.likelihood(name, "id") for name in fields):
        fields["id"] = node["id"]
    timed = nested.has_time({name: v for name, v in fields.items() if nested.is_vector(v)})
    # Some programs put the time after the height.
    places = {"lon": 0, "lat": 1} | (
        {} if timed or not points or _ordinate(points[0], 3) is None else {"time": 3}
    )
    return fields | {name: [_ordinate(point, n) for point in points] for name, n in places.items()}


def unproject(table: Table, document: nested.Fields) -> None:
    """Convert from the projection that GDAL and older programs name in a member ``crs``."""
    stated = _mapping(_mapping(document.get("crs")).get("properties"))
    name = str(stated.get("name") or (f"EPSG:{stated['code']}" if "code" in stated else ""))
    if not name or name.endswith("CRS84") or not {"lon", "lat"} <= set(table.columns):
        return
    if not (code := re.search(r"(?i)EPSG\b.*\D(\d{4,6})$", name[:200])):
        raise DriftError(
            f"The projection {name[:200]!r} is not an EPSG code. Open the file with GeoPandas, and "
            "pass the GeoDataFrame."
        )
    x, y = (strings.numbers(table.columns[role]) for role in ("lon", "lat"))
    geometry.set_positions(table, x, y, f"EPSG:{code[1]}")


def _mapping(value: Any) -> nested.Fields:
    return value if isinstance(value, dict) else {}


def _ordinate(point: Any, place: int) -> Any:
    value = point[place] if isinstance(point, list) and len(point) > place else None
    return None if isinstance(value, list | dict) else value


def _chained(value: Any) -> Any:
    in_parts = isinstance(value, list) and all(isinstance(part, list) for part in value)
    return list(chain.from_iterable(value)) if in_parts else value
