"""A table's distinct, finite rows in the unit cube, turned onto their principal axes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats

Indices = NDArray[np.intp]

MAX_COLUMNS = 64
MAX_VALUES = 400_000_000
_BLOCK_ROWS = 16_384  # Small enough for the processor's cache.


@dataclass(frozen=True)
class Space:
    points: Floats  # Turning changes no distance and no volume.
    rows: Indices  # Each point's row in the table.
    columns: tuple[int, ...]  # Those that vary.
    rotation: Floats  # From the unit cube.
    warnings: tuple[str, ...]


def blocks(count: int) -> Iterator[slice]:
    return (slice(at, at + _BLOCK_ROWS) for at in range(0, count, _BLOCK_ROWS))


def as_table(points: ArrayLike) -> NDArray[Any]:
    """One row for each point. A vector is a table of one column."""
    table = np.asarray(points)
    if table.dtype.kind not in "fiub":
        raise InputError(f"the points must be real numbers, not {table.dtype}")
    if table.ndim not in (1, 2) or table.size == 0:
        raise InputError(f"the points must be a table with rows, not of shape {table.shape}")
    table = table.reshape(len(table), -1)
    if table.shape[1] > MAX_COLUMNS:
        raise InputError(
            f"has {table.shape[1]:,} columns, over the limit of {MAX_COLUMNS}; each row must be "
            "one point, and --column picks some columns"
        )
    if table.size > MAX_VALUES:
        raise InputError(f"has more than the limit of {MAX_VALUES:,} values")
    return table


def make_space(points: ArrayLike, names: Sequence[str] = ()) -> Space:
    table = as_table(points)
    names = names or [f"column {n + 1}" for n in range(table.shape[1])]
    rows, warnings = _usable_rows(table, names)
    lows, highs = zip(*(extremes(part) for _, part in _parts(table, rows)), strict=True)
    # In halves, as the span between two finite numbers can overflow.
    low, high = np.min(lows, axis=0) / 2, np.max(highs, axis=0) / 2
    varies = high > low
    if not varies.all():
        constant = ", ".join(name for name, kept in zip(names, varies, strict=True) if not kept)
        warnings.append(f"left out of all distances, as constant: {constant}")
    unit = np.zeros((len(rows), max(1, varies.sum())))
    if varies.any():
        for block, part in _parts(table, rows):
            unit[block] = (part[:, varies] / 2 - low[varies]) / (high - low)[varies]
    rotation = np.linalg.eigh(covariance(unit)[1])[1][:, ::-1]
    # LAPACK leaves each axis's sign open.
    rotation = rotation * np.sign(rotation[abs(rotation).argmax(axis=0), range(len(rotation))])
    for block in blocks(len(unit)):
        unit[block] = unit[block] @ rotation
    return Space(unit, rows, tuple(np.flatnonzero(varies).tolist()), rotation, tuple(warnings))


def extremes(points: Floats) -> tuple[Floats, Floats]:
    """Each column's least and greatest. NumPy is ten times faster along rows."""
    parts = (np.ascontiguousarray(points[block].T) for block in blocks(len(points)))
    lows, highs = zip(*((part.min(axis=1), part.max(axis=1)) for part in parts), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def covariance(points: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance, without a copy of the points."""
    parts = [points[block] for block in blocks(len(points))]
    mean = np.sum([np.ones(len(part)) @ part for part in parts], axis=0) / len(points)
    centred = (part - mean for part in parts)
    return mean, np.sum([part.T @ part for part in centred], axis=0) / len(points)


def fingerprints(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A hash of each row, by SplitMix64's mixing."""
    keys = np.zeros(len(words), np.uint64)
    for column in words.T:
        keys += column + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            keys ^= keys >> np.uint64(shift)
            keys *= np.uint64(factor)
        keys ^= keys >> np.uint64(31)
    return keys


def _parts(table: NDArray[Any], rows: Indices) -> Iterator[tuple[slice, Floats]]:
    for block in blocks(len(rows)):
        part = table[block] if len(rows) == len(table) else table[rows[block]]
        yield block, np.asarray(part, float) + 0.0  # Adding 0 turns -0.0 into 0.0.


def _usable_rows(table: NDArray[Any], names: Sequence[str]) -> tuple[Indices, list[str]]:
    rows, warnings = np.arange(len(table)), []
    keys, finite = np.empty(len(table), np.uint64), np.ones(len(table), bool)
    spoiled = np.zeros(table.shape[1], bool)
    for block, part in _parts(table, rows):
        keys[block] = fingerprints(part.view(np.uint64))
        if not (usable := np.isfinite(part)).all():
            finite[block], spoiled = usable.all(axis=1), spoiled | ~usable.all(axis=0)
    if spoiled.any():
        where = ", ".join(name for name, bad in zip(names, spoiled, strict=True) if bad)
        if not finite.any():
            raise InputError(f"every row has an empty or non-finite value, in {where}")
        warnings.append(
            f"left out {(~finite).sum():,} of the rows for an empty or non-finite value, in "
            f"{where}; the first has index {finite.argmin()}"
        )
        rows, keys = rows[finite], keys[finite]
    if not np.diff(np.sort(keys)).all():
        order = np.argsort(keys)
        starts = np.flatnonzero(np.r_[True, np.diff(keys[order]) != 0])
        warnings.append(f"left out {len(rows) - len(starts):,} of the rows for repeating another")
        rows = rows[np.sort(np.minimum.reduceat(order, starts))]
    return rows, warnings
