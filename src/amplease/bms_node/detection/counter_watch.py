"""What a counter cannot count: current beyond its range, and anything at all once it is dead."""

import math

from amplease.bms_node.detection.bound_check import BoundCheck
from amplease.bms_node.detection.envelope import Envelope
from amplease.bms_node.detection.probing.levels import FULL_SCALE, Levels
from amplease.bms_node.sensor import SensorSpec

_SILENT_STEPS = 100  # So many would have come at the loads' maximum,
_SILENT_S = 120.0  # over at least this much time under a lease.
_IDLE_S = 6 * 3600.0  # A load that varies by itself may rest this long.


class CounterWatch:
    def __init__(self, counter: SensorSpec, envelope: Envelope, levels: Levels) -> None:
        self.leased_s = 0.0  # Since the last step.
        self._counter = counter
        self._envelope = envelope
        self._levels = levels
        self._granted_c = 0.0

    @property
    def silent(self) -> bool:
        overdue = (
            self._granted_c > _SILENT_STEPS * self._counter.step_c and self.leased_s > _SILENT_S
        )
        return overdue or (self.leased_s > _IDLE_S and math.isfinite(self._counter.step_c))

    def wait(self, elapsed_s: float) -> None:
        on = [load for load in self._envelope.on if load.name and load.switched_on]
        self.leased_s += elapsed_s * bool(on)
        self._granted_c += elapsed_s * sum(
            max(x.steady_a.high, -x.steady_a.low) for x in on if x.steady
        )

    def heard(self) -> None:
        self.leased_s = self._granted_c = 0.0

    def saturates(self, gap_a: float, bound: BoundCheck, since_s: float, now: float) -> bool:
        """Where less than its range was granted, a counter at the end of it is a breach."""
        range_a = self._counter.range_a
        level = self._levels.counted(since_s, now) if abs(gap_a) > 0.9 * range_a else None
        if not (level and level.sharp and math.isinf(level.high_a - level.low_a)):
            return False
        if bound.granted_a <= range_a and abs(level.mid_a) > 0.99 * FULL_SCALE * range_a:
            evidence = (
                f"the counter is at the end of its range of {range_a:.3g} A, "
                f"and at most {bound.granted_a:.3f} A was granted"
            )
            began_s = now - 3 * self._counter.step_c / range_a
            bound.breach(abs(gap_a), began_s, evidence, now, by_shunt=False)
        return True
