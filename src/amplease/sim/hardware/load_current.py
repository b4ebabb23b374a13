"""What a simulated load really draws, by the time since it was switched on."""

import math
from collections.abc import Iterator

from amplease.protocol.messages import MIN_DURATION_S
from amplease.sim.scenario.file import SimLoad

_RAMP_STEPS = 2000


def draw_steps(load: SimLoad) -> Iterator[tuple[float, float]]:
    """Pairs of a time and the current from then on. Positive current is discharge."""
    actual = load.actual
    direction = -1 if load.request.current_a.low < 0 else 1
    shifts = sorted((shift.after_s, direction * shift.current_a) for shift in actual.then)
    for after_s, current_a in _until_shifted(load, direction):
        if shifts and after_s >= shifts[0][0]:
            break
        yield after_s, current_a * actual.scale
    yield from shifts


def _until_shifted(load: SimLoad, direction: int) -> Iterator[tuple[float, float]]:
    actual = load.actual
    if load.points and actual.current_a is None:
        end_s = load.points.times_s[-1]
        step_s = max(MIN_DURATION_S, min(0.25, end_s / _RAMP_STEPS))
        for index in range(math.ceil(end_s / step_s)):
            yield index * step_s, load.points.draw_a((index + 0.5) * step_s)
        return
    after_s = 0.0
    if inrush := actual.inrush or load.inrush:
        yield 0.0, direction * inrush.current_a
        after_s = inrush.duration_s
    for step in load.shape:
        yield after_s, direction * sum(step.current_a) / 2
        after_s += step.duration_s
    declared_a = sum(load.request.current_a) / 2
    yield after_s, declared_a if actual.current_a is None else direction * actual.current_a
