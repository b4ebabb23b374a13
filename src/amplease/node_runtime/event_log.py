"""A daemon's events: a bounded log for people, and on request a stream of JSON lines."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from amplease.base.text import describe
from amplease.node_runtime.spool import Spool, spooled_log
from amplease.protocol.events import Anomaly, Event, FaultChanged, Problem

log = logging.getLogger(__name__)

LINES_PER_MINUTE = 300


class EventLog:
    def __init__(self, json_stream: Spool | None = None) -> None:
        self._json_stream = json_stream
        self._printing_fails = False
        self._minute_ends_s = 0.0
        self._lines = {False: 0, True: 0}  # Counted apart, so routine lines crowd out no alarm.

    def write(self, event: Event) -> None:
        if self._json_stream:
            self._print(event, self._json_stream)
        if event.t_s >= self._minute_ends_s:
            left_out = sum(max(0, lines - LINES_PER_MINUTE) for lines in self._lines.values())
            if left_out:
                log.warning("%d lines were left out of this log in the last minute", left_out)
            self._minute_ends_s, self._lines = event.t_s + 60, {False: 0, True: 0}
        if event.text:
            serious = isinstance(event, Anomaly | FaultChanged | Problem)
            self._lines[serious] += 1
            if self._lines[serious] <= LINES_PER_MINUTE:
                log.log(logging.WARNING if serious else logging.INFO, "%s", event.text)

    def _print(self, event: Event, stream: Spool) -> None:
        kept, error = stream.put(json.dumps(event.to_json(), allow_nan=False)), stream.error
        if isinstance(error, BrokenPipeError):  # Whoever ran the daemon for its events has gone.
            raise error
        trouble = describe(error) if error else "" if kept else "nothing reads them"
        if trouble and not self._printing_fails:  # Such as a full disk. Protection goes on.
            log.warning("events cannot be printed: %s", trouble)
        self._printing_fails = bool(trouble)


@contextmanager
def daemon_log(*, as_json: bool) -> Iterator[EventLog]:
    stream = Spool(sys.stdout) if as_json else None
    with spooled_log():
        try:
            yield EventLog(stream)
        finally:
            if stream:
                stream.drain()
