"""The cycles as a table, and their plots."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from amplease.host.data.health.measures import Cycle, CycleRows, Fade, dq_dv
from amplease.host.data.recording import Recording
from amplease.host.report.page import SERIES, Block, Figures, Note, Plot, Table, write_report

_MOST_ROWS = 60
_COLUMNS = {
    "Cycle": ("cycle", 1, "d"),
    "Out, Ah": ("discharge_ah", 1, "#.4g"),
    "In, Ah": ("charge_ah", 1, "#.4g"),
    "Out, Wh": ("discharge_wh", 1, "#.4g"),
    "In, Wh": ("charge_wh", 1, "#.4g"),
    "Ah efficiency": ("coulombic_efficiency", 1, ".1%"),
    "Wh efficiency": ("energy_efficiency", 1, ".1%"),
    "Resistance, mΩ": ("resistance_ohm", 1e3, "#.4g"),
}
HEADINGS = tuple(_COLUMNS)


def table_rows(cycles: Sequence[Cycle]) -> list[list[str]]:
    return [
        [
            "" if (value := getattr(cycle, key)) is None else format(value * scale, form)
            for key, scale, form in _COLUMNS.values()
        ]
        for cycle in _spread(cycles, _MOST_ROWS)
    ]


def figures(cycles: Sequence[Cycle], fade: Fade | None) -> dict[str, str]:
    shown = {"Cycles": f"{len(cycles):,}"}
    if fade:
        shown[f"Capacity in cycle {fade.cycles[0]}"] = f"{fade.first_ah:.4g} Ah"
        shown[f"Capacity in cycle {fade.cycles[-1]}"] = f"{fade.last_ah:.4g} Ah"
        shown["Trend"] = f"{100 * fade.ah_per_cycle / fade.first_ah:+.3g} % a cycle"
    return shown


def notes(recording: Recording, cycles: Sequence[Cycle], fade: Fade | None) -> list[str]:
    counted = recording.net_ah is not None
    said = [f"Charge is {'by the counter in the file' if counted else 'the integrated current'}."]
    said.append(f"Resistance is at {cycles[0].resistance_after_s:.3g} s after a step of current.")
    if fade and len(fade.cycles) < len(cycles):
        said.append(
            f"The trend leaves out {len(cycles) - len(fade.cycles):,} of the cycles, which did not "
            "discharge to the usual cut-off at the usual current."
        )
    elif not fade and len(cycles) > 1:
        said.append("There is no trend: no two cycles discharge to one cut-off at one current.")
    if len(cycles) > _MOST_ROWS:
        said.append(f"The table shows {_MOST_ROWS} of the cycles; --json and -o have them all.")
    return said


def write_cycles_report(
    path: Path,
    recording: Recording,
    parts: Sequence[CycleRows],
    cycles: Sequence[Cycle],
    fade: Fade | None,
) -> None:
    whole = [part for part in parts if not fade or fade.cycles[0] <= part.number <= fade.cycles[-1]]
    numbers = {part.number for part in whole}
    plotted = [cycle for cycle in cycles if cycle.cycle in numbers]
    efficiencies = {"coulombic_efficiency": "Charge", "energy_efficiency": "Energy"}
    plots = [
        _by_cycle("Capacity", "Ah", plotted, {"discharge_ah": "Discharge", "charge_ah": "Charge"}),
        _dq_dv_plot(recording, _spread(whole, len(SERIES))),
        _by_cycle("Efficiency", "%", plotted, efficiencies, 100),
        _by_cycle("Resistance", "mΩ", plotted, {"resistance_ohm": "Resistance"}, 1e3),
    ]
    blocks: list[Block] = [Figures(figures(cycles, fade))]
    blocks += [plot for plot in plots if plot.traces]
    blocks.append(Table("Cycles", HEADINGS, table_rows(cycles)))
    blocks += map(Note, (*notes(recording, cycles, fade), *recording.assumptions))
    write_report(path, Path(recording.source).name, "The cell's health, cycle by cycle.", blocks)


def _by_cycle(
    title: str, unit: str, cycles: Sequence[Cycle], names: dict[str, str], scale: float = 1.0
) -> Plot:
    numbers, traces = [cycle.cycle for cycle in cycles], []
    for key, name in names.items():
        values = np.array([getattr(cycle, key) for cycle in cycles], float) * scale
        if not np.isnan(values).all():
            mode = "lines+markers" if len(cycles) < 200 else "lines"
            traces.append({"x": numbers, "y": values, "name": name, "mode": mode})
    return Plot(title, traces, _axes("Cycle", unit), height=280)


def _dq_dv_plot(recording: Recording, parts: Sequence[CycleRows]) -> Plot:
    traces = []
    for part, colour in zip(parts, SERIES, strict=False):
        curves = filter(None, (dq_dv(recording, part, sign) for sign in (-1, 1)))
        style = {"name": f"Cycle {part.number}", "legendgroup": part.number, "mode": "lines"}
        traces += [
            {"x": volts, "y": slopes, "line": {"color": colour}, "showlegend": not nth, **style}
            for nth, (volts, slopes) in enumerate(curves)
        ]
    caption = (
        "At constant current, with charge above zero and discharge below. Peaks shrink as "
        "capacity is lost, and the two halves move apart as resistance grows."
    )
    return Plot("dQ/dV", traces, _axes("V", "Ah/V"), caption)


def _axes(x: str, y: str) -> dict[str, Any]:
    return {"xaxis": {"title": {"text": x}}, "yaxis": {"title": {"text": y}}}


def _spread(items: Sequence[Any], most: int) -> list[Any]:
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]
