"""Networks of the default kind that need no training."""

import functools
from dataclasses import replace
from itertools import pairwise

import numpy as np

from xdrift.density.features import RegionalGrid
from xdrift.density.inputs import NOTHING, Inputs
from xdrift.density.local_statistics import DETAILS
from xdrift.density.multiscale import MultiscaleNetwork
from xdrift.geo.grid import Box
from xdrift.tutorial import global_model


@functools.cache
def default_network(season=False, widths=(16, 16), regional=False):
    """The bundled model's statistics, under random layers in which every input counts."""
    model, rng = global_model(), np.random.default_rng(0)
    statistics = model.density.statistics

    def changed(each):
        values = each.grid.values if season else each.grid.values[..., : DETAILS * each.scales]
        grid = replace(each.grid, values=np.ascontiguousarray(values))
        return replace(
            each, grid=RegionalGrid(Box(150, 210, -20, 40), grid.values) if regional else grid
        )

    grids = tuple(map(changed, statistics.grids))
    statistics = replace(statistics, grids=grids, regressors=statistics.regressors * season)
    bare = MultiscaleNetwork(statistics, Inputs(season=season), ())
    _, inputs, vectors, _ = bare.features(np.zeros(1), np.zeros(1), NOTHING)
    sizes = [len(inputs), *widths, 3 * (6 + vectors.shape[1])]
    layers = tuple(
        tuple(rng.normal(0, 0.15, (out, columns)).astype("f4") for columns in (into, 1))
        for into, out in pairwise(sizes)
    )
    return replace(model, density=replace(bare, layers=layers), attrs={})
