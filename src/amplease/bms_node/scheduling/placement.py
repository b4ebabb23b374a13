"""The best start for one load, with all the others where they are."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from amplease.base.ranges import Range
from amplease.bms_node.scheduling.ledger import DRAW, Claim, Ledger
from amplease.bms_node.scheduling.plan import Plan, snap, snap_down
from amplease.bms_node.scheduling.schedule import Booking, Schedule
from amplease.bms_node.scheduling.timeline import Timeline
from amplease.protocol.messages import MIN_DURATION_S, Request

# Starts tried, times pieces in the shape. It bounds the time that one placement takes.
_EFFORT = 120


class Choice(NamedTuple):
    """Lower is better: the peak it makes, then its overlap with other loads, then its delay."""

    peak: int
    overlap: float
    delay_s: float


def whole_plans(
    request: Request, schedule: Schedule, start_s: float, length_s: float
) -> list[Plan]:
    """The load as it asked to run, at each voltage that suits it."""
    period_s, on_s = snap(request.period_s), snap(request.on_s)
    return [
        Plan(start_s, start_s + snap_down(length_s), voltage_v, period_s, on_s)
        for voltage_v in schedule.battery.supplies
        if request.voltage_v.low <= voltage_v <= request.voltage_v.high
    ]


def place(
    request: Request,
    schedule: Schedule,
    ledger: Ledger,
    window: Range,
    length_s: float,
    avoiding: Ledger | None = None,
) -> Plan | None:
    """The plan that fits `ledger`, starts within `window` and keeps the peak lowest."""
    draw = (avoiding or ledger).timelines[DRAW]
    best: tuple[Choice, Plan] | None = None
    for plan in whole_plans(request, schedule, window.low, length_s):
        claims = schedule.claims(request, plan)
        free = ledger.free_delays(claims, window.high - window.low)
        if free:
            choice = _best_delay(draw, [claim for claim in claims if claim.resource is DRAW], free)
            if best is None or choice < best[0]:
                best = choice, plan
    return best[1].moved_to(window.low + best[0].delay_s) if best else None


def _best_delay(draw: Timeline, claims: list[Claim], free: list[Range]) -> Choice:
    if not claims:
        return Choice(0, 0.0, free[0].low)
    delays = sorted({*_aligned(draw, claims, free), *(end for span in free for end in span)})
    most = max(4, _EFFORT // len(claims))
    if len(delays) > most:
        delays = [delays[i * (len(delays) - 1) // (most - 1)] for i in range(most)]
    area = draw.area_function(claims[0].from_s + delays[0], claims[-1].to_s + delays[-1])
    choices = []
    for delay_s in delays:
        peak, overlap = 0, 0.0
        for _, from_s, to_s, amount, _ in claims:
            peak = max(peak, amount + draw.peak(from_s + delay_s, to_s + delay_s))
            overlap += amount * (area(to_s + delay_s) - area(from_s + delay_s))
        choices.append((peak, overlap, delay_s))
    return Choice(*min(choices))


def _aligned(draw: Timeline, claims: list[Claim], free: list[Range]) -> Iterator[float]:
    """Free delays at which a piece begins as the draw falls, or ends as it rises."""
    lows = [span.low for span in free]
    for claim in {claims[0], claims[-1], max(claims, key=lambda claim: claim.amount)}:
        first, last = draw.indices(claim.from_s, claim.to_s + free[-1].high)
        for index in range(max(first, 1), last):
            falls = draw.levels[index] < draw.levels[index - 1]
            delay_s = draw.times[index] - (claim.from_s if falls else claim.to_s)
            if delay_s >= lows[0] and delay_s <= free[bisect_right(lows, delay_s) - 1].high:
                yield delay_s


def place_again(booking: Booking, schedule: Schedule, now: float) -> Plan | None:
    """A new start for a load that missed its own, shortened if its deadline demands it."""
    request, plan = booking.request, booking.plan
    start_s = snap(now + (request.spread_s if request.steps else 0.0))
    ledger = schedule.ledger.copy()
    ledger.remove(booking.claims)
    for end_s in (max(snap(request.deadline_s), plan.end_s), plan.end_s):
        length_s = min(plan.end_s - plan.start_s, end_s - start_s)
        if length_s >= MIN_DURATION_S and (
            again := place(request, schedule, ledger, Range(start_s, end_s - length_s), length_s)
        ):
            return again
    return None
