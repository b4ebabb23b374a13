"""What the plots show of the past. Times are Unix seconds."""

import math
from collections import deque
from dataclasses import asdict, dataclass

from amplease.base.json_form import Json
from amplease.base.ranges import Range
from amplease.host.monitor.series import Series
from amplease.protocol.events import (
    Anomaly,
    EnvelopeChanged,
    Event,
    Revoked,
    Sample,
    Switched,
    Trace,
)

MOST_SPANS = 2000
_SAMPLED = ("current_a", "soc", "voltage_v", "temperature_c")
_OUTSIDE = ("over_current", "under_current")
_LONGEST_HOLD_S = 3.0  # Samples come each second, so more than this is a hole in the record.


@dataclass
class Span:
    """A time during which a load was on."""

    name: str
    from_s: float
    to_s: float | None = None
    revoked: bool = False


class History:
    def __init__(self) -> None:
        self.series = {name: Series() for name in ("granted_a", *_SAMPLED)}
        self.spans: deque[Span] = deque(maxlen=MOST_SPANS)
        self._on: dict[int, Span] = {}
        self._granted_a: Range | None = None
        self._granted_s = -math.inf
        self._by_shunt = False

    def take(self, event: Event, offset_s: float) -> None:
        time_s = event.t_s + offset_s
        match event:
            case Sample(reading=reading):
                for name in _SAMPLED:
                    self.series[name].add(time_s, getattr(reading, name))
                self._by_shunt = reading.voltage_v is not None
                # Samples are read less often than events, so one may be out of date.
                if time_s > self._granted_s or self._granted_a is None:
                    self._grant(time_s, reading.granted_a)
            case EnvelopeChanged():
                self._grant(time_s, event.granted_a)
            case Trace():
                for t_s, current_a, _ in event.readings:
                    self.series["current_a"].add(t_s + offset_s, current_a)
            case Anomaly() if self._by_shunt and event.kind in _OUTSIDE:
                # A shunt catches a cheat between two samples, so only this reading shows it.
                self.series["current_a"].add(time_s, event.current_a)
            case Switched() if event.on:
                self.switch_on(event.id, event.load.name, event.at_s + offset_s)
            case Switched() if span := self._on.pop(event.id, None):
                span.to_s = max(span.from_s, event.at_s + offset_s)
            case Revoked() if span := self._on.get(event.id):
                span.revoked = True

    def switch_on(self, number: int, name: str, time_s: float) -> None:
        if number not in self._on:
            self._on[number] = Span(name, time_s)
            self.spans.append(self._on[number])

    def break_off(self, time_s: float) -> None:
        """Nothing is known of what followed."""
        for span in self._on.values():
            span.to_s = max(span.from_s, time_s)
        self._on.clear()
        self._granted_a = None

    def advance(self, time_s: float) -> None:
        """The envelope has stood as it is until now."""
        if self._granted_a and 0 <= time_s - self._granted_s <= _LONGEST_HOLD_S:
            self.series["granted_a"].hold(self._granted_s, time_s, *self._granted_a)
        self._granted_s = time_s

    def between(self, from_s: float, to_s: float, most: int) -> Json:
        return {
            **{name: series.between(from_s, to_s, most) for name, series in self.series.items()},
            "spans": [
                asdict(span)
                for span in self.spans
                if span.from_s <= to_s and (span.to_s is None or span.to_s >= from_s)
            ],
        }

    def _grant(self, time_s: float, granted_a: Range) -> None:
        self.advance(time_s)
        self._granted_a = granted_a
