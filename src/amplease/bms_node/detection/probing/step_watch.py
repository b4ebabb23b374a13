"""Notices when the total has moved further than the loads that were switched can explain."""

import math
from collections.abc import Collection, Set
from typing import NamedTuple

from amplease.base.ranges import Range
from amplease.bms_node.detection.envelope import MonitoredLoad
from amplease.bms_node.detection.hidden_loads import SMALLEST_A
from amplease.bms_node.detection.probing.levels import Level, Levels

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
        self._usual_a: float | None = 0.0  # The last total that raised no question,
        self._usual_loads: frozenset[MonitoredLoad] = frozenset()  # and the loads then on.
        self._usual_s = -math.inf
        self._settled = False  # It is also the total since the last switching.
        self._away = 0
        self._above = False
        self._left_s = 0.0

    def switched(self, at_s: float) -> None:
        if at_s < self._usual_s:  # Its report came late, so the usual total is not those loads'.
            self._usual_a = None
        self._settled, self._away = False, 0

    def accept(self) -> None:
        """Whatever flows next is the usual."""
        self._usual_a, self._settled, self._away = None, False, 0

    def unexplained(
        self, level: Level, loads: Collection[MonitoredLoad], now: float
    ) -> Shift | None:
        """This also finds what changed just as another load was switched."""
        came, went = set(loads) - self._usual_loads, self._usual_loads.difference(loads)
        if self._usual_a is None or any(x.varies or x.caught_at_a is not None for x in came | went):
            return None
        low_a, high_a = (self._usual_a + end_a for end_a in _change_a(came, went))
        least_a = self._least_a(max(abs(low_a), abs(high_a), abs(self._usual_a)))
        if level.low_a - high_a < least_a and low_a - level.high_a < least_a:
            return None
        return Shift(now, min(max(level.mid_a, low_a), high_a), level.mid_a)

    def take(
        self, current_a: float, loads: Collection[MonitoredLoad], settled_s: float, now: float
    ) -> Shift | None:
        """A mean, or the current over the gap that a counter's step has just ended."""
        usual_a = self._usual_a
        if usual_a is None or not self._settled:
            return self._settle(loads, settled_s, now)
        least_a = self._least_a(abs(usual_a))
        if -least_a <= current_a - usual_a <= least_a:
            self._usual_a, self._away = usual_a + _DRIFT * (current_a - usual_a), 0
            return None
        if not self._away or self._above != (current_a > usual_a):
            self._away, self._above, self._left_s = 0, current_a > usual_a, now
        self._away += 1
        level = self._levels.level(self._left_s - 1e-6, now, 2) if self._away >= _IN_A_ROW else None
        shift = self.unexplained(level, loads, self._left_s) if level and level.sharp else None
        return shift if shift and _lasting(shift, now - self._left_s) else None

    def _settle(
        self, loads: Collection[MonitoredLoad], settled_s: float, now: float
    ) -> Shift | None:
        level = self._levels.level(settled_s, now, readings=4)
        if not (
            level and level.sharp and level.high_a - level.low_a < 0.1 * abs(level.mid_a) + 0.03
        ):
            return None
        if shift := self.unexplained(level, loads, now):
            return shift if _lasting(shift, now - settled_s) else None
        self._usual_a, self._usual_loads, self._settled = level.mid_a, frozenset(loads), True
        self._usual_s = now
        return None

    def _least_a(self, flowing_a: float) -> float:
        return max(SMALLEST_A, _SMALLEST_SHARE * flowing_a, 6 * self._levels.noise_a)


def _change_a(came: Set[MonitoredLoad], went: Set[MonitoredLoad]) -> Range:
    """Errors of measurement add in quadrature. The ranges of unmeasured loads add in full."""
    middle_a = open_a = variance = 0.0
    for load in sorted(came | went, key=lambda each: each.steady_a):  # So that rounding repeats.
        low_a, high_a = load.measured_a or load.steady_a
        middle_a += (low_a + high_a) / 2 * (1 if load in came else -1)
        if load.measured_a:
            variance += ((high_a - low_a) / 2) ** 2
        else:
            open_a += (high_a - low_a) / 2
    doubt_a = open_a + math.sqrt(variance)
    return Range(middle_a - doubt_a, middle_a + doubt_a)


def _lasting(shift: Shift, for_s: float) -> bool:
    return abs(shift.change_a) >= _RIPPLE_SHARE * abs(shift.from_a) or for_s >= _RIPPLE_S
