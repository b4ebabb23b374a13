"""The rows that wait for the disk, bounded in rate and in size."""

import itertools
import json
import math
from collections import Counter, deque

from amplease.bms_node.history.layout import EventRow, Row
from amplease.protocol.events import Anomaly, Event, FaultChanged, LeftOut

EVENTS_PER_MINUTE = 600  # Of each kind, so that a flood of refusals hides no grant.
TABLE_BYTES = 256 * 1024
ALARMS = (Anomaly, FaultChanged)
_TIGHT = (",", ":")
_NOT_DATA = ("t_s", "event", "text", "request")


class Backlog:
    def __init__(self) -> None:
        self._rows: dict[str, deque[Row]] = {t: deque() for t in ("samples", "events", "alarms")}
        self._bytes: Counter[str] = Counter()
        self._numbers = itertools.count(1)
        self._this_minute: Counter[str] = Counter()
        self._minute_ends_s = -math.inf
        self._left_out = 0

    @property
    def filling(self) -> bool:
        return max(self._bytes.values(), default=0) > TABLE_BYTES / 2

    def add_event(self, event: Event) -> None:
        if isinstance(event, ALARMS):
            self.add("alarms", self._entry(event))
            return
        if event.t_s >= self._minute_ends_s:
            self._minute_ends_s, self._this_minute = event.t_s + 60, Counter()
        self._this_minute[event.event] += 1
        if self._this_minute[event.event] <= EVENTS_PER_MINUTE:
            self.add("events", self._entry(event))
        else:
            self._left_out += 1

    def add(self, table: str, row: Row) -> None:
        rows = self._rows[table]
        rows.append(row)
        self._bytes[table] += row.size
        while self._bytes[table] > TABLE_BYTES and len(rows) > 1:
            self._bytes[table] -= rows.popleft().size
            self._left_out += 1

    def note_losses(self, now: float) -> None:
        if count := self._left_out:
            self._left_out = 0
            text = f"{count} records were left out of the history"
            self.add("events", self._entry(LeftOut(now, text, count)))

    def take(self) -> dict[str, list[Row]]:
        taken = {table: list(rows) for table, rows in self._rows.items()}
        for rows in self._rows.values():
            rows.clear()
        self._bytes.clear()
        return taken

    def put_back(self, taken: dict[str, list[Row]]) -> None:
        for table, newer in self.take().items():
            for row in (*taken[table], *newer):
                self.add(table, row)

    def _entry(self, event: Event) -> EventRow:
        data = {key: value for key, value in event.to_json().items() if key not in _NOT_DATA}
        text = event.text.encode(errors="backslashreplace").decode()
        return EventRow(
            next(self._numbers), event.t_s, event.event, text, json.dumps(data, separators=_TIGHT)
        )
