"""Cuts frames into CAN frames and joins them again, with ISO-TP. It does no I/O.

Each peer has a routine and an urgent connection, so a revocation never queues behind a transfer.
"""

import logging
import math
from collections import deque

import isotp

from amplease.protocol.can.identifiers import (
    REPAIR,
    TOOL_ADDRESSES,
    CanFrame,
    Route,
    route_between,
    route_of,
)
from amplease.protocol.can.repair import BLOCK_FRAMES, Reassembly, SentParts, is_ask
from amplease.protocol.frames import MAGIC, MAX_FRAME_BYTES

log = logging.getLogger(__name__)

MAX_WAITING = 64  # Frames for each connection. The oldest gives way.
STALE_S = 1.0  # By then the sender has asked again.
FLOW_CONTROL_S = 0.5
RIGHT_OF_WAY_S = 0.02  # Routine frames pause this long for the answer to an urgent one.
_IDLE_S = 10.0
_MAX_READY = 256  # More than the 211 CAN frames of the longest transfer.

# The library warns of every stray CAN frame, without bound. Its error handler is told as well.
_MUTED = logging.getLogger(f"{__name__}.isotp")
_MUTED.setLevel(logging.CRITICAL)

_PARAMETERS = {
    "blocksize": BLOCK_FRAMES,
    "max_frame_size": MAX_FRAME_BYTES,
    "logger_name": _MUTED.name,
    # Its timers run from when a frame is made, and ours from when the adapter takes it.
    "rx_flowcontrol_timeout": 10_000,
    "rx_consecutive_frame_timeout": 10_000,
}


class _Connection:
    """One ISO-TP connection, on the library's state machine and without its two threads."""

    def __init__(self, route: Route, now: float) -> None:
        self.route = route
        self.waiting: dict[bytes, tuple[float, bytes]] = {}  # By subject, in order of sending.
        self.ready: deque[CanFrame] = deque(maxlen=_MAX_READY)
        self.used_s = now
        self.sent_s = now
        self.rank = 0 if route.urgent else 2 if route.target in TOOL_ADDRESSES else 1
        self.turn = 0
        self.repairs: deque[CanFrame] = deque(maxlen=BLOCK_FRAMES)
        self._sent = SentParts()
        self._reassembly = Reassembly()
        self._arrived: list[isotp.CanMessage] = []
        self._layer = isotp.TransportLayerLogic(
            rxfn=lambda _: self._arrived.pop() if self._arrived else None,
            txfn=lambda made: self.ready.append(CanFrame(made.arbitration_id, bytes(made.data))),
            address=isotp.Address(
                isotp.AddressingMode.Normal_29bits,
                txid=route.identifier,
                rxid=route.back.identifier,
            ),
            error_handler=lambda error: log.debug("address %d: %s", route.target, error),
            params=_PARAMETERS,
        )

    @property
    def busy(self) -> bool:
        return bool(self.repairs or self.ready or self.waiting) or self._layer.transmitting()

    def put(self, data: bytes, now: float) -> None:
        """A repeat takes the place of the frame that it repeats, or repeats would fill the bus."""
        self.waiting[_subject(data)] = now, data
        if len(self.waiting) > MAX_WAITING:
            self._next_waiting()

    def take(self, frame: CanFrame, now: float) -> bytes | None:
        if not frame.identifier & REPAIR:
            arrived = self._reassembly.take(frame.data, now)
        elif not frame.data:
            arrived = []
        elif is_ask(frame.data):
            arrived = self._answer(frame.data)
        else:
            arrived = self._reassembly.take_repeat(frame.data, now)
        for data in arrived:
            self._arrived.append(
                isotp.CanMessage(self.route.back.identifier, len(data), data, True)
            )
            self._layer.process()
        whole = self._layer.recv()
        return None if whole is None else bytes(whole)

    def pop(self) -> CanFrame:
        """Repairs go first, while the peer still has the transfer that they belong to."""
        if self.repairs:
            return self.repairs.popleft()
        self._sent.note(self.ready[0].data)
        return self.ready.popleft()

    def advance(self, now: float) -> float:
        """Make the next CAN frames, if it is time. Returns when to look again."""
        if ask := self._reassembly.ask(now):
            self.repairs.append(CanFrame(self.route.identifier | REPAIR, ask))
        return min(self._transmit(now), self._reassembly.ask_s)

    def _answer(self, ask: bytes) -> list[bytes]:
        """Repeat what the peer lacks. Returns the flow control, if that was what got lost."""
        repeats = self._sent.repeats(ask)
        self.repairs += [CanFrame(self.route.identifier | REPAIR, each) for each in repeats]
        stalled = self._layer.transmitting() and not self.ready
        return [flow] if stalled and (flow := self._sent.lost_flow_control(ask)) else []

    def _transmit(self, now: float) -> float:
        if self.ready:
            return math.inf
        if self._layer.is_tx_transmitting_cf():  # The peer has asked for gaps.
            self._layer.process()
            return now + (self._layer.next_cf_delay() or 0.0)
        if self._layer.transmitting():
            if now < self.sent_s + FLOW_CONTROL_S:
                return self.sent_s + FLOW_CONTROL_S
            self._layer.stop_sending()
            if not self.route.urgent:  # An old greeting would spoil the clock bounds.
                self.waiting.clear()
        while self.waiting and not self.ready:
            put_s, data = self._next_waiting()
            if now - put_s <= STALE_S:
                self._layer.send(data)
                self._layer.process()
        return math.inf

    def _next_waiting(self) -> tuple[float, bytes]:
        return self.waiting.pop(next(iter(self.waiting)))


