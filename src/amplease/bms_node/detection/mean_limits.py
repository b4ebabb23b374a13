"""Holds a load's charge against its limits on the mean current, each over a sliding window."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from amplease.protocol.messages import MeanLimit

_SLICES = 64  # Of a window. The oldest may stick out of it, and is then left out.
_SLACK_S = 1e-6


class Excess(NamedTuple):
    limit: MeanLimit
    mean_a: float  # At least.

    def evidence(self) -> str:
        return (
            f"it drew at least {self.mean_a:.3g} A on average over {self.limit.window_s:g} s, "
            f"and declared at most {self.limit.mean_a:.3g} A"
        )


class _Window:
    def __init__(self, limit: MeanLimit) -> None:
        self.limit = limit
        self.marks: deque[tuple[float, float]] = deque()  # Times, and the total by then.
        self.quiet_until_s = -float("inf")


class MeanLimits:
    """Memory and time do not grow with a window's length."""

    def __init__(self, limits: Sequence[MeanLimit]) -> None:
        self.limits = tuple(limits)
        self._windows = [_Window(limit) for limit in limits]
        self._total_c = 0.0

    def add(
        self, from_s: float, to_s: float, charge_c: float, doubt_c: float = 0.0
    ) -> list[Excess]:
        """The load drew `charge_c` or more. Any sum of these may be `doubt_c` too high.

        A limit that is passed is returned once, and again a whole window later.
        """
        found = []
        before_c, self._total_c = self._total_c, self._total_c + charge_c
        for window in self._windows:
            marks, (window_s, most_a) = window.marks, (window.limit.window_s, window.limit.mean_a)
            if not marks or from_s - marks[-1][0] >= window_s / _SLICES:
                # A sum that has fallen since a mark proves more if it begins here instead.
                while marks and marks[-1][1] >= before_c:
                    marks.pop()
                marks.append((from_s, before_c))
            while len(marks) > 1 and marks[0][0] < to_s - window_s - _SLACK_S:
                marks.popleft()
            since_s, since_c = marks[0]
            # A sensor's interval may be longer than the window, and then takes several to cover.
            windows = max(1, math.ceil((to_s - since_s - 2 * _SLACK_S) / window_s))
            mean_a = (self._total_c - since_c - doubt_c) / (windows * window_s)
            if mean_a > most_a and to_s >= window.quiet_until_s:
                window.quiet_until_s = to_s + window_s
                found.append(Excess(window.limit, mean_a))
        return found

    def forget(self) -> None:
        """The evidence is spent."""
        self._windows = [_Window(limit) for limit in self.limits]
