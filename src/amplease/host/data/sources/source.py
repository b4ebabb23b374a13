"""What every kind of file is turned into: a layout, and batches of the wanted cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from amplease.host.data.columns.layout import Layout, is_value

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Batch:
    """Columns are by index. A cell is in `texts`, or it is empty there and is in `numbers`."""

    rows: Indices  # What `Source.place` turns into a line or row for people.
    done: float
    texts: Mapping[int, pa.Array] = field(default_factory=dict)
    numbers: Mapping[int, Floats] = field(default_factory=dict)
    misshapen: Mapping[int, str] = field(default_factory=dict)  # Why, by position in the batch.


@dataclass(frozen=True)
class Source:
    layout: Layout
    batches: Iterator[Batch]
    place: Callable[[int], str]
    notes: tuple[str, ...] = ()
    comma_is_decimal: bool = False  # Where the numbers themselves leave it open.


def wanted_indices(layout: Layout) -> list[int]:
    """The first columns tell records from comments, totals and the rows of outer levels."""
    return sorted({0, *range(layout.indent), *(found.index for found in layout.found.values())})


def overflows(cells: Sequence[str], width: int) -> bool:
    """Whether a row has values beyond the headings, other than a remark that ran on."""
    beyond = [cell for cell in cells[width:] if cell.strip()]
    return bool(beyond) and any(map(is_value, cells[width - 1 :]))
