"""The recent current through one shunt, which a simulated chip converts when it is read."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

from amplease.sim.hardware.waveform import Wave

_MEMORY_S = 60.0  # Over twice the longest that any chip can average.


class _Segment(NamedTuple):
    start_s: float
    offset_c: float  # Makes the integral continuous.
    mean_a: float
    waves: tuple[Wave, ...]
    wave_gain: float
    low_a: float
    high_a: float

    def charge_c(self, t_s: float) -> float:
        charge_c = self.offset_c + self.mean_a * (t_s - self.start_s)
        for wave in self.waves:
            charge_c += self.wave_gain * wave.charge_c(t_s)
        return charge_c


class ShuntSignal:
    """As an input that saturates at `range_a` sees it."""

    def __init__(self, range_a: float, now: float) -> None:
        self.steady_since_s = now  # Infinite while it has waves.
        self.on_change: Callable[[], None] = lambda: None
        self._range_a = range_a
        self._starts_s = [now]
        self._segments = [_Segment(now, 0.0, 0.0, (), 1.0, 0.0, 0.0)]
        self._given: tuple[float, tuple[Wave, ...]] = (0.0, ())
        self._prune_at = 64

    def set(self, mean_a: float, waves: tuple[Wave, ...], now: float) -> None:
        if (mean_a, waves) == self._given:
            return
        self._given = mean_a, waves
        self.steady_since_s = math.inf if waves else now
        self.on_change()
        below_a = sum(wave.swing_a[0] for wave in waves)
        above_a = sum(wave.swing_a[1] for wave in waves)
        low_a, high_a = self._clipped(mean_a + below_a), self._clipped(mean_a + above_a)
        # Squeezing the waves into the range is exact for one PWM wave, and close for others.
        gain = (high_a - low_a) / (above_a - below_a) if above_a > below_a else 0.0
        segment = _Segment(now, 0.0, low_a - gain * below_a, waves, gain, low_a, high_a)
        offset_c = self._segments[-1].charge_c(now) - segment.charge_c(now)
        self._starts_s.append(now)
        self._segments.append(_Segment(now, offset_c, *segment[2:]))
        if len(self._segments) > self._prune_at:
            old = self._index(now - _MEMORY_S)
            del self._starts_s[:old], self._segments[:old]
            self._prune_at = 2 * len(self._segments) + 64

    def charge_c(self, t_s: float) -> float:
        """Since it was made."""
        last = self._segments[-1]
        return (last if t_s >= last.start_s else self._segments[self._index(t_s)]).charge_c(t_s)

    def mean_a(self, start_s: float, width_s: float, count: int = 1, pitch_s: float = 0.0) -> float:
        """Over `count` conversions of `width_s`, which start `pitch_s` apart."""
        last = self._segments[-1]
        if start_s >= last.start_s and not last.waves:
            return last.mean_a
        charge_c = last.charge_c if start_s >= last.start_s else self.charge_c
        total_c = 0.0
        for index in range(count):
            from_s = start_s + index * pitch_s
            total_c += charge_c(from_s + width_s) - charge_c(from_s)
        return total_c / (count * width_s)

    def extremes_a(self, since_s: float) -> tuple[float, float]:
        last = self._segments[-1]
        if since_s >= last.start_s:
            return last.low_a, last.high_a
        segments = self._segments[self._index(since_s) :]
        return min(each.low_a for each in segments), max(each.high_a for each in segments)

    def _index(self, t_s: float) -> int:
        return max(0, bisect_right(self._starts_s, t_s) - 1)

    def _clipped(self, current_a: float) -> float:
        return min(max(current_a, -self._range_a), self._range_a)
