"""The LMS's decisions. It is given events and the time, does no I/O, and never reads a clock."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from amplease.lms_node.load_run import GRACE_S, LoadRun
from amplease.lms_node.request_order import RequestOrder
from amplease.lms_node.session_keeper import SLOW_RETRY_S, Connection, Releases
from amplease.node_runtime.effects import Effect, SetSwitch
from amplease.node_runtime.switches import Output
from amplease.node_runtime.timer_queue import TimerQueue
from amplease.protocol.events import Event, Problem, RunEnded, RunGranted, RunSwitched
from amplease.protocol.frames import Frame
from amplease.protocol.messages import (
    UNLIMITED,
    Grant,
    NoSession,
    Reason,
    Refusal,
    Release,
    Released,
    Renew,
    Revoke,
    Welcome,
)
from amplease.protocol.session import RandomBits
from amplease.protocol.transport import Address

_BLIP_S = 0.5
_LAPSES = (Reason.UNKNOWN, Reason.LEASE_EXPIRED, Reason.TOO_LATE)


class LmsCore:
    """After each call, carry out `drain()` and call `tick` at `wake_at`."""

    def __init__(
        self, name: str, node: int, key: bytes, random_bits: RandomBits, now: float
    ) -> None:
        self.load_runs: dict[LoadRun, None] = {}
        self.on_ready: Callable[[float], None] = lambda now: None
        self.on_progress: Callable[[LoadRun, float], None] = lambda run, now: None
        self._out: list[Effect] = []
        self.connection = Connection(name, node, key, random_bits, self._out, now)
        self._timers: TimerQueue[LoadRun] = TimerQueue()
        self._warned: set[str] = set()
        self._serials = itertools.count(1)
        self._by_serial: dict[int, LoadRun] = {}
        self._queue = RequestOrder()
        self._releases = Releases(self.connection)
        self._on_by_output: dict[Output, set[LoadRun]] = defaultdict(set)

    @property
    def wake_at(self) -> float:
        asking_s = self._queue.due_s if self.connection.session.clock else math.inf
        return min(self.connection.due_s, self._timers.next_s(), self._releases.due_s, asking_s)

    def drain(self) -> list[Effect]:
        effects = self._out.copy()
        self._out.clear()
        return effects

    def announce(self, event: Event) -> None:
        self._out.append(event)

    def submit(self, run: LoadRun, now: float) -> None:
        self.load_runs[run] = None
        self._timers.set(run, max(now, run.ask_s))

    def cancel(self, run: LoadRun, now: float) -> None:
        """Give a load back early. That is a normal end."""
        if not run.ended:
            self._end(run, "completed", None, "", now)

    def shut_down(self, now: float) -> None:
        self.on_progress = lambda run, now: None
        for run in [each for each in self.load_runs if each.serial is not None or each.on]:
            self._end(run, "revoked", Reason.SHUTDOWN.word, "the LMS is stopping", now)

    def receive(self, data: bytes, sender: Address, now: float) -> None:
        frame = self.connection.receive(data, now)
        if frame is None:
            return
        match message := frame.message:
            case Grant() | Refusal() | Revoke():
                self._answered(frame, message, now)
            case Released():
                self._releases.waiting.pop(message.serial, None)
            case Welcome():
                self.on_ready(now)
            case NoSession():
                self._lose_session(now)
        self._ask_next(now)

    def tick(self, now: float) -> None:
        due = self._timers.take_due(now)
        for run in sorted(due, key=lambda run: not run.on):  # Off before on.
            self._advance(run, now)
        self.connection.tick(now)
        self._ask_next(now)
        self._releases.repeat(now)

    def _answered(self, frame: Frame, answer: Grant | Refusal | Revoke, now: float) -> None:
        run = self._by_serial.get(answer.serial)
        if run is None:
            if not isinstance(answer, Refusal) and answer.serial not in self._releases.waiting:
                self.connection.send(Release(answer.serial, Reason.UNKNOWN, False, 0.0), now)
            return
        self._queue.answered(run, now)
        if isinstance(answer, Revoke):
            self._revoked(run, answer, now)
        elif isinstance(answer, Refusal):
            self._refused(run, answer, now)
        elif frame.sequence > run.grant_sequence:
            self._granted(run, answer, frame, now)

    def _granted(self, run: LoadRun, grant: Grant, frame: Frame, now: float) -> None:
        clock, lease_s = self.connection.session.clock, self.connection.lease_s
        assert clock
        before, first = run.grant, not run.grant_sequence
        if run.started and now >= run.lease_until_s:  # Too late to count as unbroken.
            return self._advance(run, now)
        run.grant_sequence, run.fallback = frame.sequence, None
        run.take(grant, clock, frame.time_s)
        moved = before and grant.cause not in (Reason.NONE, Reason.PROBE)
        if before is None or (moved and grant.revision != before.revision):
            self._tell_of_grant(run, grant, now)
        lead_s = min(0.9 * lease_s, lease_s / 2 + clock.spread_s(now))
        comfortable = run.lease_until_s >= min(run.end_s, now + lease_s / 2) > now
        if grant.report or (first and run.started):
            run.send_s = now
        elif frame.echo_s < run.switched_s:
            pass  # It answers an older report, so keep repeating the newest.
        elif run.lease_until_s >= run.end_s and run.on and run.template.energy_j == UNLIMITED:
            run.send_s = math.inf  # Only its release is left to report.
        elif comfortable:
            run.send_s = now + lease_s / 3
        else:
            retry_s = now + self.connection.retry_s(now, pressing=True)
            run.send_s = max(retry_s, clock.surely_before(grant.start_s) - lead_s)
        return self._advance(run, now)

    def _refused(self, run: LoadRun, refusal: Refusal, now: float) -> None:
        if run.grant_sequence:  # A late answer to an earlier try.
            return
        if refusal.reason is Reason.BUSY:
            run.send_s = self._queue.open_s = now + SLOW_RETRY_S
            run.fallback = run.fallback or (
                "rejected",
                refusal.reason.word,
                refusal.detail,
            )
            self._advance(run, now)
            return
        self._forget(run)
        if run.started:
            self._interrupted(run, "expired", refusal.reason, refusal.detail, now)
        elif run.fallback and run.fallback[0] != "rejected":
            self._end(run, *run.fallback, now)
        else:
            outcome = "expired" if refusal.reason is Reason.TOO_LATE else "rejected"
            self._end(run, outcome, refusal.reason.word, refusal.detail, now, refusal)

    def _revoked(self, run: LoadRun, revoke: Revoke, now: float) -> None:
        lapsed = revoke.reason in _LAPSES
        outcome = "preempted" if revoke.preempted else "expired" if lapsed else "revoked"
        self._interrupted(run, outcome, revoke.reason, revoke.detail, now)

    def _interrupted(
        self, run: LoadRun, outcome: str, reason: Reason, detail: str, now: float
    ) -> None:
        """End a run that is not over, or ask again where that makes sense."""
        self._switch(run, False, now)
        blameless = outcome != "revoked" or reason is Reason.SHUTDOWN
        barely_begun = outcome == "preempted" and run.on_time_s < _BLIP_S
        if run.resume and blameless and run.duration_s - run.on_time_s > _BLIP_S:
            run.duration_s -= run.on_time_s
            run.ask_s = now + SLOW_RETRY_S
        elif barely_begun:
            run.ask_s = now if run.started else now + SLOW_RETRY_S
            if now + run.duration_s > run.deadline_s + run.template.max_delay_s:
                return self._end(run, outcome, reason.word, detail, now)
        elif run.started or not blameless or reason is Reason.TOO_LATE:
            return self._end(run, outcome, reason.word, detail, now)
        self._give_back(run, reason, now)
        run.started, run.on_time_s = False, 0.0
        run.forget_request()
        run.fallback = outcome, reason.word, detail
        return self._advance(run, now)

    def _lose_session(self, now: float) -> None:
        self._releases.waiting.clear()
        for run in list(self._by_serial.values()):
            self._forget(run)
            self._advance(run, now)

    def _advance(self, run: LoadRun, now: float) -> None:
        """Bring the switch, the messages and the timer up to date."""
        self._switch(run, run.should_be_on(now), now)
        grant = run.grant
        if run.started and grant and run.end_s <= min(now, run.lease_until_s):
            if grant.cut_short:
                return self._interrupted(
                    run, "preempted", grant.cause, "a higher priority starts", now
                )
            return self._end(run, *run.verdict(), now)
        if run.started and now >= run.lease_until_s:
            return self._interrupted(run, "expired", Reason.LEASE_EXPIRED, "its lease ran out", now)
        if not run.started and now >= run.gives_up_s:
            silence = "expired", "no_answer", "the BMS gave no lease in time"
            return self._end(run, *(run.fallback or silence), now)
        if run.serial is None:
            self._queue.add(run, now)
        elif now >= run.send_s:
            self._send(run, now)
        ask_s = run.ask_s if run.ask_s > now else math.inf
        return self._timers.set(run, min(run.next_change_s(now), run.send_s, ask_s))

    def _ask_next(self, now: float) -> None:
        clock = self.connection.session.clock
        while clock and (run := self._queue.take(now)):
            if run.floating:
                opens_s = max(now, self.connection.ready_s)
                run.deadline_s += opens_s - run.release_s
                run.release_s, run.floating = opens_s, False
            serial = next(self._serials) % 2**32
            self._by_serial[serial] = run
            run.make_request(serial, clock, self.connection.session.level, now)
            self._warn_of_old_bms(run, now)
            run.send_s = now
            self._advance(run, now)

    def _warn_of_old_bms(self, run: LoadRun, now: float) -> None:
        name = run.template.name
        if (
            run.template.mean_limits
            and not self.connection.session.level
            and name not in self._warned
        ):
            self._warned.add(name)
            self._out.append(Problem(now, f"the BMS is too old to hold {name} to its mean_limit"))

    def _send(self, run: LoadRun, now: float) -> None:
        clock, request = self.connection.session.clock, run.request
        assert clock
        assert request
        if run.grant and run.grant_sequence:
            switched_s = clock.earliest(run.switched_s if run.started else now)
            state = (
                run.started,
                run.on,
                switched_s,
                clock.earliest(now),
                clock.spread_s(now),
            )
            self.connection.send(Renew(request.serial, run.grant.revision, *state), now)
        else:
            self.connection.send(request, now)
        pressing = run.started or 0 < run.release_s - now + 1 < GRACE_S
        starting = run.grant is not None and not run.started
        run.send_s = now + self.connection.retry_s(now, pressing=pressing, starting=starting)

    def _switch(self, run: LoadRun, on: bool, now: float) -> None:
        if on == run.on:
            return
        sharing = self._on_by_output[run.output]
        was_on = bool(sharing)
        if on:
            sharing.add(run)
        else:
            sharing.discard(run)
            run.on_time_s += now - run.switched_s
        if bool(sharing) != was_on:
            self._out.append(SetSwitch(run.output, on))
        run.on, run.switched_s, run.send_s = (
            on,
            now,
            now if run.serial else math.inf,
        )
        run.started |= on
        self._out.append(RunSwitched(now, *_about(run, "is on" if on else "is off"), on))
        self.on_progress(run, now)

    def _end(
        self,
        run: LoadRun,
        outcome: str,
        reason: str | None,
        detail: str,
        now: float,
        refusal: Refusal | None = None,
    ) -> None:
        self._switch(run, False, now)
        overdue_s = now - run.lease_until_s if run.started else 0.0
        if outcome == "completed" and overdue_s > self.connection.lease_s / 2:
            outcome, reason = "expired", Reason.LEASE_EXPIRED.word
            detail = f"the LMS stalled until {overdue_s:.1f} s after its lease"
        code = Reason.__members__.get((reason or "").upper(), Reason.LEASE_EXPIRED)
        self._give_back(run, Reason.NONE if outcome == "completed" else code, now)
        run.ended = True
        del self.load_runs[run]
        self._timers.set(run, math.inf)
        text = ": ".join(filter(None, (outcome, reason, detail)))
        ended = RunEnded(now, *_about(run, text), outcome, reason, detail)
        if refusal:
            ended = replace(
                ended, offer_delay_s=refusal.offer_delay_s, offer_duty=refusal.offer_duty
            )
        self._out.append(ended)
        self.on_progress(run, now)

    def _give_back(self, run: LoadRun, reason: Reason, now: float) -> None:
        clock = self.connection.session.clock
        if run.serial is not None and clock:
            off_s = clock.earliest(run.switched_s if run.started else now)
            self._releases.send(Release(run.serial, reason, run.started, off_s), now)
        self._forget(run)

    def _forget(self, run: LoadRun) -> None:
        self._by_serial.pop(run.serial or 0, None)
        run.forget_request()

    def _tell_of_grant(self, run: LoadRun, grant: Grant, now: float) -> None:
        start_s = max(run.start_s, now)
        text = f"is granted in {start_s - now:.1f} s for {max(0.0, run.end_s - start_s):.1f} s"
        text += f" at {grant.duty:.0%} duty" * (grant.duty < 1) + f" ({grant.cause.word})" * bool(
            grant.cause
        )
        self._out.append(RunGranted(now, *_about(run, text), grant.duty, grant.cause.word))


def _about(run: LoadRun, words: str) -> tuple[str, str, int]:
    """The text, name and ticket of an event."""
    return f"{run.template.name} {words}", run.template.name, id(run)
