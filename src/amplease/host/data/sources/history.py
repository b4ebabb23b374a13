"""A BMS's history database, with the columns of its CSV export."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from amplease.host.data.columns.headings import Column
from amplease.host.data.columns.layout import Miss
from amplease.host.data.options import ReadOptions
from amplease.host.data.sources.source import Batch, Source
from amplease.host.data.sources.vectors import layout_of
from amplease.host.history.archive import open_archive
from amplease.host.history.period import Period

_HEADINGS = ["time_s", "current_a", "voltage_v", "temperature_c", "soc", "boot"]
_ROWS_AT_ONCE = 50_000
_BYTES_PER_ROW = 100  # Roughly, for the progress bar.


def open_history(path: Path, columns: Sequence[Column], options: ReadOptions) -> Source | Miss:
    layout = layout_of(_HEADINGS, columns, options)
    return layout if isinstance(layout, Miss) else Source(layout, _batches(path), "row {}".format)


def _batches(path: Path) -> Iterator[Batch]:
    """The BMS counts discharge as positive, and cell data counts charge."""
    with open_archive(path, Period()) as archive:
        rows = (
            (at.time_s, -each.current_a, each.voltage_v, each.temperature_c, each.soc, at.boot)
            for at, each in archive.samples()
        )
        first = 1
        while part := list(islice(rows, _ROWS_AT_ONCE)):
            numbers = dict(enumerate(np.array(part, float).T))
            done = (first + len(part)) * _BYTES_PER_ROW / path.stat().st_size
            yield Batch(first + np.arange(len(part)), done, numbers=numbers)
            first += len(part)
