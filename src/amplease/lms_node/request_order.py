"""The order in which an LMS makes its requests."""

import math
from collections import deque

from amplease.lms_node.load_run import GRACE_S, LoadRun

_PACE_S = 0.05


class RequestOrder:
    """Each request waits a moment for the last one's answer, so that they arrive in order."""

    def __init__(self) -> None:
        self.open_s = -math.inf
        self._waiting: deque[LoadRun] = deque()
        self._members: set[LoadRun] = set()
        self._asking: LoadRun | None = None

    @property
    def due_s(self) -> float:
        return self.open_s if self._waiting else math.inf

    def add(self, load_run: LoadRun, now: float) -> None:
        """A running load goes first, and one that starts soon ahead of those that can wait."""
        grant = load_run.grant
        altered = load_run.started and grant and (grant.duty < 1 or grant.cut_short)
        if (
            now < load_run.ask_s or load_run in self._members or altered
        ):  # A new BMS would undo that.
            return
        self._members.add(load_run)
        position = 0 if load_run.started else len(self._waiting)
        if position and load_run.release_s < now + GRACE_S:
            relaxed = (i for i, each in enumerate(self._waiting) if each.release_s >= now + GRACE_S)
            position = next(relaxed, position)
        self._waiting.insert(position, load_run)

    def take(self, now: float) -> LoadRun | None:
        while now >= self.due_s:
            load_run = self._waiting.popleft()
            self._members.discard(load_run)
            if not load_run.ended and load_run.serial is None and now >= load_run.ask_s:
                self._asking, self.open_s = load_run, now + _PACE_S
                return load_run
        return None

    def answered(self, load_run: LoadRun, now: float) -> None:
        if load_run is self._asking:
            self._asking, self.open_s = None, now
