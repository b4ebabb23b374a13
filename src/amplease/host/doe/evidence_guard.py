"""Keeps a design's mean current, over every duration, to what the cell's tests have shown."""

import numpy as np

from amplease.cell.compiling import Floats
from amplease.cell.limits.allowed import held_at
from amplease.cell.limits.tested import TestedRange

_WINDOWS_S = np.geomspace(0.1, 4e6, 120)
_ENDS = np.geomspace(1 / 64, 1, 13)[:, None]  # Where in a step the windows end.


class EvidenceGuard:
    """For one cell. It remembers the charge moved so far, at the end of each step."""

    def __init__(self, tested: TestedRange, ambient_c: float) -> None:
        self._most_c = [_most_c(tested, charging, ambient_c) for charging in (False, True)]
        self._history, self._steps = np.zeros((2, 64)), 1

    @property
    def peaks_a(self) -> list[float]:
        """Of discharge and of charge."""
        return [float(most_c[0] / _WINDOWS_S[0]) for most_c in self._most_c]

    def cut(self, current_a: float, duration_s: float) -> float:
        if not (current_a and duration_s):
            return current_a
        sign, (time_s, charge_c) = np.sign(current_a), self._history[:, : self._steps]
        inside_s = np.minimum(_WINDOWS_S, _ENDS * duration_s)
        at_start_c = np.interp(time_s[-1] - (_WINDOWS_S - inside_s), time_s, charge_c)
        left_c = self._most_c[bool(sign > 0)] - sign * (charge_c[-1] - at_start_c)
        return float(sign * np.clip((left_c / inside_s).min(), 0.0, abs(current_a)))

    def add(self, current_a: float, duration_s: float) -> None:
        if self._steps == self._history.shape[1]:
            self._history = np.hstack([self._history, self._history])
        moved = np.array([duration_s, current_a * duration_s])
        self._history[:, self._steps] = self._history[:, self._steps - 1] + moved
        self._steps += 1


def _most_c(tested: TestedRange, charging: bool, ambient_c: float) -> Floats:
    held = held_at(tested, charging, ambient_c)
    return _WINDOWS_S * [max((each.held_for(s) for each in held), default=0.0) for s in _WINDOWS_S]
