"""When a load may be kept off so that the others, or it, can be measured."""

from collections.abc import Iterable

from amplease.base.ranges import Range
from amplease.bms_node.leasing.active_grant import LONGEST_SURGE_S, ActiveGrant
from amplease.bms_node.scheduling.ledger import DRAW, MICRO
from amplease.bms_node.scheduling.plan import extent, snap
from amplease.bms_node.scheduling.schedule import Schedule

LONGEST_DELAY_S = 1.2
_LARGEST_SHARE = 0.15  # Of its run.


def start_delay(active: ActiveGrant, others: Iterable[ActiveGrant], gap_s: float) -> Range | None:
    """The hold that gives it a step of its own, if that is short. A surge keeps its own time."""
    plan, request = active.booking.plan, active.request
    if request.steps or plan.period_s or active.started:
        return None
    start_s, gap_s = plan.start_s, gap_s + request.spread_s
    starts = (
        (x.hold.high if x.hold else x.booking.plan.start_s, x.monitored.surge_s) for x in others
    )
    for other_s, surge_s in sorted(starts):
        if other_s - gap_s < start_s < other_s + surge_s + gap_s:
            start_s = snap(other_s + surge_s + gap_s)
    longest_s = min(LONGEST_DELAY_S, _LARGEST_SHARE * (plan.end_s - plan.start_s))
    return Range(plan.start_s, start_s) if 0 < start_s - plan.start_s <= longest_s else None


def may_pause(active: ActiveGrant, schedule: Schedule, now: float) -> bool:
    """Only if it has agreed, and the battery has room for the surge with which it would resume."""
    request, plan = active.request, active.booking.plan
    if not (request.interruptible and active.revocable) or active.monitored.channel_a is not None:
        return False
    if not request.steps:
        return True
    peak_a = schedule.ledger.timelines[DRAW].peak(now, now + 2 * LONGEST_SURGE_S) / MICRO
    extra_a = extent(request).high - request.current_a.high
    return (
        bool(active.monitored.surge_s)
        and peak_a + extra_a <= schedule.battery.supplies[plan.voltage_v]
    )
