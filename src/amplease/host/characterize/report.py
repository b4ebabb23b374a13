"""The report of a measurement: what the sensors showed, and the block's limits against it."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from amplease.base.ranges import Range
from amplease.host.characterize.load_table import load_block
from amplease.host.characterize.measure import Measurement
from amplease.host.characterize.sensor_log import within
from amplease.host.characterize.summary import in_words, limit_in_words
from amplease.host.report import page
from amplease.host.report.page import Block, Figures, Listing, Note, Plot, Table
from amplease.host.report.thinning import thin

_BAND = "#dfeafa"
_CURRENT_AXIS = {"title": {"text": "Current / A"}, "rangemode": "tozero"}


def write_measurement_report(path: Path, found: Measurement, table: dict[str, Any]) -> None:
    estimate, start_up = found.estimate, found.start_up
    figures = {
        "Current": f"{estimate.current_a:.3g} A",
        "Precision": f"±{100 * estimate.precision:.1f}%",
        "Power": f"{found.power_w:.3g} W",
    }
    if start_up and start_up.peak_a:
        figures["Surge"] = f"{start_up.peak_a:.3g} A"
    blocks: list[Block] = [Figures(figures)]
    if limit := limit_in_words(found):
        blocks.append(Note(f"The wanted precision was not reached: {limit}.", "warn"))
    blocks.append(_whole(found))
    if found.attempt.log.readings:
        blocks.append(_switch_on(found, table))
    blocks.append(Table("Findings", ["What", "Found"], list(in_words(found).items())))
    blocks.append(Listing("For a config or scenario", load_block(table).splitlines()))
    lead = f"Two runs and the rest between them, in {found.took_s:.0f} s."
    page.write_report(path, f"Measurement of {table['name']}", lead, blocks)


def _whole(found: Measurement) -> Plot:
    attempt, log = found.attempt, found.attempt.log
    origin_s = attempt.runs[0].on_s
    low_a, high_a = (current_a + found.background_a for current_a in found.estimate.interval_a)
    band: list[tuple[float | None, float | None]] = []
    for run in attempt.runs:
        from_s, to_s = (t_s - origin_s for t_s in run.span)
        band += [(from_s, low_a), (to_s, low_a), (to_s, high_a), (from_s, high_a), (None, None)]
    traces = [_trace("interval", band, mode="none", fill="toself", fillcolor=_BAND)]
    gaps = [
        (b - origin_s, charge_c / max(b - a, 1e-3))
        for span in (attempt.runs[0].span, attempt.rest, attempt.runs[1].span)
        for (a, _), (b, charge_c) in pairwise(within(log.pulses, span))
    ]
    if log.samples:
        samples = [(row.t_s - origin_s, row.current_a) for row in log.samples]
        traces.append(_trace("shunt", _thinned(samples), mode="lines", line={"color": page.INK}))
    else:
        rest = [(t_s - origin_s, found.background_a) for t_s in attempt.rest]
        traces.append(_trace("at rest", rest, mode="lines", line={"color": page.INK}))
    traces.append(_trace("counter", _thinned(gaps), mode="markers", marker={"color": page.AMBER}))
    caption = "Each dot is the current between two pulses. The band is the interval reported."
    layout = {"xaxis": {"title": {"text": "Time / s"}}, "yaxis": _CURRENT_AXIS}
    return Plot("On, off and on again", traces, layout, caption)


def _switch_on(found: Measurement, table: dict[str, Any]) -> Plot:
    low_a, high_a = table["current_a"]
    inrush = table.get("inrush", {"current_a": high_a, "duration_s": 0.0})
    surge_s, end_s = inrush["duration_s"], max(2.0, 1.2 * inrush["duration_s"])
    top = [(0.0, inrush["current_a"]), (surge_s, inrush["current_a"]), (surge_s, high_a)]
    outline = [*top, (end_s, high_a), (end_s, low_a), (surge_s, low_a), (surge_s, 0.0), (0.0, 0.0)]
    traces = [_trace("the block allows", outline, mode="none", fill="toself", fillcolor=_BAND)]
    colours = {"first run": page.INK, "second run": page.AMBER}
    for (name, colour), run in zip(colours.items(), found.attempt.runs, strict=True):
        rows = within(found.attempt.log.readings, Range(run.on_s - 0.2, run.on_s + end_s))
        points = [(row.t_s - run.on_s, row.current_a - found.background_a) for row in rows]
        traces.append(_trace(name, points, mode="lines", line={"color": colour}))
    layout = {"xaxis": {"title": {"text": "Time since the switch-on / s"}}, "yaxis": _CURRENT_AXIS}
    return Plot("The switch-on", traces, layout)


def _thinned(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    return [points[index] for index in thin([y for _, y in points])]


def _trace(name: str, points: list[Any], **style: Any) -> dict[str, Any]:
    return {"name": name, "x": [x for x, _ in points], "y": [y for _, y in points], **style}
