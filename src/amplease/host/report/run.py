"""The report of a bench run: envelope against current, a lane for each load, and the evidence."""

import math
import textwrap
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from amplease.host.report import page
from amplease.host.report.page import Badge, Block, Figures, Note, Plot, Table, label
from amplease.host.report.thinning import thin
from amplease.protocol.events import Anomaly
from amplease.sim.runners.result import LoadResult, Result

_MOST_LANES = 30
_MOST_ROWS = 300
_MOST_SPANS = 2000
_LANE_PX = 26
_CURRENT_PX = 300
_TONES = {"completed": "good", "pending": "quiet", "revoked": "bad"}
_COLOURS = {"good": page.GREEN, "quiet": page.MUTED, "bad": page.RED, "warn": page.AMBER}

Trace = dict[str, Any]


def write_run_report(path: Path, title: str, result: Result) -> None:
    outcomes = Counter(load.outcome for load in result.loads.values())
    figures = {outcome.capitalize(): f"{count:,}" for outcome, count in outcomes.most_common()}
    figures["Anomalies"] = f"{len(result.anomalies):,}"
    figures["Charge counted"] = f"{result.counted_c / 3.6:.4g} mAh"
    scale_s, unit = (3600.0, "h") if result.duration_s > 7200 else (1.0, "s")
    blocks: list[Block] = [Figures(figures), _current_and_lanes(result, scale_s, unit)]
    blocks.append(
        _anomalies(result, scale_s, unit) if result.anomalies else Note("No anomalies.", "good")
    )
    if result.loads:
        blocks.append(_loads(result))
    blocks += _battery(result, scale_s, unit)
    lead = f"{len(result.loads):,} loads over {result.duration_s / scale_s:.4g} {unit}."
    page.write_report(path, title, lead, blocks)


def _current_and_lanes(result: Result, scale_s: float, unit: str) -> Plot:
    lanes = result.notable_loads(_MOST_LANES)
    lanes_px = _LANE_PX * len(lanes)
    share = lanes_px / (lanes_px + _CURRENT_PX)
    granted = [(0.0, 0.0, 0.0), *((max(0.0, t), low, high) for t, low, high in result.granted_a)]
    granted.append((result.duration_s, *granted[-1][1:]))
    granted = [
        granted[i]
        for i in sorted({i for side in (1, 2) for i in thin([row[side] for row in granted])})
    ]
    edge = {"color": "#9dbbe6", "width": 1}
    traces = [
        _steps(
            [(t, low) for t, low, _ in granted],
            scale_s,
            "least granted",
            edge,
            showlegend=False,
            whole=True,
        ),
        _steps(
            [(t, high) for t, _, high in granted],
            scale_s,
            "granted",
            edge,
            fill="tonexty",
            fillcolor="#dfeafa",
            whole=True,
        ),
        *_measured(result, scale_s),
    ]
    if result.true_a:
        true_a = [(0.0, 0.0), *result.true_a, (result.duration_s, result.true_a[-1][1])]
        traces.insert(
            2,
            _steps(
                true_a,
                scale_s,
                "true (simulated)",
                {"color": page.AMBER, "width": 1.5, "dash": "dot"},
            ),
        )
    traces += [_lane(load, index, scale_s) for index, load in enumerate(lanes)]
    anomalies = result.anomalies[:_MOST_ROWS]
    if anomalies:
        traces.append(_anomaly_marks(anomalies, scale_s))
    layout = {
        "xaxis": {
            "title": {"text": f"Time / {unit}"},
            "anchor": "y2",
            "range": [0, result.duration_s / scale_s],
        },
        "yaxis": {
            "title": {"text": "Current / A"},
            "domain": [share + 0.03, 1],
            "rangemode": "tozero",
        },
        "yaxis2": {
            "domain": [0, share or 0.01],
            "range": [len(lanes) - 0.5, -0.5],
            "visible": False,
            "fixedrange": True,
        },
        "annotations": [_lane_name(load, index) for index, load in enumerate(lanes)],
        "shapes": [_rule(anomaly.t_s / scale_s) for anomaly in anomalies[:_MOST_LANES]],
    }
    caption = (
        "Each lane shows when a load's switch was on. Drag to zoom, and double-click to go back."
    )
    if result.pulses and not result.has_shunt:
        caption = (
            "The counter gives the mean current between two pulses, drawn faint across a switch. "
            + caption
        )
    if len(lanes) < len(result.loads):
        caption += f" {len(lanes)} of the {len(result.loads):,} loads have a lane."
    return Plot(
        "Granted and measured current", traces, layout, caption, _CURRENT_PX + lanes_px + 90
    )


def _measured(result: Result, scale_s: float) -> list[Trace]:
    bold = {"color": page.INK, "width": 2}
    if result.has_shunt or not result.pulses:
        return [
            _steps(
                [(s.t_s, s.reading.current_a) for s in result.samples], scale_s, "measured", bold
            )
        ]
    gaps = [
        (from_s, to_s, charge_c / (to_s - from_s) if charge_c == before_c else 0.0)
        for (from_s, before_c), (to_s, charge_c) in pairwise(result.pulses)
        if to_s > from_s
    ]
    changes_s = [t_s for t_s, _, _ in result.granted_a]
    gaps = [gaps[index] for index in thin([current_a for _, _, current_a in gaps])]
    dashes: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
    for from_s, to_s, current_a in gaps:
        steady = bisect_right(changes_s, from_s) == bisect_right(changes_s, to_s)
        dashes[steady] += [(from_s, current_a), (to_s, current_a), (to_s, math.nan)]
    faint = {"color": "#b4bcc8", "width": 1}
    return [
        _steps(dashes[False], scale_s, "across a switch", faint, whole=True, showlegend=False),
        _steps(
            dashes[True],
            scale_s,
            "measured",
            bold,
            whole=True,
            mode="lines+markers",
            marker={"size": 4},
        ),
    ]


