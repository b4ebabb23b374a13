"""One try at a measurement: run, rest and run again, each for as long as the precision needs."""

from collections.abc import Callable
from dataclasses import dataclass

from amplease.base.errors import AmpleaseError
from amplease.base.ranges import Range
from amplease.host.characterize.guard_lease import (
    DisturbedError,
    NoRoomError,
    leased,
    overload,
    require_normal_end,
)
from amplease.host.characterize.levels import Level
from amplease.host.characterize.sensor_log import Run, Sensor, SensorLog
from amplease.host.characterize.stand import NODE, Stand
from amplease.lms_node.load_run import LoadRun
from amplease.protocol.events import Anomaly, Switched
from amplease.protocol.messages import Request

_WATCH_S = 0.25
_REST_STEP_S = 1.0
_SAMPLE_S = 1.0
_JUDGE_AGAIN = 1.03  # Of the time so far, which keeps a long stretch's work linear.
_RUN_SHARE, _REST_SHARE = 0.25, 0.6  # Of what the gain leaves of the wanted half-width.
_SLOWEST_PULSE_S = 60.0
_ALIKE = 0.05

Progress = Callable[[str, float], None]  # The phase, and the seconds that it has taken so far.


@dataclass(frozen=True)
class Timing:
    spare: float  # The share of the current that errors other than the gain may take.
    settle_s: float
    least_s: float  # Of each phase, once settled.
    longest_run_s: float
    until_s: float  # On the stand's clock.


