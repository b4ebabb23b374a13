"""Stands between the core's events and whoever reports them, and decides when to commit.

Frames and pins have been served before an event gets here, so only reports wait for the disk.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace

from amplease.bms_node.history.backlog import ALARMS, Backlog
from amplease.bms_node.history.layout import Batch, encode_state
from amplease.bms_node.history.sampler import Sampler
from amplease.bms_node.saved import Saved
from amplease.node_runtime.loop import Loop, Timer
from amplease.protocol.events import Anchored, Event, HistoryRecovered, Pardoned, Problem, Started
from amplease.protocol.state import HistoryHealth

log = logging.getLogger(__name__)

COMMIT_S = 20.0  # A slow card has another 10 s before a power cut would lose over 30 s.
PATIENCE_S = 2.0
MOST_HELD = 4000
_BETWEEN_COMMITS_S = 0.1  # Even a storm of alarms must not wear out the card.
_CLOSING_S = 5.0
_URGENT = (*ALARMS, Anchored, Pardoned, Started)

Commit = Callable[[Batch], Future[bool]]


class HistoryRecorder:
    def __init__(
        self,
        loop: Loop,
        commit: Commit,
        saved: Callable[[], Saved],
        report: Callable[[Event], None],
        sample_s: int,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self._loop = loop
        self._commit = commit
        self._saved = saved
        self._report = report
        self._sample_s = sample_s
        self._wall_clock = wall_clock
        self._sampler = Sampler()
        self._backlog = Backlog()
        self._flight: tuple[Batch, Future[bool]] | None = None
        self._begun = 0  # How many commits.
        self._begun_s = -math.inf
        self._wanted = False
        self._held: deque[tuple[Event, int]] = deque()  # Each with the commit that it waits for.
        self._overdue = False
        self._trouble = ""
        self._writable = True
        self._next_commit = Timer(loop, self._begin)
        self._patience = Timer(loop, self._stop_waiting)
        self._routine_s = loop.time() + COMMIT_S
        self._plan()

    def write(self, event: Event) -> None:
        urgent = isinstance(event, _URGENT)
        self._sampler.add(event)
        # Cut short by an alarm, so that what led up to it is committed with it.
        if len(self._sampler) >= (1 if urgent else self._sample_s):
            self._backlog.add("samples", self._sampler.take())
        if event.text:
            self._backlog.add_event(event)
            if urgent or (self._backlog.filling and not self._trouble):
                self._wanted = True
                self._plan()
        if not (urgent or self._held):
            self._report(event)
            return
        self._held.append((event, self._begun + 1 if urgent else 0))
        if self._overdue or len(self._held) > MOST_HELD:
            self._release(math.inf, saved=False)
        elif len(self._held) == 1:
            self._patience.set(self._loop.time() + PATIENCE_S)

    def health(self) -> HistoryHealth:
        return HistoryHealth(self._writable, self._trouble or None)

    def close(self) -> None:
        """Commit what is left. This blocks, though not for long."""
        until_s = time.monotonic() + _CLOSING_S
        if len(self._sampler):
            self._backlog.add("samples", self._sampler.take())
        self._backlog.note_losses(self._loop.time())
        if self._finish_by(until_s):
            self._begin(self._loop.time())
        if not self._finish_by(until_s):
            log.warning("the disk is too slow, so the history lacks the last moments")
        self._flight = None
        self._release(math.inf, saved=False)
        self._next_commit.cancel()

    def _finish_by(self, until_s: float) -> bool:
        if self._flight:
            future = self._flight[1]
            if wait([future], max(0.0, until_s - time.monotonic())).done:
                self._finish(future)
        return self._flight is None

    def _plan(self) -> None:
        if self._flight is None:
            soonest_s = self._begun_s + _BETWEEN_COMMITS_S
            due_s = max(soonest_s, self._loop.time()) if self._wanted else self._routine_s
            self._next_commit.set(due_s)

    def _begin(self, now: float) -> None:
        if now >= self._routine_s:
            self._routine_s = now + COMMIT_S
            self._backlog.note_losses(now)
        self._begun += 1
        self._begun_s, self._wanted = now, False
        batch = Batch(encode_state(self._saved()), now, self._wall_clock(), self._backlog.take())
        self._flight = batch, self._commit(batch)
        self._flight[1].add_done_callback(self._finish_on_loop)

    def _finish_on_loop(self, future: Future[bool]) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._finish, future)

    def _finish(self, future: Future[bool]) -> None:
        if self._flight is None or self._flight[1] is not future:  # `close` was there first.
            return
        (batch, _), self._flight = self._flight, None
        if error := future.exception():
            self._backlog.put_back(batch.rows)
            self._complain(
                f"the history cannot be written: {error}. Protection goes on, but a restart "
                "would forget the charge counted from now on"
            )
        elif future.result():
            self._complain("")
        else:
            self._complain("the disk is nearly full, so the history keeps only gauge and alarms")
        self._overdue, self._writable = False, error is None
        self._release(self._begun, saved=error is None)
        self._plan()

    def _stop_waiting(self, now: float) -> None:
        self._overdue = True
        self._complain("the disk is slow, so alarms are reported before they are in the history")
        self._release(math.inf, saved=False)

    def _release(self, commits: float, *, saved: bool) -> None:
        """Report, in order, all that waited for no more than this many commits."""
        held = self._held
        while held and held[0][1] <= commits:
            event, awaited = held.popleft()
            if awaited and not saved:
                event = replace(event, unsaved=True)
            self._report(event)
        self._patience.set(held[0][0].t_s + PATIENCE_S if held else math.inf)

    def _complain(self, trouble: str) -> None:
        """Once for each change. It is an event, so that the log's limit on lines holds."""
        if trouble != self._trouble:
            self._trouble = trouble
            kind = Problem if trouble else HistoryRecovered
            self._report(kind(self._loop.time(), trouble or "the history is in order"))
