"""Serves the prototype's LMS. Its grants are fixed in time and watched, but cannot be revoked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated

from amplease.bms_node.core import BmsCore
from amplease.bms_node.detection.envelope import Watched, expected
from amplease.bms_node.peers import Allowance
from amplease.bms_node.scheduling.admission import Admission
from amplease.bms_node.scheduling.schedule import Booking
from amplease.bms_node.tenancy import name_of
from amplease.node_runtime.schema import Limits
from amplease.protocol.legacy import Code, LegacyRequest, decode_request, encode_reply
from amplease.protocol.messages import MAX_SECONDS, Reason, Refusal, Request
from amplease.protocol.transport import Address
from amplease.protocol.udp import Endpoint
from amplease.protocol.wire import MalformedError, Range

MAX_LEGACY_GRANTS = 64
LATENESS_S = 1.25  # That LMS looks at its clock once a second.
_DEFAULT_ENDPOINT = Endpoint("127.0.0.1", 5218)
_REPEAT_S = 1.0  # The same datagram within this time is a duplicate, not a second request.


@dataclass(frozen=True)
class LegacySettings:
    listen: Endpoint = _DEFAULT_ENDPOINT
    reply_port: Annotated[int, Limits(1, 65535)] = 5217


class LegacyDesk:
    def __init__(
        self, core: BmsCore, reply_port: int, send: Callable[[bytes, Address], None]
    ) -> None:
        self._core = core
        self._reply_port = reply_port
        self._send = send
        self._allowance = Allowance()
        self._granted: dict[Booking, tuple[str, LegacyRequest, float]] = {}
        core.annexes["legacy_grants"] = self._describe

    def receive(self, data: bytes, sender: Address, now: float) -> None:
        assert isinstance(sender, tuple)
        try:
            asked = decode_request(data)
        except MalformedError:
            return
        if self._allowance.spend(now):
            self._forget_finished(now)
            code = self._decide(asked, sender[0], now)
            self._send(encode_reply(asked.token, code), (sender[0], self._reply_port, *sender[2:]))

    def _describe(self, now: float) -> list[dict[str, object]]:
        """With the keys of other grants. That LMS reports nothing, so "on" is presumed."""
        return [
            {
                "id": -1 - number,
                "name": name_of(booking.request),
                "token": asked.token,
                "node": host,
                "state": "on" if booking.plan.start_s <= now else "scheduled",
                "priority": booking.request.priority,
                "current_a": list(asked.current_a),
                "start_s": booking.plan.start_s,
                "end_s": booking.plan.end_s,
                "duty": 1.0,
                "cause": None,
                "lease_until_s": None,
            }
            for number, (booking, (host, asked, _)) in enumerate(self._granted.items())
            if now < booking.plan.end_s
        ]

    def _decide(self, asked: LegacyRequest, host: str, now: float) -> Code:
        if any(
            each[:2] == (host, asked) and now - each[2] < _REPEAT_S
            for each in self._granted.values()
        ):
            return Code.ACCEPTED
        request = _as_request(asked, now)
        answer: Admission | Refusal = Refusal(
            0, Reason.BUSY, detail="it is beyond the limits for such requests"
        )
        if request and len(self._granted) < MAX_LEGACY_GRANTS:
            answer = self._core.decide(request, now, now)
        label = {"name": f"0x{asked.token:04X}", "token": asked.token, "node": host}
        if isinstance(answer, Refusal):
            text = f"refused the prototype's {label['name']}: {answer.reason.word}: {answer.detail}"
            self._core.journal.note(now, "refused", text, **label, reason=answer.reason.word)
            return self._code(asked, answer.reason, now)
        assert request
        booking = self._book(request, answer, asked.duration_s, now)
        self._granted[booking] = host, asked, now
        text = f"granted the prototype's {label['name']} in {asked.release_s:g} s"
        self._core.journal.note(
            now, "watched", text, **label, start_s=booking.plan.start_s, end_s=booking.plan.end_s
        )
        return Code.ACCEPTED

    def _book(
        self, request: Request, admission: Admission, duration_s: float, now: float
    ) -> Booking:
        core, plan = self._core, admission.plan
        core.grants.apply(admission.changes, name_of(request), now)
        booking = Booking(request, plan, leased=True, fixed=True)
        core.grants.schedule.put(booking, plan)
        whole = Range(request.release_s, request.deadline_s)
        surely_on = Range(whole.low + LATENESS_S, whole.low + duration_s)
        pieces = expected(
            request, [whole], [surely_on], core.settings.detector.switching_s, plan.voltage_v
        )
        core.detector.expect(
            Watched(name_of(request), confirmed_s=math.inf), pieces, now, ending=True
        )
        return booking

    def _code(self, asked: LegacyRequest, reason: Reason, now: float) -> Code:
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

    def _forget_finished(self, now: float) -> None:
        for booking in [each for each in self._granted if each.plan.end_s < now]:
            self._core.grants.schedule.drop(booking)
            del self._granted[booking]


def _as_request(asked: LegacyRequest, now: float) -> Request | None:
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
        )
    except MalformedError:
        return None
