"""Judges recorded pulses with the BMS's own detector, and changes nothing."""

import itertools
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from amplease.base.errors import InputError
from amplease.base.small_table import read_columns
from amplease.bms_node.detection.detector import Detector
from amplease.bms_node.detection.envelope import MonitoredLoad, expected
from amplease.bms_node.leasing.active_grant import monitor
from amplease.bms_node.scheduling.plan import Plan
from amplease.node_runtime.loop import Timer
from amplease.protocol.events import Anomaly
from amplease.sim.runners.result import Result
from amplease.sim.runners.virtual_time import VirtualLoop
from amplease.sim.scenario.file import Scenario, SimLoad

log = logging.getLogger(__name__)

_REVIEW_S = 1.0

Pulses = Sequence[tuple[float, int]]  # As in the file, where 1 is into the battery.


def read_pulses(path: Path, duration_s: float) -> Pulses:
    pulses: list[tuple[float, int]] = []
    for line, (time_s, direction) in read_columns(path, ("time_s", "direction")):
        if direction not in (-1, 1):
            raise InputError(f"{path}: line {line}, direction: must be -1 or 1, not {direction:g}")
        if time_s < (pulses[-1][0] if pulses else 0.0):
            cause = (
                f"goes back from {pulses[-1][0]:g}" if pulses else "is before the scenario's start"
            )
            raise InputError(f"{path}: line {line}, time_s: {time_s:g} {cause}")
        pulses.append((time_s, int(direction)))
    within = [pulse for pulse in pulses if pulse[0] <= duration_s]
    if pulses and not within:
        raise InputError(
            f"{path}: the first pulse, at {pulses[0][0]:g} s, is after the scenario's end; "
            "times are seconds from its start"
        )
    if len(within) < len(pulses):
        log.warning(
            "%s: %d pulses after the scenario's end are not judged", path, len(pulses) - len(within)
        )
    return within


def replay(
    scenario: Scenario, pulses: Pulses, progress: Callable[[float], None] | None = None
) -> Result:
    """Take each load as on from its release for its duration, and report every anomaly."""
    if not scenario.sensors.counter:
        raise InputError("sensors.counter: is false, and replay judges a counter's pulses")
    judge, steps = _Judge(scenario), [(t_s, -into * scenario.pulse_c) for t_s, into in pulses]
    for count, (t_s, charge_c) in enumerate(steps):
        judge.loop.run_until(t_s)
        judge.detector.count(t_s, charge_c)
        judge.collect()
        if progress and count % 1000 == 999:
            progress(t_s)
    judge.loop.run_until(scenario.duration_s)
    judge.result.duration_s, judge.result.pulses = scenario.duration_s, steps
    judge.result.counted_c = sum(charge_c for _, charge_c in steps)
    return judge.result


class _Judge:
    def __init__(self, scenario: Scenario) -> None:
        self._guard_s = scenario.detector.switching_s
        self._lead_s = self._guard_s + 0.01
        self.loop = VirtualLoop(-self._lead_s)
        self.detector = Detector(scenario, self.loop.time())
        self.result = Result.of(scenario)
        self._scenario = scenario
        self._metered: dict[MonitoredLoad, SimLoad] = {}
        self._timer = Timer(self.loop, self._tick)
        self._review_s = 0.0
        for load in scenario.load:
            self._plan_run(load, 0)
        self.collect()

    def collect(self) -> None:
        for finding in self.detector.findings:
            self._report(finding.anomaly(self.loop.time()))
        self.detector.findings.clear()
        granted_a, shown = self.detector.envelope.granted_a(), self.result.granted_a
        if not shown or shown[-1][1:] != granted_a:
            shown.append((self.loop.time(), *granted_a))
        self._timer.set(min(self.detector.wake_at, self._review_s))

    def _tick(self, now: float) -> None:
        self.detector.tick(now)
        if now >= self._review_s:
            self._review_s = now + _REVIEW_S
            for monitored in list(self._metered):
                self._check_energy(monitored, owed=0.0)
        self.collect()

    def _plan_run(self, load: SimLoad, run: int) -> None:
        start_s = (load.release_s or 0.0) + run * (load.period_s or 0.0)
        if start_s < self._scenario.duration_s and run < (
            load.count or (run + 1 if load.period_s else 1)
        ):
            self.loop.call_at(start_s - self._lead_s, self._begin, load, run, start_s)

    def _begin(self, load: SimLoad, run: int, start_s: float) -> None:
        request, scenario = load.request, self._scenario
        voltage_v = min(
            scenario.battery.supplies,
            key=lambda v: not request.voltage_v.low <= v <= request.voltage_v.high,
        )
        plan = Plan(
            start_s, start_s + request.duration_s, voltage_v, request.period_s, request.on_s
        )
        spans = list(itertools.takewhile(lambda span: span.low < scenario.duration_s, plan.spans()))
        monitored = monitor(request, plan, 0, scenario.pulse_c)
        monitored.confirmed_s = float("inf")
        monitored.name = load.run_of or load.name
        monitored.identity = (load.node, monitored.name, request.current_a)
        pieces = expected(request, spans, spans, self._guard_s, voltage_v)
        self.detector.expect(monitored, pieces, self.loop.time(), ending=True)
        self.result.loads[load.name].on += [
            [low, min(high, scenario.duration_s)] for low, high in spans
        ]
        if monitored.meter:
            self._metered[monitored] = load
        self.loop.call_at(plan.end_s, self._finish, load, monitored)
        self._plan_run(load, run + 1)
        self.collect()

    def _finish(self, load: SimLoad, monitored: MonitoredLoad) -> None:
        self.detector.advance(self.loop.time())
        if monitored in self._metered:
            self._check_energy(monitored, owed=float(monitored.caught_at_a is None))
            self._metered.pop(monitored, None)
        self.result.loads[load.name].end_run("completed", None, "")

    def _check_energy(self, monitored: MonitoredLoad, owed: float) -> None:
        assert monitored.meter
        declared_j = self._metered[monitored].energy_j
        if complaint := monitored.meter.complaint(declared_j, owed, self._scenario.detector):
            del self._metered[monitored]
            self._report(Anomaly.of(self.loop.time(), "load_mismatch", [monitored.name], complaint))

    def _report(self, anomaly: Anomaly) -> None:
        self.result.anomalies.append(anomaly)
        self.result.timeline.append(anomaly)
