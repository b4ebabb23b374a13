"""A recording's headline figures, and its plot."""

from pathlib import Path
from typing import Any

import numpy as np

from amplease.host.data.recording import Recording
from amplease.host.data.sources.source import Floats, Indices
from amplease.host.report.page import Block, Figures, Note, Plot, write_report
from amplease.host.report.thinning import MOST_POINTS

# Battery Data Format's labels, which it wants first for time, voltage and current.
_BDF_LABELS = {
    "time_s": "Test Time / s",
    "voltage_v": "Voltage / V",
    "current_a": "Current / A",
    "net_ah": "Net Capacity / Ah",
    "temperature_c": "Surface Temperature / degC",
    "ambient_c": "Ambient Temperature / degC",
}
_RANGES = {
    "current_a": ("Current", "A"),
    "voltage_v": ("Voltage", "V"),
    "temperature_c": ("Cell temperature", "°C"),
    "ambient_c": ("Ambient temperature", "°C"),
}


def bdf_columns(recording: Recording) -> dict[str, Floats]:
    columns = {label: getattr(recording, key) for key, label in _BDF_LABELS.items()}
    if recording.voltage_v is None:  # The format requires the column.
        columns[_BDF_LABELS["voltage_v"]] = np.full(len(recording.time_s), np.nan)
    return {label: values for label, values in columns.items() if values is not None}


def summarise(recording: Recording) -> dict[str, Any]:
    ranges = {key: getattr(recording, key) for key in _RANGES}
    return {
        "rows": len(recording.time_s),
        "duration_s": float(recording.time_s[-1]),
        **{
            key: None if values is None else [float(values.min()) + 0.0, float(values.max()) + 0.0]
            for key, values in ranges.items()
        },
        "net_ah": _net_ah(recording),
        "counter_ah": None if recording.net_ah is None else float(recording.net_ah[-1]),
        "columns": dict(recording.headings),
        "assumptions": list(recording.assumptions),
    }


def _net_ah(recording: Recording) -> float:
    """No charge is made up for the time in which the logger was off."""
    currents = np.split(recording.current_a, recording.restarts)
    times = np.split(recording.time_s, recording.restarts)
    return float(sum(map(np.trapezoid, currents, times))) / 3600


def figures(summary: dict[str, Any]) -> dict[str, str]:
    duration_s = summary["duration_s"]
    shown = {
        "Rows": f"{summary['rows']:,}",
        "Duration": f"{duration_s:.4g} s" if duration_s < 3600 else f"{duration_s / 3600:.4g} h",
    }
    for key, (title, unit) in _RANGES.items():
        if summary[key]:
            shown[title] = f"{summary[key][0]:.4g} to {summary[key][1]:.4g} {unit}"
    shown["Net charge"] = f"{summary['net_ah']:.4g} Ah"
    if summary["counter_ah"] is not None:
        shown["By the cycler's counter"] = f"{summary['counter_ah']:.4g} Ah"
    return shown


def write_recording_report(path: Path, recording: Recording) -> None:
    unit, size_s = ("s", 1) if recording.time_s[-1] < 7200 else ("h", 3600)
    blocks: list[Block] = [Figures(figures(summarise(recording)))]
    blocks += [Note(assumption) for assumption in recording.assumptions]
    for key, (title, symbol) in (_RANGES | {"net_ah": ("The cycler's counter", "Ah")}).items():
        if (values := getattr(recording, key)) is not None:
            at = _extremes(values)
            trace = {"x": recording.time_s[at] / size_s, "y": values[at], "mode": "lines"}
            axes = {"xaxis": {"title": {"text": unit}}, "yaxis": {"title": {"text": symbol}}}
            blocks.append(Plot(title, [trace], axes, height=240))
    write_report(path, Path(recording.source).name, "Positive current charges.", blocks)


def _extremes(values: Floats) -> Indices:
    """Every peak and trough that a plot can show, without a Python loop over millions of rows."""
    size = max(2 * len(values) // MOST_POINTS, 1)
    whole = len(values) // size * size
    groups, firsts = values[:whole].reshape(-1, size), np.arange(0, whole, size)
    kept = (firsts + groups.argmin(axis=1), firsts + groups.argmax(axis=1))
    return np.unique(np.concatenate([[0], *kept, np.arange(whole - 1, len(values))]))
