"""The history's tables, and the rows and the state that go into them."""

import json
import zlib
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from amplease.base.json_form import from_json, to_json
from amplease.base.schema import Limits
from amplease.bms_node.saved import Saved

FILE_NAME = "history.db"
APPLICATION_ID = int.from_bytes(b"AMPL")
VERSION = 1

_EVENT_COLUMNS = """(
    boot INTEGER NOT NULL, number INTEGER NOT NULL, t_s REAL NOT NULL,
    event TEXT NOT NULL, text TEXT NOT NULL, data TEXT NOT NULL
)"""

# Rows are only appended, so rowid is their order and no table needs an index.
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE state (json TEXT NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE boots (
    boot INTEGER PRIMARY KEY, clock TEXT NOT NULL,
    first_s REAL NOT NULL, last_s REAL NOT NULL, wall_offset_s REAL NOT NULL
);
CREATE TABLE samples (
    boot INTEGER NOT NULL, t_s REAL NOT NULL, span_s REAL NOT NULL,
    current_a REAL NOT NULL, min_a REAL NOT NULL, max_a REAL NOT NULL,
    granted_min_a REAL NOT NULL, granted_max_a REAL NOT NULL,
    voltage_v REAL, temperature_c REAL, soc REAL, counted_c REAL NOT NULL,
    last_pulse_s REAL, first_pulse_s REAL, first_pulse_c REAL NOT NULL
);
CREATE TABLE events {_EVENT_COLUMNS};
CREATE TABLE alarms {_EVENT_COLUMNS};
"""

SAMPLE_BYTES = 120
EVENT_BYTES = 32  # Beside its text and data.


@dataclass(frozen=True)
class HistorySettings:
    """The `[history]` table."""

    sample_s: Annotated[int, Limits(1, 3600)] = 10
    max_mib: Annotated[int, Limits(4, 1024)] = 64


class SampleRow(NamedTuple):
    """Means over `span_s`, whose middle is `t_s`. Discharge is positive."""

    t_s: float
    span_s: float
    current_a: float
    min_a: float
    max_a: float
    granted_min_a: float
    granted_max_a: float
    voltage_v: float | None
    temperature_c: float | None
    soc: float | None
    counted_c: float
    last_pulse_s: float | None = None
    first_pulse_s: float | None = None
    first_pulse_c: float = 0.0

    @property
    def size(self) -> int:
        return SAMPLE_BYTES


class EventRow(NamedTuple):
    """An event. `number` orders those of one boot, across `events` and `alarms`."""

    number: int
    t_s: float
    event: str
    text: str
    data: str

    @property
    def size(self) -> int:
        return EVENT_BYTES + len(self.text.encode()) + len(self.data)


Row = SampleRow | EventRow


@dataclass(frozen=True)
class Batch:
    """One transaction."""

    state: str
    now_s: float
    wall_s: float
    rows: dict[str, list[Row]]  # By table.


def encode_state(saved: Saved) -> str:
    return json.dumps(to_json(saved))


def checksum(state: str) -> int:
    """SQLite checks its own structure, but would not notice a changed digit."""
    return zlib.crc32(state.encode())


def decode_state(state: object, crc: object) -> Saved:
    if not isinstance(state, str) or checksum(state) != crc:
        raise ValueError("the gauge's checksum is wrong")
    return from_json(Saved, json.loads(state))
