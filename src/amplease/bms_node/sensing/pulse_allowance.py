"""Lets a current above the continuous limit flow for as long as the cell's pulse rating allows."""

from amplease.cell.limits.ratings import Pulse

_RECOVERY = 0.1  # Seconds of pulse regained in each second at or below the continuous limit.
_REACTION_S = 2.0  # The fault table's delay, which must fit within the rating too.


class PulseAllowance:
    def __init__(self, pulse: Pulse | None, now: float) -> None:
        self._pulse = pulse
        self._left_s = self._whole_s = max(0.0, pulse.duration_s - _REACTION_S) if pulse else 0.0
        self._seen_s, self._was_above = now, False

    def limit_a(self, current_a: float, continuous_a: float, now: float) -> float:
        """What this reading is to be judged against."""
        if self._pulse is None:
            return continuous_a
        gained_s = (now - self._seen_s) * (-1 if self._was_above else _RECOVERY)
        self._left_s = min(max(self._left_s + gained_s, 0.0), self._whole_s)
        self._seen_s, self._was_above = now, current_a > continuous_a
        return max(continuous_a, self._pulse.current_a) if self._left_s else continuous_a
