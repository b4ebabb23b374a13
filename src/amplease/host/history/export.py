"""A history as CSV files."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from amplease.base.files import replacing
from amplease.base.text import printable
from amplease.bms_node.history.layout import SampleRow
from amplease.host.history.archive import Archive, Moment
from amplease.host.history.period import utc

_SAMPLE_COLUMNS = (
    *("time_s", "current_a", "voltage_v", "temperature_c", "soc"),
    *("lowest_a", "highest_a", "net_ah", "boot", "utc"),
)
_EVENT_COLUMNS = ("time_s", "utc", "boot", "event", "kind", "load", "text", "data")
# Also after a semicolon, where a spreadsheet in much of Europe would start a new cell.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@＝＋－＠])""")  # noqa: RUF001


def write_samples(path: Path, archive: Archive) -> None:
    """The BMS counts discharge as positive, and cell data counts charge."""
    rows = (
        (
            f"{at.time_s:.3f}",
            _number(-sample.current_a),
            _number(sample.voltage_v),
            _number(sample.temperature_c),
            _number(sample.soc),
            _number(-sample.max_a),
            _number(-sample.min_a),
            _number(-discharged_c / 3600, digits=12),
            at.boot,
            utc(at.wall_s),
        )
        for at, sample, discharged_c in _with_running_count(archive)
    )
    _write(path, _SAMPLE_COLUMNS, rows)


def _with_running_count(archive: Archive) -> Iterator[tuple[Moment, SampleRow, float]]:
    """Up to each sample's middle. Unlike the current, this can be summed across an outage."""
    before_c = 0.0
    for at, sample in archive.samples():
        yield at, sample, before_c + sample.counted_c / 2
        before_c += sample.counted_c


def write_events(path: Path, archive: Archive) -> None:
    rows = (
        (
            f"{at.time_s:.3f}",
            utc(at.wall_s),
            at.boot,
            _text(event.event),
            _text(data.get("kind") or data.get("fault") or data.get("reason") or ""),
            _text(data.get("name") or ", ".join(data.get("loads", ()))),
            _text(event.text),
            json.dumps(data).replace(";", "\\u003b"),
        )
        for at, event, data in archive.events()
    )
    _write(path, _EVENT_COLUMNS, rows)


def _write(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(rows)


def _number(value: float | None, digits: int = 7) -> str:
    return "" if value is None else f"{value + 0.0:.{digits}g}"  # Adding zero turns -0 into 0.


def _text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return _FORMULA.sub(r"\1'", printable(text))
