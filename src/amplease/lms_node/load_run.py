"""One run of one load, and its lease in the LMS's own time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from amplease.node_runtime.switches import Output
from amplease.protocol.clock_bounds import ClockBounds
from amplease.protocol.messages import MIN_DURATION_S, Grant, Reason, Request

GRACE_S = 5.0  # A load that cannot start within this of its latest start has missed its turn.
_SAME_INSTANT_S = 0.1


class Permit(NamedTuple):
    on_from_s: float
    on_by_s: float
    off_s: float


@dataclass(eq=False)
class LoadRun:
    template: Request
    output: Output
    ask_s: float
    release_s: float
    duration_s: float
    deadline_s: float
    resume: bool = False
    floating: bool = False  # Its window opens when it is first asked for.

    serial: int | None = None
    request: Request | None = None
    grant: Grant | None = None
    grant_sequence: int = 0
    permits: tuple[Permit, ...] = ()
    lease_until_s: float = -math.inf
    start_s: float = math.inf
    end_s: float = math.inf
    started: bool = False
    on: bool = False
    switched_s: float = -math.inf
    on_time_s: float = 0.0
    send_s: float = math.inf
    fallback: tuple[str, str | None, str] | None = None  # How it ends if asking again fails.
    ended: bool = False
    probed: bool = False  # The BMS paused it, so it owes no full run.

    @property
    def gives_up_s(self) -> float:
        last_s = self.deadline_s + self.template.max_delay_s
        if self.floating:
            return self.ask_s + GRACE_S
        if self.resume:
            return last_s
        return max(
            self.lease_until_s, min(last_s, max(self.ask_s, last_s - self.duration_s) + GRACE_S)
        )

    def make_request(self, serial: int, clock: ClockBounds, level: int, now: float) -> Request:
        release_s, duration_s, deadline_s = self.release_s, self.duration_s, self.deadline_s
        if self.started:
            release_s, deadline_s = self.start_s, self.end_s
            duration_s = max(MIN_DURATION_S, deadline_s - release_s)
        release_s, window_s = clock.guess(release_s), max(duration_s, deadline_s - release_s)
        self.serial = serial
        self.request = replace(
            self.template if level else self.template.basic(),
            serial=serial,
            release_s=release_s,
            duration_s=duration_s,
            deadline_s=release_s + window_s,
            spread_s=clock.spread_s(now),
            running=self.started,
        )
        return self.request

    def forget_request(self) -> None:
        """The BMS no longer knows of it. A load that is on keeps the lease that it has."""
        self.serial = self.request = None
        self.grant_sequence = 0
        self.send_s = math.inf
        if not self.started:
            self.grant, self.permits, self.lease_until_s = None, (), -math.inf

    def take(self, grant: Grant, clock: ClockBounds, bms_now_s: float) -> None:
        """Round every instant to the safe side: never on too early, never on too long."""
        self.grant = grant
        self.probed |= grant.cause is Reason.PROBE
        self.start_s = clock.local_guess(grant.start_s)
        self.end_s = self._by_deadline(clock.surely_before(grant.end_s))
        last = grant.lease_until_s >= grant.end_s
        self.lease_until_s = self.end_s if last else clock.surely_before(grant.lease_until_s)
        self.permits = tuple(
            Permit(
                -math.inf
                if self.on and low <= bms_now_s
                else self._from_release(clock.surely_after(low)),
                clock.surely_before(low + grant.late_s) if grant.late_s < 1e6 else math.inf,
                min(clock.surely_before(high), self.end_s),
            )
            for low, high in grant.spans
        )

    def should_be_on(self, now: float) -> bool:
        return any(
            p.on_from_s <= now < p.off_s and (self.on or now <= p.on_by_s) for p in self.permits
        )

    def next_change_s(self, now: float) -> float:
        limit_s = min(self.end_s, self.lease_until_s) if self.started else self.gives_up_s
        edges = (edge for permit in self.permits for edge in (permit.on_from_s, permit.off_s))
        return min([limit_s, *(edge for edge in edges if edge > now)])

    def verdict(self) -> tuple[str, str | None, str]:
        """The outcome, reason and detail of a run that reached its end."""
        assert self.grant
        template = self.template
        share = template.on_s / template.period_s if template.period_s else 1.0
        due_s = self.duration_s * share * self.grant.duty
        if self.probed or self.on_time_s >= 0.9 * due_s - 0.5:
            return "completed", self.grant.cause.word if self.grant.duty < 1 else None, ""
        outcome = "completed" if self.on_time_s >= due_s / 2 else "expired"
        return outcome, Reason.TOO_LATE.word, f"it ran for {self.on_time_s:.1f} s of {due_s:.1f} s"

    def _from_release(self, time_s: float) -> float:
        return self.release_s if 0 < self.release_s - time_s < _SAME_INSTANT_S else time_s

    def _by_deadline(self, time_s: float) -> float:
        return self.deadline_s if 0 < time_s - self.deadline_s < _SAME_INSTANT_S else time_s
