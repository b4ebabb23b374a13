"""Reads cyclers' exports, MATLAB files and plain tables, and writes columns as CSV."""

import importlib
from typing import TYPE_CHECKING

from amplease.host.data.options import ReadOptions

if TYPE_CHECKING:
    from amplease.host.data.headings import Column
    from amplease.host.data.named_columns import Columns, read_columns
    from amplease.host.data.recording import Recording, read_recording
    from amplease.host.data.writing import write_csv

__all__ = [
    "Column",
    "Columns",
    "ReadOptions",
    "Recording",
    "read_columns",
    "read_recording",
    "write_csv",
]

# Imported on first use, so that a command can declare `--read` without loading numpy.
_HOMES = {
    "Column": "headings",
    "Columns": "named_columns",
    "read_columns": "named_columns",
    "Recording": "recording",
    "read_recording": "recording",
    "write_csv": "writing",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
