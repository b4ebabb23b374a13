"""Folds the core's once-a-second samples into fewer, longer ones."""

from collections.abc import Iterable

from amplease.bms_node.history.layout import SampleRow
from amplease.protocol.events import EnvelopeChanged, Event, Pulse, Sample
from amplease.protocol.state import BatteryReading


class Sampler:
    def __init__(self) -> None:
        self._readings: list[BatteryReading] = []
        self._first_s = self._last_s = 0.0
        self._counted_c = 0.0
        self._last_pulse_s: float | None = None
        self._first_pulse: tuple[float | None, float] = (None, 0.0)  # Its time and charge.
        self._granted_a = self._widest_a = (0.0, 0.0)

    def __len__(self) -> int:
        return len(self._readings)

    def add(self, event: Event) -> None:
        match event:
            case Pulse():
                self._counted_c += event.charge_c
                if self._last_pulse_s is None:
                    self._first_pulse = event.t_s, self._counted_c
                self._last_pulse_s = event.t_s
            case EnvelopeChanged():
                low_a, high_a = self._granted_a = event.granted_a
                self._widest_a = min(low_a, self._widest_a[0]), max(high_a, self._widest_a[1])
            case Sample():
                if not self._readings:
                    self._first_s = event.t_s
                self._last_s = event.t_s
                self._counted_c += event.charge_c
                self._readings.append(event.reading)

    def take(self) -> SampleRow:
        """What has been gathered, of which there must be something."""
        currents_a = [reading.current_a for reading in self._readings]
        sample = SampleRow(
            (self._first_s + self._last_s) / 2,
            self._last_s - self._first_s + 1,
            sum(currents_a) / len(currents_a),
            min(currents_a),
            max(currents_a),
            *self._widest_a,
            _mean(reading.voltage_v for reading in self._readings),
            _mean(reading.temperature_c for reading in self._readings),
            _mean(reading.soc for reading in self._readings),
            self._counted_c,
            self._last_pulse_s,
            *self._first_pulse,
        )
        self._readings, self._widest_a = [], self._granted_a
        self._counted_c, self._last_pulse_s, self._first_pulse = 0.0, None, (None, 0.0)
        return sample


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
