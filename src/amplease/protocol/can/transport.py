"""Frames over a CAN bus. One thread serves the adapter, so the event loop never waits for it."""

import asyncio
import itertools
import logging
import math
import os
import select
import threading
import time
from collections import deque
from contextlib import closing, suppress

from amplease.protocol.can.adapter import Adapter, Wiring
from amplease.protocol.can.identifiers import BMS_ADDRESS, TOOL_ADDRESSES, CanFrame, route_of
from amplease.protocol.can.isotp_connections import IsoTpConnections
from amplease.protocol.can.pacing import SendPacer
from amplease.protocol.can.sharing import claim_address, open_adapter
from amplease.protocol.can.status import status_frames
from amplease.protocol.state import Vitals
from amplease.protocol.transport import Address, Receiver

log = logging.getLogger(__name__)

RETRY_S = 0.5
_FIRST_RETRY_S = 0.1  # One glitch must not cost a lease.
_TOOL_RETRY_S = 0.3  # Later than a daemon, which should get a serial port first.
_LINGER_S = 0.5  # For the revocations and releases of a node that stops.
_IDLE_S = 1.0
_POLL_S = 0.005
_MAX_ARRIVED = 256
_BATCH = 32
_REMEMBERED = 512  # CAN frames, to know their echo by. An adapter and a gateway hold far fewer.
_QUIET_S = 60.0


class TroubleLog:
    """Logs a trouble once however long it lasts, and once a minute at most if it comes and goes."""

    def __init__(self, where: str) -> None:
        self._where = where
        self._told_s: dict[str, float] = {}
        self._unresolved: set[str] = set()

    def trouble(self, text: str, now: float) -> None:
        self._told_s = {each: t_s for each, t_s in self._told_s.items() if now - t_s < _QUIET_S}
        if text not in self._unresolved and text not in self._told_s:
            self._told_s[text] = now
            self._unresolved.add(text)
            log.warning("CAN on %s: %s", self._where, text)

    def working(self) -> None:
        if self._unresolved:
            self._unresolved.clear()
            log.info("CAN on %s works again", self._where)


class CanTransport:
    """`address` None takes a spare one. An address in use on this machine raises `OSError`."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, wiring: Wiring, address: int | None
    ) -> None:
        self._loop = loop
        self._wiring = wiring
        self.address, self._claim = claim_address(wiring, address)
        self._connections = IsoTpConnections(self.address)
        self._lock = threading.Lock()  # For the connections. Never held during I/O.
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._arrived: deque[tuple[bytes, int]] = deque(maxlen=_MAX_ARRIVED)
        self._delivering = False
        self._receiver: Receiver | None = None
        self._published = itertools.count()
        self._log = TroubleLog(wiring.channel)
        self._double_s = -math.inf
        self._sent: deque[CanFrame] = deque(maxlen=_REMEMBERED)
        self._closed = threading.Event()
        self._leave_s = math.inf
        self._thread = threading.Thread(target=self._run, name="can", daemon=True)

    def start(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._thread.start()

    def send(self, data: bytes, to: Address = None, *, urgent: bool = False) -> None:
        target = BMS_ADDRESS if to is None else to
        if isinstance(target, int) and not self._closed.is_set():
            with self._lock:
                self._connections.put(data, target, time.monotonic(), urgent=urgent)
            os.eventfd_write(self._bell, 1)

    def publish(self, vitals: Vitals) -> None:
        if not self._closed.is_set():
            with self._lock:
                self._connections.publish(status_frames(vitals, next(self._published)))
            os.eventfd_write(self._bell, 1)

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._leave_s = time.monotonic() + (0 if self.address in TOOL_ADDRESSES else _LINGER_S)
        self._closed.set()
        os.eventfd_write(self._bell, 1)
        if self._thread.is_alive():
            self._thread.join(_LINGER_S + 1)
        self._claim.close()
        if not self._thread.is_alive():  # A driver can hang, and the number might be used again.
            os.close(self._bell)

    def _run(self) -> None:
        failed_s = -math.inf
        while True:
            try:
                with closing(open_adapter(self._wiring, self.address)) as adapter:
                    self._serve(adapter)
                return
            except Exception as error:  # python-can's drivers raise all kinds.
                now = time.monotonic()
                self._log.trouble(f"{_cause(error)}; trying again", now)
            first_s = _TOOL_RETRY_S if self.address in TOOL_ADDRESSES else _FIRST_RETRY_S
            if self._closed.wait(first_s if now - failed_s > 2 * RETRY_S else RETRY_S):
                return
            failed_s = now
            with self._lock:
                self._connections = IsoTpConnections(self.address)

    def _serve(self, adapter: Adapter) -> None:
        outflow = SendPacer(adapter.write, self._next_frame, self._wiring.frame_s)
        while True:
            frames = adapter.read()
            now = time.monotonic()
            for frame in frames:
                self._take(frame, now)
            wake_s = outflow.run(now)
            with self._lock:
                wake_s = min(wake_s, self._connections.advance(now))
                closed = self._closed.is_set()  # First, so that all is queued by now.
                busy = closed and (self._connections.busy or outflow.busy(now))
            if closed:
                if now >= self._leave_s or not busy:
                    return
                wake_s = min(wake_s, now + _POLL_S)
            if not frames:
                self._sleep(adapter.filenos(), wake_s - time.monotonic())

    def _next_frame(self, now: float) -> CanFrame | None:
        with self._lock:
            self._connections.advance(now)
            frame = self._connections.pop(now)
        if frame:
            self._sent.append(frame)
        return frame

    def _sleep(self, filenos: list[int], duration_s: float) -> None:
        poller = select.poll()
        for fileno in (self._bell, *filenos):
            poller.register(fileno, select.POLLIN)
        poller.poll(1000 * max(0.0, min(duration_s, _IDLE_S if filenos else _POLL_S)))
        with suppress(BlockingIOError):
            os.eventfd_read(self._bell)

    def _take(self, frame: CanFrame, now: float) -> None:
        route = route_of(frame.identifier)
        if route and route.source == self.address and frame not in self._sent:
            self._meet_double(now)
        with self._lock:
            whole = self._connections.take(frame, now)
        if whole:
            if now - self._double_s > _QUIET_S:
                self._log.working()
            self._arrived.append(whole)
            if not self._delivering:
                self._delivering = True
                with suppress(RuntimeError):  # The loop has closed.
                    self._loop.call_soon_threadsafe(self._deliver)

    def _meet_double(self, now: float) -> None:
        """It was no echo, so another node has this address. Only a tool can move."""
        if self.address in TOOL_ADDRESSES:
            with self._claim:
                self.address, self._claim = claim_address(self._wiring, None)
            raise ConnectionError("another tool had the same address")
        self._double_s = now
        advice = "give each LMS its own" if self.address else "a bus can have only one BMS"
        self._log.trouble(f"another node has address {self.address}: {advice}", now)

    def _deliver(self) -> None:
        self._delivering = False
        for _ in range(_BATCH):
            if not (self._arrived and self._receiver) or self._closed.is_set():
                return
            self._receiver(*self._arrived.popleft())
        self._loop.call_soon(self._deliver)  # Timers and pulses get their turn first.


def _cause(error: BaseException) -> str:
    """The system's own words where there are any, without the wrappers around them."""
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, OSError) and inner.errno:
            return os.strerror(inner.errno).lower()
        inner = inner.__cause__
    return str(error) or type(error).__name__
