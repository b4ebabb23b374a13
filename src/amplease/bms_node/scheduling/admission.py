"""Decides a request: a plan, a counter-offer, or a refusal that says why."""

import math
from dataclasses import dataclass, field

from amplease.base.ranges import Range
from amplease.bms_node.scheduling.displacement import Budget, Change, displace
from amplease.bms_node.scheduling.ledger import MICRO, Ledger
from amplease.bms_node.scheduling.placement import place, whole_plans
from amplease.bms_node.scheduling.plan import Plan, charge_c, extent, snap, snap_down
from amplease.bms_node.scheduling.reduction import reduce
from amplease.bms_node.scheduling.schedule import Schedule
from amplease.protocol.messages import MIN_DURATION_S, Reason, Refusal, Request

_OFFER_HORIZON_S = 86_400.0
_LEAST_OFFERED_DUTY = 0.05


@dataclass(frozen=True)
class Admission:
    plan: Plan
    cause: Reason = Reason.NONE  # Set when the plan is a counter-offer.
    duty: float = 1.0
    changes: list[Change] = field(default_factory=list)


def admit(
    request: Request, schedule: Schedule, stored_c: float | None, earliest_s: float, now: float
) -> Admission | Refusal:
    """Decide, and change nothing. With `stored_c=None`, charge is not considered."""
    start_s = snap(request.release_s if request.running else max(request.release_s, earliest_s))
    deadline_s = snap(request.deadline_s)
    if not whole_plans(request, schedule, start_s, request.duration_s):
        return _voltage_refusal(request, schedule)
    length_s = snap_down(min(request.duration_s, deadline_s - start_s))
    if length_s < MIN_DURATION_S / 2 or deadline_s <= now:
        return Refusal(request.serial, Reason.TOO_LATE, detail="its deadline has passed")
    alone = whole_plans(request, schedule, start_s, length_s)
    if refusal := _beyond_the_battery(request, schedule, alone, stored_c, now):
        return refusal

    window = Range(start_s, start_s if request.running else deadline_s - length_s)
    budget = _budget(schedule, stored_c, now)
    spare_c = budget.spare_c(request.priority)
    affordable = min(schedule.need_c(request, plan, now) for plan in alone) <= spare_c
    if affordable and (plan := _place_as_asked(request, schedule, window, length_s, now)):
        if schedule.need_c(request, plan, now) <= spare_c:
            return Admission(plan)
        affordable = False
    if not request.running and (room := displace(request, schedule, window, length_s, budget, now)):
        return Admission(room[0], changes=room[1])
    return _counter_offer(request, schedule, alone, window, spare_c, affordable, now)


def _place_as_asked(
    request: Request, schedule: Schedule, window: Range, length_s: float, now: float
) -> Plan | None:
    if request.running:
        plans = whole_plans(request, schedule, window.low, length_s)
        fitting = (p for p in plans if not schedule.ledger.misfit(schedule.claims(request, p), now))
        return next(fitting, None)
    if plan := place(request, schedule, schedule.ledger, window, length_s):
        return plan
    # Windows that touch on their nodes' own clocks may overlap a little on this one.
    trim_s = snap(min(0.05 + 2 * request.spread_s, length_s / 10))
    window = Range(window.low, window.high + trim_s)
    return place(request, schedule, schedule.ledger, window, length_s - trim_s)


def _voltage_refusal(request: Request, schedule: Schedule) -> Refusal:
    low_v, high_v = request.voltage_v
    offered = schedule.battery.supplies
    reason = Reason.UNDER_VOLTAGE if max(offered) < low_v else Reason.OVER_VOLTAGE
    gives = " or ".join(f"{voltage_v:g}" for voltage_v in offered)
    detail = f"it needs {low_v:g} to {high_v:g} V, and the battery gives {gives} V"
    return Refusal(request.serial, reason, detail=detail)


