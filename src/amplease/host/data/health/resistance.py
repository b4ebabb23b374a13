"""Resistance from steps of current, at one delay for all cycles so that they can be compared.

The first row after a step will not do: many cyclers log it when the voltage has moved a set amount.
"""

import numpy as np

from amplease.host.data.cycles.charge import steps_of
from amplease.host.data.sources.source import Floats, Indices
from amplease.host.data.stale_voltage import end_of_repeats

RESTING = 0.1  # Of the peak current.
_DELAYS_S = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 600.0)
_SLACK = 1.1


def usual_delay_s(time_s: Floats, current_a: Floats, voltage_v: Floats) -> float:
    """A round time after a step, by which the logger has usually read the voltage."""
    steps = _useful_steps(current_a, voltage_v)
    read = np.maximum(end_of_repeats(voltage_v, steps + 1, 1) - 1, steps + 1)  # If it was mended.
    wait_s = float(np.median(time_s[read] - time_s[steps])) if steps.size else 0.0
    return next((delay_s for delay_s in _DELAYS_S if wait_s <= _SLACK * delay_s), wait_s)


def resistance_ohm(
    time_s: Floats, current_a: Floats, voltage_v: Floats, delay_s: float
) -> float | None:
    steps = _useful_steps(current_a, voltage_v)
    then_s = np.maximum(time_s[steps] + delay_s, time_s[steps + 1])
    moved_a = np.interp(then_s, time_s, current_a) - current_a[steps]
    moved_v = np.interp(then_s, time_s, voltage_v) - voltage_v[steps]
    held = np.abs(moved_a / (current_a[steps + 1] - current_a[steps]) - 1) < _SLACK - 1
    return float(np.median(moved_v[held] / moved_a[held])) if held.any() else None


def _useful_steps(current_a: Floats, voltage_v: Floats) -> Indices:
    """Those from rest into discharge, or all if there is no such one."""
    steps, rest_a = steps_of(current_a), RESTING * np.abs(current_a).max()
    steps = steps[voltage_v[steps + 1] != voltage_v[steps]]
    into_discharge: Indices = steps[
        (np.abs(current_a[steps]) < rest_a) & (current_a[steps + 1] < -rest_a)
    ]
    return into_discharge if into_discharge.size else steps
