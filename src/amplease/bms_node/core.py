"""The BMS's decisions. It is given events and the time, does no I/O, and never reads a clock."""

import math
import random
from collections.abc import Callable

from amplease.base.ranges import Range
from amplease.base.schema import unstructure
from amplease.bms_node.detection.detector import Detector
from amplease.bms_node.detection.envelope import Owner
from amplease.bms_node.fault_table import Directions
from amplease.bms_node.journal import Journal
from amplease.bms_node.leasing.active_grant import directions_of, name_of
from amplease.bms_node.leasing.grants import Grants
from amplease.bms_node.leasing.offenders import Offenders
from amplease.bms_node.leasing.prototype_adapter import PrototypeAdapter
from amplease.bms_node.leasing.sessions import MAX_PEERS, Peer, Peers
from amplease.bms_node.leasing.voltage_selector import VoltageSelector
from amplease.bms_node.safety.enforcement import Enforcement
from amplease.bms_node.safety.fault_levels import FaultLevels, FaultState
from amplease.bms_node.saved import Saved, Strike
from amplease.bms_node.scheduling.admission import Admission, admit
from amplease.bms_node.scheduling.plan import extent
from amplease.bms_node.scheduling.shaving import PeakShaver
from amplease.bms_node.sensing.coulomb_gauge import CoulombGauge
from amplease.bms_node.sensing.gauge import Gauge, GaugeState
from amplease.bms_node.sensing.readings import Readings
from amplease.bms_node.sensor import Measurement
from amplease.bms_node.settings import Settings
from amplease.bms_node.status_pages import Snapshots
from amplease.node_runtime.effects import Effect
from amplease.protocol.events import Anchored, CountInDoubt, EnvelopeChanged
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
from amplease.protocol.state import (
    BatteryReading,
    BmsState,
    HistoryHealth,
    NominalBattery,
    Vitals,
)
from amplease.protocol.transport import Address

MAX_GRANTS = 512
FAIR_SHARE = 4  # So many grants are kept free for each peer, however many another holds.
_REVIEW_S = 1.0
_BETWEEN_SLICES_S = 0.002


