"""Listens to a BMS, and keeps what a replay needs."""

import asyncio
import logging
from array import array
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from amplease.base.errors import AmpleaseError
from amplease.base.ranges import Range
from amplease.host.monitor.running import first_of
from amplease.host.recording.runs import Runs
from amplease.node_runtime.link.bms_client import BmsClient, NoAnswerError
from amplease.node_runtime.link.follower import POLL_S, Follower, News
from amplease.protocol.events import Anomaly, CountInDoubt, Event, Probed, Pulse
from amplease.sim.scenario.file import MAX_DURATION_S, MAX_LOADS

log = logging.getLogger(__name__)

MOST_PULSES = 3_000_000  # With these two, the files stay within what replay reads.
MOST_SPANS = MAX_LOADS // 3
_BACKLOG_S = 5.0  # The requests of loads that are already on lie in the journal's past.
_LAST_WORDS_S = 2.0
_OVERTIME_S = 10.0


class Capture:
    """A recording in the making. It is valid after every poll, so it can end at any time."""

    def __init__(self, first: News, duration_s: float | None) -> None:
        state = first.state
        assert state
        if not state.pulse_c:
            raise AmpleaseError("a recording holds a counter's pulses, and this BMS has no counter")
        self.settings = state.settings
        self.settings.get("sensors", {}).pop("plugin", None)  # A scenario cannot have one.
        self.settings.get("sensors", {}).pop("channel", None)  # Their loads may not have run.
        self.settings["battery"]["soc"] = 1.0 if state.soc is None else _fraction(state.soc)
        self.runs = Runs(state)
        self.pulse_times_s, self.pulse_directions = array("d"), array("b")
        self.anomalies: list[Anomaly] = []
        self.cut_short: str | None = None  # Why it could not go on.
        self.doubts_s: list[float] = []  # When the BMS distrusted its count.
        self.probes_s: list[float] = []  # When it paused or resumed a load.
        # Just after it starts, a BMS judges nothing: older leases may still be running.
        start_s = state.t_s + max(0.0, state.lease_s - state.uptime_s)
        self.window = Range(start_s, start_s)
        self._duration_s = duration_s or MAX_DURATION_S
        self._keep(first)

    @property
    def recorded_s(self) -> float:
        return self.window.high - self.window.low

    @property
    def over(self) -> bool:
        return bool(self.cut_short) or self.window.high >= self.window.low + self._duration_s

    def take(self, news: News) -> list[Event]:
        """Return the events that were kept."""
        if news.first:
            self.cut_short = "the BMS restarted"
        elif news.lost:
            self.cut_short = "the BMS forgot some events before they could be read"
        elif len(self.pulse_times_s) > MOST_PULSES:
            self.cut_short = f"a recording holds about {MOST_PULSES:,} pulses"
        elif self.runs.span_count > MOST_SPANS:
            self.cut_short = f"a recording holds about {MOST_SPANS:,} switch-ons"
        return [] if self.cut_short else self._keep(news)

    def _keep(self, news: News) -> list[Event]:
        start_s, kept = self.window.low, []
        end_s = start_s + self._duration_s
        for event in news.events:
            self.runs.take(event)
            if not start_s <= event.t_s <= end_s:
                continue
            kept.append(event := replace(event, t_s=event.t_s - start_s))
            if isinstance(event, Pulse):
                self.pulse_times_s.append(event.t_s)
                self.pulse_directions.append(event.direction)
            elif isinstance(event, Anomaly):
                self.anomalies.append(event)
            elif isinstance(event, CountInDoubt):
                self.doubts_s.append(event.t_s)
            elif isinstance(event, Probed):
                self.probes_s.append(event.t_s)
        heard_s = max([self.window.high, news.t_s, *(last.t_s for last in news.events[-1:])])
        self.window = Range(start_s, min(heard_s, end_s))
        return kept


async def record(
    client: BmsClient,
    duration_s: float | None,
    stop: asyncio.Event,
    on_poll: Callable[[Capture, list[Event]], None] = lambda *_: None,
) -> Capture:
    """Record until `duration_s` is over or `stop` is set. A BMS that is silent is waited for."""
    feed = Follower(client, _BACKLOG_S, samples_s=None)
    capture = Capture(await feed.poll(), duration_s)
    on_poll(capture, [])

    async def poll() -> None:
        on_poll(capture, capture.take(await feed.poll()))

    async def follow() -> None:
        clock = asyncio.get_running_loop().time
        heard_s, silent = clock(), False
        while not capture.over:
            await asyncio.sleep(POLL_S)
            try:
                await poll()
                heard_s, silent = clock(), False
            except NoAnswerError as error:
                if not silent:
                    log.warning("%s. Still waiting.", error)
                silent = True
                if duration_s and clock() - heard_s > duration_s - capture.recorded_s + _OVERTIME_S:
                    capture.cut_short = "the BMS fell silent"

    await first_of(follow(), stop.wait())
    if not capture.over:
        try:
            await asyncio.wait_for(poll(), _LAST_WORDS_S)
        except (TimeoutError, NoAnswerError):
            capture.cut_short = "the BMS fell silent"
    if not capture.cut_short:
        with suppress(TimeoutError, NoAnswerError):
            sessions = client.sessions
            state = await asyncio.wait_for(client.state(), _LAST_WORDS_S)
            if client.sessions == sessions:
                capture.runs.note_last_state(state)
    return capture


def _fraction(soc: float) -> float:
    return round(min(1.0, max(0.0, soc)), 6)