def _steps(
    points: Sequence[tuple[float, float]],
    scale_s: float,
    name: str,
    line: Trace,
    whole: bool = False,
    **more: Any,
) -> Trace:
    kept = points if whole else [points[i] for i in thin([value for _, value in points])]
    return {
        "name": name,
        "x": [t_s / scale_s for t_s, _ in kept],
        "y": [value for _, value in kept],
        "mode": "lines",
        "line": {"shape": "hv", **line},
        **more,
    }


def _lane(load: LoadResult, index: int, scale_s: float) -> Trace:
    spans, outcomes = load.on, load.outcome_of_each_span()
    if len(spans) > _MOST_SPANS:
        spans, outcomes = [[spans[0][0], spans[-1][1]]], [load.outcome]
    return {
        "type": "bar",
        "orientation": "h",
        "yaxis": "y2",
        "y": [index + 0.28] * len(spans),
        "base": [on_s / scale_s for on_s, _ in spans],
        "x": [(off_s - on_s) / scale_s for on_s, off_s in spans],
        "width": 0.34,
        "offset": -0.17,
        "marker": {"color": [_COLOURS[_TONES.get(outcome, "warn")] for outcome in outcomes]},
        "hoverinfo": "text",
        "hovertext": [label(f"{load.name}: {outcome}") for outcome in outcomes],
        "showlegend": False,
    }


def _lane_name(load: LoadResult, index: int) -> Trace:
    outcome = " ".join(filter(None, (load.outcome, load.reason and f"({load.reason})")))
    return {
        "text": f'{label(load.name)}  <span style="color:{_COLOURS[_tone(load)]}">{outcome}</span>',
        "xref": "paper",
        "x": 0,
        "xanchor": "left",
        "yref": "y2",
        "y": index - 0.18,
        "showarrow": False,
        "font": {"size": 11},
    }


def _anomaly_marks(anomalies: Sequence[Anomaly], scale_s: float) -> Trace:
    return {
        "name": "anomaly",
        "x": [anomaly.t_s / scale_s for anomaly in anomalies],
        "y": [0] * len(anomalies),
        "mode": "markers",
        "marker": {"color": page.RED, "size": 12, "symbol": "triangle-up"},
        "hoverinfo": "text",
        "hovertext": [
            "<br>".join(map(label, [a.kind, *textwrap.wrap(a.evidence, 44)])) for a in anomalies
        ],
    }


def _rule(x: float) -> Trace:
    line = {"color": page.RED, "width": 1, "dash": "dot"}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}


def _anomalies(result: Result, scale_s: float, unit: str) -> Table:
    anomalies, digits = result.anomalies, 1 if scale_s == 1 else 3
    rows: list[list[str | Badge]] = [
        [
            " · ".join(
                filter(
                    None, (f"{each.t_s / scale_s:.{digits}f} {unit}", result.dates.get(each.t_s))
                )
            ),
            Badge(each.kind, "bad"),
            ", ".join(each.loads) or "none",
            each.evidence,
        ]
        for each in anomalies[:_MOST_ROWS]
    ]
    return Table(
        "Anomalies", ["Time", "Kind", "Suspects", "Evidence"], rows, _left_out(len(anomalies))
    )


def _loads(result: Result) -> Table:
    rows: list[list[str | Badge]] = [
        [
            load.name,
            f"0x{load.token:04X}",
            Badge(load.outcome, _tone(load)),
            load.on_in_words(),
            load.detail or load.reason or "",
        ]
        for load in result.notable_loads(_MOST_ROWS)
    ]
    return Table(
        "Loads", ["Load", "Token", "Outcome", "On", "Why"], rows, _left_out(len(result.loads))
    )


def _battery(result: Result, scale_s: float, unit: str) -> list[Plot]:
    """A plot for each quantity that was measured, and moved enough to be seen."""
    plots = []
    for key, title, factor, least in (
        ("soc", "State of charge / %", 100, 1.0),
        ("voltage_v", "Voltage / V", 1, 0.01),
        ("temperature_c", "Temperature / °C", 1, 0.5),
    ):
        points = [
            (s.t_s, value * factor)
            for s in result.samples
            if (value := getattr(s.reading, key)) is not None and s.t_s >= 0
        ]
        values = [value for _, value in points]
        if values and max(values) - min(values) >= least:
            trace = _steps(points, scale_s, title, {"shape": "linear", "color": page.BLUE})
            plots.append(
                Plot(title, [trace], {"xaxis": {"title": {"text": f"Time / {unit}"}}}, height=200)
            )
    return plots


def _tone(load: LoadResult) -> str:
    return _TONES.get(load.outcome, "warn")


def _left_out(count: int) -> str:
    return f"{_MOST_ROWS} of {count:,} are shown." if count > _MOST_ROWS else ""