class BmsCore:
    """After each call, carry out `drain()` and call `tick` at `wake_at`."""

    def __init__(
        self,
        settings: Settings,
        key: bytes,
        rng: random.Random,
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
        self.gauge: Gauge = CoulombGauge(battery, settings.pulse_c, saved.gauge, now)
        self.detector = Detector(settings, now)
        self._peers = Peers(key, rng.getrandbits(64), settings.lease_s, self.ready_s, self._out)
        self._faults = FaultLevels(settings.faults, saved.latched, self._fault_changed)
        selector = VoltageSelector(battery, self._out)
        self._readings = Readings(settings, self.gauge, self._faults, selector, self.journal, now)
        self._offenders = Offenders(settings.protection, saved.offenders, self.journal, now)
        self.grants = Grants(
            settings,
            self._peers,
            self.detector,
            selector,
            self.journal,
            self._veto,
            self._offenders,
        )
        self._enforcement = Enforcement(
            settings,
            self.grants,
            self.detector,
            self._faults,
            self._offenders,
            self.journal,
            self._out,
        )
        self.detector.inquiry.may_pause = lambda load: self.grants.may_pause(
            load, self.detector.now
        )
        for strike in saved.strikes:
            owner = Owner(strike.node_id, strike.name)
            self.detector.brief_runs.strikes.setdefault(owner, []).append(now - strike.since_s)
        self._shaver = PeakShaver(self.grants.schedule, random.Random(rng.getrandbits(64)))
        self._snapshots = Snapshots(self.state)
        self.prototype: PrototypeAdapter | None = None
        self.history_health: Callable[[], HistoryHealth | None] = lambda: None
        self._review_s = now
        self._slice_s = math.inf
        self._doubted_s = -math.inf
        self._shown_a = Range(0.0, 0.0)
        self._shown_on = self.detector.envelope.on
        self.detector.overlook(self.ready_s + settings.detector.switching_s)

    @property
    def wake_at(self) -> float:
        own_s = min(
            self._review_s,
            self._slice_s,
            self.detector.wake_at,
            self.grants.timers.next_s(),
            self._readings.wake_at,
        )
        return min(own_s, self.prototype.wake_at) if self.prototype else own_s

    def drain(self) -> list[Effect]:
        effects = self._out.copy()
        self._out.clear()
        return effects

    def saved(self) -> Saved:
        now, strikes = self.detector.now, self.detector.brief_runs.strikes
        return Saved(
            self.gauge.state,
            tuple(self._faults.latched()),
            offenders=tuple(self._offenders.summary(now)),
            strikes=tuple(Strike(*owner, now - t_s) for owner in strikes for t_s in strikes[owner]),
        )

    def receive(self, data: bytes, sender: Address, now: float) -> None:
        received = self._peers.receive(data, sender, now)
        self._clear_up_after_peers(now)
        if received is None:
            return
        peer, message = received
        match message:
            case Renew() | Release():
                self.report(peer, message, now)
            case Request():
                self.request(peer, message, max(now, self.ready_s), now)
            case Query():
                self._query(peer, message, now)
            case Reset():
                self.reset(message, now)
                self._peers.send(peer, Pong(), now)
            case Ping():
                peer.name = message.name
                self._peers.send(peer, Pong(), now)
        self._follow_detector(now)

    def request(self, peer: Peer, request: Request, earliest_s: float, now: float) -> None:
        if self.grants.repeat_answer(peer, request.serial, now):
            return
        answer: Admission | Refusal = Refusal(
            request.serial, Reason.BUSY, detail="too many requests or grants"
        )
        if peer.bucket.spend(now) and self._has_room_for(peer):
            barred = self._barred(peer, request, now)
            answer = barred or self.decide(request, earliest_s, now)
        if isinstance(answer, Admission):
            self.grants.open(peer, request, answer, now)
            self._reconsider(now)
        elif answer.reason is Reason.BUSY:  # No verdict on the request, so it may be made again.
            self._peers.dropped["busy"] += 1
            self._peers.send(peer, answer, now)
        else:
            self.grants.refuse(peer, request, answer, now)

    def report(self, peer: Peer, message: Renew | Release, now: float) -> None:
        if isinstance(message, Renew):
            self.grants.renew(peer, message, now)
        else:
            self.grants.release(peer, message, now)
            self._reconsider(now)

    def measured(self, measurement: Measurement, now: float) -> bool:
        """True if there is nothing to drain and `wake_at` holds, as after nearly every mean."""
        t_s, charge_c, current_a, voltage_v, _, _, load = measurement
        if load is not None:
            self.detector.read_channel(measurement, now)
            self._follow_detector(now)
        elif current_a is None:
            t_s = min(t_s, now)
            self.journal.pulse(t_s, charge_c)
            self._readings.take_step(t_s, charge_c, now)
            self.detector.count(t_s, charge_c)
            self._follow_detector(now)
        elif self._readings.take_mean(measurement, now):
            self.journal.trace(current_a, voltage_v, now)
            if not (calm := self.detector.read(measurement, now)):
                self._follow_detector(now)
            if voltage_v is not None:
                self._enforcement.check_voltage(voltage_v, now)
            overloaded = self._enforcement.shed_overload(now)
            return calm and not (overloaded or self._out)
        return False

    def lost_count(self, now: float) -> None:
        if now >= self._doubted_s + _REVIEW_S:
            self._doubted_s = now
            self.journal.note(CountInDoubt(now, ""))
        self.detector.lose_count(now)
        self._readings.cross_check.restart()

    def counter_stuck(self, stuck: bool, now: float) -> None:
        self._faults.observe("counter_stuck", float(stuck), now)

    def temperature(self, temperature_c: float, now: float) -> None:
        if self._readings.take_temperature(temperature_c, now):
            self._enforcement.check_temperature(temperature_c, now)

    def tick(self, now: float) -> None:
        self.detector.tick(now)
        if self.prototype:
            self.prototype.tick(now)
        self.grants.tick(now)
        if now >= self._review_s:
            self._review_s = now + _REVIEW_S
            self._review(now)
        if now >= self._readings.wake_at:
            self._readings.watch_shunt(now)
        if now >= self._slice_s:
            for booking, plan in self._shaver.work(now).items():
                self.grants.move(booking, plan, now)
            self._slice_s = now + _BETWEEN_SLICES_S if self._shaver.busy else math.inf
        self._follow_detector(now)

    def shut_down(self, now: float) -> None:
        for active in list(self.grants.leased):
            self.grants.revoke(active, Reason.SHUTDOWN, "the BMS is stopping", now)

    def decide(self, request: Request, earliest_s: float, now: float) -> Admission | Refusal:
        if len(self.grants.schedule.bookings) >= MAX_GRANTS:
            return Refusal(
                request.serial, Reason.BUSY, detail=f"{MAX_GRANTS} grants are outstanding"
            )
        if objection := self._fault_veto(request):
            return Refusal(request.serial, objection[0], detail=objection[1])
        return admit(request, self.grants.schedule, self.gauge.available_c(), earliest_s, now)

    def vitals(self, now: float) -> Vitals:
        return Vitals(
            **vars(self._reading(now)),
            may_charge=not self._faults.stopping(Directions.CHARGE),
            may_discharge=not self._faults.stopping(Directions.DISCHARGE),
            fault_level=int(max(state.level for state in self._faults.states.values())),
            leases=len(self.grants.leased),
            anomalies=self.journal.anomalies,
        )

    def state(self, now: float) -> BmsState:
        battery, grants = self.settings.battery, self.grants.outstanding.values()
        fixed = [active.summary() for active in grants if active.booking.fixed]
        return BmsState(
            **vars(self.vitals(now)),
            t_s=now,
            uptime_s=now - self.booted_s,
            lease_s=self.settings.lease_s,
            battery=NominalBattery(battery.voltage_v, battery.capacity_mah, battery.max_current_a),
            settings=unstructure(self.settings, Settings),
            pulse_c=self.settings.pulse_c,
            stray_a=self.detector.stray_a,
            gauge=self.gauge.summary(),
            faults=[state.summary() for state in self._faults.states.values() if state.level],
            grants=[active.summary() for active in grants if not active.booking.fixed],
            link=self._peers.health(now),
            offenders=self._offenders.summary(now),
            cut_off_open=cut_off.open if (cut_off := self._enforcement.cut_off) else None,
            history=self.history_health(),
            legacy_grants=fixed if self.prototype else None,
        )

    def _has_room_for(self, peer: Peer) -> bool:
        if len(self.grants.schedule.bookings) < MAX_GRANTS - FAIR_SHARE * MAX_PEERS:
            return True
        return sum(holder is peer for holder, _ in self.grants.outstanding) < FAIR_SHARE

    def _barred(self, peer: Peer, request: Request, now: float) -> Refusal | None:
        objection = self._offenders.objection(Owner(peer.node, name_of(request)), now)
        if objection is None:
            return None
        offender, words = objection
        reason = Reason.LOCKED_OUT if request.extended else Reason[offender.reason.upper()]
        return Refusal(
            request.serial, reason, 0.0 if offender.locked_out else offender.wait_s, 0.0, words
        )

    def _veto(self, peer: Peer, request: Request) -> tuple[Reason, str] | None:
        """Against a lease for a request that was granted earlier."""
        barred = self._barred(peer, request, self.detector.now)
        return (barred.reason, barred.detail) if barred else self._fault_veto(request)

    def _fault_veto(self, request: Request) -> tuple[Reason, str] | None:
        directions = directions_of(request)
        if fault := self._faults.stopping(directions):
            return fault.reason, f"{fault.name} is tripped"
        limit_a, usual_a = self._readings.charge_limit_a, self.settings.battery.charge_limit_a
        if limit_a < usual_a and limit_a < -extent(request).low <= usual_a:
            return Reason.TEMPERATURE, f"at this temperature the battery takes only {limit_a:.3g} A"
        if (cut_off := self._enforcement.cut_off) and (words := cut_off.objection(directions)):
            return Reason.BATTERY_FAULT, words
        unknown = (
            self.gauge.state.soc is None and self.settings.protection.unknown_charge == "refuse"
        )
        if unknown and directions & Directions.DISCHARGE:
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
        elif peer.bucket.spend(now):
            stream = self._snapshots.begin(peer, now)
        else:
            return
        self._peers.send(peer, stream.page(query), now)

    def reset(self, reset: Reset, now: float) -> None:
        if reset.soc >= 0:
            self.gauge.set_soc(soc := min(reset.soc, 1.0))
            self.journal.note(Anchored(now, f"the charge is {soc:.0%}, as stated", soc))
        self._readings.cross_check.restart()
        self._faults.observe("disagreement", 0.0, now)
        self._faults.reset(now)
        self._offenders.pardon(now)
        self.detector.brief_runs.strikes.clear()
        if self._enforcement.cut_off:
            self._enforcement.cut_off.reset()
        # So that the answer is up to date.
        self._readings.review(now, charging=self._enforcement.charging)

    def _review(self, now: float) -> None:
        self._readings.review(now, charging=self._enforcement.charging)
        self._enforcement.review(now)
        self._peers.forget_silent(now)
        self._clear_up_after_peers(now)
        self.grants.prepare_voltage(now)
        self.journal.sample(self._reading(now), self._readings.take_unsampled_c(), now)

    def _reading(self, now: float) -> BatteryReading:
        return BatteryReading(
            self._readings.shown_current_a(now),
            self._shown_a,
            self._readings.voltage_v(now),
            self._readings.temperature_c(now),
            self.gauge.state.soc,
        )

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
                self.journal.note(EnvelopeChanged(now, "", granted_a))

    def _fault_changed(self, state: FaultState, now: float) -> None:
        self._enforcement.fault_changed(state, now)
