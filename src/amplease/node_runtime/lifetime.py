"""A daemon's life: ready, alive, and ended by a signal or by any unexpected error."""

import asyncio
import os
import signal
import socket
from contextlib import suppress
from typing import Any

from amplease.node_runtime.loop import Timer

# A suspended daemon could not switch anything off, so Ctrl-Z ends it too.
_ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class Lifetime:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._ended: asyncio.Future[None] = loop.create_future()
        # Taken out of the environment, so that a hook cannot speak for the service.
        self._notify_socket = os.environ.pop("NOTIFY_SOCKET", "")
        period = os.environ.pop("WATCHDOG_USEC", "")
        ours = os.environ.pop("WATCHDOG_PID", "") in ("", str(os.getpid()))
        self._unit_watchdog_s = int(period) / 1e6 if ours and period.isdecimal() else 0.0
        self._watchdog_s = self._unit_watchdog_s
        self._feeding = Timer(loop, self._feed_watchdog)
        for number in _ENDING_SIGNALS:
            loop.add_signal_handler(number, self._end)
        loop.set_exception_handler(self._fail)

    async def run(self) -> None:
        self._notify("READY=1")
        if self._watchdog_s:
            self._feed_watchdog(self._loop.time())
        try:
            await self._ended
        finally:
            self._notify("STOPPING=1")

    def limit_watchdog(self, longest_s: float) -> None:
        """Have the service manager end a stalled daemon sooner than its unit says, or no longer."""
        watchdog_s = min(self._unit_watchdog_s, longest_s)
        if watchdog_s != self._watchdog_s:
            self._watchdog_s = watchdog_s
            self._notify(f"WATCHDOG_USEC={round(watchdog_s * 1e6)}")
            self._feed_watchdog(self._loop.time())

    def _end(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)

    def _fail(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """After an error in a callback its timer may be lost, so stopping is the safe course."""
        error = context.get("exception")
        one_connection = isinstance(error, OSError) and "handle" not in context
        if isinstance(error, Exception) and not one_connection and not self._ended.done():
            self._ended.set_exception(error)
        else:
            loop.default_exception_handler(context)

    def _feed_watchdog(self, now: float) -> None:
        self._notify("WATCHDOG=1")
        self._feeding.set(now + self._watchdog_s / 3)

    def _notify(self, state: str) -> None:
        if not self._notify_socket:
            return
        address = self._notify_socket
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
