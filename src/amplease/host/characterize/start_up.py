"""What a load does before it has settled."""

import math
from dataclasses import dataclass
from itertools import pairwise

from amplease.base.ranges import Range
from amplease.host.characterize.sensor_log import Run, SensorLog, within

_BEFORE_S = 0.05
_UNEVEN = 1.1


@dataclass(frozen=True)
class StartUp:
    """It may be outside its settled range for `duration_s`."""

    duration_s: float
    surges: bool  # Otherwise it only starts slowly.
    peak_a: float | None = None  # Only a fast shunt can tell.


def read_start_up(log: SensorLog, run: Run, rest_a: float, settled_a: Range) -> StartUp | None:
    span = Range(run.on_s - _BEFORE_S, run.span.low)
    rows = sorted(within(log.readings, span) + within(log.samples, span))
    drawn = [(row.t_s, row.current_a - rest_a) for row in rows] + [(run.span.low, settled_a.low)]
    window = log.settings.sensors.reading_window
    ends_s = [
        next_s - window.length_s  # The next reading was settled from its start.
        for (t_s, current_a), (next_s, _) in pairwise(drawn)
        if current_a > settled_a.high
        or (current_a < settled_a.low > 0 and t_s > run.reported_s + window.lag_s)
    ]
    if not ends_s:
        return None
    peak_a = max(current_a for _, current_a in drawn)
    surges = peak_a > settled_a.high
    sized = surges and log.shows_surges
    return StartUp(max(ends_s[-1] - run.on_s, _BEFORE_S), surges, peak_a if sized else None)


def counted_start_up(log: SensorLog, run: Run, counted_a: Range) -> StartUp | None:
    """`counted_a` is the counter's settled level, with all that flows."""
    pulse_c = log.settings.counter.pulse_c
    times = [
        t_s for t_s, charge_c in within(log.pulses, Range(run.on_s, run.span.high)) if charge_c > 0
    ]
    gaps_s = [b - a for a, b in pairwise(times) if a < run.span.low]
    surges = min(gaps_s, default=math.inf) * counted_a.high * _UNEVEN < pulse_c
    waits_s = [*gaps_s, *(t_s - run.reported_s for t_s in times[:1])]
    lags = max(waits_s, default=0.0) * counted_a.low > pulse_c * _UNEVEN
    return StartUp(run.span.low - run.on_s, surges) if surges or lags else None


def worst(start_ups: list[StartUp | None]) -> StartUp | None:
    if not (seen := list(filter(None, start_ups))):
        return None
    return StartUp(
        max(each.duration_s for each in seen),
        any(each.surges for each in seen),
        max((each.peak_a for each in seen if each.peak_a), default=None),
    )
