"""Notices when the total moves to a new level although no load was switched."""

from typing import NamedTuple

from amplease.bms_node.detection.hidden_loads import SMALLEST_A
from amplease.bms_node.detection.probing.levels import Levels

_IN_A_ROW = 3
_SMALLEST_SHARE = 0.03  # Of the current that was flowing.
_RIPPLE_SHARE, _RIPPLE_S = 0.25, 0.3  # Readings of PWM can stray this far, but not for this long.
_DRIFT = 0.002  # Of the difference, for each measurement: loads follow the battery's voltage.


class Shift(NamedTuple):
    t_s: float
    from_a: float
    to_a: float

    @property
    def change_a(self) -> float:
        return self.to_a - self.from_a

    def __str__(self) -> str:
        verb = "rose" if self.change_a > 0 else "fell"
        amps = f"from {self.from_a:.3f} A to {self.to_a:.3f} A"
        return f"the current {verb} {amps} with no switch to explain it"


class StepWatch:
    def __init__(self, levels: Levels) -> None:
        self._levels = levels
        self._usual_a: float | None = None
        self._away = 0
        self._above = False
        self._left_s = 0.0

    def restart(self) -> None:
        self._usual_a, self._away = None, 0

    def take(self, current_a: float, settled_s: float, now: float) -> Shift | None:
        """A mean, or the current over the gap that a counter's step has just ended."""
        if self._usual_a is None:
            level = self._levels.level(settled_s, now, readings=4)
            if level and level.sharp and level.high_a - level.low_a < 0.1 * abs(level.mid_a) + 0.03:
                self._usual_a = level.mid_a
            return None
        usual_a = self._usual_a
        least_a = max(SMALLEST_A, _SMALLEST_SHARE * abs(usual_a), 6 * self._levels.noise_a)
        if -least_a <= current_a - usual_a <= least_a:
            self._usual_a, self._away = usual_a + _DRIFT * (current_a - usual_a), 0
            return None
        if not self._away or self._above != (current_a > usual_a):
            self._away, self._above, self._left_s = 0, current_a > usual_a, now
        self._away += 1
        if (
            abs(current_a - usual_a) < _RIPPLE_SHARE * abs(usual_a)
            and now < self._left_s + _RIPPLE_S
        ):
            return None
        level = self._levels.level(self._left_s - 1e-6, now, 2) if self._away >= _IN_A_ROW else None
        if level is None or not level.sharp:
            return None
        if level.low_a - usual_a < least_a and usual_a - level.high_a < least_a:
            return None
        self.restart()
        return Shift(self._left_s, usual_a, level.mid_a)
