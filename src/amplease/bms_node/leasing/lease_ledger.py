"""The last check before a load may be on: all live leases together stay within the limits.

The schedule is only an intention. A lease counts here until its LMS has given it back or it has
run out, so no lost message can let two plans overlap on the battery.
"""

import math
from dataclasses import dataclass, field
from itertools import islice, takewhile

from amplease.base.ranges import Range
from amplease.bms_node.battery import Battery
from amplease.bms_node.scheduling.ledger import Claim, Ledger, claims_for
from amplease.bms_node.scheduling.plan import Plan, reserved
from amplease.bms_node.scheduling.schedule import Booking
from amplease.protocol.messages import MAX_SPANS


@dataclass(frozen=True)
class Lease:
    until_s: float = -math.inf
    spans: tuple[Range, ...] = ()
    claims: list[Claim] = field(default_factory=list)

    def within(self, plan: Plan, now: float) -> "Lease":
        """What may still be used after a change of plan. All of it stays reserved."""
        kept: list[Range] = []
        for span in self.spans:
            from_s = max(span.low, now)
            planned = next(plan.spans(from_s), None)
            if planned and planned.low <= from_s < span.high:
                kept.append(Range(span.low, min(span.high, planned.high)))
        return Lease(self.until_s, tuple(kept), self.claims)


class LeaseLedger:
    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._ledger = Ledger()

    def extend(
        self, lease: Lease, booking: Booking, plan: Plan, until_s: float, now: float
    ) -> Lease:
        """A lease up to `until_s`, or the same one if that does not fit yet."""
        request = booking.request
        until_s = min(until_s, plan.end_s)
        due = takewhile(lambda span: span.low < until_s, plan.spans(now))
        spans = [Range(low, min(high, until_s)) for low, high in islice(due, MAX_SPANS)]
        if len(spans) == MAX_SPANS:
            until_s = spans[-1].high
        shape = [piece for piece in reserved(request, spans) if piece.to_s > now]
        claims = claims_for(request, shape, plan.voltage_v, self._battery)
        self._ledger.remove(lease.claims)
        if booking.fixed or not self._ledger.misfit(claims, now):
            lease = Lease(until_s, tuple(spans), claims)
        self._ledger.add(lease.claims)
        return lease

    def take_back(self, lease: Lease) -> None:
        self._ledger.remove(lease.claims)
