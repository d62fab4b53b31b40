"""The map of how many drifters stand behind a model's other maps."""

from typing import Unpack

import xarray as xr

from xdrift.analysis.fields import MapOptions, Statistic, Variable, map_statistic, model_map
from xdrift.density.fitted import Fitted
from xdrift.errors import DriftError
from xdrift.types import Array

FEW_DRIFTERS = 3
"""Plots hatch where fewer independent drifters than this passed."""


@model_map
def sampling(model: Fitted, **options: Unpack[MapOptions]) -> xr.Dataset:
    """Map how many independent drifters passed each place, and the model's resolution there.

    Returns
    -------
    xarray.Dataset
        Lazy ``drifters`` and ``resolution_km``. The drifters are those that passed within
        ``attrs["radius_km"]``, and any that travelled together count as one. The resolution is
        the standard deviation of the Gaussian kernel over which the mean flow is averaged. Both
        are for the whole record, whatever the season.

    Examples
    --------
    >>> model = xdrift.tutorial.global_model()
    >>> K = model.diffusivity().where(model.sampling().drifters >= 10)
    """
    if model.sampled is None:
        raise DriftError(
            'Only a network of the "fast" recipe, fitted by xdrift 0.2 or later, records its '
            "sampling. Fit it again with ds.drift.fit(), or count with ds.drift.coverage()."
        )
    variables = {
        "drifters": Variable(
            f"independent drifters within {model.sampled.radius_km:.3g} km", "1", "amount"
        ),
        "resolution_km": Variable("resolution", "km"),
    }
    result = map_statistic(Statistic(_sampling, variables, of_model=True), model, **options)
    return result.assign_attrs(radius_km=model.sampled.radius_km)


def _sampling(lon: Array, lat: Array, model: Fitted) -> tuple[Array, Array]:
    assert model.sampled is not None
    return model.sampled.at(lon, lat)
