"""The daemon's end of `power`: one connection is one run, and ends with it."""

import asyncio
import json

from amplease.base.errors import InputError
from amplease.base.json_form import Json
from amplease.lms_node.client import CLIENT_VERSION
from amplease.lms_node.core import LmsCore
from amplease.lms_node.load_run import LoadRun
from amplease.lms_node.timetable import PinBusyError, Timetable
from amplease.node_runtime.shell import Shell
from amplease.protocol.events import Event, RunEvent

MAX_CLIENTS = 64
_MAX_ASK_BYTES = 1024


class Clients:
    def __init__(self, timetable: Timetable) -> None:
        self.timetable = timetable
        self.shell: Shell[LmsCore]
        self.connected: set[ClientConnection] = set()

    def forward(self, event: Event) -> None:
        for client in list(self.connected):
            if isinstance(event, RunEvent) and id(client.load_run) == event.ticket:
                client.tell(event.to_json())


class ClientConnection(asyncio.Protocol):
    def __init__(self, clients: Clients) -> None:
        self.load_run: LoadRun | None = None
        self._clients = clients
        self._unread = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self._clients.connected.add(self)
        if len(self._clients.connected) > MAX_CLIENTS:
            self._refuse("busy", f"{MAX_CLIENTS} programs are connected")

    def data_received(self, data: bytes) -> None:
        if self.load_run is None:
            self._unread += data
            if b"\n" in self._unread or len(self._unread) > _MAX_ASK_BYTES:
                self._clients.shell.step(self._ask)
        if self.load_run:  # Whatever follows the request asks whether the daemon is alive.
            self.tell({"event": "alive", "lease_s": self._clients.shell.core.connection.lease_s})

    def eof_received(self) -> None:
        if self.load_run:
            self._clients.shell.step(self._clients.shell.core.cancel, self.load_run)

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.connected.discard(self)
        self.eof_received()

    def tell(self, news: Json) -> None:
        # A program that does not listen still gets the last word.
        last = news["event"] in ("ended", "error")
        if not self._transport.is_closing() and (
            last or not self._transport.get_write_buffer_size()
        ):
            self._transport.write(json.dumps(news).encode() + b"\n")
        if last:
            self._transport.close()

    def _ask(self, now: float) -> None:
        try:
            ask = json.loads(self._unread[:_MAX_ASK_BYTES].partition(b"\n")[0])
            if ask["version"] != CLIENT_VERSION:
                raise InputError(f"the daemon speaks client version {CLIENT_VERSION}")
            demand = self._clients.timetable.demand
            self.load_run = demand(ask["load"], ask["duration_s"], ask["wait_s"], now)
        except PinBusyError as error:
            self._refuse("pin_busy", str(error))
        except InputError as error:
            self.tell({"event": "error", "text": str(error)})
        except (ValueError, TypeError, KeyError, RecursionError):
            self.tell({"event": "error", "text": "the request cannot be understood"})

    def _refuse(self, reason: str, detail: str) -> None:
        self.tell({"event": "ended", "outcome": "rejected", "reason": reason, "detail": detail})
