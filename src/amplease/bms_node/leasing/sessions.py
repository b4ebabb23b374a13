"""The BMS's end of its sessions: who is talking, and whether a frame is new."""

import math
from collections import Counter
from dataclasses import dataclass, field

from amplease.node_runtime.effects import Effect, Send
from amplease.protocol.frames import VERSION_LIST, Frame, OtherVersionError, decode, encode
from amplease.protocol.messages import (
    LEVEL,
    Hello,
    NoSession,
    Ping,
    Reason,
    Revoke,
    ToBms,
    ToLms,
    Welcome,
)
from amplease.protocol.replay_window import ReplayWindow
from amplease.protocol.state import LinkState, PeerState
from amplease.protocol.transport import Address
from amplease.protocol.wire import MalformedError

MAX_PEERS = 32
MAX_TOOLS = 24  # Peers with no name. The rest is kept for LMS nodes, which begin with a Ping.
SILENCE_S = 30.0  # A peer is forgotten after this long, or after two leases if that is longer.
COSTLY_PER_S = 50.0  # Requests and status snapshots, for each peer.
COSTLY_BURST = 300.0
_OFFER_MS = 10_000  # Below SILENCE_S, so a forgotten session can never be opened again.
_WRAP = 2**64


class TokenBucket:
    """A token bucket for work that costs the BMS real time."""

    def __init__(self) -> None:
        self._credit = COSTLY_BURST
        self._credited_s = -math.inf

    def spend(self, now: float) -> bool:
        self._credit = min(COSTLY_BURST, self._credit + (now - self._credited_s) * COSTLY_PER_S)
        self._credited_s = now
        if self._credit < 1:
            return False
        self._credit -= 1
        return True


@dataclass(eq=False)
class Peer:
    node: int
    session: int
    address: Address
    heard_s: float
    name: str = ""
    echo_s: float = 0.0
    sent: int = 0
    received: int = 0
    window: ReplayWindow = field(default_factory=ReplayWindow)
    bucket: TokenBucket = field(default_factory=TokenBucket)
    # For one with no session, such as the prototype: where its messages go. It obeys none of them.
    inbox: list[ToLms] | None = None

    def summary(self, now: float) -> PeerState:
        parts = self.address[:2] if isinstance(self.address, tuple) else [self.address]
        loss = 1 - self.received / max(self.window.newest, 1)
        return PeerState(self.name, ":".join(map(str, parts)), now - self.heard_s, loss)


class Peers:
    """A session's number is a random base plus the millisecond at which it was offered.

    So answering a Hello stores nothing, and numbers from before a restart mean nothing.
    """

    def __init__(
        self, key: bytes, base: int, lease_s: float, ready_s: float, out: list[Effect]
    ) -> None:
        self.by_node: dict[int, Peer] = {}
        self.lost: list[Peer] = []  # Restarted or forgotten, for the caller to clear up after.
        self.dropped: Counter[str] = Counter()
        self._key = key
        self._base = base
        self._lease_s = lease_s
        self.ready_s = ready_s
        self._out = out

    def receive(self, data: bytes, sender: Address, now: float) -> tuple[Peer, ToBms] | None:
        try:
            frame = decode(data, self._key)
        except MalformedError as error:
            if isinstance(error, OtherVersionError):
                self._out.append(Send(VERSION_LIST, sender))
            self.dropped[type(error).__name__.removesuffix("Error").lower()] += 1
            return None
        message = frame.message
        if not isinstance(message, ToBms):
            return None
        if isinstance(message, Hello):
            session = (self._base + _milliseconds(now)) % _WRAP
            self._answer(
                frame, session, Welcome(message.nonce, self._lease_s, self.ready_s), sender, now
            )
            return None
        peer = self._peer_for(frame, sender, now)
        if peer is None:
            return None
        if not peer.window.accept(frame.sequence):
            self.dropped["repeated"] += 1
            return None
        peer.received += 1
        peer.heard_s = now
        if frame.sequence == peer.window.newest:
            peer.address, peer.echo_s = sender, frame.time_s
        return peer, message

    def send(self, peer: Peer, message: ToLms, now: float) -> None:
        if peer.inbox is not None:
            peer.inbox.append(message)
            return
        peer.sent += 1
        frame = Frame(peer.node, peer.session, peer.sent, now, peer.echo_s, message)
        self._out.append(Send(encode(frame, self._key), peer.address, isinstance(message, Revoke)))

    def forget_silent(self, now: float) -> None:
        for peer in list(self.by_node.values()):
            if now - peer.heard_s > max(SILENCE_S, 2 * self._lease_s):
                self.lost.append(self.by_node.pop(peer.node))

    def health(self, now: float) -> LinkState:
        return LinkState(
            [p.summary(now) for p in self.by_node.values() if p.name], dict(self.dropped)
        )

    def _peer_for(self, frame: Frame, sender: Address, now: float) -> Peer | None:
        known = self.by_node.get(frame.node)
        if known and known.session == frame.session:
            return known
        age_ms = self._age_ms(frame.session, now)
        if age_ms > _OFFER_MS or (known and age_ms > self._age_ms(known.session, now)):
            self._answer(frame, frame.session, NoSession(Reason.UNKNOWN), sender, now)
            return None
        if known:
            self.lost.append(known)
        elif self._full_for(frame) and not self._make_room(now):
            self._answer(frame, frame.session, NoSession(Reason.BUSY), sender, now)
            return None
        peer = self.by_node[frame.node] = Peer(frame.node, frame.session, sender, now)
        return peer

    def _full_for(self, frame: Frame) -> bool:
        tools = sum(not peer.name for peer in self.by_node.values())
        named = isinstance(frame.message, Ping)
        return len(self.by_node) >= MAX_PEERS or (tools >= MAX_TOOLS and not named)

    def _make_room(self, now: float) -> bool:
        """Tools come and go without a name. One that is too old to be replayed can be let go."""
        for peer in self.by_node.values():
            if not peer.name and (now - peer.heard_s) * 1000 > _OFFER_MS + 1:
                self.lost.append(self.by_node.pop(peer.node))
                return True
        return False

    def _age_ms(self, session: int, now: float) -> int:
        return (self._base + _milliseconds(now) - session) % _WRAP

    def _answer(self, frame: Frame, session: int, message: ToLms, to: Address, now: float) -> None:
        level = min(frame.sequence, LEVEL) if isinstance(message, Welcome) else 0
        answer = Frame(frame.node, session, level, now, frame.time_s, message)
        self._out.append(Send(encode(answer, self._key), to))


def _milliseconds(now: float) -> int:
    return math.floor(now * 1000)
