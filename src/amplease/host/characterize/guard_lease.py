"""The lease under which an unknown load is run: its limits, and what ends it."""

from collections.abc import Iterator
from contextlib import contextmanager

from amplease.base.errors import AmpleaseError, InputError
from amplease.base.ranges import Range
from amplease.bms_node.fault_table import fault_table
from amplease.bms_node.settings import Settings
from amplease.host.characterize.stand import Stand
from amplease.lms_node.core import LmsCore
from amplease.lms_node.load_run import LoadRun
from amplease.protocol.events import RunEnded
from amplease.protocol.messages import Request

_LOWEST_PRIORITY = -32768  # A measurement gives way to every load.
_OF_FULL_SCALE = 0.9  # So that a sensor at its limit shows more than the guard.
_LEAD_S = 0.5  # The BMS then reads its shunt at full speed from the first instant.
_SLACK_S = 0.25
_SHORTAGES = ("over_current", "over_power", "low_charge", "voltage_conflict", "busy")


class DisturbedError(Exception):
    """This attempt is spoilt, and another may do better."""


class NoRoomError(DisturbedError):
    """The lease was refused, but a shorter one may be had."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(f"the BMS refused the lease: {reason}: {detail}")
        self.may_pass = reason != "low_charge"


def supply_v(settings: Settings, asked_v: float | None) -> float:
    offered = settings.battery.supplies
    if asked_v is None and len(offered) == 1:
        return next(iter(offered))
    if asked_v is None or asked_v not in offered:
        volts = " or ".join(f"{voltage_v:g}" for voltage_v in offered)
        raise InputError(f"--voltage-v: the battery gives {volts} V; say which the load takes")
    return asked_v


def voltage_range(settings: Settings, nominal_v: float) -> Range:
    """All that the battery may show at one of its voltages, short of any other."""
    battery = settings.battery
    trips = {fault.name: fault.trip for fault in fault_table(battery, settings.protection)}
    low_v = min(nominal_v, trips["battery_under_voltage"] * nominal_v / battery.voltage_v)
    high_v = max(nominal_v, trips["battery_over_voltage"] * nominal_v / battery.voltage_v)
    return Range(
        max([low_v, 0.0, *(1.02 * v for v in battery.supplies if 1.02 * v < nominal_v)]),
        min([high_v, *(0.98 * v for v in battery.supplies if 0.98 * v > nominal_v)]),
    )


def most_guard_a(settings: Settings, nominal_v: float) -> float:
    """The highest limit that the battery can give and its sensors can enforce."""
    battery, sensors = settings.battery, settings.sensors
    range_a = (
        sensors.shunt_range_a if sensors.shunt or sensors.vedirect else settings.counter.range_a
    )
    limits_a = [battery.supplies[nominal_v], _OF_FULL_SCALE * range_a]
    return min(limits_a + [0.999 * watts / nominal_v for watts in [battery.max_power_w] if watts])


def guard_request(name: str, voltage_v: Range, guard_a: float) -> Request:
    """Its times are filled in for each run."""
    return Request(
        0,
        0,
        voltage_v,
        Range(0.0, guard_a),
        0.0,
        1.0,
        1.0,
        priority=_LOWEST_PRIORITY,
        steady=False,
        name=name,
    )


@contextmanager
def leased(stand: Stand, request: Request, duration_s: float) -> Iterator[LoadRun]:
    """Ask for the load to be switched on. It is off when the block ends."""
    now = stand.now_s
    release_s = now + _LEAD_S
    load_run = LoadRun(
        request, stand.pin, now, release_s, duration_s, release_s + duration_s + _SLACK_S
    )

    def submit(core: LmsCore, now: float) -> None:
        core.submit(load_run, now)

    def cancel(core: LmsCore, now: float) -> None:
        core.cancel(load_run, now)

    stand.step(submit)
    try:
        yield load_run
    finally:
        stand.step(cancel)


def require_normal_end(stand: Stand, request: Request) -> None:
    """For a run that has ended by itself."""
    stand.step(lambda core, now: None)  # On a real stand, the event may still be on its way.
    ending = next(event for event in reversed(stand.events) if isinstance(event, RunEnded))
    outcome, reason, detail = ending.outcome, ending.reason or "", ending.detail
    if outcome == "rejected" and reason in _SHORTAGES:
        raise NoRoomError(reason, detail)
    if outcome == "rejected":
        raise AmpleaseError(f"the BMS refused the lease: {reason}: {detail}")
    if outcome == "revoked" and reason == "over_current":
        raise overload(request, detail)
    if outcome == "revoked" and reason != "shutdown":
        raise AmpleaseError(f"the load is off, as the BMS revoked its lease: {reason}: {detail}")
    if outcome != "completed":
        raise DisturbedError(f"the lease was lost: {reason}: {detail}")


def overload(request: Request, evidence: str) -> AmpleaseError:
    return AmpleaseError(
        f"the load is off: it is shorted, or draws more than the guard of "
        f"{request.current_a.high:.3g} A ({evidence})"
    )
