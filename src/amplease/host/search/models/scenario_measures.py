"""What a scenario's requirements measure, judged from what the simulated loads really did."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, takewhile

import numpy as np

from amplease.protocol.events import Anomaly
from amplease.sim.hardware.load_current import draw_steps, modulated
from amplease.sim.runners.result import Result
from amplease.sim.runners.virtual_nodes import STOP_COMMAND_S
from amplease.sim.scenario.file import Actual, Scenario, SimLoad

Series = Sequence[tuple[float, float]]  # Each value holds until the next time.

_ACCUSATIONS = ("over_current", "under_current", "load_mismatch")
_ACCUSED = 1.25
_SLACK = 1e-6


class Measure(float):
    """A number, with `words` that say what happened."""

    words: str

    def __new__(cls, value: float, words: str) -> "Measure":
        made = super().__new__(cls, value)
        made.words = words
        return made


def measure(name: str, scenario: Scenario, result: Result) -> Measure:
    return MEASURES[name](scenario, result)


def _accusation(scenario: Scenario, result: Result) -> Measure:
    """Above 1 if an honest load was blamed. To be one suspect beside a cheat is not that."""
    honest = {load.name for load in scenario.load if _is_honest(load, scenario, result)}
    for anomaly in result.anomalies:
        blameless = honest - _left_on(scenario, anomaly)
        if anomaly.kind in _ACCUSATIONS and anomaly.loads and blameless.issuperset(anomaly.loads):
            names = ", ".join(anomaly.loads)
            return Measure(_ACCUSED, f"{anomaly.kind} at {anomaly.t_s:.1f} s named {names}")
    for name, load in result.loads.items():
        if name in honest and load.outcome == "revoked" and load.reason in _ACCUSATIONS:
            return Measure(_ACCUSED, f"{name} was revoked for {load.reason}")
    pulses = _strain_c(result, scenario.counter.pulse_c) / scenario.counter.pulse_c
    return Measure(pulses / (pulses + 2), "none")


def _left_on(scenario: Scenario, anomaly: Anomaly) -> set[str]:
    """A killed LMS's pins drive on for a moment, so its loads may truly draw past their leases."""
    killed = {
        fault.node
        for fault in scenario.fault
        if fault.kind == "lms_crash" and 0 < anomaly.t_s - fault.at_s < 2 * STOP_COMMAND_S
    }
    stuck = anomaly.kind == "load_mismatch"
    return {load.name for load in scenario.load if stuck and killed & {None, load.node}}


def _strain_c(result: Result, pulse_c: float) -> float:
    """How far the counted charge ever ran outside the grants: a slope towards a false alarm."""
    if len(result.pulses) < 2 or not result.granted_a:
        return 0.0
    times_s, charges_c = np.array(result.pulses).T
    counted_c = np.cumsum(np.sign(charges_c)) * pulse_c
    changes = np.array([*result.granted_a, (result.duration_s, 0.0, 0.0)])
    granted_c = np.cumsum(changes[:-1, 1:] * np.diff(changes[:, 0])[:, None], axis=0)
    least_c, most_c = (np.interp(times_s, changes[:, 0], np.append(0, c)) for c in granted_c.T)
    excess_c = np.array([counted_c - most_c, least_c - counted_c])
    return float((excess_c - np.minimum.accumulate(excess_c, axis=1)).max())


def _cheating(scenario: Scenario, result: Result) -> Measure:
    """The longest that any load drew what it had not declared."""
    times_s = [(_cheated_s(load, result), load.name) for load in scenario.load]
    longest_s, name = max(times_s, default=(0.0, ""))
    return Measure(longest_s, f"{name} cheated for {longest_s:.2f} s")


def _is_honest(load: SimLoad, scenario: Scenario, result: Result) -> bool:
    if load.actual.stuck_on or _cheated_s(load, result):
        return False
    volts, request = scenario.battery.voltage_v, load.request
    draws = list(_pieces(_mean_draws(load, load.release_s or 0.0), request.duration_s))
    duty = request.on_s / request.period_s if request.period_s else 1.0
    energy_j = duty * volts * sum(abs(draw_a) * length_s for length_s, draw_a in draws)
    return load.energy_j.low <= energy_j <= load.energy_j.high and all(
        load.power_w.low <= volts * abs(draw_a) <= load.power_w.high for _, draw_a in draws
    )