def _beyond_the_battery(
    request: Request, schedule: Schedule, plans: list[Plan], stored_c: float | None, now: float
) -> Refusal | None:
    misfits = [Ledger().misfit(schedule.claims(request, plan), now) for plan in plans]
    if all(misfits) and (claim := misfits[0]):
        unit = "W" if claim.resource.shortage is Reason.OVER_POWER else "A"
        detail = (
            f"it asks for up to {claim.amount / MICRO:g} {unit}, and the battery's limit on "
            f"{claim.resource.name} is {claim.ceiling / MICRO:g} {unit}"
        )
        return Refusal(request.serial, claim.resource.shortage, detail=detail)
    charger = extent(request).high <= 0 > charge_c(request, plans[0], now).low
    if charger and stored_c is not None and stored_c >= 0.999 * schedule.battery.capacity_c:
        drained_first = any(b.plan.start_s < request.deadline_s for b in schedule.bookings)
        if not drained_first:
            return Refusal(request.serial, Reason.FULL_CHARGE, detail="the battery is full")
    return None


def _budget(schedule: Schedule, stored_c: float | None, now: float) -> Budget:
    battery = schedule.battery
    promised_c = sum(schedule.need_c(b.request, b.plan, now) for b in schedule.bookings)
    unpromised_c = math.inf if stored_c is None else stored_c - promised_c
    return Budget(unpromised_c, battery.reserve_soc * battery.capacity_c, battery.reserve_priority)


def _counter_offer(
    request: Request,
    schedule: Schedule,
    alone: list[Plan],
    window: Range,
    spare_c: float,
    affordable: bool,
    now: float,
) -> Admission | Refusal:
    reason, detail = _shortage(request, schedule, alone[0], spare_c, affordable, now)
    if request.running:
        return Refusal(request.serial, reason, detail=detail)
    later = _later(request, schedule, window.high, spare_c, now) if affordable else None
    delay_s = later.start_s - window.high if later else 0.0
    if later and delay_s <= request.max_delay_s:
        return Admission(later, reason)
    options = [whole.moved_to(start_s) for whole in alone for start_s in sorted(set(window))]
    reduced = [reduce(request, plan, schedule, schedule.ledger, spare_c, now) for plan in options]
    best = max(filter(None, reduced), key=Plan.on_time_s, default=None)
    duty = best.on_time_s() / alone[0].on_time_s() if best else 0.0
    if best and request.min_duty < 1 and duty >= request.min_duty - 1e-3:
        return Admission(best, reason, duty)
    duty = math.floor(duty * 100) / 100 if duty >= _LEAST_OFFERED_DUTY else 0.0
    offers = [f"{delay_s:.1f} s later"] * bool(delay_s) + [f"at {duty:.0%} duty"] * bool(duty)
    if offers:
        detail += "; it would fit " + " or ".join(offers)
    return Refusal(request.serial, reason, delay_s, duty, detail)


def _later(
    request: Request, schedule: Schedule, after_s: float, spare_c: float, now: float
) -> Plan | None:
    plans = [
        plan.moved_to(after_s + free[0].low)
        for plan in whole_plans(request, schedule, after_s, request.duration_s)
        if schedule.need_c(request, plan, now) <= spare_c
        if (free := schedule.ledger.free_delays(schedule.claims(request, plan), _OFFER_HORIZON_S))
    ]
    return min(plans, key=lambda plan: plan.start_s, default=None)


def _shortage(
    request: Request, schedule: Schedule, plan: Plan, spare_c: float, affordable: bool, now: float
) -> tuple[Reason, str]:
    claim = schedule.ledger.misfit(schedule.claims(request, plan), now)
    if not affordable or claim is None:
        need_mah = schedule.need_c(request, plan, now) / 3.6
        return (
            Reason.LOW_CHARGE,
            f"it may take {need_mah:.4g} mAh, and {spare_c / 3.6:.4g} mAh is spare",
        )
    if claim.resource.shortage is Reason.VOLTAGE_CONFLICT:
        return claim.resource.shortage, "the battery is promised at another voltage then"
    unit = "W" if claim.resource.shortage is Reason.OVER_POWER else "A"
    total = (
        schedule.ledger.timelines[claim.resource].peak(max(claim.from_s, now), claim.to_s)
        + claim.amount
    )
    return claim.resource.shortage, (
        f"with the other grants the {claim.resource.name} would reach {total / MICRO:g} {unit}, "
        f"and the limit is {claim.ceiling / MICRO:g} {unit}"
    )
