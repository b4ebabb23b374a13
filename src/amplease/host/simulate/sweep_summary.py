"""The result of a sweep: a table for the terminal, and plots for a report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from amplease.base.errors import AmpleaseError
from amplease.host.console.terminal import print_table, say
from amplease.host.report import page
from amplease.host.report.page import Badge, Block, Figures, Plot, Table, label
from amplease.host.simulate.sweep import Point, Sweep
from amplease.node_runtime.command_line import print_json
from amplease.sim.runners.expectation_checks import on_time_s
from amplease.sim.runners.result import LoadResult

_MOST_COLUMNS = 3
_MOST_LINES = 6
_MOST_DIFFERENCES = 20
_SAME_S = 0.05
_TONES = {"completed": "good", "pending": "quiet", "revoked": "bad"}
_STYLES = {"good": "green", "quiet": "dim", "bad": "red", "warn": "yellow"}


def show_sweep(
    sweep: Sweep, points: list[Point], title: str, report: Path | None, *, as_json: bool
) -> None:
    """Fails if the scenario's expectations are not met at every value."""
    headings, rows = _table(sweep, points)
    if report:
        _write_report(report, title, sweep, points, Table("Runs", ["value", *headings[1:]], rows))
    if as_json:
        runs = [point.document for point in points]
        print_json({"field": sweep.field, "runs": runs, "report": report and str(report)})
    else:
        cells = [
            [x if isinstance(x, str) else (x.text, _STYLES[x.tone]) for x in row] for row in rows
        ]
        print_table(headings, cells)
        if report:
            say(f"Wrote {report}")
    failed = [point for point in points if point.unmet]
    for point in failed[:_MOST_DIFFERENCES]:
        say((f"At {sweep.spell(point.value)}:", "bold red"), str(point.unmet[0]), stderr=as_json)
    if failed:
        raise AmpleaseError(f"expectations not met at {len(failed)} of {len(points)} values")


def _telling_loads(sweep: Sweep, points: list[Point], most: int) -> list[str]:
    """First the swept load, then those whose outcome changes, then those whose time on does."""

    def dullness(name: str) -> tuple[bool, bool, bool]:
        loads = [point.loads[name] for point in points]
        times_s = list(map(on_time_s, loads))
        swept = sweep.field.partition(".")[2].startswith(f"{name}.")
        alike = len({load.outcome for load in loads}) == 1
        return not swept, alike, max(times_s) - min(times_s) < _SAME_S

    return sorted(points[0].loads, key=dullness)[:most]


def _table(sweep: Sweep, points: list[Point]) -> tuple[list[str], list[list[str | Badge]]]:
    names = _telling_loads(sweep, points, _MOST_COLUMNS)
    more, expects = len(names) < len(points[0].loads), bool(points[0].checks)
    rows = []
    for point in points:
        row: list[str | Badge] = [sweep.spell(point.value)]
        row += [_outcome(point.loads[name]) for name in names]
        row += [f"{point.outcomes['completed']} of {len(point.loads)}"] * more
        row += [_anomalies(point), f"{point.peak_current_a:.3f} A"]
        row += [Badge("no", "bad") if point.unmet else Badge("yes", "good")] * expects
        rows.append(row)
    headings = [sweep.field, *names, *["completed"] * more, "anomalies", "peak"]
    return headings + ["as expected"] * expects, rows


def _outcome(load: LoadResult) -> Badge:
    on = f", {on_time_s(load):.1f} s" if load.on else ""
    return Badge(load.outcome + on, _TONES.get(load.outcome, "warn"))


def _anomalies(point: Point) -> str:
    if not point.anomalies:
        return "none"
    first, *rest = point.anomalies
    return f"{first.kind} at {first.t_s:.1f} s" + f", and {len(rest)} more" * bool(rest)


def _write_report(path: Path, title: str, sweep: Sweep, points: list[Point], table: Table) -> None:
    points = sorted(points, key=lambda point: point.value)
    alarmed = [point for point in points if point.anomalies]
    figures = {"Runs": f"{len(points):,}", "With anomalies": f"{len(alarmed):,}"}
    if points[0].checks:
        figures["As expected"] = f"{sum(not point.unmet for point in points):,}"
    blocks: list[Block] = [Figures(figures)]
    if names := _telling_loads(sweep, points, _MOST_LINES):
        caption = "A cross marks a load that did not complete."
        if len(names) < len(points[0].loads):
            caption += f" Of {len(points[0].loads):,} loads, those that change are shown first."
        traces = [_on_time(name, points) for name in names]
        blocks.append(Plot("Time on", traces, _axes(sweep, "Time on / s", legend=True), caption))
    if alarmed:
        kinds = dict.fromkeys(point.anomalies[0].kind for point in alarmed)
        traces = [_first_anomalies(kind, points) for kind in kinds]
        layout = _axes(sweep, "Time / s", legend=True)
        blocks.append(Plot("The first anomaly", traces, layout, height=280))
    peaks = _line(points, [point.peak_current_a for point in points], name="peak")
    blocks += [Plot("Peak current", [peaks], _axes(sweep, "Current / A"), height=280), table]
    lead = f"{sweep.field} from {sweep.spell(points[0].value)} to {sweep.spell(points[-1].value)}."
    page.write_report(path, title, lead, blocks)


def _on_time(name: str, points: list[Point]) -> dict[str, Any]:
    loads = [point.loads[name] for point in points]
    symbols = ["circle" if load.outcome == "completed" else "x" for load in loads]
    return _line(
        points,
        list(map(on_time_s, loads)),
        name=label(name),
        text=[load.outcome + (f": {load.reason}" if load.reason else "") for load in loads],
        marker={"symbol": symbols, "size": 9},
    )


def _first_anomalies(kind: str, points: list[Point]) -> dict[str, Any]:
    firsts = [next(iter(point.anomalies), None) for point in points]
    return _line(points, [x.t_s if x and x.kind == kind else None for x in firsts], name=kind)


def _line(points: list[Point], values: Sequence[float | None], **more: Any) -> dict[str, Any]:
    return {"x": [point.value for point in points], "y": values, "mode": "lines+markers", **more}


def _axes(sweep: Sweep, quantity: str, *, legend: bool = False) -> dict[str, Any]:
    low, high = min(sweep.values), max(sweep.values)
    margin = 0.03 * (high - low) or 1.0
    across = {"title": {"text": label(sweep.field)}, "range": [low - margin, high + margin]}
    if sweep.is_switch:
        across |= {"tickvals": sweep.values, "ticktext": list(map(sweep.spell, sweep.values))}
    return {
        "xaxis": across,
        "yaxis": {"title": {"text": quantity}, "rangemode": "tozero"},
        "showlegend": legend,
    }
