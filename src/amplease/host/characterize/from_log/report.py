"""The report of a learned declaration: the log, and the limits against it."""

from pathlib import Path
from typing import Any

import numpy as np

from amplease.host.characterize.from_log.declaration import Limit
from amplease.host.characterize.from_log.load_log import LoadLog
from amplease.host.characterize.from_log.summary import (
    PURPOSES,
    Learned,
    block,
    findings,
    time_in_words,
    warnings,
)
from amplease.host.report import page
from amplease.host.report.curves import axes, over_time, time_title
from amplease.host.report.page import Badge, Block, Figures, Listing, Note, Plot, Table

_WINDOWS_S = (1, 3, 10, 30, 60, 120, 300, 600, 1200, 3600, 7200, 14_400, 43_200, 86_400)
_TICKS = {1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min", 3600: "1 h", 86_400: "1 day"}
_MEAN_POINTS = 100_000


def write_declaration_report(path: Path, learned: Learned) -> None:
    log, declaration = learned.log, learned.declaration
    figures = {
        "Running": f"{declaration.cycles.running_a:.3g} A",
        "Peak": f"{declaration.peak_a:.3g} A",
        "Mean": f"{log.mean_a:.3g} A",
        "Declared at most": f"{declaration.most_a:g} A",
    }
    blocks: list[Block] = [Figures(figures), *(Note(text, "warn") for text in warnings(learned))]
    blocks += [_current(learned), _by_window(learned)]
    if declaration.limits:
        blocks += [_limits(declaration.limits), _use_of_limits(log, declaration.limits)]
    blocks.append(Table("Findings", ["What", "Found"], findings(learned)))
    blocks.append(Listing("For a config or scenario", block(learned).splitlines()))
    blocks += [Note(text) for text in learned.notes]
    lead = f"Learned from a log of {time_in_words(log.duration_s)}."
    page.write_report(path, f"Declaration of {learned.name}", lead, blocks)


def _current(learned: Learned) -> Plot:
    log = learned.log
    # Each row twice, as it holds until the next.
    time_s, current_a = np.repeat(log.time_s, 2)[1:], np.repeat(log.current_a, 2)[:-1]
    drawn = over_time(time_s, current_a, "log", page.BLUE)
    traces = [drawn, _level(drawn, learned.declaration.most_a, "declared maximum")]
    return Plot("The log", traces, _from_zero(time_title(log.time_s), "Current / A"))


def _by_window(learned: Learned) -> Plot:
    log, limits = learned.log, learned.declaration.limits
    windows_s = [window_s for window_s in _WINDOWS_S if window_s <= log.duration_s]
    parts_a = [log.highest_means_a(window_s) for window_s in windows_s]
    part = "day" if log.duration_s >= 2.5 * 86_400 else "third"
    traces: list[dict[str, Any]] = [
        {"name": name, "x": windows_s, "y": [pick(each) for each in parts_a], "mode": "lines"}
        | {"line": {"color": page.BLUE, "dash": dash}}
        for name, pick, dash in ((f"highest {part}", max, "solid"), (f"lowest {part}", min, "dot"))
    ]
    for name, revokes, colour in (("revokes", True, page.RED), ("reports", False, page.AMBER)):
        chosen = [limit for limit in limits if limit.revokes == revokes]
        traces.append(
            {
                "name": name,
                "x": [limit.window_s for limit in chosen],
                "y": [limit.mean_a for limit in chosen],
                "mode": "markers",
                "marker": {"color": colour, "size": 11, "symbol": "triangle-down"},
            }
        )
    layout = axes("Window", "Highest mean / A")
    layout["xaxis"] |= {"type": "log", "tickvals": [*_TICKS], "ticktext": [*_TICKS.values()]}
    layout["yaxis"] |= {"type": "log", "dtick": "D2", "minorloglabels": "complete"}
    caption = "A short window holds the surge, and a long one the share of the time that it runs."
    return Plot("The highest mean in each window, and its limit", traces, layout, caption)


def _limits(limits: tuple[Limit, ...]) -> Table:
    rows: list[list[str | Badge]] = [
        [
            time_in_words(limit.window_s),
            f"{limit.seen_a:.3g} A",
            f"{limit.mean_a:g} A",
            Badge("revoke", "bad") if limit.revokes else Badge("report", "warn"),
            PURPOSES[limit.purpose],
        ]
        for limit in limits
    ]
    return Table("Limits", ["Window", "Highest mean", "Limit", "Action", "Meant for"], rows)


def _use_of_limits(log: LoadLog, limits: tuple[Limit, ...]) -> Plot:
    ends_s = np.linspace(0.0, log.duration_s, _MEAN_POINTS)
    traces = [
        over_time(
            ends_s,
            100 * log.means_a(limit.window_s, ends_s) / limit.mean_a,
            time_in_words(limit.window_s),
            colour,
        )
        for limit, colour in zip((x for x in limits if x.revokes), page.SERIES, strict=False)
    ]
    whole = over_time(log.time_s, log.current_a, "", "")
    layout = _from_zero(time_title(log.time_s), "Mean / % of its limit")
    return Plot(
        "The log against each limit that revokes", [*traces, _level(whole, 100, "limit")], layout
    )


def _level(across: dict[str, Any], value: float, name: str) -> dict[str, Any]:
    line = {"color": page.RED, "dash": "dash", "width": 1.5}
    ends = [across["x"][0], across["x"][-1]]
    return {"name": name, "x": ends, "y": [value, value], "mode": "lines", "line": line}


def _from_zero(x_title: str, y_title: str) -> dict[str, Any]:
    layout = axes(x_title, y_title)
    layout["yaxis"]["rangemode"] = "tozero"
    return layout
