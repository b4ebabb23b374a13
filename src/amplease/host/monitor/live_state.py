"""All that the monitor knows of a BMS. The terminal, the page and the metrics each show this."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import fields, replace

from amplease.host.monitor.plot_history import History
from amplease.host.monitor.snapshot import Contact, Node, SeenAnomaly, SeenEvent, Snapshot
from amplease.node_runtime.link.bms_client import BmsClient, NoAnswerError
from amplease.node_runtime.link.follower import POLL_S, Follower, News
from amplease.protocol.events import (
    Anomaly,
    Changed,
    Ended,
    Event,
    Granted,
    GrantEvent,
    Revoked,
    Sample,
    Switched,
)
from amplease.protocol.state import BatteryReading, BmsState, GrantState

FORMAT_VERSION = 1
STALE_S = 2.0
MOST_ANOMALIES = 200
MOST_EVENTS = 50
_BACKLOG_S = 0.75
_CLOCK_SLACK_S = 0.25
_SNAPSHOT_AGE_S = 2.0
_SILENT_LMS_S = 12.0  # An idle LMS speaks every 5 s.
_SAMPLES_S = 0.9


class LiveState:
    """Its times are Unix seconds, so that one history can span several boots of the BMS."""

    def __init__(self, where: str, clock: Callable[[], float] = time.time) -> None:
        self.where = where
        self.clock = clock
        self.history = History()
        self.problem: str | None = None
        self.anomaly_counts: Counter[str] = Counter()  # Since the monitor started.
        self.on_event: Callable[[SeenEvent], None] | None = None
        self._heard_s: float | None = None
        self._restarts = 0
        self._offset_s = 0.0  # From the BMS's clock to Unix time.
        self._state: BmsState
        self._reading: BatteryReading
        self._grants: dict[int, GrantState] = {}
        self._latest: list[Event] = []
        self._anomalies: deque[SeenAnomaly] = deque(maxlen=MOST_ANOMALIES)
        self._events: deque[SeenEvent] = deque(maxlen=MOST_EVENTS)

    def take(self, news: News) -> None:
        now, heard_s = self.clock(), self._heard_s
        self._set_clock(news, now)
        if heard_s is not None and (news.first or news.lost):
            self._note_break(news, heard_s, now)
        self._keep_state(news)
        for event in news.events:
            self.history.take(event, self._offset_s)
            if event.text:
                self._list(event, fresh=heard_s is not None)
        for number, grant in self._grants.items() if news.state else ():
            if grant.state == "on":  # Since before the journal that was read.
                since_s = grant.start_s if grant.duty == 1 else news.t_s
                self.history.switch_on(number, grant.name, since_s + self._offset_s)
        self.history.advance(news.t_s + self._offset_s)
        self._heard_s, self.problem = now, None

    def snapshot(self) -> Contact | Snapshot:
        now = self.clock()
        age_s = None if self._heard_s is None else max(0.0, now - self._heard_s)
        stale = age_s is None or age_s > STALE_S
        contact = Contact(
            FORMAT_VERSION, self.where, now, age_s, stale, self.problem, self._restarts
        )
        if self._heard_s is None:
            return contact
        state = self._state
        grants = sorted(self._grants.values(), key=lambda g: (g.state != "on", g.start_s))
        return Snapshot(
            **vars(contact),
            **{each.name: getattr(self._reading, each.name) for each in fields(BatteryReading)},
            uptime_s=self._heard_s - self._offset_s - state.t_s + state.uptime_s,
            battery=state.battery,
            gauge=state.gauge,
            faults=state.faults,
            may_charge=state.may_charge,
            may_discharge=state.may_discharge,
            leases=[self._in_unix_time(grant) for grant in grants],
            nodes=[Node(**vars(p), silent=p.silent_s > _SILENT_LMS_S) for p in state.link.peers],
            dropped_frames=state.link.dropped_frames,
            anomalies=list(self._anomalies),
            events=list(self._events),
        )

    def _set_clock(self, news: News, now: float) -> None:
        """Only a real drift or jump moves the offset: a slow answer must not shift the past."""
        offset_s = now - news.now_s
        if news.first or (news.state and abs(offset_s - self._offset_s) > _CLOCK_SLACK_S):
            self._offset_s = offset_s

    def _note_break(self, news: News, heard_s: float, now: float) -> None:
        self.history.break_off(heard_s)
        if news.first and news.state:
            self._restarts += 1
            self._say(now - news.state.uptime_s, "restarted", "the BMS has restarted")
        else:
            self._say(heard_s, "lost", "the BMS forgot some events before they could be read")

    def _keep_state(self, news: News) -> None:
        latest = news.events if news.first else self._latest + news.events
        if news.state:
            self._state = self._reading = news.state
            self._grants = {grant.id: grant for grant in news.state.all_grants}
        # A snapshot may be a little older than the events of the last few polls.
        for event in latest if news.state else news.events:
            if event.t_s >= self._state.t_s:
                self._update(event)
        self._latest = [event for event in latest if event.t_s > news.t_s - _SNAPSHOT_AGE_S]

    def _update(self, event: Event) -> None:
        """Between two snapshots, the events keep the state up to date."""
        grant = self._grants.get(event.id) if isinstance(event, GrantEvent) else None
        match event:
            case Sample():  # A newer envelope beside this current would look like a breach.
                self._reading = event.reading
            case Granted() | Changed():
                self._grants[event.grant.id] = event.grant
            case Switched() if grant and grant.state != "revoking":
                self._grants[grant.id] = replace(grant, state="on" if event.on else "paused")
            case Revoked() if grant:
                self._grants[grant.id] = replace(grant, state="revoking")
            case Ended() if grant:
                del self._grants[grant.id]

    def _list(self, event: Event, *, fresh: bool) -> None:
        time_s = event.t_s + self._offset_s
        if isinstance(event, Anomaly):
            self._anomalies.append(SeenAnomaly(time_s, **event.facts()))
            self.anomaly_counts[event.kind] += fresh
        self._say(time_s, event.event, event.text, fresh=fresh)

    def _say(self, time_s: float, event: str, text: str, *, fresh: bool = True) -> None:
        self._events.append(SeenEvent(time_s, event, text))
        if fresh and self.on_event:
            self.on_event(self._events[-1])

    def _in_unix_time(self, grant: GrantState) -> GrantState:
        by_s = self._offset_s
        until_s = grant.lease_until_s and grant.lease_until_s + by_s
        return replace(
            grant, start_s=grant.start_s + by_s, end_s=grant.end_s + by_s, lease_until_s=until_s
        )


async def take_one(client: BmsClient, live: LiveState) -> None:
    live.take(await Follower(client, _BACKLOG_S, samples_s=None).poll())


async def keep_up(client: BmsClient, live: LiveState) -> None:
    """Follow the BMS, however often it falls silent."""
    feed = Follower(client, _BACKLOG_S, _SAMPLES_S)
    while True:
        try:
            live.take(await feed.poll())
        except NoAnswerError as error:
            live.problem = str(error)
        await asyncio.sleep(POLL_S)
