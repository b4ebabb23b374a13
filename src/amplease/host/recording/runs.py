"""What each granted load declared and when it was on, gathered from the BMS's events."""

import math
from dataclasses import dataclass, field

from amplease.base.ranges import Range
from amplease.protocol.events import (
    Anomaly,
    Changed,
    Ended,
    Event,
    Granted,
    GrantEvent,
    Revoked,
    Switched,
)
from amplease.protocol.messages import Request
from amplease.protocol.state import BmsState, GrantState


@dataclass
class Run:
    """One grant. Times are on the BMS's clock."""

    request: Request
    grant: GrantState  # As it last stood.
    spans: list[Range] = field(default_factory=list)  # The last may end at infinity.
    outline_only: bool = False  # Its request was no longer in the journal.
    completed: bool = False
    convicted_s: float | None = None
    overspent: bool = False  # It was convicted for its energy.
    unconfirmed: Range | None = None  # Its LMS fell silent, so it may have been on or off.

    @property
    def name(self) -> str:
        return self.grant.name

    @property
    def on(self) -> bool:
        return bool(self.spans) and self.spans[-1].high == math.inf


class Runs:
    def __init__(self, state: BmsState) -> None:
        self.span_count = 0
        self._lease_s = state.lease_s
        self._since_s = state.t_s
        self._open = {grant.id: _from_outline(grant) for grant in state.all_grants}
        self._over: list[Run] = []
        self._accused: tuple[float, list[str]] = (-math.inf, [])

    def all(self) -> list[Run]:
        return [run for run in (*self._over, *self._open.values()) if run.spans]

    def take(self, event: Event) -> None:
        run = self._open.get(event.id) if isinstance(event, GrantEvent) else None
        match event:
            case Granted(grant=grant, request=Request() as request):
                if grant.id in self._open or event.t_s >= self._since_s:
                    self._open[grant.id] = Run(request, grant)
            case Changed(grant=grant) if grant.id in self._open:
                self._open[grant.id].grant = grant
            case Switched() if run:
                self._switch(run, event)
            case Anomaly():
                self._accused = event.t_s, event.loads
            case Revoked() if run and self._accused == (event.t_s, [run.name]):
                run.convicted_s, run.overspent = event.t_s, event.reason == "load_mismatch"
            case Ended() if run:
                run.completed = event.reason is None
                del self._open[event.id]
                if run.spans:
                    self._over.append(run)

    def note_last_state(self, state: BmsState) -> None:
        """A lease that is overdue at the end belongs to an LMS that may have just died."""
        for grant in state.all_grants:
            run, until_s = self._open.get(grant.id), grant.lease_until_s
            if run and until_s and until_s < min(grant.end_s, state.t_s + self._lease_s / 2):
                run.unconfirmed = Range(until_s - self._lease_s, until_s)

    def _switch(self, run: Run, event: Switched) -> None:
        at_s = event.at_s
        if run.on:  # With a second "on", this was only assumed from the outline.
            on_s = run.spans.pop().low
            if not event.on:
                run.spans.append(Range(on_s, max(on_s, at_s)))
        if event.on:
            run.spans.append(Range(at_s, math.inf))
            self.span_count += 1
        elif event.t_s - at_s >= self._lease_s - 1e-3 and at_s > -math.inf:
            # No report came, and the BMS presumes that it went off with its lease.
            run.unconfirmed = Range(at_s - self._lease_s, at_s)


def _from_outline(grant: GrantState) -> Run:
    """All that a snapshot tells. The `granted` event replaces it, if the journal still has that."""
    length_s = max(1.0, grant.end_s - grant.start_s)
    request = Request(
        0,
        grant.token,
        Range(grant.voltage_v, grant.voltage_v),
        grant.current_a,
        0.0,
        length_s,
        length_s,
        priority=grant.priority,
        steady=False,
    )
    spans = [Range(grant.start_s, math.inf)] if grant.state == "on" else []
    return Run(request, grant, spans, outline_only=True)