def _subject(data: bytes) -> bytes:
    """A frame's kind and node, and the start of its message: for most, the request's serial."""
    return data[:8] + data[40:44] if data.startswith(MAGIC) else data


class IsoTpConnections:
    """All that one address has to send. Call `advance` before each `pop`."""

    def __init__(self, address: int) -> None:
        self.address = address
        self._connections: dict[Route, _Connection] = {}
        self._status: deque[CanFrame] = deque()
        self._turns = 0
        self._paused_until_s = -math.inf

    @property
    def busy(self) -> bool:
        return any(connection.busy for connection in self._connections.values())

    def put(self, data: bytes, to: int, now: float, *, urgent: bool = False) -> None:
        route = route_between(self.address, to, urgent=urgent)
        if route and 0 < len(data) <= MAX_FRAME_BYTES:
            self._connection(route, now).put(data, now)

    def publish(self, frames: list[CanFrame]) -> None:
        self._status = deque(frames)

    def take(self, frame: CanFrame, now: float) -> tuple[bytes, int] | None:
        """A frame and its sender, if this CAN frame completes one."""
        route = route_of(frame.identifier)
        if route is None or route.target != self.address:
            return None
        whole = self._connection(route.back, now).take(frame, now)
        return None if whole is None else (whole, route.source)

    def advance(self, now: float) -> float:
        """Start transfers, and give up those that nobody answers. Returns when to call again."""
        wake_s, self._paused_until_s = math.inf, -math.inf
        for route, connection in list(self._connections.items()):
            wake_s = min(wake_s, connection.advance(now))
            if route.urgent and connection.busy:
                self._paused_until_s = max(self._paused_until_s, connection.sent_s + RIGHT_OF_WAY_S)
            if now - connection.used_s > _IDLE_S and not connection.busy:
                del self._connections[route]
        return min(wake_s, self._paused_until_s) if now < self._paused_until_s else wake_s

    def pop(self, now: float) -> CanFrame | None:
        """The next CAN frame: urgent, status, for an LMS, for a tool. Equals take turns."""
        connection = min(
            (
                connection
                for connection in self._connections.values()
                if connection.repairs or connection.ready
            ),
            key=lambda connection: (connection.rank, connection.turn),
            default=None,
        )
        if connection is None or not connection.route.urgent:
            if now < self._paused_until_s:  # The peer's flow control may be behind a routine frame.
                return None
            if self._status:
                return self._status.popleft()
        if connection is None:
            return None
        self._turns += 1
        connection.turn, connection.sent_s = self._turns, now
        return connection.pop()

    def _connection(self, route: Route, now: float) -> _Connection:
        if route not in self._connections:
            self._connections[route] = _Connection(route, now)
        connection = self._connections[route]
        connection.used_s = now
        return connection
