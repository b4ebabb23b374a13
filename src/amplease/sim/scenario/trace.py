"""A recording of a load's current, for a simulated load to play."""

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from amplease.base.errors import InputError
from amplease.base.ranges import MAX_AMPS
from amplease.base.small_table import read_columns


@dataclass(frozen=True)
class Trace:
    """Each current holds until the next time. Before the first, nothing is drawn."""

    times_s: "array[float]"
    currents_a: "array[float]"

    def steps_from(self, start_s: float) -> Iterator[tuple[float, float]]:
        """Pairs of a time after `start_s`, and the current from then on."""
        first = bisect_right(self.times_s, start_s)
        yield 0.0, self.currents_a[first - 1] if first else 0.0
        for row in range(first, len(self.times_s)):
            yield self.times_s[row] - start_s, self.currents_a[row]


def read_trace(path: Path) -> Trace:
    """Sweeps and searches load a scenario many times, so an unchanged file is read once."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return _read(path)  # It words the error.
    return _read_once(path, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=16)
def _read_once(path: Path, _version: tuple[int, int, int]) -> Trace:
    return _read(path)


def _read(path: Path) -> Trace:
    times_s, currents_a = array("d"), array("d")
    last_s = None
    for line, (time_s, current_a) in read_columns(path, ("time_s", "current_a")):
        if last_s is not None and time_s < last_s:
            raise InputError(f"{path}: line {line}: time_s goes back from {last_s:g} to {time_s:g}")
        if abs(current_a) > MAX_AMPS:
            raise InputError(f"{path}: line {line}: {current_a:g} A is beyond {MAX_AMPS:g} A")
        if times_s and time_s == times_s[-1]:
            currents_a[-1] = current_a
        elif not times_s or current_a != currents_a[-1]:
            times_s.append(time_s)
            currents_a.append(current_a)
        last_s = time_s
    if not times_s:
        raise InputError(f"{path}: has no rows")
    if -min(currents_a) > max(currents_a):
        raise InputError(
            f"{path}: its largest current is negative, and a trace gives what the load draws "
            "(or a charger supplies) as positive"
        )
    return Trace(times_s, currents_a)
