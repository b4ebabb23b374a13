"""Every granted load's plan, and their sum."""

import math
from dataclasses import dataclass, field

from amplease.bms_node.battery import Battery
from amplease.bms_node.scheduling.ledger import Claim, Ledger, claims_for
from amplease.bms_node.scheduling.mean_bound import most_charge_c
from amplease.bms_node.scheduling.plan import Plan, charge_c, extent, reservation, snap
from amplease.protocol.messages import Reason, Request

# A moved load starts no sooner than this, so that its LMS has time to hear of the move.
NOTICE_S = 1.0


@dataclass(eq=False)
class Booking:
    request: Request
    plan: Plan
    duty: float = 1.0  # Its share of the on-time that it asked for.
    cause: Reason = Reason.NONE
    cut_short: bool = False
    leased: bool = False  # It may have started, so it stays where it is.
    fixed: bool = False  # Its LMS takes no notice of changes.
    not_before_s: float = -math.inf  # Until then, loads may be on under a former BMS's leases.
    claims: list[Claim] = field(default_factory=list)

    @property
    def latest_start_s(self) -> float:
        return snap(self.request.deadline_s) - (self.plan.end_s - self.plan.start_s)

    def earliest_move_s(self, now: float) -> float:
        return snap(max(self.request.release_s, self.not_before_s, now + NOTICE_S))

    def movable(self, now: float) -> bool:
        request = self.request
        if self.leased or self.fixed or self.duty < 1:
            return False
        earliest_s = max(request.release_s, self.not_before_s, now + NOTICE_S)
        return request.deadline_s - request.duration_s > earliest_s + 0.01


class Schedule:
    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.ledger = Ledger()
        self.bookings: dict[Booking, None] = {}  # In the order in which they were granted.
        self.version = 0

    def claims(self, request: Request, plan: Plan) -> list[Claim]:
        return claims_for(request, reservation(request, plan), plan.voltage_v, self.battery)

    def need_c(self, request: Request, plan: Plan, now: float) -> float:
        """The most charge that the rest of a plan can take from the cells."""
        most_c = min(charge_c(request, plan, now).high, request.energy_j.high / plan.voltage_v)
        if request.mean_limits and most_c > 0:
            span_s = plan.end_s - max(plan.start_s, now)
            most_c = min(most_c, most_charge_c(request.mean_limits, extent(request).high, span_s))
        return most_c * plan.voltage_v / self.battery.voltage_v

    def put(self, booking: Booking, plan: Plan) -> None:
        self.ledger.remove(booking.claims)
        booking.plan, booking.claims = plan, self.claims(booking.request, plan)
        self.ledger.add(booking.claims)
        self.bookings[booking] = None
        self.version += 1

    def drop(self, booking: Booking) -> None:
        if booking in self.bookings:
            self.ledger.remove(booking.claims)
            booking.claims = []
            del self.bookings[booking]
            self.version += 1
