"""The BMS in a terminal. In a pipe or a log, it is one view and then a line for each event."""

import asyncio
import time
from dataclasses import astuple
from itertools import accumulate

from rich.console import Group, RenderableType
from rich.live import Live
from rich.styled import Styled
from rich.table import Table
from rich.text import Text

from amplease.host.console import terminal
from amplease.host.console.terminal import Cell, styled
from amplease.host.monitor import wording
from amplease.host.monitor.keyboard import quit_key
from amplease.host.monitor.live_state import LiveState
from amplease.host.monitor.snapshot import SeenEvent, Snapshot
from amplease.host.monitor.strip_chart import strip_chart

_REFRESH_S = 0.25
_GAP = 2
_STYLES = {"good": "green", "warn": "yellow", "bad": "bold red", "quiet": "dim"}
_EVENT_STYLES = {"anomaly": "bold red", "revoked": "red", "restarted": "yellow", "lost": "yellow"}


async def show(live: LiveState) -> None:
    screen = terminal.console()
    if not screen.is_terminal or screen.is_dumb_terminal:
        await _log(live)
        return
    with quit_key() as pressed, Live(console=screen, screen=True, auto_refresh=False) as shown:
        while not pressed.is_set():
            shown.update(view(live, *screen.size), refresh=True)
            await asyncio.sleep(_REFRESH_S)


async def _log(live: LiveState) -> None:
    said, viewed = None, False
    while True:
        now = live.snapshot()
        if not (viewed or now.stale):
            terminal.console().print(view(live, 100, 40))
            live.on_event, viewed, said = _say_event, True, "Live"
        status = wording.status(now)
        if status.text not in (said, "Connecting"):
            said = status.text
            words = wording.notices(now)[0].text if now.stale else "The BMS answers again."
            _say_event(SeenEvent(now.time_s, "", words))
        await asyncio.sleep(_REFRESH_S)


def _say_event(event: SeenEvent) -> None:
    style = _EVENT_STYLES.get(event.event, "")
    terminal.say((_clock(event.time_s), "dim"), (event.text, style))


def view(live: LiveState, width: int, height: int) -> RenderableType:
    now = live.snapshot()
    status = wording.status(now)
    badge = (f" {status.text.upper()} ", f"reverse {_STYLES[status.tone]}")
    head = [_line(("amplease", "bold blue"), badge, (wording.lead(now), "dim"))]
    notices = [styled((notice.text, _STYLES[notice.tone])) for notice in wording.notices(now)]
    if not isinstance(now, Snapshot):
        return Group(*head, "", *notices)
    head += [_cropped(notice) for notice in notices[:3]]
    spare = height - len(head) - 10  # Less the figures, the headings and the blank lines.
    chart_rows = min(12, spare // 2) if spare >= 8 else 0
    spare -= chart_rows + bool(chart_rows)
    anomalies = max(1, min(len(now.anomalies), max(spare // 3, spare - len(now.leases))))
    until_s = now.time_s - now.age_s
    chart = strip_chart(live.history, until_s, width, chart_rows) if chart_rows else []
    leases = _leases(now, max(1, spare - anomalies))
    body = Group(_figures(now, width), "", *chart, "", leases, "", _anomalies(now, anomalies))
    return Group(*head, "", Styled(body, "dim" if now.stale else ""))


def _figures(now: Snapshot, width: int) -> Table:
    """As many as fit whole."""
    figures = wording.figures(now)
    ends = accumulate(max(map(len, astuple(figure))) + _GAP for figure in figures)
    figures = figures[: max(2, sum(end - _GAP <= width for end in ends))]
    grid = _grid(len(figures))
    grid.add_row(*(styled((figure.label, "dim")) for figure in figures))
    grid.add_row(*(styled((figure.value, "bold")) for figure in figures))
    grid.add_row(*(styled((figure.note, "dim")) for figure in figures))
    return grid


def _leases(now: Snapshot, most: int) -> RenderableType:
    rows = wording.lease_rows(now, most)
    if not rows:
        return styled(("No leases.", "dim"))
    count = len(now.leases)
    title = f"Leases ({len(rows)} of {count})" if count > len(rows) else "Leases"
    grid = _grid(5)
    grid.columns[0].max_width, grid.columns[1].max_width = 24, 12
    grid.add_row(*(styled((each, "bold")) for each in (title, "Node", "State", "Declared", "When")))
    for row in rows:
        state = row.state.text, _STYLES[row.state.tone]
        cells: list[Cell] = [row.load, row.node, state, row.declared, row.when]
        grid.add_row(*map(styled, cells))
    return grid


def _anomalies(now: Snapshot, most: int) -> RenderableType:
    rows = wording.anomaly_rows(now, most)
    if not rows:
        return styled(("No anomalies.", "green"))
    lines = [
        _line(
            (_clock(row.time_s), "dim"),
            (row.kind, "bold red reverse" if row.recent else "bold red"),
            f"{row.suspects}: {row.evidence}" if row.suspects else row.evidence,
        )
        for row in rows
    ]
    return Group(styled(("Anomalies", "bold")), *lines)


def _grid(columns: int) -> Table:
    grid = Table.grid(padding=(0, _GAP, 0, 0))
    for _ in range(columns):
        grid.add_column(no_wrap=True, overflow="ellipsis")
    return grid


def _line(*cells: Cell) -> Text:
    return _cropped(Text(" ").join(map(styled, cells)))


def _cropped(text: Text) -> Text:
    text.no_wrap, text.overflow = True, "ellipsis"
    return text


def _clock(time_s: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(time_s))