class Attempt:
    def __init__(
        self, stand: Stand, log: SensorLog, request: Request, timing: Timing, progress: Progress
    ) -> None:
        self.log = log
        self.request = request
        self.runs: list[Run] = []
        self.rest = Range(0.0, 0.0)
        self.on_s = 0.0
        self._stand = stand
        self._timing = timing
        self._progress = progress
        self._seems_stuck = False
        self._switched_on: Switched | None = None
        settings = log.settings
        self._smallest_a = settings.detector.offset_a + settings.counter.pulse_c / _SLOWEST_PULSE_S

    def carry_out(self) -> None:
        timing = self._timing
        first = self._run("first run", self._first_run_is_enough)
        first_s = first.span.high - first.span.low
        self._rest(timing.until_s - 1.5 * first_s - 2 * timing.settle_s)
        self._require_working_switch()
        self._run("second run", lambda span: self._second_run_is_enough(span, first_s))
        self._wait(_SAMPLE_S)  # For late news of another load.

    def _run(self, phase: str, enough: Callable[[Range], bool]) -> Run:
        """Where the whole time cannot be granted, a shorter lease may do."""
        least_s = self._timing.least_s + self._timing.settle_s + 2 * _SAMPLE_S
        lease_s = max(least_s, self._timing.longest_run_s)
        while True:
            try:
                with leased(self._stand, self.request, lease_s) as load_run:
                    self.runs.append(self._watch(load_run, phase, enough))
                self.on_s += load_run.on_time_s
                return self.runs[-1]
            except NoRoomError as error:
                if lease_s <= least_s:
                    raise error if error.may_pass else AmpleaseError(str(error)) from None
                lease_s = max(least_s, lease_s / 2)

    def _watch(self, load_run: LoadRun, phase: str, enough: Callable[[Range], bool]) -> Run:
        log, run, judge_s = self.log, None, self._timing.least_s
        self._switched_on = None
        while True:
            self._wait(_WATCH_S)
            if load_run.ended:
                require_normal_end(self._stand, self.request)
                if run is None or run.span.high - run.span.low < self._timing.least_s / 2:
                    raise DisturbedError("the lease was cut short")
                return run
            if not (report := self._switched_on):
                continue
            if not log.settings.sensors.reads_means and log.at_full_scale(report.at_s):
                raise overload(self.request, "the counter is at the end of its range")
            span = Range(report.t_s + self._timing.settle_s, log.now_s)
            run = Run(report.at_s, report.t_s, span)
            self._progress(phase, max(0.0, log.now_s - run.on_s))
            if span.high - span.low >= judge_s:
                judge_s = _JUDGE_AGAIN * (span.high - span.low)
                if enough(span):
                    return run

    def _rest(self, until_s: float) -> None:
        log, run_levels = self.log, self.log.levels(self.runs[0].span)
        self._wait(self._timing.settle_s + _SAMPLE_S)
        from_s, judge_s = log.now_s, self._timing.least_s
        while True:
            self._wait(_REST_STEP_S)
            self.rest = Range(from_s, log.now_s)
            self._progress("resting", log.now_s - from_s)
            if log.now_s - from_s >= self._timing.least_s and self._stand.now_s >= until_s:
                return
            if log.now_s - from_s >= judge_s:
                judge_s = _JUDGE_AGAIN * (log.now_s - from_s)
                if self._rest_is_enough(run_levels, log.levels(self.rest, resting=True)):
                    return

    def _first_run_is_enough(self, span: Range) -> bool:
        levels = self.log.levels(span)
        if "counter" in levels and "shunt" not in levels:
            most_a = levels["counter"].high_a + self.log.settings.detector.offset_a
            if most_a < self._smallest_a:
                raise nothing_flows(most_a, shunt=False)
        return any(self._is_sharp(level, level.mean_a, _RUN_SHARE) for level in levels.values())

    def _rest_is_enough(self, run: dict[Sensor, Level], rest: dict[Sensor, Level]) -> bool:
        """By a sensor that saw the run well."""
        for sensor in run.keys() & rest.keys():
            drawn_a = run[sensor].mean_a - rest[sensor].mean_a
            sharpest = run[sensor].resolution_a == min(x.resolution_a for x in run.values())
            well = sharpest or self._is_sharp(run[sensor], drawn_a, _RUN_SHARE)
            if well and self._is_sharp(rest[sensor], drawn_a, _REST_SHARE):
                return True
        return False

    def _second_run_is_enough(self, span: Range, first_s: float) -> bool:
        levels = self.log.levels(span).values()
        sharp = any(self._is_sharp(level, level.mean_a, _RUN_SHARE) for level in levels)
        return span.high - span.low >= (first_s if sharp else 2 * first_s)

    def _is_sharp(self, level: Level, current_a: float, share: float) -> bool:
        return level.resolution_a <= share * self._timing.spare * max(current_a, self._smallest_a)

    def _wait(self, seconds: float) -> None:
        if (events := self._stand.wait(seconds)) is None:
            raise DisturbedError("the BMS restarted")
        for event in events:
            self.log.take(event)
            if isinstance(event, Switched) and event.load.node != NODE:
                raise DisturbedError(f'"{event.load.name}" was switched')
            if isinstance(event, Switched) and event.on:
                self._switched_on = event
            elif isinstance(event, Anomaly) and self.request.name in event.loads:
                self._heed(event)

    def _heed(self, anomaly: Anomaly) -> None:
        if anomaly.kind == "over_current":
            raise overload(self.request, anomaly.evidence)
        if anomaly.kind != "load_mismatch":
            raise AmpleaseError(f"the load is off, as the BMS reports {anomaly.text}")
        self._seems_stuck = True  # Or a stray current showed just then, as the rest will tell.

    def _require_working_switch(self) -> None:
        rests = self.log.levels(self.rest, resting=True)
        for sensor, run in self.log.levels(self.runs[0].span).items():
            rest = rests.get(sensor)
            if rest is None or rest.low_a < self._smallest_a:
                continue
            flows = f"{rest.mean_a:.3g} A flows with its pin off, and {run.mean_a:.3g} A with it on"
            if run.high_a < self._smallest_a:
                raise AmpleaseError(f"disconnect the load, as its polarity seems wrong: {flows}")
            if self._seems_stuck and abs(run.mean_a - rest.mean_a) < _ALIKE * rest.mean_a:
                raise AmpleaseError(f"disconnect the load, as its switch seems stuck on: {flows}")


def nothing_flows(most_a: float, *, shunt: bool) -> AmpleaseError:
    smaller = "" if shunt else " A smaller load needs a shunt."
    return AmpleaseError(
        f"switching the pin added less than {most_a * 1000:.1f} mA, and it is off again. The load "
        f"is dead or not connected, its switch is stuck, or the pin or polarity is wrong.{smaller}"
    )
