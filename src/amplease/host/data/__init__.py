"""Reads cyclers' exports, MATLAB files and plain tables, and writes columns as CSV."""

from typing import TYPE_CHECKING

from amplease.base.lazy import exports_from
from amplease.host.data.options import ReadOptions

if TYPE_CHECKING:
    from amplease.host.data.columns.headings import Column
    from amplease.host.data.named_columns import Columns, read_columns
    from amplease.host.data.recording import Recording, read_recording
    from amplease.host.data.writing import write_csv
else:
    __getattr__ = exports_from(
        __name__, "columns.headings", "writing", "named_columns", "recording"
    )

__all__ = [
    "Column",
    "Columns",
    "ReadOptions",
    "Recording",
    "read_columns",
    "read_recording",
    "write_csv",
]
