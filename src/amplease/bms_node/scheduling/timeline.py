"""A quantity that changes in steps over time. Levels are integers, so undoing is exact."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate


class Timeline:
    def __init__(self) -> None:
        self.times = [-math.inf]
        self.levels = [0]  # Each holds from its time until the next.

    def copy(self) -> "Timeline":
        twin = Timeline()
        twin.times, twin.levels = self.times.copy(), self.levels.copy()
        return twin

    def add(self, from_s: float, to_s: float, amount: int) -> None:
        first, last = self._cut(from_s), self._cut(to_s)
        levels = self.levels
        levels[first:last] = [level + amount for level in levels[first:last]]
        for index in (last, first) if last > first else (first,):
            if levels[index] == levels[index - 1]:
                del levels[index], self.times[index]

    def peak(self, from_s: float, to_s: float) -> int:
        return max(self.levels[slice(*self.indices(from_s, to_s))], default=0)

    def above(self, level: float, from_s: float, to_s: float) -> Iterator[tuple[float, float]]:
        """The steps higher than `level` that reach into an interval."""
        first, last = self.indices(from_s, to_s)
        times = self.times
        for index, each in enumerate(self.levels[first:last], start=first):
            if each > level:
                yield times[index], times[index + 1] if index + 1 < len(times) else math.inf

    def area_function(self, from_s: float, to_s: float) -> Callable[[float], float]:
        """A function that gives the integral of the level from `from_s` to a time up to `to_s`."""
        times, levels = self._steps(from_s, to_s)
        strips = (n * (b - a) for n, a, b in zip(levels, times, times[1:], strict=False))
        before = [0.0, *accumulate(strips)]

        def area(time_s: float) -> float:
            index = bisect_right(times, time_s) - 1
            return before[index] + levels[index] * (time_s - times[index])

        return area

    def roughness(self, from_s: float, to_s: float) -> tuple[int, float]:
        """The peak in an interval, then the integral of the square: what heats the battery."""
        times, levels = self._steps(from_s, to_s)
        ends = [*times[1:], to_s]
        return max(levels), sum(
            n * n * (b - a) for n, a, b in zip(levels, times, ends, strict=True)
        )

    def indices(self, from_s: float, to_s: float) -> tuple[int, int]:
        return bisect_right(self.times, from_s) - 1, bisect_left(self.times, to_s)

    def _steps(self, from_s: float, to_s: float) -> tuple[list[float], list[int]]:
        """Those that reach into an interval, with the first beginning where it does."""
        first, last = self.indices(from_s, to_s)
        last = max(last, first + 1)
        return [from_s, *self.times[first + 1 : last]], self.levels[first:last]

    def _cut(self, time_s: float) -> int:
        index = bisect_left(self.times, time_s)
        if index == len(self.times) or self.times[index] != time_s:
            self.times.insert(index, time_s)
            self.levels.insert(index, self.levels[index - 1])
        return index
