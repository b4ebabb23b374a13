"""Making room for a request: others are moved, then reduced, then pre-empted."""

from dataclasses import dataclass, replace
from itertools import groupby

from amplease.base.ranges import Range
from amplease.bms_node.scheduling.ledger import DRAW, Ledger
from amplease.bms_node.scheduling.placement import place
from amplease.bms_node.scheduling.plan import Plan
from amplease.bms_node.scheduling.reduction import reduce
from amplease.bms_node.scheduling.schedule import Booking, Schedule
from amplease.protocol.messages import Reason, Request

# Moves asked of loads that do not have to yield, times the steps in the timeline. It bounds the
# time that an answer takes.
_FAVOUR_STEPS = 700


@dataclass(frozen=True)
class Change:
    booking: Booking
    plan: Plan | None  # None: pre-empted at once.
    cause: Reason
    duty: float = 1.0
    cut_short: bool = False


@dataclass(frozen=True)
class Budget:
    """The charge that no grant has been promised."""

    unpromised_c: float
    reserve_c: float
    reserve_priority: int

    def spare_c(self, priority: int) -> float:
        kept_c = self.reserve_c if priority < self.reserve_priority else 0.0
        return max(0.0, self.unpromised_c - kept_c)

    def less(self, charge_c: float) -> "Budget":
        return replace(self, unpromised_c=self.unpromised_c - charge_c)


def displace(
    request: Request, schedule: Schedule, window: Range, length_s: float, budget: Budget, now: float
) -> tuple[Plan, list[Change]] | None:
    """A plan for the request and what it costs the others, or None if they need not give way."""
    others = [booking for booking in schedule.bookings if not booking.fixed]
    lower = [booking for booking in others if booking.request.priority < request.priority]
    flexible = [b for b in others if b.request.priority >= request.priority and b.movable(now)]
    for yielding in ([*lower, *flexible], lower) if flexible else (lower,):
        if not yielding:
            break
        trial = _Trial(schedule, budget, request.priority, now)
        trial.lift(yielding)
        plan = place(request, schedule, trial.ledger, window, length_s, avoiding=schedule.ledger)
        if plan and trial.take(request, plan) and trial.put_back(yielding):
            return plan, trial.changes
    return None


class _Trial:
    """A copy of the schedule, in which loads are lifted out and put back by priority."""

    def __init__(self, schedule: Schedule, budget: Budget, priority: int, now: float) -> None:
        self.ledger: Ledger = schedule.ledger.copy()
        self.changes: list[Change] = []
        self._schedule = schedule
        self._budget = budget
        self._priority = priority
        self._now = now
        self._favours = max(3, _FAVOUR_STEPS // len(self.ledger.timelines[DRAW].times))
        self._needs_c: dict[Booking, float] = {}

    def lift(self, bookings: list[Booking]) -> None:
        freed_c = 0.0
        for booking in bookings:
            self.ledger.remove(booking.claims)
            if booking.request.priority < self._priority:  # The others keep their charge.
                need_c = self._schedule.need_c(booking.request, booking.plan, self._now)
                self._needs_c[booking] = need_c
                freed_c += need_c
        self._budget = self._budget.less(-freed_c)

    def take(self, request: Request, plan: Plan) -> bool:
        need_c = self._schedule.need_c(request, plan, self._now)
        if need_c > self._budget.spare_c(request.priority):
            return False
        self._book(request, plan, need_c)
        return True

    def put_back(self, bookings: list[Booking]) -> bool:
        ranked = sorted(bookings, key=lambda b: (-b.request.priority, b.movable(self._now)))
        for _, equals in groupby(ranked, key=lambda booking: booking.request.priority):
            displaced = [booking for booking in equals if not self._keep(booking)]
            if not all(self._resettle(booking) for booking in displaced):
                return False
        return True

    def _keep(self, booking: Booking) -> bool:
        if self._shortage(booking):
            return False
        self.ledger.add(booking.claims)
        if booking in self._needs_c:
            self._budget = self._budget.less(self._needs_c[booking])
        return True

    def _shortage(self, booking: Booking) -> Reason:
        if self._needs_c.get(booking, 0.0) > self._budget.spare_c(booking.request.priority):
            return Reason.LOW_CHARGE
        misfit = self.ledger.misfit(booking.claims, self._now)
        return misfit.resource.shortage if misfit else Reason.NONE

    def _resettle(self, booking: Booking) -> bool:
        cause = self._shortage(booking)
        must_yield = booking in self._needs_c
        self._favours -= not must_yield
        if self._favours < 0:
            return False
        change = self._moved(booking, cause)
        if change is None:
            if not must_yield:
                return False
            change = self._reduced(booking, cause) or self._preempted(booking, cause)
        if change.plan:
            need_c = self._schedule.need_c(booking.request, change.plan, self._now)
            self._book(booking.request, change.plan, need_c if must_yield else 0.0)
        self.changes.append(change)
        return True

    def _moved(self, booking: Booking, cause: Reason) -> Change | None:
        if cause is Reason.LOW_CHARGE or booking.leased or booking.duty < 1:
            return None
        length_s = booking.plan.end_s - booking.plan.start_s
        latest_s = booking.latest_start_s + booking.request.max_delay_s
        window = Range(booking.earliest_move_s(self._now), latest_s)
        for high_s in sorted({booking.latest_start_s, latest_s}):  # On time if it can be.
            if high_s >= window.low:
                within = Range(window.low, high_s)
                if plan := place(booking.request, self._schedule, self.ledger, within, length_s):
                    return Change(booking, plan, cause)
        return None

    def _reduced(self, booking: Booking, cause: Reason) -> Change | None:
        request, now = booking.request, self._now
        if request.min_duty == 1:
            return None
        spare_c = self._budget.spare_c(request.priority)
        plan = reduce(request, booking.plan, self._schedule, self.ledger, spare_c, now)
        if plan is None:
            return None
        lost_s = booking.plan.on_time_s(now) - plan.on_time_s(now)
        asked_s = request.duration_s * (request.on_s / request.period_s if request.period_s else 1)
        duty = booking.duty - lost_s / asked_s
        if duty < request.min_duty - 1e-3:
            return None
        return Change(booking, plan, cause, duty, booking.cut_short)

    def _preempted(self, booking: Booking, cause: Reason) -> Change:
        if booking.leased and cause is not Reason.LOW_CHARGE:  # It may run until the clash.
            end_s = self.ledger.clashes(booking.claims, self._now)[0].low
            if end_s > max(self._now, booking.plan.start_s):
                plan = replace(booking.plan, end_s=end_s)
                return Change(booking, plan, cause, booking.duty, cut_short=True)
        return Change(booking, None, cause)

    def _book(self, request: Request, plan: Plan, need_c: float) -> None:
        self.ledger.add(self._schedule.claims(request, plan))
        self._budget = self._budget.less(need_c)
