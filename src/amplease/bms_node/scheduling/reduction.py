"""Fitting a load by running it for less of its time."""

from dataclasses import replace

from amplease.base.ranges import Range
from amplease.bms_node.scheduling.ledger import Ledger, claims_for
from amplease.bms_node.scheduling.plan import Piece, Plan, extent, snap, snap_down
from amplease.bms_node.scheduling.schedule import Schedule
from amplease.protocol.messages import MIN_PERIOD_S, Request

_MAX_PAUSES = 16
_SHORTEST_ON_S = 0.1
_PERIOD_S = 10.0


def reduce(
    request: Request, plan: Plan, schedule: Schedule, ledger: Ledger, spare_c: float, now: float
) -> Plan | None:
    """Pause the load while current is short, and cycle it on and off if charge is short.

    Cycling is slow and real, so it saves charge and never lowers the peak.
    """
    at_peak = [Piece(plan.start_s, plan.end_s, *extent(request))]
    clashes = ledger.clashes(claims_for(request, at_peak, plan.voltage_v, schedule.battery), now)
    pauses = _joined(sorted([*plan.pauses, *clashes]))
    if len(pauses) > _MAX_PAUSES:
        return None
    plan = replace(plan, pauses=pauses)
    if schedule.need_c(request, plan, now) > spare_c:
        plan = _cycled(request, plan, schedule, spare_c, now)
    fits = schedule.need_c(request, plan, now) <= spare_c and plan.on_time_s(now) >= _SHORTEST_ON_S
    return plan if fits and not ledger.misfit(schedule.claims(request, plan), now) else None


def _joined(pauses: list[Range]) -> tuple[Range, ...]:
    joined: list[Range] = []
    for low, high in pauses:
        if joined and low < joined[-1].high + _SHORTEST_ON_S:
            joined[-1] = Range(joined[-1].low, max(high, joined[-1].high))
        else:
            joined.append(Range(low, high))
    return tuple(joined)


def _cycled(request: Request, plan: Plan, schedule: Schedule, spare_c: float, now: float) -> Plan:
    if not plan.period_s:
        length_s = plan.end_s - plan.start_s
        period_s = snap(max(MIN_PERIOD_S, length_s / max(4, round(length_s / _PERIOD_S))))
        plan = replace(plan, period_s=period_s, on_s=period_s)
    enough_s, too_long_s = _SHORTEST_ON_S, plan.on_s
    for _ in range(14):
        middle_s = (enough_s + too_long_s) / 2
        if schedule.need_c(request, replace(plan, on_s=middle_s), now) <= spare_c:
            enough_s = middle_s
        else:
            too_long_s = middle_s
    return replace(plan, on_s=snap_down(min(enough_s, plan.on_s)))
