"""The shunt and the counter measure the same charge, so each can show up the other."""

from amplease.bms_node.detection.charge_balance import GLITCH_MEMORY_S
from amplease.bms_node.settings import Settings


class CrossCheck:
    def __init__(self, settings: Settings) -> None:
        detector, step_c = settings.detector, settings.counter_spec.step_c
        self._detector = detector
        self._range_a = settings.counter_spec.range_a
        self._limit_c = (1.5 + detector.tolerate_glitches) * step_c
        self._forgiveness_a = detector.tolerate_glitches * settings.pulse_c / GLITCH_MEMORY_S
        self._shunt_ahead_c = self._counter_ahead_c = 0.0

    @property
    def disagreement(self) -> float:
        """At 1, they differ by more than their errors can explain."""
        return max(self._shunt_ahead_c, self._counter_ahead_c) / self._limit_c

    def restart(self) -> None:
        self._shunt_ahead_c = self._counter_ahead_c = 0.0

    def read(self, current_a: float, elapsed_s: float, *, clipped: bool) -> None:
        if clipped or abs(current_a) > self._range_a or elapsed_s > 0.25:
            self.restart()
            return
        error_a = 2 * (abs(current_a) * self._detector.gain_error + self._detector.offset_a)
        self._add(current_a * elapsed_s, (error_a + self._forgiveness_a) * elapsed_s)

    def count(self, charge_c: float) -> None:
        self._add(-charge_c, 0.0)

    def _add(self, charge_c: float, error_c: float) -> None:
        self._shunt_ahead_c = max(0.0, self._shunt_ahead_c + charge_c - error_c)
        self._counter_ahead_c = max(0.0, self._counter_ahead_c - charge_c - error_c)
