"""What a simulated load really draws, by the time since it was switched on."""

import math
from collections.abc import Iterator

from amplease.protocol.messages import MIN_DURATION_S
from amplease.sim.hardware.waveform import PwmWave, SineWave, Wave
from amplease.sim.scenario.file import Actual, SimLoad

_RAMP_STEPS = 2000


def modulated(actual: Actual, level_a: float, on_s: float) -> tuple[float, tuple[Wave, ...]]:
    """The mean of a level once PWM has chopped it, and the waves around that mean."""
    pwm, ripple = actual.pwm, actual.ripple
    waves: tuple[Wave, ...] = ()
    if level_a and pwm:
        waves += (PwmWave(level_a, pwm.frequency_hz, pwm.duty, on_s),)
    if level_a and ripple:
        waves += (SineWave(ripple.amplitude_a, ripple.frequency_hz, on_s),)
    return level_a * pwm.duty if pwm else level_a, waves


def draw_steps(
    load: SimLoad, on_s: float = 0.0, run_s: float = 0.0
) -> Iterator[tuple[float, float]]:
    """Pairs of a time after `on_s`, which is the scenario's, and the level from then on.

    Positive current is discharge. `run_s` is how long ago this run was first switched on: like a
    stall, what has gone wrong in a run outlasts a pause.
    """
    actual = load.actual
    direction = -1 if load.request.current_a.low < 0 else 1
    run_s = 0.0 if actual.cured_by_pause else run_s
    then = sorted(actual.then, key=lambda shift: shift.after_s)
    shifts = [(max(0.0, shift.after_s - run_s), direction * shift.current_a) for shift in then]
    for after_s, current_a in _until_shifted(load, direction, on_s):
        if shifts and after_s >= shifts[0][0]:
            break
        yield after_s, current_a * actual.scale
    yield from shifts


def _until_shifted(load: SimLoad, direction: int, on_s: float) -> Iterator[tuple[float, float]]:
    actual = load.actual
    if actual.recorded:
        for after_s, current_a in actual.recorded.steps_from(on_s):
            yield after_s, direction * current_a
        return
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
    if actual.pwm and actual.pwm.duty:  # Left unsaid, its mean is still the middle.
        declared_a /= actual.pwm.duty
    yield after_s, declared_a if actual.current_a is None else direction * actual.current_a
