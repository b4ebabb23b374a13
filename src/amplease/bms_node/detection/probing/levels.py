"""Bounds on the battery's steady current between two instants, from whichever sensor can tell."""

import math
from collections import deque
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

from amplease.bms_node.sensor import SensorSpec
from amplease.bms_node.settings import DetectorSettings

FULL_SCALE = 0.97  # A counter at the end of its range may show this little of it.
_READINGS = 6
_RHYTHM_STEPS = 4
_IN_RHYTHM = 0.03


class Level(NamedTuple):
    """As the sensor shows it. An end is infinite where the sensor is at the end of its range."""

    low_a: float
    high_a: float
    sharp: bool  # Waiting would not narrow it.

    @property
    def mid_a(self) -> float:
        ends = [end for end in (self.low_a, self.high_a) if math.isfinite(end)]
        return sum(ends) / len(ends) if ends else 0.0

    def minus(self, other: "Level", doubt_a: float = 0.0) -> "Level":
        """With less flowing the voltage rises, and the loads that stay on draw a little more."""
        others_a, step_a = min(abs(self.mid_a), abs(other.mid_a)), abs(self.mid_a - other.mid_a)
        doubt_a += min(0.02 * others_a, 0.005 * others_a + 0.1 * step_a)
        low_a, high_a = self.low_a - other.high_a, self.high_a - other.low_a
        return Level(low_a - doubt_a, high_a + doubt_a, self.sharp and other.sharp)

    def __str__(self) -> str:
        if self.high_a - self.low_a < 0.2 * abs(self.mid_a) + 0.03:
            return f"{self.mid_a:z.3f} A"
        if math.isinf(self.high_a):
            return f"at least {self.low_a:.3f} A"
        return f"{self.low_a:.3f} to {self.high_a:.3f} A"


class Levels:
    def __init__(self, settings: DetectorSettings, counter: SensorSpec, now: float) -> None:
        self.lag_s = 0.0  # Of the latest mean.
        self.noise_a = 0.0  # The usual difference between one mean and the next.
        self._settings = settings
        self._counter = counter
        self._means: deque[tuple[float, float, float, bool]] = deque(maxlen=400)
        self._steps: deque[tuple[float, float]] = deque(maxlen=256)
        self._counted_from_s = now
        self._last_a = 0.0

    def has_means(self, now: float) -> bool:
        return bool(self._means) and now - self._means[-1][1] <= 0.25 + 2 * self.lag_s

    def read(self, t_s: float, lag_s: float, current_a: float, clipped: bool) -> None:
        # A switching must not count as noise, so one difference can raise it only a little.
        change_a, most_a = abs(current_a - self._last_a), 3 * self.noise_a + 0.002
        self.noise_a += 0.05 * ((change_a if change_a < most_a else most_a) - self.noise_a)
        self.lag_s, self._last_a = lag_s, current_a
        self._means.append((t_s - lag_s, t_s, current_a, clipped))

    def count(self, t_s: float, charge_c: float) -> None:
        if len(self._steps) == self._steps.maxlen:
            self._counted_from_s = self._steps[0][0]
        self._steps.append((t_s, charge_c))

    def lose_count(self, now: float) -> None:
        self._steps.clear()
        self._counted_from_s = now

    def level(self, from_s: float, to_s: float, readings: int = 1) -> Level | None:
        """Towards the end of that time. None if it holds fewer than so many means."""
        if to_s <= from_s:
            return None
        if not self.has_means(to_s):
            return self.counted(from_s, to_s)
        rows: list[tuple[float, float, float, bool]] = []
        for row in reversed(self._means):
            if row[0] < from_s or len(rows) == _READINGS:
                break
            if row[1] > to_s:
                continue
            if rows and abs(row[2] - rows[0][2]) > 6 * self.noise_a + 0.02 * abs(row[2]) + 0.005:
                break  # The current has changed since.
            rows.append(row)
        if len(rows) < readings:
            return None
        currents_a = [row[2] for row in rows]
        mean_a = sum(currents_a) / len(rows)
        error_a = 3 * self.noise_a / math.sqrt(len(rows)) + (max(currents_a) - min(currents_a)) / 2
        if not any(row[3] for row in rows):
            return Level(mean_a - error_a, mean_a + error_a, True)
        if abs(mean_a) < self._counter.range_a < math.inf:
            return self.counted(from_s, to_s)
        return _open_ended(mean_a - error_a, mean_a + error_a, mean_a, True)

    def counted(self, from_s: float, to_s: float) -> Level | None:
        """By the last few gaps if they agree, as a glitch would spoil that. Else by the count."""
        range_a, step_c = self._counter
        from_s = max(from_s, self._counted_from_s)
        if math.isinf(step_c) or to_s <= from_s:
            return None
        recent = takewhile(lambda step: step[0] >= from_s, reversed(self._steps))
        steps = (step for step in recent if step[0] <= to_s)
        latest = list(islice(steps, _RHYTHM_STEPS))
        level = self._by_rhythm(latest, to_s) or self._by_count([*latest, *steps], to_s - from_s)
        low_a, high_a, sharp = level
        if max(high_a, -low_a) >= FULL_SCALE * range_a:
            return _open_ended(low_a, high_a, low_a + high_a, sharp)
        return Level(low_a, high_a, sharp)

    def _by_rhythm(self, steps: list[tuple[float, float]], to_s: float) -> Level | None:
        """`steps` has the newest first."""
        count = _RHYTHM_STEPS - (1 if self._settings.tolerate_glitches else 2)
        jitter_s = 2 * self._settings.timestamp_s
        steps = steps[: count + 1]
        if len(steps) <= count or len({charge_c for _, charge_c in steps}) > 1:
            return None
        gaps_s = [later - earlier for (later, _), (earlier, _) in pairwise(steps)]
        slack_s = _IN_RHYTHM * max(gaps_s) + jitter_s
        if max(gaps_s) - min(gaps_s) > slack_s or to_s - steps[0][0] > max(gaps_s) + slack_s + 0.08:
            return None
        span_s, charge_c = max(sum(gaps_s), 1e-3), count * steps[0][1]
        ends_a = charge_c / (span_s + jitter_s), charge_c / max(span_s - jitter_s, span_s / 2)
        return Level(min(ends_a), max(ends_a), True)

    def _by_count(self, steps: list[tuple[float, float]], length_s: float) -> Level:
        counted_c = sum(charge_c for _, charge_c in steps)
        unseen_c = (1 + min(1, self._settings.tolerate_glitches)) * self._counter.step_c
        return Level((counted_c - unseen_c) / length_s, (counted_c + unseen_c) / length_s, False)


def _open_ended(low_a: float, high_a: float, direction: float, sharp: bool) -> Level:
    return Level(low_a, math.inf, sharp) if direction > 0 else Level(-math.inf, high_a, sharp)
