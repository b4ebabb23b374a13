"""The life of a grant, from its request through its leases to its end."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

from amplease.base.ranges import Range
from amplease.bms_node.detection.detector import Detector
from amplease.bms_node.detection.envelope import MonitoredLoad
from amplease.bms_node.journal import Journal
from amplease.bms_node.leasing.active_grant import ActiveGrant, label_of, monitor, name_of
from amplease.bms_node.leasing.holds import may_pause, start_delay
from amplease.bms_node.leasing.lease_ledger import Lease, LeaseLedger
from amplease.bms_node.leasing.offenders import Offenders
from amplease.bms_node.leasing.sessions import Peer, Peers
from amplease.bms_node.leasing.voltage_selector import VoltageSelector
from amplease.bms_node.scheduling.admission import Admission
from amplease.bms_node.scheduling.displacement import Change
from amplease.bms_node.scheduling.ledger import DRAW, MICRO
from amplease.bms_node.scheduling.placement import place_again
from amplease.bms_node.scheduling.plan import Plan
from amplease.bms_node.scheduling.schedule import Booking, Schedule
from amplease.bms_node.settings import Settings
from amplease.node_runtime.timer_queue import TimerQueue
from amplease.protocol.events import (
    Anomaly,
    Changed,
    Ended,
    Granted,
    Probed,
    Refused,
    Revoked,
    Switched,
)
from amplease.protocol.messages import Reason, Refusal, Release, Released, Renew, Request, Revoke

_REPEAT_S = 0.05
_SLOW_REPEAT_S = 1.0
_REMEMBERED_ANSWERS = 256  # For each peer, so that a repeated message gets the same answer.

Veto = Callable[[Peer, Request], tuple[Reason, str] | None]


class Grants:
    def __init__(
        self,
        settings: Settings,
        peers: Peers,
        detector: Detector,
        selector: VoltageSelector,
        journal: Journal,
        veto: Veto,
        offenders: Offenders,
    ) -> None:
        self.schedule = Schedule(settings.battery)
        self.outstanding: dict[tuple[Peer, int], ActiveGrant] = {}
        self.by_monitored: dict[MonitoredLoad, ActiveGrant] = {}
        self.leased: dict[ActiveGrant, None] = {}
        self.timers: TimerQueue[ActiveGrant] = TimerQueue()
        self._by_booking: dict[Booking, ActiveGrant] = {}
        self._answers: WeakKeyDictionary[Peer, dict[int, Refusal | Revoke]] = WeakKeyDictionary()
        self._numbers = itertools.count(1)
        self._leases = LeaseLedger(settings.battery)
        self._settings = settings
        self._peers = peers
        self._detector = detector
        self._selector = selector
        self._journal = journal
        self._veto = veto
        self._offenders = offenders

    def repeat_answer(self, peer: Peer, serial: int, now: float) -> bool:
        """If this request has been decided, say again how it stands."""
        active = self.outstanding.get((peer, serial))
        remembered = self._answers.get(peer, {}).get(serial)
        if answer := (active.revoke or active.grant()) if active else remembered:
            self._peers.send(peer, answer, now)
        return answer is not None

    def refuse(self, peer: Peer, request: Request, refusal: Refusal, now: float) -> None:
        self._remember(peer, refusal)
        self._peers.send(peer, refusal, now)
        label = label_of(request, peer)
        text = f"refused {label.name}: {refusal.reason}: {refusal.detail}"
        self._journal.note(Refused(now, text, label, refusal.reason.word))

    def open(self, peer: Peer, request: Request, admission: Admission, now: float) -> None:
        self._apply(admission.changes, name_of(request), now)
        booking = Booking(request, admission.plan, admission.duty, admission.cause)
        booking.fixed, booking.not_before_s = peer.inbox is not None, self._peers.ready_s
        monitored = monitor(request, admission.plan, peer.node, self._settings.counter_spec.step_c)
        monitored.switched_on, monitored.node_name = False, label_of(request, peer).node
        active = ActiveGrant(next(self._numbers), peer, booking, monitored, started=request.running)
        self.schedule.put(booking, admission.plan)
        self.outstanding[peer, request.serial] = active
        self.by_monitored[monitored] = self._by_booking[booking] = active
        text = f"granted {monitored.name}{_terms(booking, now)}"
        # A first-release tool refuses a request with keys that it does not know.
        declared, limits = request.basic(), request.mean_limits
        self._journal.note(
            Granted(now, text, active.summary(), request=declared, mean_limits=limits)
        )
        self._lease(active, None, now)

    def _apply(self, changes: list[Change], newcomer: str, now: float) -> None:
        for change in changes:
            active = self._by_booking[change.booking]
            if change.plan is None:
                self.revoke(
                    active, change.cause, f"{newcomer} has a higher priority", now, preempted=True
                )
                continue
            booking = change.booking
            booking.duty, booking.cause = change.duty, change.cause
            booking.cut_short = change.cut_short
            self._revise(active, change.plan, now)
            text = f"for {newcomer}, {active.monitored.name} is now granted{_terms(booking, now)}"
            self._journal.note(Changed(now, text, active.summary()))

    def move(self, booking: Booking, plan: Plan, now: float) -> None:
        active = self._by_booking[booking]
        if not active.behind:  # More moves tend to follow, so let them gather.
            active.notified_s = now
        self._revise(active, plan, now)

    def renew(self, peer: Peer, renew: Renew, now: float) -> None:
        active = self.outstanding.get((peer, renew.serial))
        if active is None or active.revoke:
            if not self.repeat_answer(peer, renew.serial, now):
                self._peers.send(peer, Revoke(renew.serial, Reason.UNKNOWN), now)
            return
        if renew.at_s < active.reported_s:
            return
        active.known_revision = max(active.known_revision, min(renew.revision, active.revision))
        active.reported_s, active.asked_to_report = min(renew.at_s, now), False
        active.started |= renew.started
        self._note_switch(active, renew.on, renew.switched_s, now, renew.spread_s)
        self._detector.confirm(active.monitored, active.reported_s)
        if (
            active.started
            and active.booking.leased
            and now > active.lease.until_s < active.booking.plan.end_s
        ):
            self.revoke(active, Reason.LEASE_EXPIRED, "its lease ran out", now)
        elif complaint := active.energy_complaint(self._settings.detector, finished=False):
            self.convict(active, Reason.LOAD_MISMATCH, complaint, now)
        else:
            self._lease(active, renew, now)

    def release(self, peer: Peer, release: Release, now: float) -> None:
        self._peers.send(peer, Released(release.serial), now)
        active = self.outstanding.get((peer, release.serial))
        if active is None:
            if release.serial not in self._answers.get(peer, ()):  # It overtook its request.
                self._remember(peer, Revoke(release.serial, Reason.UNKNOWN))
            return
        if release.started and not active.started:
            self._note_switch(active, True, active.booking.plan.start_s, now)
        self._note_switch(active, False, release.switched_s, now)
        self._detector.advance(now)
        whole = release.started and release.switched_s > active.booking.plan.end_s - 1
        whole &= not (release.reason or active.revoke or active.booking.cut_short)
        if whole and (complaint := active.energy_complaint(self._settings.detector, finished=True)):
            self._accuse(active, Reason.LOAD_MISMATCH, complaint, now)
        self._close(active, release.reason, release.switched_s, now)

    def convict(self, active: ActiveGrant, kind: Reason, evidence: str, now: float) -> None:
        self._accuse(active, kind, evidence, now)
        self.revoke(active, kind, evidence, now)
        self._offenders.record(
            active.monitored.owner, active.monitored.node_name, kind, evidence, now
        )

    def revoke(
        self,
        active: ActiveGrant,
        reason: Reason,
        detail: str,
        now: float,
        *,
        preempted: bool = False,
    ) -> None:
        if not active.revocable:
            return
        active.revoke = Revoke(active.request.serial, reason, preempted, detail)
        active.revoked_s = now
        self.schedule.drop(active.booking)
        self._stop_assuming(active, now)
        verb = "pre-empted" if preempted else "revoked"
        text = f"{verb} {active.monitored.name}: {reason.word}: {detail}"
        self._journal.note(Revoked(now, text, active.number, active.label, reason.word, preempted))
        self._notify(active, now)

    def may_pause(self, load: MonitoredLoad, now: float) -> bool:
        active = self.by_monitored.get(load)
        return active is not None and may_pause(active, self.schedule, now)

    def pause(self, active: ActiveGrant, now: float) -> None:
        """Its lease goes on with no span. The old one stays reserved until the LMS answers."""
        active.hold = Range(now, math.inf)
        active.unreported += [
            Range(low, now) for low, high in active.lease.spans if low < now < high
        ]
        self._stop_assuming(active, now)
        active.lease = replace(active.lease, spans=())
        self._announce_hold(active, "paused", now)

    def resume(self, active: ActiveGrant, now: float) -> None:
        assert active.hold
        active.hold = Range(active.hold.low, now)
        active.monitored.lost_s += now - active.hold.low
        if not active.revoke:
            if now < active.lease.until_s:
                self._extend(active, now + self._settings.lease_s, None, now)
            self._announce_hold(active, "resumed", now)

    def _announce_hold(self, active: ActiveGrant, verb: str, now: float) -> None:
        active.revision += 1
        text = f"{verb} {active.monitored.name}, to find which load is out of range"
        self._journal.note(Probed(now, text, active.number, active.label, active.paused))
        self._notify(active, now)

    def ask_to_report(self, active: ActiveGrant, now: float) -> None:
        if not (active.asked_to_report or active.revoke):
            active.asked_to_report = True
            self._notify(active, now)

    def abandon(self, peer: Peer, now: float) -> None:
        """Its session is over, though its switches may be on until their leases end."""
        for active in [each for each in self.outstanding.values() if each.peer is peer]:
            if active.lease.until_s > now:
                self.revoke(active, Reason.LEASE_EXPIRED, "its LMS started anew", now)
            else:
                self._close(active, Reason.LEASE_EXPIRED, active.reported_s, now)

    def tick(self, now: float) -> None:
        for active in self.timers.take_due(now):
            if now >= self._closes_s(active):
                self._close(active, Reason.LEASE_EXPIRED, active.reported_s, now)
            else:
                self._notify(active, now)

    def prepare_voltage(self, now: float) -> None:
        if not self._settings.battery.mode:
            return
        for active in self.leased:
            if active.lease.until_s > now:
                return
            self._selector.released(active.booking.plan.voltage_v, active.lease.until_s)
        plans = [booking.plan for booking in self.schedule.bookings if booking.plan.end_s > now]
        if plans:
            self._selector.prepare(min(plans, key=lambda plan: plan.start_s).voltage_v, now)

    def _lease(self, active: ActiveGrant, renew: Renew | None, now: float) -> None:
        """Answer with as much lease as is safe."""
        booking, until_s = active.booking, now + self._settings.lease_s
        if booking.fixed:  # It will run whatever is answered, so the lease only mirrors that.
            if renew:
                self._extend(active, booking.plan.end_s, renew, now)
            return self._plan_next(active, now)
        if renew and self._missed_its_start(active, renew, now):
            plan = place_again(booking, self.schedule, now)
            if plan is None:
                return self.revoke(
                    active, Reason.TOO_LATE, "it missed its start, and no other fits", now
                )
            self._revise(active, plan, now)
        if renew and active.hold and active.started and not renew.on and active.hold.high < now:
            active.hold = Range(active.hold.low, now)  # A surge is reserved from when it resumes.
        # A request gets a lease only if it cannot wait, so that the rest can still be moved.
        wanted = booking.plan.start_s < (until_s if renew else now + self._settings.lease_s / 6)
        unchanged = active.known_revision == active.revision or active.lease.until_s <= now
        if wanted and unchanged and now < booking.plan.end_s:
            if objection := self._veto(active.peer, active.request):
                return self.revoke(active, *objection, now)
            if not booking.leased and (words := self._stray_overload(booking.plan, until_s)):
                return self.revoke(active, Reason.OVER_CURRENT, words, now, preempted=True)
            if not booking.leased and (gap_s := self._detector.step_gap_s(now)):
                active.hold = start_delay(active, self.leased, gap_s)
                active.monitored.lost_s = active.hold.high - active.hold.low if active.hold else 0.0
            self.prepare_voltage(now)
            if self._selector.ready(booking.plan.voltage_v, booking.plan.start_s, now):
                self._extend(active, until_s, renew, now)
        self._peers.send(active.peer, active.grant(), now)
        return self._plan_next(active, now)

    def _stray_overload(self, plan: Plan, until_s: float) -> str | None:
        """Stray current may be gone by a load's start, so it counts only at the first lease."""
        stray_a = self._detector.stray_a
        booked_a = (
            stray_a and self.schedule.ledger.timelines[DRAW].peak(plan.start_s, until_s) / MICRO
        )
        if booked_a and booked_a + stray_a > self._settings.battery.supplies[plan.voltage_v]:
            return f"{stray_a:.3f} A flows outside any lease, which leaves too little"
        return None

    def _missed_its_start(self, active: ActiveGrant, renew: Renew, now: float) -> bool:
        plan = active.booking.plan
        start_s = active.hold.high if active.hold else plan.start_s
        if active.started or active.booking.duty < 1 or now <= start_s + 0.05:
            return False
        gave_up = not plan.period_s and renew.at_s > start_s + active.late_s
        return gave_up or active.lease.until_s <= now

    def _extend(self, active: ActiveGrant, until_s: float, renew: Renew | None, now: float) -> None:
        plan = active.held_plan
        active.lease = self._leases.extend(active.lease, active.booking, plan, until_s, now)
        if active.lease.until_s <= now:
            return
        active.booking.leased = True
        self.leased[active] = None
        pieces = active.expect(renew, self._settings.detector.switching_s, now)
        self._detector.expect(
            active.monitored, pieces, now, ending=active.lease.until_s >= plan.end_s
        )

    def _revise(self, active: ActiveGrant, plan: Plan, now: float) -> None:
        self.schedule.put(active.booking, plan)
        active.revision += 1
        active.hold = active.hold if active.started else None
        if active.lease.spans:
            self._stop_assuming(active, now)
            active.lease = active.lease.within(active.held_plan, now)
        self._plan_next(active, now)

    def _stop_assuming(self, active: ActiveGrant, now: float) -> None:
        if active.lease.spans:
            self._detector.may_be_off(active.monitored, now)

    def _note_switch(
        self,
        active: ActiveGrant,
        on: bool,
        switched_s: float,
        now: float,
        spread_s: float = math.inf,
        since_s: float = math.inf,
    ) -> None:
        if on != active.on:
            active.on = on
            # Only the prototype's report, which is presumed, can come before the switching.
            latest_s = now + active.request.spread_s * active.booking.fixed
            when = Range(min(switched_s, since_s, now), min(switched_s + spread_s, latest_s))
            self._detector.switched(active.monitored, on, when, now)
            if on:
                self._journal.start_trace(now)
            text = f"{active.monitored.name} is {'on' if on else 'off'}"
            self._journal.note(
                Switched(now, text, active.number, active.label, on, min(switched_s, now))
            )

    def _notify(self, active: ActiveGrant, now: float) -> None:
        active.notified_s = now
        self._peers.send(active.peer, active.revoke or active.grant(report=True), now)
        self._plan_next(active, now)

    def _plan_next(self, active: ActiveGrant, now: float) -> None:
        due_s = self._closes_s(active)
        if active.revoke or active.behind:
            pressing = now - max(active.peer.heard_s, active.lease.until_s) < self._settings.lease_s
            pressing |= (
                active.booking.plan.start_s - now < self._settings.lease_s and not active.started
            )
            due_s = min(
                due_s, max(now, active.notified_s + (_REPEAT_S if pressing else _SLOW_REPEAT_S))
            )
        self.timers.set(active, due_s)

    def _closes_s(self, active: ActiveGrant) -> float:
        """When to stop waiting for its LMS to give it back."""
        if active.revoke:
            over_s = max(active.lease.until_s, active.revoked_s)
        elif active.started and active.booking.leased:
            over_s = active.lease.until_s
        else:
            over_s = max(active.request.deadline_s, active.booking.plan.end_s)
        return over_s + self._settings.lease_s

    def _close(self, active: ActiveGrant, reason: Reason, on_until_s: float, now: float) -> None:
        booking, lease = active.booking, active.lease
        self.schedule.drop(booking)
        self._leases.take_back(lease)
        if booking.leased:
            self._selector.released(booking.plan.voltage_v, min(now, lease.until_s))
        active.lease = Lease()
        guard_s = self._settings.detector.switching_s
        # If it is still on as last reported, it may have gone off at any time since.
        self._note_switch(active, False, lease.until_s, now, since_s=active.reported_s)
        self._detector.close(active.monitored, on_until_s, now + guard_s, now)
        self.timers.set(active, math.inf)
        self.leased.pop(active, None)
        del self.outstanding[active.peer, active.request.serial]
        del self.by_monitored[active.monitored], self._by_booking[booking]
        ending = active.revoke or Revoke(active.request.serial, reason or Reason.UNKNOWN)
        self._remember(active.peer, ending)
        reason = active.revoke.reason if active.revoke else reason
        text = f"{active.monitored.name} has ended" + (f": {reason.word}" if reason else "")
        self._journal.note(Ended(now, text, active.number, active.label, reason.word))

    def _accuse(self, active: ActiveGrant, kind: Reason, evidence: str, now: float) -> None:
        self._journal.note(Anomaly.of(now, str(kind), [active.monitored.name], evidence))

    def _remember(self, peer: Peer, answer: Refusal | Revoke) -> None:
        answers = self._answers.setdefault(peer, {})
        answers[answer.serial] = answer
        if len(answers) > _REMEMBERED_ANSWERS:
            del answers[next(iter(answers))]


def _terms(booking: Booking, now: float) -> str:
    plan = booking.plan
    when = f"in {plan.start_s - now:.1f} s" if plan.start_s > now + 0.05 else "now"
    duty = f" at {booking.duty:.0%} duty" if booking.duty < 1 else ""
    cause = f" ({booking.cause.word})" if booking.cause else ""
    return f" {when} for {plan.end_s - max(plan.start_s, now):.1f} s{duty}{cause}"
