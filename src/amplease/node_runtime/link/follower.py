"""Follows a BMS's journal by cursor, across silences and restarts, and spares the link."""

import asyncio
import json
import math
from dataclasses import dataclass

from amplease.node_runtime.link.bms_client import BmsClient
from amplease.protocol.events import BMS_EVENTS, Anchored, Event, FaultChanged, read_event
from amplease.protocol.messages import MAX_STATUS_BYTES, Topic
from amplease.protocol.state import BmsState

POLL_S = 0.2
_STATE_S = 5.0
_STATE_SHARE = 0.1  # Of the link's time, at most: with many grants, a snapshot is long.
_SLOWEST_PAGE_S = 0.6  # Anything longer was a silence, and says nothing of the link.
_DRIFT = 5e-4
_SAME_BOOT_S = 1e-6


@dataclass(frozen=True)
class News:
    """What one poll brought. Times are on the BMS's clock, which starts anew with each boot."""

    t_s: float  # Every event before this has now been read.
    now_s: float  # A little later, by the time that reading them took.
    events: list[Event]  # In the order of their times.
    state: BmsState | None = None
    first: bool = False  # Of this boot. It comes with a state, and its events reach back.
    lost: bool = False  # The BMS forgot some events before they were read.


class Follower:
    """`backlog_s` is how long it may spend on each stream's past, when it first meets a BMS.

    Samples are read every `samples_s`, or with None not at all.
    """

    def __init__(self, client: BmsClient, backlog_s: float, samples_s: float | None) -> None:
        self._client = client
        self._clock = asyncio.get_running_loop().time
        self._backlog_s = backlog_s
        self._topics = [Topic.EVENTS] if samples_s is None else [Topic.SAMPLES, Topic.EVENTS]
        self._samples_every_s = samples_s or 0.0
        self._pulse_c = 0.0
        self._cursors: dict[Topic, int] = {}
        self._sessions = -1
        self._booted_s = math.inf
        self._ahead_s = 0.0  # The BMS's clock less ours, never too much.
        self._state_cost_s = 0.0
        self._state_s = self._samples_s = -math.inf
        self._outdated = False

    async def poll(self) -> News:
        """Raises NoAnswerError, and then the next poll brings what this one would have."""
        while True:
            if self._client.sessions != self._sessions:
                await self._client.end_of(Topic.EVENTS)  # Connects, so that the rest can be timed.
            sessions = self._client.sessions
            try:
                if news := await self._attempt(sessions):
                    return news
            except json.JSONDecodeError:  # A cursor from before a restart points into a line.
                if self._client.sessions == sessions:
                    raise

    async def _attempt(self, sessions: int) -> News | None:
        """Nothing counts unless it all came from one session, and so from one boot."""
        asked_s = self._clock()
        due = sessions != self._sessions or self._state_due()
        state = await self._client.state() if due else None
        answered_s, cursors, first = self._clock(), dict(self._cursors), False
        if state:
            pages = self._client.state_bytes // MAX_STATUS_BYTES + 1
            page_s = min(max((answered_s - asked_s) / pages, 1e-4), _SLOWEST_PAGE_S)
            self._state_cost_s, self._pulse_c = pages * page_s, state.pulse_c
            if first := abs(state.t_s - state.uptime_s - self._booted_s) > _SAME_BOOT_S:
                most_bytes = int(self._backlog_s / page_s * MAX_STATUS_BYTES)
                cursors = {t: await self._client.start_of_last(t, most_bytes) for t in self._topics}
        events: list[Event] = []
        now, lost = self._clock(), False
        all_due = first or now - self._samples_s >= self._samples_every_s
        topics = self._topics if all_due else [Topic.EVENTS]
        for topic in topics:
            read, cursors[topic], lost = await self._client.read(topic, cursors[topic])
            events += [read_event(table, BMS_EVENTS, self._pulse_c) for table in read]
        if self._client.sessions != sessions:
            return None
        self._sessions, self._cursors = sessions, cursors
        if Topic.SAMPLES in topics:
            self._samples_s = now
        if state:
            self._note_state(state, answered_s, first=first)
        self._outdated |= not first and any(isinstance(e, FaultChanged | Anchored) for e in events)
        events.sort(key=lambda event: event.t_s)
        t_s, now_s = now + self._ahead_s, self._clock() + self._ahead_s
        return News(t_s, now_s, events, state, first, lost and not first)

    def _state_due(self) -> bool:
        age_s = self._clock() - self._state_s
        return age_s >= max(self._state_cost_s / _STATE_SHARE, 0 if self._outdated else _STATE_S)

    def _note_state(self, state: BmsState, answered_s: float, *, first: bool) -> None:
        """A snapshot is always a little old, so the freshest of them tells the time best."""
        before_s = -math.inf if first else self._ahead_s - _DRIFT * (answered_s - self._state_s)
        self._ahead_s = max(before_s, state.t_s - answered_s)
        self._booted_s = state.t_s - state.uptime_s
        self._state_s, self._outdated = answered_s, False
