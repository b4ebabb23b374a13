"""The current that a counter shows, from the gaps between its steps."""

from collections import deque


class StepRate:
    def __init__(self) -> None:
        self._times_s: deque[float] = deque(maxlen=4)  # Of the latest steps in one direction.
        self._charge_c = 0.0

    def count(self, t_s: float, charge_c: float) -> None:
        if charge_c != self._charge_c:
            self._charge_c = charge_c
            self._times_s.clear()
        self._times_s.append(t_s)

    def proven_a(self, now: float) -> float:
        """By the longest recent gap, so that an added edge cannot inflate it."""
        if len(self._times_s) < 4:
            return 0.0
        first, second, third, last = self._times_s
        return self._charge_c / max(second - first, third - second, last - third, now - last, 1e-6)

    def latest_a(self, now: float) -> float:
        """By the last gap, falling away while the next step is overdue."""
        times_s = self._times_s
        if len(times_s) < 2:
            return 0.0
        return self._charge_c / max(times_s[-1] - times_s[-2], now - times_s[-1], 1e-3)
