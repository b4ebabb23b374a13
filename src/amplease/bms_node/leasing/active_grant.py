"""All that the BMS knows of one granted request."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from amplease.base.ranges import LARGEST, Range
from amplease.bms_node.detection.energy_meter import EnergyMeter
from amplease.bms_node.detection.envelope import MonitoredLoad, Owner, expected
from amplease.bms_node.fault_table import Directions
from amplease.bms_node.leasing.lease_ledger import Lease
from amplease.bms_node.leasing.sessions import Peer
from amplease.bms_node.scheduling.plan import Piece, Plan, charge_c, extent, lateness_s
from amplease.bms_node.scheduling.schedule import Booking
from amplease.bms_node.settings import DetectorSettings
from amplease.protocol.messages import Grant, Reason, Renew, Request, Revoke
from amplease.protocol.state import GrantState, LoadLabel

# A stalled or killed LMS switches off late. Until it reports, that is no reason to accuse anyone.
LINGER_S = 0.5
LONGEST_SURGE_S = 2.0  # Longer steps are a shape, which a pause would start again.


@dataclass(eq=False)
class ActiveGrant:
    number: int
    peer: Peer
    booking: Booking
    monitored: MonitoredLoad
    lease: Lease = field(default_factory=Lease)
    revision: int = 1
    known_revision: int = 1  # The newest that its LMS is known to have.
    started: bool = False
    on: bool = False
    reported_s: float = -math.inf
    revoke: Revoke | None = None
    revoked_s: float = math.inf
    notified_s: float = -math.inf
    asked_to_report: bool = False
    odd_voltages: int = 0
    unreported: list[Range] = field(default_factory=list)  # Spans not yet known to be over.
    hold: Range | None = None  # It is kept off for this time, for a measurement.

    @cached_property
    def charges(self) -> bool:
        return bool(directions_of(self.request) & Directions.CHARGE)

    @property
    def request(self) -> Request:
        return self.booking.request

    @property
    def paused(self) -> bool:
        return self.hold is not None and self.hold.high == math.inf

    @property
    def held_plan(self) -> Plan:
        """Its plan, less the hold. The schedule still reserves all of it."""
        plan = self.booking.plan
        return replace(plan, pauses=tuple(sorted((*plan.pauses, self.hold)))) if self.hold else plan

    @property
    def behind(self) -> bool:
        """Whether its LMS has yet to answer a change or a question."""
        return self.known_revision < self.revision or self.asked_to_report

    @property
    def late_s(self) -> float:
        """A flat load may come on late, unless its window has room for a whole run instead."""
        booking, request = self.booking, self.request
        whole = not (self.started or booking.plan.period_s or booking.duty < 1)
        if whole and not request.steps and booking.latest_start_s > booking.plan.start_s + 1:
            return 0.5 + 2 * min(request.spread_s, 60.0)
        return lateness_s(request) or LARGEST

    def grant(self, *, report: bool = False) -> Grant:
        booking, lease = self.booking, self.lease
        return Grant(
            self.request.serial,
            self.revision,
            booking.plan.start_s,
            booking.plan.end_s,
            booking.duty,
            booking.plan.voltage_v,
            Reason.PROBE if self.paused else booking.cause,
            booking.cut_short,
            report,
            self.late_s,
            max(lease.until_s, -LARGEST),
            lease.spans,
        )

    def expect(self, renew: Renew | None, guard_s: float, now: float) -> list[Piece]:
        """What the load may draw under its lease, given the latest report of its switch."""
        spans = [span for span in self.unreported if now - LINGER_S < span.high <= now]
        spans += self.lease.spans
        off_s = renew.at_s + renew.spread_s + 0.01 if renew and not renew.on else -math.inf
        self.unreported = [span for span in spans if span.high > off_s]
        on = [
            Range(max(span.low, renew.switched_s + renew.spread_s), span.high - renew.spread_s)
            for span in self.lease.spans[:1]
            if renew and renew.on and span.low <= renew.at_s + 0.01
        ]
        spans = [
            Range(low, high + LINGER_S if high > off_s else max(high, now)) for low, high in spans
        ]
        return expected(self.request, spans, on, guard_s, self.booking.plan.voltage_v)

    @property
    def revocable(self) -> bool:
        return not (self.revoke or self.booking.fixed)

    @property
    def label(self) -> LoadLabel:
        return label_of(self.request, self.peer)

    def summary(self) -> GrantState:
        booking, label = self.booking, self.label
        return GrantState(
            label.name,
            label.token,
            label.node,
            self.number,
            "revoking"
            if self.revoke
            else "on"
            if self.on
            else "paused"
            if self.started
            else "scheduled",
            self.request.priority,
            extent(self.request),
            booking.plan.start_s,
            booking.plan.end_s,
            booking.duty,
            booking.cause.word,
            self.lease.until_s if self.lease.spans else None,
            booking.plan.voltage_v,
        )

    def energy_complaint(self, settings: DetectorSettings, *, finished: bool) -> str | None:
        meter, plan = self.monitored.meter, self.booking.plan
        # A run that was reduced or started late owes only its share.
        length_s = plan.end_s - plan.start_s - self.monitored.lost_s
        share = self.booking.duty * min(1.0, length_s / self.request.duration_s)
        owed = share if finished and not self.request.running else 0.0
        return meter.complaint(self.request.energy_j, owed, settings) if meter else None


def name_of(request: Request) -> str:
    return request.name or f"0x{request.token:04X}"


def label_of(request: Request, peer: Peer) -> LoadLabel:
    return LoadLabel(name_of(request), request.token, peer.name or f"{peer.node:08x}")


def directions_of(request: Request) -> Directions:
    low_a, high_a = extent(request)
    return (Directions.CHARGE if low_a < 0 else Directions.NONE) | (
        Directions.DISCHARGE if high_a > 0 else Directions.NONE
    )


def monitor(request: Request, plan: Plan, node: int, step_c: float) -> MonitoredLoad:
    """A load is metered only if its energy range says more than its current range does."""
    low_c, high_c = charge_c(request, plan, plan.start_s)
    least_j, most_j = max(0.0, low_c) * plan.voltage_v, max(high_c, -low_c) * plan.voltage_v
    binding = request.energy_j.low > least_j or request.energy_j.high < most_j
    surge_s = sum(step.duration_s for step in request.steps)
    shaped = surge_s > LONGEST_SURGE_S
    return MonitoredLoad(
        name_of(request),
        identity=(node, request.token, request.name, request.current_a),
        steady=request.steady,
        meter=EnergyMeter(step_c, plan.voltage_v) if binding else None,
        owner=Owner(node, name_of(request)),
        steady_a=extent(request) if shaped else request.current_a,
        surge_s=0.0 if shaped else surge_s,
        varies=shaped or not request.steady,
        mean_limits=request.mean_limits,
    )
