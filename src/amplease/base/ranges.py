"""A closed interval, and the largest number that a file or a frame may hold."""

from typing import NamedTuple

LARGEST = 1e12  # Keeps every sum and product of such numbers finite.
MAX_AMPS = 1e4


class Range(NamedTuple):
    low: float
    high: float
