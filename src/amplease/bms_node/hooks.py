"""The `[[hook]]` tables: programs that run on an anomaly, a fault or low charge."""

import json
import logging
import os
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

from amplease.base.json_form import Json
from amplease.base.schema import BadValueError, Limits
from amplease.base.text import describe, printable
from amplease.protocol.events import Anomaly, Event, FaultChanged
from amplease.protocol.state import Vitals

log = logging.getLogger(__name__)

MAX_HOOKS = 8
MOST_WAITING = 16  # For each trigger of each hook, so that anomalies crowd out no low charge.
_POLL_S = 0.05
_CLOSING_S = 2.0
_LAST_WORDS_BYTES = 200
_VARIABLE_LETTERS = 4096
_VARIABLES = ("trigger", "kind", "level", "text")
_BATTERY = ("soc", "current_a", "voltage_v", "temperature_c")
_LEVELS = ("normal", "warning", "tripped")

Trigger = Literal["anomaly", "low_charge", "fault"]
Notice = Json  # What a hook reads on its standard input.


@dataclass(frozen=True)
class Hook:
    command: Path
    args: Annotated[tuple[str, ...], Limits(0, 64)] = ()
    on: Annotated[tuple[Trigger, ...], Limits(1, 3)] = ("anomaly", "low_charge")
    timeout_s: Annotated[float, Limits(0.1, 3600)] = 30.0
    max_per_minute: Annotated[int, Limits(1, 600)] = 10

    def __post_init__(self) -> None:
        for key, text in (("command", str(self.command)), ("args", "".join(self.args))):
            if "\0" in text:
                raise BadValueError(key, "cannot hold a NUL character")

    def obstacle(self) -> str | None:
        """Why it would not start, as far as that can be seen without running it."""
        if not os.path.isfile(self.command):  # noqa: PTH113, as Path.is_file can raise.
            return "there is no such file; `command` is one path, and its arguments go in `args`"
        return None if os.access(self.command, os.X_OK) else "it is not executable (chmod +x)"


class Hooks:
    """Turns events into notices, and hands them to each hook's own thread."""

    def __init__(self, hooks: Sequence[Hook], vitals: Callable[[], Vitals]) -> None:
        self._runners = [_Runner(hook) for hook in hooks]
        self._vitals = vitals
        self._charge_level = 0
        for hook in hooks:
            if obstacle := hook.obstacle():
                log.warning("hook %s cannot run: %s", hook.command.absolute(), obstacle)

    def notify(self, event: Event) -> None:
        if not isinstance(event, Anomaly | FaultChanged):
            return
        kind = event.kind if isinstance(event, Anomaly) else event.fault
        triggers = [event.event]
        if isinstance(event, FaultChanged) and kind == "low_charge":
            before, self._charge_level = self._charge_level, _LEVELS.index(event.level)
            if self._charge_level > before:
                triggers.insert(0, "low_charge")
        for runner in self._runners:
            on = runner.hook.on
            if isinstance(event, Anomaly) and kind == "low_charge" and "low_charge" in on:
                continue  # The fault has just told it the same.
            if trigger := next((each for each in triggers if each in on), None):
                runner.offer(self._notice(trigger, kind, event))

    def close(self) -> None:
        """Give the hooks a moment to finish, and leave none running."""
        until_s = time.monotonic() + _CLOSING_S
        for runner in self._runners:
            runner.finish_by(until_s)
        for runner in self._runners:
            runner.thread.join(max(0.0, until_s + 1 - time.monotonic()))

    def _notice(self, trigger: str, kind: str, event: Event) -> Notice:
        vitals = self._vitals()
        return {
            "version": 1,
            "trigger": trigger,
            "utc": datetime.now(UTC).isoformat(timespec="seconds"),
            **event.to_json(),
            "kind": kind,
            "battery": {key: getattr(vitals, key) for key in _BATTERY},
        }


class RateLimit:
    """At most so many starts in any minute."""

    def __init__(self, per_minute: int) -> None:
        self._starts: deque[float] = deque(maxlen=per_minute)

    def wait_s(self, now: float) -> float:
        full = len(self._starts) == self._starts.maxlen
        return max(0.0, self._starts[0] + 60 - now) if full else 0.0

    def start(self, now: float) -> None:
        self._starts.append(now)


