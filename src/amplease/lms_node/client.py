"""Power for a program on the LMS, for as long as a `with` block lasts."""

import json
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

    def fileno(self) -> int:
        """Readable when there is news, for `select` or an event loop."""
        return self._connection.fileno()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Sleep until the load's time is over (True), or for `timeout_s` (False).

        Raises `PowerLostError` as soon as the load is revoked. `wait(0)` just checks.
        """
        until_s = None if timeout_s is None else time.monotonic() + timeout_s
        while self._ending is None and self._hear(until_s):
            pass
        if self._ending and self._ending["outcome"] != "completed":
            raise self._error(PowerLostError)
        return self._ending is not None

    def _wait_until_on(self) -> None:
        while not (self._started or self._ending):
            self._hear(None)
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

    def _hear(self, until_s: float | None) -> bool:
        left_s = None if until_s is None else max(0.0, until_s - time.monotonic())
        if not select.select([self], [], [], left_s)[0]:
            return False
        data = b""
        with suppress(OSError):
            data = self._connection.recv(4096)
        *lines, self._unread = (self._unread + data).split(b"\n")
        for news in map(json.loads, lines):
            if news["event"] == "error":
                raise InputError(news["text"])
            self.duty = news.get("duty", self.duty)
            self._started |= news.get("on", False)
            if news["event"] == "ended":
                self._ending = news
        if not (data or self._ending):
            self._ending = {
                "outcome": "expired",
                "reason": "shutdown",
                "detail": "the LMS daemon has gone",
            }
        return True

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
        connection.sendall(json.dumps(ask).encode() + b"\n")
        running = Power(name, connection)
        running._wait_until_on()
        try:
            yield running
        except BaseException:
            with suppress(PowerError):
                running._give_back()
            raise
        running._give_back()
