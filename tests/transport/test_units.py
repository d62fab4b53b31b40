"""The units of a map of releases are obeyed or refused."""

import numpy as np
import pytest
import xarray as xr

from xdrift import DriftError, TransferOperator

STILL = TransferOperator.from_matrix(np.eye(2), [0.5, 1.5], [60.5, 60.5], step=1)
KM2 = STILL.cells.area.sum()


def ones(units):
    return xr.DataArray([[1.0, 1.0]], {"lat": [60.5], "lon": [0.5, 1.5]}, attrs={"units": units})


def after_a_day(**maps):
    end = STILL.push_forward(**{name: ones(units) for name, units in maps.items()}, duration=1)[-1]
    return float(end.sum()), end.units


@pytest.mark.parametrize(
    ("units", "total", "amount"),
    [
        ("", 2, "1"),
        ("kg per cell", 2, "kg"),
        ("1e3 kg", 2000, "kg"),
        ("m3", 2, "m3"),
        *[(u, KM2, "kg") for u in ("kg km**-2", "kg/km²", "kg km⁻²", "kg per km^2", "kg.km-2")],
        ("kg per square kilometre", KM2, "kg"),
        ("items/km2", KM2, "items"),
        ("#/km2", KM2, "count"),
        ("km-2", KM2, "1"),
        ("/km²", KM2, "1"),
        ("t ha-1", 100 * KM2, "t"),
        ("Bq m-2", 1e6 * KM2, "Bq"),
        ("g C cm-2", 1e10 * KM2, "g C"),
        ("degree-2", 2, "1"),
    ],
)
def test_a_field(units, total, amount):
    assert after_a_day(field=units) == (pytest.approx(total), amount)


@pytest.mark.parametrize(
    ("units", "total", "amount"),
    [
        ("kg", 2, "kg"),
        ("kg d-1", 2, "kg"),
        ("kg m-2 s-1", 86_400e6 * KM2, "kg"),
        ("kg/m2/s", 86_400e6 * KM2, "kg"),
        ("kg (km2 h)-1", 24 * KM2, "kg"),
        ("tonnes/yr", 2 / 365.25, "tonnes"),
        ("m3 s-1", 2 * 86_400, "m3"),
    ],
)
def test_a_source(units, total, amount):
    assert after_a_day(source=units) == (pytest.approx(total), amount)


@pytest.mark.parametrize(
    "units",
    ["kg m-3", "kg/km", "mm/day", "kg/m2 s", "kg/m2s", "g/kg", "kg/box", "kg s-2", "((", "9**9**9"],
)
def test_what_is_no_amount_is_refused(units):
    with pytest.raises(DriftError, match="units of source"):
        after_a_day(source=units)


def test_a_field_is_no_rate_and_sets_the_unit_of_a_source():
    assert after_a_day(field="kg", source="t/day") == (pytest.approx(2002), "kg")
    with pytest.raises(DriftError, match="source="):
        after_a_day(field="kg s-1")
    with pytest.raises(DriftError, match="cannot be added"):
        after_a_day(field="kg", source="items")
