"""A current profile, and the few steps of range that cover it."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from amplease.base.errors import InputError
from amplease.base.ranges import MAX_AMPS, Range
from amplease.base.small_table import read_columns
from amplease.protocol.messages import MAX_SECONDS, MAX_STEPS, MIN_DURATION_S, Step

_GRID = 400

Cell = tuple[float, float, float]  # A length, and the least and most draw during it.


@dataclass(frozen=True)
class Profile:
    """What a load draws, linear between the points. A repeated time is a step."""

    times_s: tuple[float, ...]
    draws_a: tuple[float, ...]

    def draw_a(self, time_s: float) -> float:
        after = bisect_right(self.times_s, time_s)
        if after == len(self.times_s):
            return self.draws_a[-1]
        from_s, to_s = self.times_s[after - 1 : after + 1]
        from_a, to_a = self.draws_a[after - 1 : after + 1]
        return from_a + (to_a - from_a) * (time_s - from_s) / (to_s - from_s)

    def steps(self) -> tuple[Step, ...]:
        """Start from a fine grid, and join the neighbours that add the least slack."""
        cells = self._cells()
        costs = [_slack(a, b) for a, b in pairwise(cells)]
        while len(cells) > MAX_STEPS or (costs and min(costs) <= 0):
            index = costs.index(min(costs))
            cells[index : index + 2] = [_joined(cells[index], cells[index + 1])]
            first = max(0, index - 1)
            costs[first : index + 2] = [_slack(a, b) for a, b in pairwise(cells[first : index + 2])]
        return tuple(Step(length_s, Range(low_a, high_a)) for length_s, low_a, high_a in cells)

    def _cells(self) -> list[Cell]:
        grid_s = self.times_s[-1] / _GRID
        shortest_s = max(MIN_DURATION_S, grid_s / 2 if len(self.times_s) > _GRID else 0.0)
        cells: list[Cell] = []
        for (from_s, from_a), (to_s, to_a) in pairwise(
            zip(self.times_s, self.draws_a, strict=True)
        ):
            parts = round((to_s - from_s) / grid_s + 0.4999) or int(to_s > from_s)
            draws_a = [from_a + (to_a - from_a) * i / parts for i in range(parts)] + [to_a]
            for ends_a in pairwise(draws_a):
                cell = ((to_s - from_s) / parts, min(ends_a), max(ends_a))
                cells.append(
                    _joined(cells.pop(), cell) if cells and cells[-1][0] < shortest_s else cell
                )
        if len(cells) > 1 and cells[-1][0] < MIN_DURATION_S:
            cells[-2:] = [_joined(*cells[-2:])]
        return cells


def read_profile(path: Path) -> Profile:
    """Read `time_s,current_a`. In the file, as in all cell data, positive current charges."""
    times_s: list[float] = []
    draws_a: list[float] = []
    for line, (time_s, current_a) in read_columns(path, ("time_s", "current_a")):
        if times_s and time_s < times_s[-1]:
            raise InputError(
                f"{path}: line {line}: time_s goes back from {times_s[-1]:g} to {time_s:g}"
            )
        if abs(current_a) > MAX_AMPS:
            raise InputError(f"{path}: line {line}: current_a is beyond {MAX_AMPS:g} A")
        times_s.append(time_s)
        draws_a.append(-current_a)
    if not times_s or not 2 * MIN_DURATION_S <= times_s[-1] - times_s[0] <= MAX_SECONDS:
        raise InputError(
            f"{path}: a profile must last from {2 * MIN_DURATION_S} to {MAX_SECONDS:g} s"
        )
    return Profile(tuple(time_s - times_s[0] for time_s in times_s), tuple(draws_a))


def _joined(first: Cell, second: Cell) -> Cell:
    return first[0] + second[0], min(first[1], second[1]), max(first[2], second[2])


def _slack(first: Cell, second: Cell) -> float:
    _, low_a, high_a = _joined(first, second)
    return sum(length_s * (high_a - high + low - low_a) for length_s, low, high in (first, second))
