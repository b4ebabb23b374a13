"""What the BMS's journal has shown during one attempt, on the BMS's clock."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from operator import itemgetter
from typing import Any, Literal, NamedTuple, TypeVar

from amplease.base.ranges import Range
from amplease.bms_node.settings import Settings
from amplease.host.characterize.levels import Level, counted_level, read_level
from amplease.protocol.events import Event, Pulse, Sample, ShuntReading, Trace

Sensor = Literal["counter", "shunt"]
Row = TypeVar("Row", bound=Sequence[Any])

_GAPS_AT_FULL_SCALE = 3  # One glitch shortens only two.
_LONGEST_WINDOW_S = 0.1  # A mean over longer understates a surge, or hides it.


class Run(NamedTuple):
    """The switch moved between `on_s` and `reported_s`, and the load had settled by `span`."""

    on_s: float
    reported_s: float
    span: Range


class SensorLog:
    def __init__(self, settings: Settings, now_s: float) -> None:
        self.settings = settings
        self.now_s = now_s
        self.pulses: list[tuple[float, float]] = []  # Times and charges.
        self.samples: list[ShuntReading] = []  # The shunt's, one a second,
        self.readings: list[ShuntReading] = []  # and all of them just after a switch-on.
        self._next_reading_s = now_s - 1
        self.shows_surges = settings.sensors.reading_window.length_s <= _LONGEST_WINDOW_S
        detector = settings.detector
        # An overloaded counter may show no more than this.
        self.full_scale_a = settings.counter.range_a * (1 - detector.gain_error) - detector.offset_a

    def take(self, event: Event) -> None:
        if isinstance(event, Pulse):
            self.pulses.append((event.t_s, event.charge_c))
        elif isinstance(event, Trace):
            self.readings += event.readings
        elif isinstance(event, Sample):
            self.now_s, reading = event.t_s, event.reading
            sensors = self.settings.sensors
            read = reading.voltage_v is not None or event.charge_c or not sensors.counter
            # Below one reading a second, the samples repeat it.
            if read and self.now_s >= self._next_reading_s:
                self._next_reading_s = self.now_s + sensors.interval_s - 0.5
                self.samples.append(ShuntReading(self.now_s, reading.current_a, reading.voltage_v))

    def levels(self, span: Range, *, resting: bool = False) -> dict[Sensor, Level]:
        """By each sensor that can tell."""
        settings, sensors = self.settings, self.settings.sensors
        counted = counted_level(
            within(self.pulses, span),
            *span,
            settings.counter.pulse_c,
            settings.detector.timestamp_s,
            resting=resting,
        )
        levels: dict[Sensor, Level] = {}
        if sensors.counter and counted.mean_a < self.full_scale_a:
            levels["counter"] = counted
        step_a = sensors.shunt_step_a
        if read := read_level([row.current_a for row in within(self.samples, span)], step_a):
            levels["shunt"] = read
        return levels

    def at_full_scale(self, since_s: float) -> bool:
        """Then the counter cannot show a short for what it is."""
        last = self.pulses[-_GAPS_AT_FULL_SCALE - 1 :]
        if len(last) <= _GAPS_AT_FULL_SCALE or last[0][0] < since_s:
            return False
        longest_s = max(b - a for (a, _), (b, _) in pairwise(last))
        return longest_s * self.full_scale_a < self.settings.counter.pulse_c


def within(rows: list[Row], span: Range) -> list[Row]:
    first = bisect_left(rows, span.low, key=itemgetter(0))
    return rows[first : bisect_right(rows, span.high, key=itemgetter(0))]
