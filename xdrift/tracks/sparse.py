"""Sparse histograms, which stay small while many of them are added up."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from xdrift.tracks.blocks import run_starts

Counts = tuple[np.ndarray, np.ndarray]
"""Ascending bin numbers, and the count in each."""

_VALUES_PER_CHUNK = 4_000_000


def count(bins: np.ndarray, weights: np.ndarray | None = None) -> Counts:
    """How often each bin occurs, or the sum of its ``weights``."""
    if weights is not None:
        return add((bins, weights.astype(float)))
    bins = np.sort(bins)
    first = np.flatnonzero(run_starts(bins))
    return bins[first], np.diff(first, append=bins.size).astype(np.int32)


def add(*parts: Counts) -> Counts:
    """The sum of histograms."""
    bins, counts = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(bins, kind="stable")  # Merges the sorted runs in linear time.
    bins = bins[order]
    first = np.flatnonzero(run_starts(bins))
    return bins[first], np.add.reduceat(counts[order], first, dtype=counts.dtype)


def dense(sparse: Counts, shape: tuple[int, ...]) -> np.ndarray:
    """A histogram as an array, whose flat indices are the bins."""
    values = np.zeros(shape, sparse[1].dtype)
    values.ravel()[sparse[0]] = sparse[1]
    return values


def lazy_sum(
    groups: list[tuple[list[Any], int]], shape: tuple[int, int], dtype: type = np.int32
) -> Any:
    """A Dask array of shape (time, *shape), from delayed histograms over those three axes.

    Each group is a list of histograms to add up, and the number of times that they cover.
    """
    import dask
    import dask.array as da

    cells = math.prod(shape)
    stride = max(1, _VALUES_PER_CHUNK // cells)
    chunks = []
    for histograms, times in groups:
        starts = range(0, times, stride)
        parts = [dask.delayed(_slabs)(part, stride * cells, len(starts)) for part in histograms]
        while len(parts) > 1:
            parts = [dask.delayed(_add_slabs)(*couple) for couple in _couples(parts)]
        for number, start in enumerate(starts):
            chunk = (min(stride, times - start), *shape)
            values = dask.delayed(dense)(parts[0][number], chunk)
            chunks.append(da.from_delayed(values, chunk, dtype))
    return da.concatenate(chunks)


def _slabs(sparse: Counts, size: int, slabs: int) -> list[Counts]:
    """Cut a histogram into the chunks of the result, where 32 bits can number the bins."""
    bins, counts = sparse
    cuts = np.searchsorted(bins, np.arange(1, slabs) * size)
    local = (bins % size).astype(np.int32)
    return list(zip(np.split(local, cuts), np.split(counts, cuts), strict=True))


def _add_slabs(*parts: list[Counts]) -> list[Counts]:
    return [add(*slab) for slab in zip(*parts, strict=True)]


def _couples(items: list[Any]) -> Iterator[list[Any]]:
    return (items[start : start + 2] for start in range(0, len(items), 2))
