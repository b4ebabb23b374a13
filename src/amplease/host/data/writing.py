"""Writes columns of numbers as CSV."""

import csv
import io
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import ArrayLike

from amplease.base.files import replacing

_ROWS_AT_ONCE = 200_000


def write_csv(
    path: str | Path,
    columns: Mapping[str, ArrayLike],
    progress: Callable[[float], None] | None = None,
) -> None:
    """Write the file whole or not at all. Numbers read back exactly, and NaN is an empty cell."""
    path = Path(path)
    arrays = {heading: np.asarray(values) for heading, values in columns.items()}
    shapes = {values.shape for values in arrays.values()}
    if [len(shape) for shape in shapes] != [1]:
        raise ValueError("the columns must be vectors of one length")
    if any(values.dtype.kind not in "fiu" for values in arrays.values()):
        raise ValueError("the columns must hold numbers")
    (rows,) = shapes.pop()
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(_never_a_formula, arrays))
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(header.getvalue().encode())
        for start in range(0, rows, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, rows)
            # Adding 0 turns -0.0 into 0.0.
            part = [pa.array(v[start:stop] + 0, from_pandas=True) for v in arrays.values()]
            pyarrow.csv.write_csv(
                pa.table(part, names=list(arrays)),
                file,
                pyarrow.csv.WriteOptions(include_header=False, batch_size=_ROWS_AT_ONCE),
            )
            if progress:
                progress(stop / rows)


def _never_a_formula(heading: str) -> str:
    return f"'{heading}" if heading.startswith(("=", "+", "-", "@", "\t", "\r")) else heading
