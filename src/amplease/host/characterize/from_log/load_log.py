"""A load's current over time, and its highest means."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DAY_S = 86_400.0
_FEWEST_PARTS = 3
_MOST_PARTS = 366


@dataclass(frozen=True)
class LoadLog:
    """Each current holds until the next row, and the last row ends the log."""

    time_s: Floats  # From 0, never falling.
    current_a: Floats  # What the load draws, so never negative.

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    @property
    def mean_a(self) -> float:
        return float(self.charge_c[-1]) / self.duration_s

    @cached_property
    def held_s(self) -> Floats:
        return np.diff(self.time_s, append=self.time_s[-1])

    @cached_property
    def charge_c(self) -> Floats:
        """Drawn by the time of each row."""
        return np.concatenate(([0.0], np.cumsum(self.current_a * self.held_s)[:-1]))

    @cached_property
    def part_edges_s(self) -> Floats:
        """The log is compared with itself in equal parts: its days, or thirds if it is short."""
        parts = min(max(_FEWEST_PARTS, round(self.duration_s / DAY_S)), _MOST_PARTS)
        return np.linspace(0.0, self.duration_s, parts + 1)

    def means_a(self, window_s: float, ends_s: Floats) -> Floats:
        """Over the windows that end at these times. Nothing flows before the log."""
        after_c = np.interp(ends_s, self.time_s, self.charge_c)
        before_c = np.interp(ends_s - window_s, self.time_s, self.charge_c)
        return np.maximum(after_c - before_c, 0.0) / window_s

    def peaks_a(self) -> Floats:
        """The highest current in each part."""
        rows = np.searchsorted(self.time_s, self.part_edges_s, "right") - 1
        rows[0] = 0
        return np.array([self.current_a[first : last + 1].max() for first, last in pairwise(rows)])

    def highest_means_a(self, window_s: float) -> Floats:
        """Of the windows that end in each part. Each part that holds such an end has a value."""
        first_s = min(window_s, self.duration_s)
        edges_s = np.append(first_s, self.part_edges_s[1:][self.part_edges_s[1:] >= first_s])
        highest_a = np.maximum(*(self.means_a(window_s, s) for s in (edges_s[:-1], edges_s[1:])))
        # The mean is linear between the moments at which either end of the window meets a row.
        for ends_s in (self.time_s, self.time_s + window_s):
            for part, (first, last) in enumerate(pairwise(np.searchsorted(ends_s, edges_s))):
                means_a = self.means_a(window_s, ends_s[first:last])
                highest_a[part] = means_a.max(initial=highest_a[part])
        return np.asarray(highest_a)
