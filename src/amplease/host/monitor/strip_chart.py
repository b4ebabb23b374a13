"""Measured current against the granted envelope, drawn in characters: a column for each second."""

import math
from itertools import pairwise

from rich.text import Text

from amplease.host.monitor.plot_history import History
from amplease.host.monitor.series import Point

_AXIS_WIDTH = 10
_LEAST_SPAN_A = 0.05

Columns = list[tuple[float, float] | None]


def strip_chart(history: History, until_s: float, width: int, rows: int) -> list[Text]:
    count = max(1, width - _AXIS_WIDTH)
    from_s = math.floor(until_s) - count + 1
    granted, measured = (
        _columns(history.series[name].between(from_s, until_s, 20 * count), from_s, count)
        for name in ("granted_a", "current_a")
    )
    ends = [end for column in (*granted, *measured) if column for end in column]
    least_a = min([0.0, *ends])
    step_a = max(max([0.0, *ends]) - least_a, _LEAST_SPAN_A) / (rows - 1)

    def covers(column: tuple[float, float] | None, row: int) -> bool:
        low, high = (round((end - least_a) / step_a) for end in column or (least_a, least_a))
        return column is not None and low <= row <= high

    lines = []
    for row in reversed(range(rows)):
        zero = covers((0.0, 0.0), row)
        shown_a = 0.0 if zero else least_a + row * step_a
        label = f"{shown_a:.3g} A" if abs(shown_a) >= 10 else f"{shown_a:.2f} A"
        line = Text(no_wrap=True, overflow="crop")
        line.append(f"{label if zero or row in (0, rows - 1) else '':>8} │", "dim")
        for band, current in zip(granted, measured, strict=True):
            if covers(current, row):
                line.append("●", "bold")
            else:
                line.append("░" if covers(band, row) and band != (0, 0) else " ", "blue")
        lines.append(line)
    legend = f"{'':{_AXIS_WIDTH}}● measured   ░ granted   the last {count} s"
    return [*lines, Text(legend, "dim", no_wrap=True, overflow="crop")]


def _columns(points: list[Point], from_s: int, count: int) -> Columns:
    """Each second's lowest and highest value. Only the ends of a flat stretch are points."""
    columns: Columns = [None] * count
    for (t_s, low, high), (next_s, *following) in pairwise([*points, (0.0, None, None)]):
        if low is None or high is None:
            continue
        until_s = next_s if following == [low, high] else t_s
        for index in range(max(0, int(t_s) - from_s), min(count, int(until_s) - from_s + 1)):
            before_low, before_high = columns[index] or (low, high)
            columns[index] = min(low, before_low), max(high, before_high)
    return columns