class _Runner:
    """Runs one hook, once at a time. Even starting a program can wait for the disk."""

    def __init__(self, hook: Hook) -> None:
        self.hook = hook
        self._changed = threading.Condition()
        self._waiting: deque[Notice] = deque()
        self._skipped = 0
        self._rate_limit = RateLimit(hook.max_per_minute)
        self._until_s: float | None = None
        self.thread = threading.Thread(target=self._work, name="hook", daemon=True)
        self.thread.start()

    def offer(self, notice: Notice) -> None:
        with self._changed:
            alike = [each for each in self._waiting if each["trigger"] == notice["trigger"]]
            if len(alike) >= MOST_WAITING:
                self._waiting.remove(alike[0])
                self._skipped += 1
            self._waiting.append(notice)
            self._changed.notify()

    def finish_by(self, until_s: float) -> None:
        with self._changed:
            self._until_s = until_s
            self._changed.notify()

    def _work(self) -> None:
        while notice := self._next():
            if notice["skipped"]:
                self._warn(f"fell behind, and skipped {notice['skipped']} events")
            if failure := self._run(notice):
                self._warn(failure)
        if missed := len(self._waiting) + self._skipped:
            self._warn(f"was not run for {missed} events, as the BMS is stopping")

    def _next(self) -> Notice | None:
        with self._changed:
            while not self._out_of_time():
                wait_s = self._rate_limit.wait_s(time.monotonic()) if self._waiting else None
                if wait_s == 0:
                    self._rate_limit.start(time.monotonic())
                    skipped, self._skipped = self._skipped, 0
                    return {**self._waiting.popleft(), "skipped": skipped}
                if self._until_s is not None:
                    break
                self._changed.wait(wait_s)
        return None

    def _out_of_time(self) -> bool:
        return self._until_s is not None and time.monotonic() >= self._until_s

    def _run(self, notice: Notice) -> str | None:
        """Says what went wrong, if anything."""
        try:
            process = subprocess.Popen(
                [self.hook.command.absolute(), *self.hook.args],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=_environment(notice),
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            return f"cannot run: {describe(error)}"
        with process:
            try:
                last_words = self._attend(process, json.dumps(notice).encode() + b"\n")
            finally:
                code = process.returncode
                with suppress(OSError):  # Its children too, or nothing would bound their number.
                    os.killpg(process.pid, signal.SIGKILL)
        if code is None:
            why = "the BMS stopped" if self._out_of_time() else f"{self.hook.timeout_s:g} s"
            return f"was killed after {why}"
        return f"exited with {code}: {last_words}".removesuffix(": ") if code else None

    def _attend(self, process: subprocess.Popen[bytes], unsent: bytes) -> str:
        """Until it ends or its time is up. It need not read, and may write without end."""
        stdin, stderr = process.stdin, process.stderr
        assert stdin is not None
        assert stderr is not None
        for pipe in (stdin, stderr):
            os.set_blocking(pipe.fileno(), False)
        said, until_s = b"", time.monotonic() + self.hook.timeout_s
        while process.returncode is None and time.monotonic() < until_s and not self._out_of_time():
            with suppress(BrokenPipeError):
                unsent = unsent and unsent[stdin.write(unsent) or 0 :]
            if not unsent:
                stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_S)
            said = (said + (stderr.read(2**16) or b""))[-_LAST_WORDS_BYTES:]
        return said.decode(errors="replace").strip()

    def _warn(self, words: str) -> None:
        log.warning("hook %s %s", self.hook.command, words)


def _environment(notice: Notice) -> dict[str, str]:
    values = {
        **{key: notice.get(key) for key in _VARIABLES},
        "loads": ", ".join(notice.get("loads", ())),
        "soc": notice["battery"]["soc"],
    }
    inherited = {key: text for key, text in os.environ.items() if key != "CREDENTIALS_DIRECTORY"}
    return inherited | {
        f"AMPLEASE_{key.upper()}": ""
        if value is None
        else printable(str(value))[:_VARIABLE_LETTERS]
        for key, value in values.items()
    }
