"""A table of points from a .npy file or from any table, and the chosen rows back to a file."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from amplease.base.errors import InputError
from amplease.base.files import replacing
from amplease.base.text import describe
from amplease.host.data import ReadOptions, write_csv
from amplease.host.data.all_columns import Numbers, read_numbers
from amplease.host.subset.space import Indices, as_table


def read_points(
    path: Path, choices: Sequence[str], options: ReadOptions, progress: Callable[[float], None]
) -> Numbers:
    if path.suffix.lower() in (".toml", ".json", ".html"):  # Their numbers can pass for rows.
        raise InputError(f"{path}: is no table of points")
    if not _is_npy(path):
        return read_numbers(path, choices, options, progress)
    try:
        # Mapped, so that a header which claims terabytes costs nothing. It never unpickles.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, OverflowError, SyntaxError) as error:
        cause = "it holds Python objects" if "bject" in str(error) else describe(error)
        raise InputError(f"{path}: is not a whole .npy array of numbers: {cause}") from None
    width = array.shape[1] if array.ndim == 2 else 1
    for choice in choices:
        if not (choice.isdecimal() and len(choice) < 10 and 1 <= int(choice) <= width):
            raise InputError(f"--column {choice}: the columns of {path} are numbered 1 to {width}")
    columns = list(dict.fromkeys(map(int, choices)))
    if columns and array.ndim == 2:
        array = array[:, [n - 1 for n in columns]]
    try:
        table = as_table(array)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Numbers(table, tuple(f"column {n}" for n in columns or range(1, width + 1)))


def write_rows(path: Path, points: Numbers, indices: Indices) -> None:
    """A .csv or .txt file gets the values beside the indices. Any other is a .npy vector."""
    if path.suffix.lower() not in (".csv", ".txt"):
        _write_npy(path, indices.astype(np.int64))
        return
    columns: dict[str, ArrayLike] = {"index": indices}
    for heading, values in zip(points.headings, points.values[indices].T, strict=True):
        while heading in columns:
            heading += "_"
        columns[heading] = values.astype(float)
    write_csv(path, columns)


def write_points(path: Path, points: Numbers, progress: Callable[[float], None]) -> None:
    """A .npy file is an array, and any other is CSV."""
    if path.suffix.lower() == ".npy":
        _write_npy(path, points.values)
    else:
        write_csv(path, dict(zip(points.headings, points.values.T, strict=True)), progress)


def _write_npy(path: Path, values: ArrayLike) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.save(file, values, allow_pickle=False)


def _is_npy(path: Path) -> bool:
    """By content. Whatever is wrong with the path, the table reader says it."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(6)
    except OSError:
        return False
    if start != b"\x93NUMPY" and path.suffix.lower() in (".npy", ".npz", ".pkl", ".pickle"):
        raise InputError(f"{path}: is not a .npy array; save one with numpy.save")
    return start == b"\x93NUMPY"
