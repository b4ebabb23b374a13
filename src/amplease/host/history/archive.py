"""A history opened for reading, with all its boots on one time axis."""

import heapq
import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.json_form import Json
from amplease.base.text import describe
from amplease.bms_node.config import BmsConfig
from amplease.bms_node.history import file, layout
from amplease.bms_node.history.layout import SampleRow
from amplease.host.history.counting import with_counted_current
from amplease.host.history.period import Period
from amplease.protocol.events import BMS_EVENTS, Event, read_event

_MARGIN_S = 7200.0
_SHORTEST_OUTAGE_S = 1.0
_LONGEST_OUTAGE_S = 5 * 365 * 86400.0  # Beyond this, one of the two clocks was never set.


class Moment(NamedTuple):
    time_s: float  # From the period's first record. It never runs backwards.
    wall_s: float
    boot: int


class StoredEvent(NamedTuple):
    at: Moment
    event: Event
    data: Json  # As it was stored, with any keys of a later release.


@dataclass(frozen=True)
class _Boot:
    shift_s: float  # From its monotonic clock to the common axis.
    wall_offset_s: float
    last_s: float
    from_s: float  # The part of it that is in the period.
    to_s: float


class Archive:
    def __init__(self, path: Path, database: sqlite3.Connection, period: Period) -> None:
        self.path = path
        self._database = database
        self._boots = _line_up(database, period)
        self.saved = file.checked_state(database)
        self._origin_s = 0.0
        firsts = next(self.samples(), None), next(self.events(), None)
        self.start = min((first[0] for first in firsts if first), default=None)
        if self.start:
            self._origin_s, self.start = self.start.time_s, self.start._replace(time_s=0.0)

    def samples(self) -> Iterator[tuple[Moment, SampleRow]]:
        table = self._database.execute("SELECT * FROM samples ORDER BY rowid")
        for number, rows in groupby(table, key=lambda row: row[0]):
            boot = self._boots[number]
            # A little beyond the period, for the pulses on either side of its ends.
            from_s, to_s = boot.from_s - _MARGIN_S, boot.to_s + _MARGIN_S
            near = (SampleRow(*row[1:]) for row in rows if from_s <= row[1] < to_s)
            for sample in with_counted_current(near):
                if boot.from_s <= sample.t_s < boot.to_s:
                    yield self._moment(number, sample.t_s), sample

    def events(self, *, earlier: bool = False) -> Iterator[StoredEvent]:
        """With `earlier`, also what its boots did before the period, at negative times."""
        tables = [
            self._database.execute(f"SELECT * FROM {table} ORDER BY rowid")
            for table in ("events", "alarms")
        ]
        for number, _, t_s, event, text, data in heapq.merge(*tables):
            boot = self._boots[number]
            if boot.from_s <= (boot.last_s if earlier else t_s) and t_s < boot.to_s:
                at = self._moment(number, t_s)
                if t_s >= boot.from_s or at.time_s < 0:
                    keys = json.loads(data)
                    table = {"t_s": t_s, "event": event, "text": text, **keys}
                    yield StoredEvent(at, read_event(table, BMS_EVENTS), keys)

    def end_of_boot_s(self, number: int) -> float:
        boot = self._boots[number]
        return self._moment(number, min(boot.last_s, boot.to_s)).time_s

    def _moment(self, number: int, t_s: float) -> Moment:
        boot = self._boots[number]
        return Moment(t_s + boot.shift_s - self._origin_s, t_s + boot.wall_offset_s, number)


def locate(source: Path) -> Path:
    """The history that a state folder, a BMS's config or the file itself stands for."""
    try:
        if source.is_dir():
            path = source / layout.FILE_NAME
        else:
            with source.open("rb") as opened:
                is_database = opened.read(6) == b"SQLite"
            if is_database or source.suffix.lower() in (".db", ".sqlite", ".sqlite3"):
                return source
            state_dir = toml_file.load(BmsConfig, source).state_dir
            if state_dir is None:
                raise InputError(f"{source}: has no state_dir, so that BMS keeps no history")
            path = state_dir / layout.FILE_NAME
        if not path.exists():
            raise InputError(f"{path}: does not exist; a BMS makes it when it first runs")
    except OSError as error:
        raise InputError(f"{error.filename or source}: cannot be read: {describe(error)}") from None
    return path


@contextmanager
def open_archive(path: Path, period: Period) -> Iterator[Archive]:
    """One snapshot, even while the BMS is writing."""
    try:
        with closing(file.open_to_read(path)) as database:
            database.execute("BEGIN")
            with file.history_errors():
                archive = Archive(path, database, period)
            yield archive
    except file.DamagedError as error:
        raise InputError(f"{path}: is not a whole amplease history: {error}") from None
    except (file.HistoryError, sqlite3.Error, json.JSONDecodeError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None


def _line_up(database: sqlite3.Connection, period: Period) -> dict[int, _Boot]:
    """Between boots of one kernel the outage is exact. Otherwise only the wall clock knows it."""
    rows = database.execute("SELECT * FROM boots ORDER BY boot").fetchall()
    shifts_s, end_s = [], 0.0
    before_clock, before_last_s, before_wall_s = "", math.inf, math.inf
    for _, clock, first_s, last_s, offset_s in rows:
        if clock and clock == before_clock and first_s >= before_last_s:
            outage_s = first_s - before_last_s
        else:
            outage_s = first_s + offset_s - before_wall_s
            if not _SHORTEST_OUTAGE_S < outage_s < _LONGEST_OUTAGE_S:
                outage_s = _SHORTEST_OUTAGE_S
        shifts_s.append(end_s + outage_s - first_s)
        end_s = last_s + shifts_s[-1]
        before_clock, before_last_s, before_wall_s = clock, last_s, last_s + offset_s
    return {
        number: _Boot(
            shift_s,
            offset_s,
            last_s,
            max(period.since_s - offset_s, end_s - period.last_s - shift_s),
            period.until_s - offset_s,
        )
        for (number, _, _, last_s, offset_s), shift_s in zip(rows, shifts_s, strict=True)
    }
