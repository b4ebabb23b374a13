"""The whole measurement: waits for quiet, tries until an attempt holds, and sums it up."""

from dataclasses import dataclass
from statistics import fmean

from amplease.base.errors import AmpleaseError, InputError
from amplease.base.ranges import Range
from amplease.base.schema import structure
from amplease.bms_node.settings import Settings
from amplease.host.characterize import guard_lease
from amplease.host.characterize.attempt import Attempt, Progress, Timing, nothing_flows
from amplease.host.characterize.estimate import Estimate, Limit, combined, estimate
from amplease.host.characterize.sensor_log import SensorLog, within
from amplease.host.characterize.stand import NODE, Stand
from amplease.host.characterize.start_up import StartUp, counted_start_up, read_start_up, worst
from amplease.protocol.events import RunSwitched
from amplease.protocol.state import BmsState, GrantState

MAX_ATTEMPTS = 12
_MARGIN = 0.05  # For the battery's voltage and the temperature to change.
_NEAR_THE_GAIN = 0.2  # Where it forbids the precision, other errors get this share of it.
_RUNS_IN_THE_TIME = 5
_RETRY_S = 2.0
_SHUNT_RUN_S = 10.0  # The journal has one reading a second, and the noise needs several.


@dataclass(frozen=True)
class MeasureOptions:
    name: str = "load"
    precision: float = 0.1
    guard_a: float | None = None  # None: all that the battery and its sensors allow.
    voltage_v: float | None = None
    gain_error: float | None = None  # None: what the BMS allows its sensors.
    settle_s: float = 2.0
    run_s: float = 10.0
    max_s: float = 3600.0

    @property
    def shortest_s(self) -> float:
        return 3 * (self.run_s + self.settle_s + 2)


@dataclass(frozen=True)
class Measurement:
    estimate: Estimate
    limited_by: Limit | None  # None: the wanted precision was reached.
    gain_error: float
    declared_a: Range  # What a lease for it should allow once it has settled.
    start_up: StartUp | None
    nominal_v: float
    measured_v: float | None
    background_a: float
    attempt: Attempt
    took_s: float

    @property
    def power_w(self) -> float:
        return self.estimate.current_a * (self.measured_v or self.nominal_v)

    @property
    def power_interval_w(self) -> Range:
        voltage_v = self.measured_v or self.nominal_v
        return Range(*(current_a * voltage_v for current_a in self.estimate.interval_a))


def measure(
    stand: Stand, options: MeasureOptions, progress: Progress = lambda phase, s: None
) -> Measurement:
    """Raises `AmpleaseError`, with the load off, if it is dead, shorted or never alone."""
    began_s = stand.now_s
    until_s = began_s + options.max_s
    varied: Measurement | None = None
    cause, attempts = "", 0
    while attempts < MAX_ATTEMPTS and (not cause or until_s - stand.now_s >= options.shortest_s):
        state = _quiet_state(stand, began_s + options.max_s / 2, progress)
        switches = len(stand.events)
        try:
            found = _attempt(stand, options, state, until_s, began_s, progress)
        except guard_lease.DisturbedError as error:
            cause = str(error)
            stand.wait(_RETRY_S)
            attempts += any(isinstance(event, RunSwitched) for event in stand.events[switches:])
            continue
        if found.limited_by != "variation" or varied:
            return _if_seen(found)
        varied, cause = found, "it varied"  # Perhaps by something that has now passed.
    if varied:
        return _if_seen(varied)
    raise AmpleaseError(f"the load is off, and could not be measured undisturbed: {cause}")


def _quiet_state(stand: Stand, until_s: float, progress: Progress) -> BmsState:
    """The BMS's state, once it is ready and those loads that will end in time have ended."""
    from_s = stand.now_s
    while True:
        stand.wait(0.5)
        state = stand.state()
        patience_s = state.t_s + until_s - stand.now_s
        ending = [g for g in _running(state) if g.end_s < patience_s or g.state != "on"]
        if state.uptime_s > state.lease_s and (not ending or stand.now_s > until_s):
            return state
        progress(f"waiting for {ending[0].name if ending else 'the BMS'}", stand.now_s - from_s)


def _running(state: BmsState) -> list[GrantState]:
    return [g for g in state.all_grants if g.state != "scheduled" and g.node != NODE]


