"""Works out the tested range from the rows of tests."""

import math
from collections.abc import Iterable, Sequence
from itertools import compress, pairwise
from operator import sub

from amplease.base.ranges import Range
from amplease.cell.limits.tested import HeldCurrents, TestedRange

_SHORTEST_S = 1.0
_MOST_TICKS = 200_000  # A longer test is looked at more coarsely than each second.
_DURATIONS_A_DECADE = 12
_STARTS_A_WINDOW = 32
_BAND_C = 5.0
_TOLERANCE = 0.02  # Points and tables that change the currents by less are left out.
_NOISE = 1e-3  # Of the highest current. Less than this is a sensor's offset.


def range_of_test(
    time_s: Iterable[float],
    current_a: Iterable[float],
    voltage_v: Iterable[float],
    temperature_c: Iterable[float],
    soc: Iterable[float],
    *,
    hold: bool = False,
) -> TestedRange:
    """Positive current charges. It is linear between rows, or with `hold` stays until the next.

    The first, second and fourth columns have a value for each row. Only the extremes of the other
    two count.
    """
    times, amps, volts, celsius, socs = (
        list(map(float, column)) for column in (time_s, current_a, voltage_v, temperature_c, soc)
    )
    found = _held_currents(times, amps, celsius, hold) if times[-1] > times[0] else ([], [])
    return TestedRange(
        Range(*(min(max(end, 0.0), 1.0) for end in _span(socs))),
        Range(*(max(end, 0.0) for end in _span(volts))),
        _span(celsius),
        *map(_distinct, found),
    )


def combined(ranges: Sequence[TestedRange]) -> TestedRange:
    """What one or more tests covered between them."""
    return TestedRange(
        _span([end for each in ranges for end in each.soc]),
        _span([end for each in ranges for end in each.voltage_v]),
        _span([end for each in ranges for end in each.temperature_c]),
        _distinct([held for each in ranges for held in each.discharge]),
        _distinct([held for each in ranges for held in each.charge]),
    )


def _held_currents(
    times: list[float], amps: list[float], celsius: list[float], hold: bool
) -> tuple[list[HeldCurrents], list[HeldCurrents]]:
    span_s = times[-1] - times[0]
    tick_s = min(span_s, max(_SHORTEST_S, float(math.ceil(span_s / _MOST_TICKS))))
    coulombs, rows = _charge_at_ticks(times, amps, tick_s, hold)
    coldest_c = min(celsius)
    bands = [int((max(celsius[a], celsius[b]) - coldest_c) // _BAND_C) for a, b in pairwise(rows)]
    windows = _windows(len(rows) - 1)
    durations_s = [ticks * tick_s for ticks in windows]
    noise_a = _NOISE * max(map(abs, amps))
    found: tuple[list[HeldCurrents], list[HeldCurrents]] = [], []
    for band in sorted(set(bands)):
        starts = [each == band for each in bands]
        extremes = [_extremes(coulombs, starts, ticks) for ticks in windows]
        for held, moved in zip(found, zip(*extremes, strict=True), strict=True):
            if moved[0] > noise_a * tick_s:
                held.append(_table(coldest_c + band * _BAND_C, durations_s, moved))
    return found


def _charge_at_ticks(
    times: list[float], amps: list[float], tick_s: float, hold: bool
) -> tuple[list[float], list[int]]:
    """The charge taken in by each tick, and the row before it."""
    coulombs, rows, total = [0.0], [0], 0.0
    for row in range(len(times) - 1):
        begin_s, span_s = times[row] - times[0], times[row + 1] - times[row]
        if span_s <= 0:
            continue
        slope = 0.0 if hold else (amps[row + 1] - amps[row]) / span_s
        while (into_s := len(rows) * tick_s - begin_s) <= span_s + 1e-9 * tick_s:
            coulombs.append(total + into_s * (amps[row] + slope * into_s / 2))
            rows.append(row)
        total += span_s * (amps[row] + slope * span_s / 2)
    return coulombs, rows


def _windows(ticks: int) -> list[int]:
    count = int(math.log10(ticks) * _DURATIONS_A_DECADE) + 1
    return sorted({round(10 ** (step / _DURATIONS_A_DECADE)) for step in range(count)} | {ticks})


def _extremes(coulombs: list[float], starts: list[bool], ticks: int) -> tuple[float, float]:
    """The most charge that went out, and that came in, over a window of this many ticks."""
    stride = max(1, ticks // _STARTS_A_WINDOW)
    moved = map(sub, coulombs[ticks::stride], coulombs[::stride])
    kept = [0.0, *compress(moved, starts[::stride])]
    return -min(kept), max(kept)


def _table(from_c: float, durations_s: Sequence[float], coulombs: Iterable[float]) -> HeldCurrents:
    """With currents that never rise, and only the points that a straight line would miss."""
    points: list[tuple[float, float]] = []
    most, amps = 0.0, math.inf
    for seconds, moved in zip(durations_s, coulombs, strict=True):
        amps = min(amps, max(most, moved) / seconds)
        most = amps * seconds
        points.append((seconds, most))
    while len(points) > 1 and points[-2][1] >= most * (1 - _TOLERANCE / 4):
        points.pop()
    points.insert(0, (0.0, 0.0))
    kept, last = [], 0
    for end in range(2, len(points)):
        if not _is_straight(points[last : end + 1]):
            last = end - 1
            kept.append(points[last])
    kept.append(points[-1])
    return HeldCurrents(
        round(from_c, 1),
        tuple(seconds for seconds, _ in kept),
        tuple(float(f"{moved / seconds:.4g}") for seconds, moved in kept),
    )


def _is_straight(points: list[tuple[float, float]]) -> bool:
    (first_s, first), (last_s, last) = points[0], points[-1]
    slope = (last - first) / (last_s - first_s)
    return all(abs(first + slope * (s - first_s) - c) <= _TOLERANCE * c for s, c in points[1:-1])


def _distinct(tables: list[HeldCurrents]) -> tuple[HeldCurrents, ...]:
    """Coldest first, without those that show no more than one at most as warm does."""
    kept: list[HeldCurrents] = []
    for table in sorted(tables, key=lambda each: (each.from_c, -each.most_ah)):
        if not any(_covers(colder, table) for colder in kept):
            kept.append(table)
    return tuple(kept)


def _covers(table: HeldCurrents, other: HeldCurrents) -> bool:
    return all(
        other.held_for(seconds) <= table.held_for(seconds) * (1 + _TOLERANCE)
        for seconds in (*table.duration_s, *other.duration_s)
    )


def _span(values: Sequence[float]) -> Range:
    return Range(min(values), max(values))
