"""Chooses a load's limits from its log.

Cutting off an honest fridge spoils its food, and a few days never show all that it may do. So a
limit that revokes lies as far above the log as it can while it still catches a fault, and needs a
load that repeats itself. Limits that hug the log only report.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from amplease.base.ranges import MAX_AMPS
from amplease.host.characterize.from_log.cycles import Cycles, find_cycles
from amplease.host.characterize.from_log.load_log import DAY_S, Floats, LoadLog
from amplease.host.characterize.load_table import round_up

Purpose = Literal["locked_rotor", "overload", "never_stops", "daily_charge", "unusual"]

_HOUR_S = 3600.0
_STALL_WINDOW_S = 60.0
_OVERLOAD_WINDOWS_S = (300.0, 600.0, 1200.0, _HOUR_S)
_NEVER_STOPS_WINDOWS_S = (2 * _HOUR_S, 4 * _HOUR_S, 8 * _HOUR_S, 12 * _HOUR_S, DAY_S)
_REPORT_WINDOWS_S = (600.0, 4 * _HOUR_S, DAY_S)

# Ratios to what the log shows.
_LEAST_MARGIN = 1.2
_USUAL_MARGIN = 1.5
_WIDE_MARGIN = 2.0
_STALL_MARGIN = 2.5
_WIDEST_MARGIN = 3.0
_MOST_SPREAD = 4 / 3  # Beyond it, more margin on the peak would only crowd out other loads.

# Ratios to the running current.
_FULL_SURGE = 6.0  # An induction motor's start, of which a slow log shows only a part.
_OVERLOAD = 2.0

_SURGE = 1.3  # A peak this many times the highest mean over a minute is a surge.
_CAUGHT_BY = 0.9  # Of its window, a fault has passed its limit.
_STALL_SOONER = 0.8  # Where there is room, as a locked rotor's current falls while it heats up.


@dataclass(frozen=True)
class Limit:
    window_s: float
    mean_a: float
    revokes: bool
    purpose: Purpose
    seen_a: float  # The highest mean in the log.


@dataclass(frozen=True)
class Declaration:
    most_a: float
    limits: tuple[Limit, ...]  # By window.
    peak_a: float  # In the log.
    surge_a: float | None  # The usual peak, if that is well above what lasts a minute.
    cycles: Cycles


class _Seen(NamedTuple):
    highest_a: float
    spread: float  # The ratio of the log's highest part to its median part.


def learn(log: LoadLog, gain_error: float, ceiling_a: float = MAX_AMPS) -> Declaration:
    """`ceiling_a` is the most that may be declared."""
    cycles, peaks_a = find_cycles(log), log.peaks_a()
    peak, usual_peak_a = _seen(peaks_a), float(np.median(peaks_a))
    lasting_a = float(np.median(log.highest_means_a(min(_STALL_WINDOW_S, log.duration_s))))
    surge_a = usual_peak_a if usual_peak_a > _SURGE * lasting_a else None
    most_a = min(round_up(_most_a(peak, cycles, surges=bool(surge_a))), ceiling_a)
    reach = _CAUGHT_BY * (1 - gain_error)
    limits = [_stall_limit(log, cycles, usual_peak_a, reach), *_daily_limit(log, cycles)]
    limits += _report_limits(log)
    if cycles.regular:
        limits += _cycle_limits(log, cycles, reach)
    return Declaration(most_a, _binding(limits, most_a), peak.highest_a, surge_a, cycles)


def _most_a(peak: _Seen, cycles: Cycles, *, surges: bool) -> float:
    base_a = peak.highest_a * min(peak.spread, _MOST_SPREAD)
    if not (cycles.regular and surges):
        return _WIDE_MARGIN * base_a
    unseen_a = min(_WIDEST_MARGIN * peak.highest_a, _FULL_SURGE * cycles.running_a)
    return max(_USUAL_MARGIN * base_a, unseen_a)


def _stall_limit(log: LoadLog, cycles: Cycles, peak_a: float, reach: float) -> Limit:
    """A locked rotor goes on drawing its starting current."""
    seen = _seen(log.highest_means_a(min(_STALL_WINDOW_S, log.duration_s)))
    mean_a = _STALL_MARGIN * max(seen.highest_a, cycles.running_a)
    catching_a = reach * max(peak_a, _OVERLOAD * cycles.running_a)
    if cycles.regular and _clear_of(seen, catching_a):
        sooner_a = max(_STALL_SOONER * catching_a, _USUAL_MARGIN * seen.highest_a)
        mean_a = min(mean_a, catching_a, sooner_a)
    return Limit(_STALL_WINDOW_S, round_up(mean_a), True, "locked_rotor", seen.highest_a)


def _cycle_limits(log: LoadLog, cycles: Cycles, reach: float) -> Iterator[Limit]:
    """How long it runs depends on the time of day, so a limit on that needs a day to revoke."""
    whole_days = round(log.duration_s / DAY_S, 1)
    faults: tuple[tuple[Purpose, float, tuple[float, ...], bool], ...] = (
        ("overload", _OVERLOAD * cycles.running_a, _OVERLOAD_WINDOWS_S, True),
        ("never_stops", cycles.low_running_a, _NEVER_STOPS_WINDOWS_S, whole_days >= 1),
    )
    for purpose, fault_a, windows_s, revokes in faults:
        for window_s, seen in _windows(log, windows_s):
            if _clear_of(seen, reach * fault_a):
                yield Limit(window_s, round_up(reach * fault_a), revokes, purpose, seen.highest_a)
                break


def _daily_limit(log: LoadLog, cycles: Cycles) -> Iterator[Limit]:
    """It bounds the charge that the BMS reserves. What people switch may stay on all day."""
    for window_s, seen in _windows(log, (DAY_S,)):
        mean_a = _WIDEST_MARGIN * seen.highest_a
        if not cycles.regular:
            mean_a = max(mean_a, _LEAST_MARGIN * log.highest_means_a(_STALL_WINDOW_S).max())
        if _clear_of(seen, mean_a):
            yield Limit(window_s, round_up(mean_a), True, "daily_charge", seen.highest_a)


def _report_limits(log: LoadLog) -> Iterator[Limit]:
    for window_s, seen in _windows(log, _REPORT_WINDOWS_S):
        margin = min(_USUAL_MARGIN * seen.spread, _WIDEST_MARGIN)
        yield Limit(window_s, round_up(margin * seen.highest_a), False, "unusual", seen.highest_a)


def _windows(log: LoadLog, windows_s: tuple[float, ...]) -> Iterator[tuple[float, _Seen]]:
    """Those that the log holds about twice or more."""
    for window_s in windows_s:
        if log.duration_s >= 1.9 * window_s:
            yield window_s, _seen(log.highest_means_a(window_s))


def _seen(parts_a: Floats) -> _Seen:
    highest_a, usual_a = float(parts_a.max()), float(np.median(parts_a))
    return _Seen(highest_a, highest_a / usual_a if usual_a > 0 else float("inf"))


def _clear_of(seen: _Seen, mean_a: float) -> bool:
    """The more the days disagree, the more room a limit must leave."""
    return mean_a >= _LEAST_MARGIN * seen.spread * seen.highest_a


def _binding(limits: list[Limit], most_a: float) -> tuple[Limit, ...]:
    """Without those that could not be passed before a shorter, lower one had revoked the load."""
    kept = []
    lowest_a = most_a
    for limit in sorted(limits, key=lambda limit: (limit.window_s, limit.mean_a)):
        if limit.mean_a < lowest_a:
            kept.append(limit)
            lowest_a = limit.mean_a if limit.revokes else lowest_a
    return tuple(kept)
