"""The shunt and the counter measure the same charge, so each can show up the other."""

from amplease.bms_node.detection.charge_balance import GLITCH_MEMORY_S
from amplease.bms_node.sensor import IDLE_INTERVAL_S, Measurement
from amplease.bms_node.settings import Settings

_HIDES_SURGES_S = 0.2  # A mean over longer than this says little about the peak within it.
_HIGHEST_SURGE = 2.5  # Of the battery's maximum current.


class CrossCheck:
    """It also makes up what the counter misses while the current is beyond its range."""

    def __init__(self, settings: Settings) -> None:
        detector, sensors, counter = settings.detector, settings.sensors, settings.counter_spec
        surge_a = _HIGHEST_SURGE * max(settings.battery.supplies.values())
        surge_a = min(surge_a, sensors.shunt_range_a) if not sensors.plugin else surge_a
        self.disagreement = 0.0  # At 1, they differ by more than their errors can explain.
        self._range_a, self._step_c = counter
        self._most_a = min(surge_a, counter.range_a)
        # The least of a reading's charge that the counter sees, if all of it came in surges.
        self._least_share = self._most_a / surge_a if sensors.interval_s > _HIDES_SURGES_S else 1.0
        self._interval_s = sensors.interval_s
        self._gain_error = 2 * detector.gain_error
        self._offset_a = (
            2 * detector.offset_a
            + (0.0 if sensors.plugin else sensors.shunt_step_a / 2)
            + detector.tolerate_glitches * settings.pulse_c / GLITCH_MEMORY_S
        )
        self._steps_c = (1.5 + detector.tolerate_glitches) * counter.step_c
        self._delay_s = IDLE_INTERVAL_S  # The most that the shunt has run behind the counter.
        self._counted_c = 0.0  # Since the last reading.
        self._shunt_ahead_c = self._counter_ahead_c = self._missed_c = 0.0
        self._comparable = False

    def restart(self) -> None:
        self._shunt_ahead_c = self._counter_ahead_c = self.disagreement = 0.0
        self._comparable = False

    def count(self, charge_c: float) -> None:
        self._counted_c += charge_c

    def read(self, mean: Measurement, elapsed_s: float, *, after_gap: bool) -> float:
        """Return the charge that the counter has missed."""
        _, charge_c, current_a, _, clipped, lag_s, *_ = mean
        assert current_a is not None
        counted_c, self._counted_c = self._counted_c, 0.0
        beyond = abs(current_a) > self._range_a
        if clipped or beyond or after_gap:
            self.restart()
        elif self._comparable:
            self._compare(charge_c, counted_c, elapsed_s, lag_s)
        else:
            self._comparable = True  # From here on, as this one may hold some of the overload.
        if after_gap or not (beyond or self._least_share < 1):
            return 0.0
        return self._make_up(charge_c, counted_c)

    def _compare(self, charge_c: float, counted_c: float, elapsed_s: float, lag_s: float) -> None:
        error_c = abs(charge_c) * self._gain_error + self._offset_a * elapsed_s
        least_c = charge_c * self._least_share
        low_c, high_c = (least_c, charge_c) if charge_c > 0 else (charge_c, least_c)
        self._shunt_ahead_c = max(0.0, self._shunt_ahead_c + low_c - counted_c - error_c)
        self._counter_ahead_c = max(0.0, self._counter_ahead_c + counted_c - high_c - error_c)
        self._delay_s = max(self._delay_s, lag_s - max(elapsed_s, self._interval_s) / 2)
        limit_c = self._steps_c + self._most_a * self._delay_s
        self.disagreement = max(self._shunt_ahead_c, self._counter_ahead_c) / limit_c

    def _make_up(self, charge_c: float, counted_c: float) -> float:
        """A step counts charge of several readings, so the counter's lead is carried over."""
        self._missed_c += charge_c - counted_c
        if self._missed_c * charge_c > 0:
            missed_c, self._missed_c = self._missed_c, 0.0
            return missed_c
        most_c = self._step_c + self._most_a * self._delay_s
        self._missed_c = min(max(self._missed_c, -most_c), most_c)
        return 0.0
