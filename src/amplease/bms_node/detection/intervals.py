"""What was measured while the same loads were on."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median

from amplease.base.ranges import Range
from amplease.bms_node.detection.envelope import MonitoredLoad

_SHORTEST_S = 0.3
_SHUNT_SAMPLE_S = 0.25


@dataclass
class SteadyInterval:
    from_s: float
    on: dict[MonitoredLoad, Range]
    to_s: float = 0.0
    counted_c: float = 0.0
    last_pulse_s: float | None = None
    samples: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=14))
    sampled: int = 0
    opening_a: float | None = None  # Its first level, if one load was on alone.
    reported: bool = False
    began_well: set[int] = field(default_factory=set)  # Directions breached only later.
    _readings_a: list[float] = field(default_factory=list)
    _readings_from_s: float = 0.0

    def count(self, t_s: float, charge_c: float, *, sample: bool) -> None:
        if sample and self.last_pulse_s is not None and t_s > self.last_pulse_s:
            self._sample(t_s, charge_c / (t_s - self.last_pulse_s))
        self.counted_c += charge_c
        self.last_pulse_s = t_s

    def read(self, t_s: float, current_a: float) -> bool:
        """Take a shunt's reading, and say whether it completed a sample."""
        if not self._readings_a:
            self._readings_from_s = t_s
        self._readings_a.append(current_a)
        if t_s - self._readings_from_s < _SHUNT_SAMPLE_S:
            return False
        self._sample(t_s, sum(self._readings_a) / len(self._readings_a))
        self._readings_a.clear()
        return True

    def level_a(self, before_s: float = float("inf")) -> float | None:
        """The steady current just before a time, unmoved by one glitch."""
        latest = [current_a for t_s, current_a in self.samples if t_s <= before_s][-5:]
        return median(latest) if len(latest) >= 3 else None

    def most_a(self, direction: int, step_c: float) -> float:
        """The most that flowed in one direction, also when pulses were too few for a level."""
        level_a = self.level_a()
        if level_a is not None:
            return direction * level_a
        return (direction * self.counted_c + step_c) / max(self.to_s - self.from_s, 1e-6)

    def _sample(self, t_s: float, current_a: float) -> None:
        self.samples.append((t_s, current_a))
        self.sampled += 1


class Intervals:
    def __init__(self, now: float) -> None:
        self.present = SteadyInterval(now, {})
        self.past: deque[SteadyInterval] = deque(maxlen=32)  # Newest first.

    def begin(self, on: dict[MonitoredLoad, Range], now: float) -> None:
        self.present.to_s = now
        if now - self.present.from_s >= _SHORTEST_S:
            self.past.appendleft(self.present)
        self.present = SteadyInterval(now, on)
