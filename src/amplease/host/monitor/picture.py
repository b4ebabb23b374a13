"""All that the monitor knows of a BMS. The terminal, the page and the metrics each show this."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from amplease.host.monitor.feed import POLL_S, Entry, Feed, News
from amplease.host.monitor.history import History
from amplease.node_runtime.bms_client import BmsClient, NoAnswerError

FORMAT_VERSION = 1
STALE_S = 2.0
MOST_ANOMALIES = 200
MOST_EVENTS = 50
_BACKLOG_S = 0.75
_CLOCK_SLACK_S = 0.25
_SNAPSHOT_AGE_S = 2.0
_SILENT_LMS_S = 12.0  # An idle LMS speaks every 5 s.
_READINGS = ("current_a", "granted_a", "voltage_v", "temperature_c", "soc")
_GRANT_KEYS = ("id", "name", "token", "node", "state", "priority", "current_a", "duty", "cause")
_STATE_KEYS = ("battery", "gauge", "faults", "may_charge", "may_discharge")


class Picture:
    """Its times are Unix seconds, so that one history can span several boots of the BMS."""

    def __init__(self, where: str, clock: Callable[[], float] = time.time) -> None:
        self.where = where
        self.clock = clock
        self.history = History()
        self.problem: str | None = None
        self.anomaly_counts: Counter[str] = Counter()  # Since the monitor started.
        self.on_event: Callable[[Entry], None] | None = None
        self._heard_s: float | None = None
        self._restarts = 0
        self._offset_s = 0.0  # From the BMS's clock to Unix time.
        self._state: dict[str, Any] = {}
        self._readings: dict[str, Any] = {}
        self._grants: dict[int, Entry] = {}
        self._latest: list[Entry] = []
        self._anomalies: deque[Entry] = deque(maxlen=MOST_ANOMALIES)
        self._events: deque[Entry] = deque(maxlen=MOST_EVENTS)

    def take(self, news: News) -> None:
        now, heard_s = self.clock(), self._heard_s
        self._set_clock(news, now)
        if heard_s is not None and (news.first or news.lost):
            self._note_break(news, heard_s, now)
        self._keep_state(news)
        for entry in news.entries:
            self.history.take(entry, self._offset_s)
            if entry["text"]:
                self._list(entry, fresh=heard_s is not None)
        for number, grant in self._grants.items() if news.state else ():
            if grant["state"] == "on":  # Since before the journal that was read.
                since_s = grant["start_s"] if grant["duty"] == 1 else news.t_s
                self.history.switch_on(number, grant["name"], since_s + self._offset_s)
        self.history.advance(news.t_s + self._offset_s)
        self._heard_s, self.problem = now, None

    def snapshot(self) -> dict[str, Any]:
        now = self.clock()
        age_s = None if self._heard_s is None else max(0.0, now - self._heard_s)
        document = {
            "version": FORMAT_VERSION,
            "bms": self.where,
            "time_s": now,
            "age_s": age_s,
            "stale": age_s is None or age_s > STALE_S,
            "problem": self.problem,
            "restarts": self._restarts,
        }
        if self._heard_s is None:
            return document
        state = self._state
        grants = sorted(
            [*self._grants.values(), *self._legacy_grants(self._heard_s - self._offset_s)],
            key=lambda g: (g["state"] != "on", g["start_s"]),
        )
        return {
            **document,
            "uptime_s": self._heard_s - self._offset_s - state["t_s"] + state["uptime_s"],
            **self._readings,
            **{key: state[key] for key in _STATE_KEYS},
            "leases": [self._lease(grant) for grant in grants],
            "nodes": [
                {**peer, "silent": peer["silent_s"] > _SILENT_LMS_S}
                for peer in state["link"]["peers"]
            ],
            "dropped_frames": state["link"]["dropped_frames"],
            "anomalies": list(self._anomalies),
            "events": list(self._events),
        }

    def _legacy_grants(self, t_s: float) -> list[Entry]:
        """No event tells when they switch."""
        return [
            {**grant, "state": "on" if grant["start_s"] <= t_s else "scheduled"}
            for grant in self._state.get("legacy_grants", ())
            if t_s < grant["end_s"]
        ]

    def _set_clock(self, news: News, now: float) -> None:
        """Only a real drift or jump moves the offset: a slow answer must not shift the past."""
        offset_s = now - news.now_s
        if news.first or (news.state and abs(offset_s - self._offset_s) > _CLOCK_SLACK_S):
            self._offset_s = offset_s

    def _note_break(self, news: News, heard_s: float, now: float) -> None:
        self.history.break_off(heard_s)
        if news.first and news.state:
            self._restarts += 1
            self._say(now - news.state["uptime_s"], "restarted", "the BMS has restarted")
        else:
            self._say(heard_s, "lost", "the BMS forgot some events before they could be read")

    def _keep_state(self, news: News) -> None:
        latest = news.entries if news.first else self._latest + news.entries
        if news.state:
            self._state = news.state
            self._readings = {key: news.state[key] for key in _READINGS}
            self._grants = {grant["id"]: dict(grant) for grant in news.state["grants"]}
        # A snapshot may be a little older than the events of the last few polls.
        for entry in latest if news.state else news.entries:
            if entry["t_s"] >= self._state["t_s"]:
                self._update(entry)
        self._latest = [entry for entry in latest if entry["t_s"] > news.t_s - _SNAPSHOT_AGE_S]

    def _update(self, entry: Entry) -> None:
        """Between two snapshots, the events keep the state up to date."""
        grant = self._grants.get(entry.get("id", 0))
        match entry["event"]:
            case "sample":  # A newer envelope beside this current would look like a breach.
                self._readings = {key: entry[key] for key in _READINGS}
            case "granted" | "changed":
                self._grants[entry["id"]] = dict(entry)
            case "switched" if grant and grant["state"] != "revoking":
                grant["state"] = "on" if entry["on"] else "paused"
            case "revoked" if grant:
                grant["state"] = "revoking"
            case "ended" if grant:
                del self._grants[entry["id"]]

    def _list(self, entry: Entry, *, fresh: bool) -> None:
        time_s = entry["t_s"] + self._offset_s
        if entry["event"] == "anomaly":
            facts = {key: entry[key] for key in ("kind", "loads", "evidence", "current_a")}
            self._anomalies.append({"time_s": time_s, **facts})
            self.anomaly_counts[entry["kind"]] += fresh
        self._say(time_s, entry["event"], entry["text"], fresh=fresh)

    def _say(self, time_s: float, event: str, text: str, *, fresh: bool = True) -> None:
        self._events.append({"time_s": time_s, "event": event, "text": text})
        if fresh and self.on_event:
            self.on_event(self._events[-1])

    def _lease(self, grant: Entry) -> Entry:
        times = {key: grant[key] + self._offset_s for key in ("start_s", "end_s")}
        return {**{key: grant[key] for key in _GRANT_KEYS}, **times}


async def take_one(client: BmsClient, picture: Picture) -> None:
    picture.take(await Feed(client, _BACKLOG_S, samples=False).poll())


async def keep_up(client: BmsClient, picture: Picture) -> None:
    """Follow the BMS, however often it falls silent."""
    feed = Feed(client, _BACKLOG_S, samples=True)
    while True:
        try:
            picture.take(await feed.poll())
        except NoAnswerError as error:
            picture.problem = str(error)
        await asyncio.sleep(POLL_S)
