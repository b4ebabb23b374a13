"""Power for a program on the LMS, for as long as a `with` block lasts."""

import json
import math
import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

from amplease.base.errors import AmpleaseError, InputError
from amplease.base.text import describe
from amplease.node_runtime import unix_socket

DEFAULT_CONFIG = Path("/etc/amplease/lms.toml")
CLIENT_VERSION = 1
_GOODBYE_S = 2.0
_FIRST_ANSWER_S = 5.0
_LEAST_PATIENCE_S = 1.0


class PowerError(AmpleaseError):
    """`outcome` and `reason` are the words that a scenario's result uses."""

    def __init__(self, name: str, outcome: str, reason: str | None, detail: str) -> None:
        super().__init__(": ".join(filter(None, (name, outcome, reason, detail))))
        self.outcome = outcome
        self.reason = reason
        self.detail = detail


class PowerRefusedError(PowerError):
    """The load never came on. An offer says how it would fit: so much later, or at this duty."""

    offer_delay_s: float | None = None
    offer_duty: float | None = None


class PowerLostError(PowerError):
    """The load went off before its time."""


class Power:
    """A load that is running. `duty` is below 1 if it was granted only part of its time."""

    def __init__(self, name: str, connection: socket.socket) -> None:
        self.duty = 1.0
        self._name = name
        self._connection = connection
        self._unread = b""
        self._started = False
        self._ending: dict[str, Any] | None = None  # The daemon's last line of JSON.
        self._lease_s = (
            math.inf
        )  # Until the daemon says, which one of the first release never does.
        self._ping_s = math.inf
        self._answer_by_s = time.monotonic() + _FIRST_ANSWER_S

    def fileno(self) -> int:
        """Readable when there is news, for `select` or an event loop."""
        return self._connection.fileno()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Sleep until the load's time is over (True), or for `timeout_s` (False).

        Raises `PowerLostError` as soon as the load is revoked, or when the daemon has been silent
        for a lease. `wait(0)` just checks.
        """
        until_s = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while self._ending is None and self._hear(until_s):
            pass
        if self._ending and self._ending["outcome"] != "completed":
            raise self._error(PowerLostError)
        return self._ending is not None

    def _wait_until_on(self) -> None:
        while not (self._started or self._ending):
            self._hear(math.inf)
        if self._ending and not self._started:
            refused = self._error(PowerRefusedError)
            refused.offer_delay_s = self._ending.get("offer_delay_s") or None
            refused.offer_duty = self._ending.get("offer_duty") or None
            raise refused

    def _give_back(self) -> None:
        """Return only once the pin is off."""
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)
        self.wait(_GOODBYE_S)

    def _hear(self, until_s: float) -> bool:
        """False once that time has come with no news."""
        left_s = max(0.0, min(until_s, self._ping_s, self._answer_by_s) - time.monotonic())
        if select.select([self], [], [], None if left_s == math.inf else left_s)[0]:
            self._read()
            return True
        now = time.monotonic()
        if now >= self._answer_by_s:
            reason = "lease_expired" if self._started else "no_answer"
            self._end(reason, "the LMS daemon does not answer")
            with suppress(OSError):  # If it wakes, it must not switch the load on for nobody.
                self._connection.shutdown(socket.SHUT_WR)
        elif now >= self._ping_s:
            self._ping_s = math.inf
            self._answer_by_s = now + max(_LEAST_PATIENCE_S, self._lease_s * 2 / 3)
            with suppress(OSError):
                self._connection.send(b"\n", socket.MSG_NOSIGNAL)
        return now < until_s

    def _read(self) -> None:
        data = b""
        with suppress(OSError):
            data = self._connection.recv(4096)
        *lines, self._unread = (self._unread + data).split(b"\n")
        for news in map(json.loads, lines):
            if news["event"] == "error":
                raise InputError(news["text"])
            self.duty = news.get("duty", self.duty)
            self._lease_s = news.get("lease_s", self._lease_s)
            self._started |= news.get("on", False)
            if news["event"] == "ended":
                self._ending = news
        self._ping_s, self._answer_by_s = time.monotonic() + self._lease_s / 3, math.inf
        if not (data or self._ending):
            self._end("shutdown", "the LMS daemon has gone")

    def _end(self, reason: str, detail: str) -> None:
        self._ending = {"outcome": "expired", "reason": reason, "detail": detail}

    def _error(self, kind: type[PowerError]) -> Any:
        assert self._ending
        return kind(self._name, *(self._ending[key] for key in ("outcome", "reason", "detail")))


@contextmanager
def power(
    name: str,
    *,
    config: str | PathLike[str] = DEFAULT_CONFIG,
    duration_s: float | None = None,
    wait_s: float = 0.0,
) -> Iterator[Power]:
    """Switch on a load of the running LMS daemon, and off again when the block or the program ends.

    `duration_s` may shorten the load's own, and `wait_s` is how long it may wait for room.
    Entering raises `PowerRefusedError`. Leaving raises `PowerLostError` if it was revoked.
    """
    # Not above: importing this package must not slow `--help`.
    from amplease.base import toml_file
    from amplease.lms_node.config import LmsConfig

    path = toml_file.load(LmsConfig, Path(config)).socket_path(Path(config))
    try:
        connection = unix_socket.connect(path)
    except OSError as error:
        raise AmpleaseError(
            f"cannot reach the LMS daemon at {path}: {describe(error)}. "
            f"Is `amplease-lms run --config {config}` running?"
        ) from None
    with connection:
        ask = {"version": CLIENT_VERSION, "load": name, "duration_s": duration_s, "wait_s": wait_s}
        with suppress(ConnectionError):  # A daemon that is full has said so, and hung up.
            connection.sendall(json.dumps(ask).encode() + b"\n", socket.MSG_NOSIGNAL)
        running = Power(name, connection)
        running._wait_until_on()
        try:
            yield running
        except BaseException:
            with suppress(PowerError):
                running._give_back()
            raise
        running._give_back()
