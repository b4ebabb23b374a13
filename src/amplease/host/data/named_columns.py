"""Reads any named columns of numbers, such as an OCV table or a speed trace."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from amplease.host.data.columns.headings import Column
from amplease.host.data.columns.vocabulary import BY_KEY
from amplease.host.data.options import DEFAULTS, ReadOptions
from amplease.host.data.sources.source import Floats
from amplease.host.data.table import read_table
from amplease.host.data.timeline import seconds_of


@dataclass(frozen=True)
class Columns:
    values: Mapping[str, Floats]  # By key. An optional column may be absent, or hold NaN.
    assumptions: tuple[str, ...]


def read_columns(
    path: str | Path,
    columns: Sequence[Column | str],
    options: ReadOptions = DEFAULTS,
    *,
    progress: Callable[[float], None] | None = None,
) -> Columns:
    """Read columns in the order of the file's rows, in the units that their `Column` asks for.

    A string stands for the column of that heading. `time_s`, `current_a`, `voltage_v` and `soc`
    are also found under their other usual names and units.
    """
    path = Path(path)
    wanted = [BY_KEY.get(c, Column(c)) if isinstance(c, str) else c for c in columns]
    if not any(column.required and column.gaps == "drop" for column in wanted):
        raise ValueError("at least one column must be required in every row")
    wanted = [c if c.required or c.gaps != "drop" else replace(c, gaps="keep") for c in wanted]
    table = read_table(path, wanted, options, progress)
    values = {}
    for key, found in table.found.items():
        named_with_unit = found.name == key and key in BY_KEY
        if found.column.kind == "time" and (key in table.clocks or not named_with_unit):
            values[key] = seconds_of(table, key, options)
            continue
        values[key] = table.values[key] * found.size
        if found.column is BY_KEY["soc"] and not found.unit and values[key].max() > 2:
            values[key] /= 100
            table.notes.append(f"Read {table.heading(key)} in percent, as it goes far above 1.")
        elif found.column.units and not found.unit and found.name != key:
            table.notes.append(f"{table.heading(key)} has no unit: took it as {key}.")
    return Columns(values, tuple(table.notes))
