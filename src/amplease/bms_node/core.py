"""The BMS's decisions. It is given events and the time, does no I/O, and never reads a clock."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from amplease.bms_node.detection.detector import Detector
from amplease.bms_node.enforcement import Enforcement
from amplease.bms_node.faults import Flow, fault_table
from amplease.bms_node.gauge import Gauge, GaugeState
from amplease.bms_node.grants import Grants
from amplease.bms_node.journal import Journal
from amplease.bms_node.peers import MAX_PEERS, Peer, Peers
from amplease.bms_node.protection import FaultState, Protection
from amplease.bms_node.readings import Readings
from amplease.bms_node.scheduling.admission import Admission, admit
from amplease.bms_node.scheduling.shaving import Shaver
from amplease.bms_node.selector import Selector
from amplease.bms_node.settings import Settings
from amplease.bms_node.snapshots import Snapshots
from amplease.bms_node.tenancy import flow_of, label_of, name_of
from amplease.node_runtime.effects import Effect
from amplease.node_runtime.schema import unstructure
from amplease.protocol.messages import (
    Ping,
    Pong,
    Query,
    Reason,
    Refusal,
    Release,
    Renew,
    Request,
    Reset,
    Topic,
)
from amplease.protocol.transport import Address
from amplease.protocol.wire import Range

MAX_GRANTS = 512
FAIR_SHARE = 4  # So many grants are kept free for each peer, however many another holds.
_REVIEW_S = 1.0
_BETWEEN_SLICES_S = 0.002


@dataclass(frozen=True)
class Saved:
    """What a BMS carries across a restart."""

    gauge: GaugeState
    latched: tuple[str, ...] = ()


class BmsCore:
    """After each call, carry out `drain()` and call `tick` at `wake_at`."""

    def __init__(
        self,
        settings: Settings,
        key: bytes,
        chance: random.Random,
        now: float,
        saved: Saved | None = None,
    ) -> None:
        saved = saved or Saved(GaugeState(settings.battery.soc))
        battery = settings.battery
        self.settings = settings
        self.booted_s = now
        self.ready_s = now + settings.lease_s  # Leases from before a restart are over by then.
        self._out: list[Effect] = []
        self.journal = Journal(self._out)
        self.gauge = Gauge(battery, settings.counter.pulse_c, saved.gauge, now)
        self.detector = Detector(settings, now)
        self._peers = Peers(key, chance.getrandbits(64), settings.lease_s, self.ready_s, self._out)
        self._protection = Protection(
            fault_table(battery, settings.protection), saved.latched, self._fault_changed
        )
        selector = Selector(battery, self._out)
        self._readings = Readings(
            settings, self.gauge, self._protection, selector, self.journal, now
        )
        self.grants = Grants(
            settings, self._peers, self.detector, selector, self.journal, self._veto
        )
        self._enforcement = Enforcement(
            settings, self.grants, self.detector, self._protection, self.journal, self._out
        )
        self._shaver = Shaver(self.grants.schedule, random.Random(chance.getrandbits(64)))
        self._snapshots = Snapshots(self.state)
        # What the daemon's other parts add to the state, by its key.
        self.annexes: dict[str, Callable[[float], object]] = {}
        self._review_s = now
        self._slice_s = math.inf
        self._doubted_s = -math.inf
        self._shown_a = Range(0.0, 0.0)
        self._shown_on = self.detector.envelope.on
        self.detector.overlook(self.ready_s + settings.detector.switching_s)

    @property
    def wake_at(self) -> float:
        return min(
            self._review_s, self._slice_s, self.detector.wake_at, self.grants.agenda.next_s()
        )

    def drain(self) -> list[Effect]:
        effects = self._out.copy()
        self._out.clear()
        return effects

    def saved(self) -> Saved:
        return Saved(self.gauge.state, tuple(self._protection.latched()))

    def receive(self, data: bytes, sender: Address, now: float) -> None:
        received = self._peers.receive(data, sender, now)
        self._clear_up_after_peers(now)
        if received is None:
            return
        peer, message = received
        match message:
            case Renew():
                self.grants.renew(peer, message, now)
            case Release():
                self.grants.release(peer, message, now)
                self._reconsider(now)
            case Request():
                self._request(peer, message, now)
            case Query():
                self._query(peer, message, now)
            case Reset():
                self._reset(message, now)
                self._peers.send(peer, Pong(), now)
            case Ping():
                peer.name = message.name
                self._peers.send(peer, Pong(), now)
        self._follow_detector(now)

    def pulse(self, t_s: float, direction: int, now: float) -> None:
        """The counter fired at `t_s`. `direction` is -1 for discharge and 1 for charge."""
        self.journal.pulse(t_s, direction)
        self._readings.count(t_s, -direction, now)
        self.detector.pulse(t_s, -direction)
        self._follow_detector(now)

    def count_in_doubt(self, now: float) -> None:
        """INT was served late, so pulses may have been lost."""
        if now >= self._doubted_s + _REVIEW_S:
            self._doubted_s = now
            self.journal.note(now, "count_in_doubt")
        self.detector.lose_count(now)
        self._readings.cross_check.restart()

    def counter_health(self, stuck: bool, now: float) -> None:
        self._protection.observe("counter_stuck", float(stuck), now)

    def shunt(self, current_a: float, voltage_v: float, now: float) -> None:
        """A reading of the shunt. Positive current is discharge."""
        if self._readings.take_shunt(current_a, voltage_v, now):
            self.journal.trace(current_a, voltage_v, now)
            self.detector.read(current_a, voltage_v, now)
            self._follow_detector(now)
            self._enforcement.check_voltage(voltage_v, now)
            self._enforcement.shed_overload(now)

    def temperature(self, temperature_c: float, now: float) -> None:
        if self._readings.take_temperature(temperature_c, now):
            self._enforcement.check_temperature(temperature_c, now)

    def tick(self, now: float) -> None:
        self.detector.tick(now)
        self.grants.tick(now)
        if now >= self._review_s:
            self._review_s = now + _REVIEW_S
            self._review(now)
        if now >= self._slice_s:
            for booking, plan in self._shaver.work(now).items():
                self.grants.move(booking, plan, now)
            self._slice_s = now + _BETWEEN_SLICES_S if self._shaver.busy else math.inf
        self._follow_detector(now)

    def shut_down(self, now: float) -> None:
        for tenancy in list(self.grants.leased):
            self.grants.revoke(tenancy, Reason.SHUTDOWN, "the BMS is stopping", now)

    def decide(self, request: Request, earliest_s: float, now: float) -> Admission | Refusal:
        if len(self.grants.schedule.bookings) >= MAX_GRANTS:
            return Refusal(
                request.serial, Reason.BUSY, detail=f"{MAX_GRANTS} grants are outstanding"
            )
        if objection := self._veto(request):
            return Refusal(request.serial, objection[0], detail=objection[1])
        return admit(request, self.grants.schedule, self.gauge.charge_c, earliest_s, now)

    def vitals(self, now: float) -> dict[str, Any]:
        return {
            **self._sample(now),
            "may_charge": not self._protection.stopping(Flow.CHARGE),
            "may_discharge": not self._protection.stopping(Flow.DISCHARGE),
            "fault_level": int(max(state.level for state in self._protection.states.values())),
            "leases": len(self.grants.leased),
            "anomalies": self.journal.anomalies,
        }

    def state(self, now: float) -> dict[str, Any]:
        battery = self.settings.battery
        return {
            "t_s": now,
            "uptime_s": now - self.booted_s,
            "lease_s": self.settings.lease_s,
            "battery": {
                key: getattr(battery, key) for key in ("voltage_v", "capacity_mah", "max_current_a")
            },
            "settings": unstructure(self.settings, Settings),
            "pulse_c": self.settings.counter.pulse_c,
            **self.vitals(now),
            "stray_a": self.detector.stray_a,
            "gauge": self.gauge.summary(),
            "faults": [
                state.to_json() for state in self._protection.states.values() if state.level
            ],
            "grants": [tenancy.to_json() for tenancy in self.grants.tenancies.values()],
            "link": self._peers.health(now),
            **{key: annex(now) for key, annex in self.annexes.items()},
        }

    def _request(self, peer: Peer, request: Request, now: float) -> None:
        if self.grants.repeat_answer(peer, request.serial, now):
            return
        answer: Admission | Refusal = Refusal(
            request.serial, Reason.BUSY, detail="too many requests or grants"
        )
        if peer.allowance.spend(now) and self._has_room_for(peer):
            answer = self.decide(request, max(now, self.ready_s), now)
        if isinstance(answer, Admission):
            self.grants.open(peer, request, answer, now)
            self._reconsider(now)
        elif answer.reason is Reason.BUSY:  # No verdict on the request, so it may be made again.
            self._peers.dropped["busy"] += 1
            self._peers.send(peer, answer, now)
        else:
            self.grants.refuse(peer, answer, now)
            text = f"refused {name_of(request)}: {answer.reason.word}: {answer.detail}"
            self.journal.note(
                now, "refused", text, **label_of(request, peer), reason=answer.reason.word
            )

    def _has_room_for(self, peer: Peer) -> bool:
        if len(self.grants.schedule.bookings) < MAX_GRANTS - FAIR_SHARE * MAX_PEERS:
            return True
        return sum(holder is peer for holder, _ in self.grants.tenancies) < FAIR_SHARE

    def _veto(self, request: Request) -> tuple[Reason, str] | None:
        flow = flow_of(request)
        if fault := self._protection.stopping(flow):
            return fault.reason, f"{fault.name} is tripped"
        unknown = (
            self.gauge.state.soc is None and self.settings.protection.unknown_charge == "refuse"
        )
        if unknown and flow & Flow.DISCHARGE:
            return (
                Reason.CHARGE_UNKNOWN,
                "the charge is unknown; `amplease-bms reset --soc` states it",
            )
        return None

    def _query(self, peer: Peer, query: Query, now: float) -> None:
        if query.topic is not Topic.STATE:
            stream = self.journal.events if query.topic is Topic.EVENTS else self.journal.samples
        elif query.cursor:
            stream = self._snapshots.resume(peer)
        elif peer.allowance.spend(now):
            stream = self._snapshots.begin(peer, now)
        else:
            return
        self._peers.send(peer, stream.page(query), now)

    def _reset(self, reset: Reset, now: float) -> None:
        if reset.soc >= 0:
            self.gauge.state_soc(soc := min(reset.soc, 1.0))
            self.journal.note(now, "anchored", f"the charge is {soc:.0%}, as stated", soc=soc)
        self._readings.cross_check.restart()
        self._protection.observe("disagreement", 0.0, now)
        self._protection.reset(now)
        self._readings.review(now, charging=self._charging())  # So that the answer is up to date.

    def _charging(self) -> bool:
        return any(flow_of(tenancy.request) & Flow.CHARGE for tenancy in self.grants.leased)

    def _review(self, now: float) -> None:
        self._readings.review(now, charging=self._charging())
        self._enforcement.shed_overload(now)
        self._peers.forget_silent(now)
        self._clear_up_after_peers(now)
        self.grants.prepare_voltage(now)
        self.journal.note(now, "sample", **self._sample(now))

    def _sample(self, now: float) -> dict[str, Any]:
        return {
            "current_a": self._readings.shown_current_a(now),
            "granted_a": list(self._shown_a),
            "voltage_v": self._readings.voltage_v(now),
            "temperature_c": self._readings.temperature_c(now),
            "soc": self.gauge.state.soc,
        }

    def _reconsider(self, now: float) -> None:
        self._shaver.reconsider(now)
        if self._shaver.busy:
            self._slice_s = min(self._slice_s, now + _BETWEEN_SLICES_S)

    def _clear_up_after_peers(self, now: float) -> None:
        while self._peers.lost:
            self.grants.abandon(self._peers.lost.pop(), now)

    def _follow_detector(self, now: float) -> None:
        self._enforcement.follow_detector(now)
        envelope = self.detector.envelope
        if envelope.on is not self._shown_on:
            self._shown_on = envelope.on
            if (granted_a := envelope.granted_a()) != self._shown_a:
                self._shown_a = granted_a
                self.journal.note(now, "envelope", granted_a=list(granted_a))

    def _fault_changed(self, state: FaultState, now: float) -> None:
        self._enforcement.fault_changed(state, now)
