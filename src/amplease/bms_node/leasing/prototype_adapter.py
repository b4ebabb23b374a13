"""Stands in for the prototype's LMS, and says to the core what an ordinary one would.

That LMS knows no renewal or revocation, and reports nothing. Its switching is presumed.
"""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Annotated, Protocol

from amplease.base.endpoint import Endpoint
from amplease.base.ranges import Range
from amplease.base.schema import Limits
from amplease.bms_node.journal import Journal
from amplease.bms_node.leasing.sessions import Peer, TokenBucket
from amplease.bms_node.scheduling.admission import Admission
from amplease.protocol.events import PrototypeGranted, Refused
from amplease.protocol.messages import MAX_SECONDS, Reason, Refusal, Release, Renew, Request, ToLms
from amplease.protocol.prototype import Code, PrototypeRequest, decode_request, encode_reply
from amplease.protocol.state import LoadLabel
from amplease.protocol.wire import MalformedError

MAX_LEGACY_GRANTS = 64
LATENESS_S = 1.25  # That LMS looks at its clock once a second.
_LEAD_S = 0.1  # Its lease is taken this long before its start.
_DEFAULT_ENDPOINT = Endpoint("127.0.0.1", 5218)
_REPEAT_S = 1.0  # The same datagram within this time is a duplicate, not a second request.


@dataclass(frozen=True)
class PrototypeSettings:
    listen: Endpoint = _DEFAULT_ENDPOINT
    reply_port: Annotated[int, Limits(1, 65535)] = 5217


class Core(Protocol):
    def request(self, peer: Peer, request: Request, earliest_s: float, now: float) -> None: ...

    def report(self, peer: Peer, message: Renew | Release, now: float) -> None: ...

    def decide(self, request: Request, earliest_s: float, now: float) -> Admission | Refusal: ...


@dataclass(eq=False)
class _Run:
    peer: Peer
    asked: PrototypeRequest
    asked_s: float

    def presumed(self, now: float) -> tuple[Renew | Release, float]:
        """What its LMS would report, and when that next changes."""
        on_s = self.asked_s + self.asked.release_s
        sure_s, off_s = on_s + self.asked.duration_s, on_s + self.asked.window_s
        if now < on_s:
            return Renew(0, 1, False, False, now, now, LATENESS_S), on_s
        if now < sure_s:
            return Renew(0, 1, True, True, on_s, now, LATENESS_S), sure_s
        if now < off_s + LATENESS_S:  # With so wide a spread, it need draw nothing more.
            return Renew(0, 1, True, True, on_s, now, MAX_SECONDS), off_s + LATENESS_S
        return Release(0, Reason.NONE, True, off_s), math.inf


class PrototypeAdapter:
    def __init__(self, core: Core, journal: Journal) -> None:
        self._core = core
        self._journal = journal
        self._bucket = TokenBucket()
        self._due_s: dict[_Run, float] = {}

    @property
    def wake_at(self) -> float:
        """At once, if the core has asked for a report."""
        due_s = (-math.inf if run.peer.inbox else at_s for run, at_s in self._due_s.items())
        return min(due_s, default=math.inf)

    def answer(self, data: bytes, host: str, now: float) -> bytes | None:
        try:
            asked = decode_request(data)
        except MalformedError:
            return None
        if not self._bucket.spend(now):
            return None
        return encode_reply(asked.token, self._decide(asked, host, now))

    def tick(self, now: float) -> None:
        for run in [run for run, at_s in self._due_s.items() if at_s <= now or run.peer.inbox]:
            run.peer.inbox = []
            report, self._due_s[run] = run.presumed(now)
            self._core.report(run.peer, report, now)
            if isinstance(report, Release):
                del self._due_s[run]

    def _decide(self, asked: PrototypeRequest, host: str, now: float) -> Code:
        recent = (run for run in self._due_s if now - run.asked_s < _REPEAT_S)
        if any((run.peer.name, run.asked) == (host, asked) for run in recent):
            return Code.ACCEPTED
        request, inbox = _as_request(asked, now), list[ToLms]()
        peer = Peer(zlib.crc32(host.encode()), 0, host, now, name=host, inbox=inbox)
        label = LoadLabel(f"0x{asked.token:04X}", asked.token, host)
        if request is None or len(self._due_s) >= MAX_LEGACY_GRANTS:
            text = f"refused {label.name}: busy: it is beyond the limits for the prototype"
            self._journal.note(Refused(now, text, label, Reason.BUSY.word))
            return self._code(asked, Reason.BUSY, now)
        self._core.request(peer, request, now, now)
        if inbox and isinstance(inbox[0], Refusal):
            return self._code(asked, inbox[0].reason, now)
        self._due_s[_Run(peer, asked, now)] = request.release_s - _LEAD_S
        text = f"{label.name} is the prototype's, and cannot be revoked"
        self._journal.note(
            PrototypeGranted(now, text, label, request.release_s, request.deadline_s)
        )
        return Code.ACCEPTED

    def _code(self, asked: PrototypeRequest, reason: Reason, now: float) -> Code:
        """The prototype tells a minimum that cannot be met from a maximum that cannot."""
        if reason in (Reason.OVER_VOLTAGE, Reason.UNDER_VOLTAGE, Reason.VOLTAGE_CONFLICT):
            return Code.VOLTAGE
        least = replace(asked, current_a=Range(asked.current_a.low, asked.current_a.low))
        request = _as_request(least, now)
        even_the_least = request is None or isinstance(
            self._core.decide(request, now, now), Refusal
        )
        if reason in (Reason.LOW_CHARGE, Reason.CHARGE_UNKNOWN):
            return Code.MIN_ENERGY if even_the_least else Code.MAX_ENERGY
        return Code.MIN_CURRENT if even_the_least else Code.MAX_CURRENT


def _as_request(asked: PrototypeRequest, now: float) -> Request | None:
    release_s, length_s = now + asked.release_s, asked.window_s + LATENESS_S
    if asked.release_s > MAX_SECONDS:
        return None
    try:
        return Request(
            0,
            asked.token,
            asked.voltage_v,
            asked.current_a,
            release_s,
            length_s,
            release_s + length_s,
            asked.power_w,
            spread_s=LATENESS_S,
        )
    except MalformedError:
        return None