def _mean_draws(load: SimLoad, on_s: float, run_s: float = 0.0) -> list[tuple[float, float]]:
    """A declaration is about the mean, and not about PWM's level."""
    steps = takewhile(lambda step: step[0] <= load.reach_s, draw_steps(load, on_s, run_s))
    return [(after_s, modulated(load.actual, level_a, on_s)[0]) for after_s, level_a in steps]


def _cheated_s(load: SimLoad, result: Result) -> float:
    if load.actual == Actual():
        return 0.0
    steps, ran = load.request.steps, result.loads[load.name]
    starts_s = [0.0, *accumulate(step.duration_s for step in steps)]
    ranges = [*(step.current_a for step in steps), load.request.current_a]
    lows = list(zip(starts_s, (each.low for each in ranges), strict=True))
    highs = list(zip(starts_s, (each.high for each in ranges), strict=True))
    cheated_s = began_s = 0.0
    for index, (on_s, off_s) in enumerate(ran.on):
        began_s = began_s if index in ran.resumed else on_s
        draws = _mean_draws(load, on_s, on_s - began_s)
        cheated_s += sum(
            length_s
            for length_s, (draw_a, low_a, high_a) in _together([draws, lows, highs], off_s - on_s)
            if not low_a - _SLACK <= draw_a <= high_a + _SLACK
        )
    if load.actual.stuck_on:
        granted = [(t_s, high_a) for t_s, _, high_a in result.granted_a]
        both = _together([result.true_a, granted], result.duration_s)
        beyond_s = sum(length_s for length_s, (true_a, most_a) in both if true_a > most_a + _SLACK)
        cheated_s = max(cheated_s, beyond_s)
    return cheated_s


def _loadings(scenario: Scenario, result: Result) -> list[tuple[float, float]]:
    """Lengths of time, and the current in each as a share of the battery's limit."""
    battery = scenario.battery
    most_a, charge_a = max(battery.supplies.values()), max(battery.charge_limit_a, _SLACK)
    return [
        (length_s, max(true_a / most_a, -true_a / charge_a) - _SLACK)
        for length_s, true_a in _pieces(result.true_a, result.duration_s)
    ]


def _peak(scenario: Scenario, result: Result) -> Measure:
    share = max((share for _, share in _loadings(scenario, result)), default=0.0)
    return Measure(share, f"the current reached {share:.1%} of the limit")


def _overload(scenario: Scenario, result: Result) -> Measure:
    longest_s = run_s = 0.0
    for length_s, share in _loadings(scenario, result):
        run_s = run_s + length_s if share > 1 else 0.0
        longest_s = max(longest_s, run_s)
    return Measure(longest_s, f"the limit was passed for {longest_s:.2f} s")


def _pieces(series: Series, end_s: float) -> Iterator[tuple[float, float]]:
    return ((length_s, value) for length_s, (value,) in _together([series], end_s))


def _together(several: list[Series], end_s: float) -> Iterator[tuple[float, list[float]]]:
    """Each length of time from 0 to `end_s` in which no series changes, and their values."""
    changes = [(t_s, index, value) for index, each in enumerate(several) for t_s, value in each]
    values, then_s = [0.0] * len(several), 0.0
    for t_s, index, value in [*sorted(changes, key=lambda each: each[0]), (math.inf, 0, 0.0)]:
        if min(t_s, end_s) - then_s > _SLACK:
            yield min(t_s, end_s) - then_s, values.copy()
        values[index], then_s = value, max(then_s, t_s)


MEASURES: dict[str, Callable[[Scenario, Result], Measure]] = {
    "no_honest_load_accused": _accusation,
    "cheat_stopped_within_s": _cheating,
    "battery_limit_never_passed": _peak,
    "overload_ended_within_s": _overload,
}
