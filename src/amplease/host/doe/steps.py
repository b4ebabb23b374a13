"""A test as steps of constant current, and the forms in which a cycler or PyBaMM takes it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from amplease.cell.compiling import Floats

LONGEST_STEP_S = 100.0
_LEAST_SPAN = 8  # Of the longest step over the shortest.
_TIME_DIGITS = 6


@dataclass(frozen=True)
class Steps:
    duration_s: Floats
    current_a: Floats  # Positive charges.

    @property
    def edges_s(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.duration_s)]).round(_TIME_DIGITS)

    def rows(self, every_s: float) -> tuple[Floats, Floats]:
        """Time and current, with a row at both ends of each step and one `every_s` within it."""
        edges_s, counts = self.edges_s, self._row_counts(every_s)
        step, last = np.arange(len(counts)).repeat(counts), counts.cumsum() - 1
        place = np.arange(len(step)) - (last - counts + 1)[step]
        time_s = (edges_s[step] + place * every_s).round(_TIME_DIGITS)
        time_s[last] = edges_s[1:]
        return time_s, self.current_a[step]

    def finest_spacing_s(self, shortest_s: float, max_rows: int) -> float:
        """The least multiple of the shortest step at which `rows` gives at most so many."""
        low, high = 0, math.ceil(self.duration_s.max() / shortest_s)
        while high - low > 1:
            middle = (low + high) // 2
            fits = self._row_counts(middle * shortest_s).sum() <= max_rows
            low, high = (low, middle) if fits else (middle, high)
        return float(high * shortest_s)

    def for_pybamm(self) -> list[str]:
        """The steps as `pybamm.Experiment` reads them."""
        lines = []
        for duration_s, current_a in zip(self.duration_s, self.current_a, strict=True):
            verb = "Charge" if current_a > 0 else "Discharge"
            what = f"{verb} at {_plain(abs(current_a))} A" if current_a else "Rest"
            lines.append(f"{what} for {_plain(round(duration_s, _TIME_DIGITS))} seconds")
        return lines

    def _row_counts(self, every_s: float) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
        return 1 + np.ceil(self.duration_s / every_s - 1e-6).clip(1).astype(np.intp)


def joined(duration_s: ArrayLike, current_a: ArrayLike) -> Steps:
    """Neighbours of one current become one step."""
    currents = np.asarray(current_a, dtype=float)
    firsts = np.flatnonzero(np.append(True, np.diff(currents) != 0))
    return Steps(np.add.reduceat(np.asarray(duration_s, dtype=float), firsts), currents[firsts])


def whole_steps(duration_s: float, shortest_s: float) -> int:
    """How many of the shortest step fit."""
    return math.floor(duration_s / shortest_s + 1e-9)


def draw_steps_s(
    rng: np.random.Generator,
    duration_s: float,
    shortest_s: float,
    longest_s: float = LONGEST_STEP_S,
) -> Floats:
    """Lengths that fill the time, each a multiple of the shortest, with every octave as likely."""
    total, span = whole_steps(duration_s, shortest_s), max(_LEAST_SPAN, longest_s / shortest_s)
    expected = total * math.log(span) / (span - 1)
    ends = np.zeros(1)
    while ends[-1] < total:
        drawn = np.round(span ** rng.random(math.ceil(expected) + 16))
        ends = np.append(ends, ends[-1] + drawn.cumsum())
    return np.diff(np.append(ends[ends < total], total)) * shortest_s


def _plain(value: float) -> str:
    return np.format_float_positional(value, trim="-")