def _attempt(
    stand: Stand,
    options: MeasureOptions,
    state: BmsState,
    until_s: float,
    began_s: float,
    progress: Progress,
) -> Measurement:
    settings = structure(Settings, state.settings)
    nominal_v = guard_lease.supply_v(settings, options.voltage_v)
    others = [grant.current_a for grant in _running(state)]
    stray_a = (1 + _MARGIN) * state.stray_a
    others.append(Range(stray_a, stray_a))
    guard_a = _guard_a(options, guard_lease.most_guard_a(settings, nominal_v), others)
    request = guard_lease.guard_request(
        options.name, guard_lease.voltage_range(settings, nominal_v), guard_a
    )
    gain_error = settings.detector.gain_error if options.gain_error is None else options.gain_error
    spare = (
        options.precision - gain_error
        if options.precision > gain_error
        else _NEAR_THE_GAIN * gain_error
    )
    longest_s = (until_s - stand.now_s) / _RUNS_IN_THE_TIME
    sensors = settings.sensors
    shunt_s = _SHUNT_RUN_S * max(1.0, sensors.interval_s) if sensors.reads_means else 0.0
    least_s = max(options.run_s, shunt_s)
    # A slow reading still holds the start, long after the load has settled.
    settle_s = options.settle_s + (sensors.reading_window.lag_s if sensors.interval_s > 0.1 else 0)
    timing = Timing(spare, settle_s, least_s, longest_s, until_s)
    attempt = Attempt(stand, SensorLog(settings, state.t_s), request, timing, progress)
    attempt.carry_out()
    others_a = sum(high_a - low_a for low_a, high_a in others) * (1 + gain_error)
    return _sum_up(attempt, options, gain_error, others_a, nominal_v, stand.now_s - began_s)


def _guard_a(options: MeasureOptions, most_a: float, others: list[Range]) -> float:
    if options.guard_a and options.guard_a > most_a:
        raise InputError(
            f"--max-current-a: the battery and its sensors can guard {most_a:.3g} A at most"
        )
    guard_a = options.guard_a or most_a - sum(max(0.0, high_a) for _, high_a in others)
    if guard_a <= 0:
        raise guard_lease.DisturbedError("other loads hold all of the battery's current")
    return guard_a


def _sum_up(
    attempt: Attempt,
    options: MeasureOptions,
    gain_error: float,
    others_a: float,
    nominal_v: float,
    took_s: float,
) -> Measurement:
    log = attempt.log
    runs = [log.levels(run.span) for run in attempt.runs]
    rest = log.levels(attempt.rest, resting=True)
    by = {
        sensor: estimate([run[sensor] for run in runs], rest[sensor], gain_error, others_a)
        for sensor in rest
        if all(sensor in run for run in runs)
    }
    if not by:
        raise guard_lease.overload(attempt.request, "the counter is at the end of its range")
    found = combined(by["counter"], by["shunt"]) if len(by) > 1 else next(iter(by.values()))
    lows, highs = zip(found.interval_a, found.readings_a, strict=True)
    declared_a = Range(min(lows) * (1 - _MARGIN), max(highs) * (1 + _MARGIN))
    background_a = rest["shunt" if "shunt" in by else "counter"].mean_a
    start_ups = [
        read_start_up(log, run, background_a, declared_a)
        if "shunt" in by
        else counted_start_up(log, run, Range(levels["counter"].low_a, levels["counter"].high_a))
        for run, levels in zip(attempt.runs, runs, strict=True)
    ]
    rows = (row for run in attempt.runs for row in within(log.samples, run.span))
    volts = [row.voltage_v for row in rows if row.voltage_v is not None]
    return Measurement(
        found,
        found.limit(options.precision, gain_error) if found.precision > options.precision else None,
        gain_error,
        declared_a,
        worst(start_ups),
        nominal_v,
        fmean(volts) if volts else None,
        background_a,
        attempt,
        took_s,
    )


def _if_seen(found: Measurement) -> Measurement:
    most_a = found.estimate.interval_a.high
    if found.estimate.seen:
        return found
    if found.limited_by in ("variation", "other_loads"):
        raise AmpleaseError(
            f"the load is off again: it drew less than {most_a:.3g} A, "
            "which cannot be told from the changes in what else was drawing"
        )
    raise nothing_flows(most_a, shunt=found.measured_v is not None)
