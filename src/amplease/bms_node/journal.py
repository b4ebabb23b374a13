"""What has happened lately, as streams of JSON lines that tools read over the link."""

import json
import math
from collections import deque

from amplease.node_runtime.effects import Effect
from amplease.protocol.events import Anomaly, Event, Pulse, Sample, ShuntReading, Trace
from amplease.protocol.messages import MAX_STATUS_BYTES, Query, Status
from amplease.protocol.state import BatteryReading

_KEPT_BYTES = 512 * 1024
_TRACE_S = 2.0
_TRACE_BATCH = 12
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def line(value: object) -> bytes:
    return _encode(value).encode() + b"\n"


class Stream:
    """The tail of an endless text, addressed by offsets from its very start."""

    def __init__(self, text: bytes = b"") -> None:
        self._text = bytearray(text)
        self._forgotten = 0

    def append(self, text: bytes) -> None:
        self._text += text
        if len(self._text) > _KEPT_BYTES:
            cut = self._text.index(b"\n", _KEPT_BYTES // 8) + 1
            del self._text[:cut]
            self._forgotten += cut

    def page(self, query: Query) -> Status:
        first = min(max(query.cursor - self._forgotten, 0), len(self._text))
        text = self._text[first : first + MAX_STATUS_BYTES].decode()
        length = self._forgotten + len(self._text)
        return Status(query.topic, query.cursor, self._forgotten + first, length, text)


class Journal:
    def __init__(self, out: list[Effect]) -> None:
        self.events = Stream()
        self.samples = Stream()
        self.anomalies = 0
        self._out = out
        self._readings: deque[tuple[float, float, float | None]] = deque(maxlen=_TRACE_BATCH)
        self._trace_until_s = -math.inf

    def note(self, event: Event) -> None:
        self.anomalies += isinstance(event, Anomaly)
        self._out.append(event)
        self.events.append(line(event.to_json()))

    def sample(self, reading: BatteryReading, charge_c: float, now: float) -> None:
        """It skips the general JSON writer, which would be a tenth of an idle BMS's work."""
        self._out.append(Sample(now, "", reading, charge_c=charge_c))
        table = {"t_s": now, "event": "sample", "text": "", **vars(reading)}
        self.samples.append(line(table | {"charge_c": charge_c} if charge_c else table))

    def pulse(self, t_s: float, charge_c: float) -> None:
        """The same as a note, at a third of the cost: there may be hundreds a second."""
        self._out.append(pulse := Pulse(t_s, "", charge_c))
        self.events.append(
            b'{"t_s":%.6f,"event":"pulse","text":"","direction":%d}\n' % (t_s, pulse.direction)
        )

    def start_trace(self, now: float) -> None:
        """Keep every shunt reading around a switch-on, which is where a surge shows."""
        self._trace_until_s = now + _TRACE_S

    def trace(self, current_a: float, voltage_v: float | None, now: float) -> None:
        readings = self._readings
        readings.append((now, current_a, voltage_v))
        if readings[0][0] <= self._trace_until_s and len(readings) == _TRACE_BATCH:
            rounded = [
                ShuntReading(round(t, 4), round(a, 6), v and round(v, 4)) for t, a, v in readings
            ]
            readings.clear()
            self.note(Trace(now, "", rounded))
