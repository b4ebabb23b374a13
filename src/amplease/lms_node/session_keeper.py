"""Keeps an LMS's session open: greets, pings, and says when the link comes and goes."""

import math

from amplease.node_runtime.effects import Effect, Send
from amplease.protocol.events import LinkUp, Problem
from amplease.protocol.frames import Frame, VersionListError
from amplease.protocol.messages import NoSession, Ping, Pong, Reason, Release, ToBms, Welcome
from amplease.protocol.session import RandomBits, Session
from amplease.protocol.wire import MalformedError

QUICK_RETRY_S = 0.05
SLOW_RETRY_S = 0.5
_PING_S = 5.0
_LOST_AFTER_S = 12.0
_COMPLAINT_INTERVAL_S = 60.0


class Connection:
    def __init__(
        self,
        name: str,
        node: int,
        key: bytes,
        random_bits: RandomBits,
        out: list[Effect],
        now: float,
    ) -> None:
        self.session = Session(node, key, random_bits)
        self.lease_s = 3.0
        self.ready_s = math.inf  # Locally, when the BMS starts new loads.
        self.due_s = now
        self._name = name
        self._out = out
        self._heard_s = now
        self._unanswered_s = math.inf  # When the first frame left that nothing has followed.
        self._up: bool | None = None
        self._complained_s = -math.inf

    def retry_s(self, now: float, *, pressing: bool, starting: bool = False) -> float:
        """How long to wait for an answer before asking again. It grows while none comes.

        What a lease hangs on backs off slowly, so that a lossy link still gets many tries. A load
        that is `starting` would be late by the last gap, so it slows only once the BMS seems gone.
        """
        if not pressing and now - self._heard_s > _PING_S + 1:
            return SLOW_RETRY_S
        silent_s = 0.0 if starting else max(0.0, now - self._unanswered_s)
        round_trip_s = self.session.clock.spread_s(now) if self.session.clock else 0.0
        retry_s = max(QUICK_RETRY_S, min(max(round_trip_s, silent_s / 8), self.lease_s / 12))
        return retry_s if pressing else max(retry_s, min(silent_s / 2, SLOW_RETRY_S))

    def send(self, message: ToBms, now: float) -> None:
        self._send(self.session.seal(message, now), now)

    def receive(self, data: bytes, now: float) -> Frame | None:
        try:
            frame = self.session.unseal(data, now)
        except VersionListError as error:
            if now - self._complained_s > _COMPLAINT_INTERVAL_S:
                self._complained_s = now
                self._out.append(Problem(now, str(error)))
            return None
        except MalformedError:
            return None
        if frame is None:
            return None
        self._heard_s, self._unanswered_s = now, math.inf
        match frame.message:
            case Welcome(lease_s=lease_s, ready_s=ready_s) if self.session.clock:
                self.lease_s = min(max(lease_s, 0.1), 600.0)
                self.ready_s = self.session.clock.local_guess(ready_s)
                self.due_s = now
                self.tick(now)
            case NoSession(reason=Reason.BUSY):
                self.due_s = now + _PING_S
                self._out.append(Problem(now, "the BMS has no room for another peer"))
            case NoSession():
                self.due_s = now
            case Pong():
                self.due_s = now + _PING_S
                self._announce(True, "the BMS answers", now)
        return frame

    def tick(self, now: float) -> None:
        if now < self.due_s:
            return
        if self.session.clock:
            self.send(Ping(self._name), now)
            self.due_s = now + 1.0
        else:
            self._send(self.session.hello(now), now)
            self.due_s = now + self.retry_s(now, pressing=False)
        if now - self._heard_s > _LOST_AFTER_S:
            self._announce(
                False, "the BMS does not answer: check its address, and that the keys match", now
            )

    def _send(self, data: bytes, now: float) -> None:
        self._unanswered_s = min(self._unanswered_s, now)
        self._out.append(Send(data))

    def _announce(self, up: bool, text: str, now: float) -> None:
        if up != self._up:
            self._up = up
            self._out.append((LinkUp if up else Problem)(now, text))


class Releases:
    """Repeats each Release until the BMS has it, or has stopped waiting for it."""

    def __init__(self, connection: Connection) -> None:
        self.waiting: dict[int, tuple[Release, float]] = {}
        self.due_s = math.inf
        self._connection = connection

    def send(self, release: Release, now: float) -> None:
        self.waiting[release.serial] = release, now
        self._connection.send(release, now)
        self.due_s = min(self.due_s, now + self._connection.retry_s(now, pressing=True))

    def repeat(self, now: float) -> None:
        if now < self.due_s:
            return
        for serial, (release, since_s) in list(self.waiting.items()):
            if now - since_s > 2 * self._connection.lease_s:
                del self.waiting[serial]
            else:
                self._connection.send(release, now)
        retry_s = self._connection.retry_s(now, pressing=False)
        self.due_s = now + retry_s if self.waiting else math.inf
