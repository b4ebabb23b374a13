"""The reports of training, prediction and comparison, and the tables that they share."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.narx.comparison import Comparison, Entry
from amplease.host.narx.logs.preparation import CURRENT, REGRESSORS, SOC, VOLTAGE
from amplease.host.narx.prediction import NarxPrediction
from amplease.host.narx.training import NarxFit, TrainedNet
from amplease.host.report import page
from amplease.host.report.curves import axes, over_time, time_title
from amplease.host.report.page import Block, Figures, Note, Plot, Table, label, write_report
from amplease.host.subset.report import NAMES, projection

STAGE_HEADINGS = ("Training", "Epochs", "Ended", "Free-running RMSE", "NRMSE")
_STOPS = {"band": "error settled", "minimum": "at a minimum", "epochs": "at the limit"}
_WHOLE_HEIGHT = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
_MOST_PLOTS = 8


def stage_rows(fit: NarxFit) -> list[tuple[str, ...]]:
    return [
        (
            name,
            str(stage.epochs),
            _STOPS[stage.stop],
            f"{1e3 * stage.rmse_v:.1f} mV",
            f"{100 * stage.rmse_v / stage.model.nominal_v:.2f}%",
        )
        for name, stage in _stages(fit)
    ]


def comparison_table(found: Comparison) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    names = (f"NRMSE on {Path(log.source).name}" for log in found.validation)
    rows = [
        (
            _name(entry),
            f"{entry.points:,}",
            *map(_spread, entry.nrmse_percent.T),
            f"{entry.seconds.mean():.1f} s",
        )
        for entry in _in_order(found)
    ]
    return ("Model", "Points", *names, "Training"), rows


def write_training_report(path: Path, fit: NarxFit, subset: str, notes: Iterable[str]) -> None:
    steps = fit.steps
    figures = {
        "Steps": f"{len(steps.voltage_v):,}",
        "Rate": f"{steps.rate_hz:g} Hz",
        "Trained on": f"{len(fit.points):,}",
        "Free-running RMSE": f"{1e3 * fit.rmse_v:.1f} mV",
    }
    curves = [{"y": 1e3 * s.history_v, "name": name, "mode": "lines"} for name, s in _stages(fit)]
    layout: dict[str, Any] = {**axes("Epoch", "Root of the cost / mV"), "showlegend": True}
    layout["yaxis"] |= {"type": "log"}
    by_chance = np.random.default_rng(0).choice(len(steps.voltage_v), len(fit.points), False)
    subsets = {NAMES["random"]: by_chance} | {NAMES[subset]: fit.points}
    subsets = dict(reversed(subsets.items()))
    pairs = ((SOC, VOLTAGE), (VOLTAGE, VOLTAGE + 1), (SOC, CURRENT))
    caption = "On the logs that it learned from. Judge it on another, with narx predict."
    blocks: list[Block] = [
        Figures(figures),
        *(Note(warning, "warn") for warning in fit.warnings),
        Table("Error", STAGE_HEADINGS, stage_rows(fit), caption),
        Plot("Learning", curves, layout, "Each stage's own error, with its weight decay."),
        *(projection(steps.regressors, REGRESSORS, pair, subsets) for pair in pairs),
        *map(Note, notes),
    ]
    write_report(path, "NARX training", "A net of the battery's voltage, from its logs.", blocks)


def write_prediction_report(path: Path, found: NarxPrediction, notes: Iterable[str]) -> None:
    log, time_s = found.recording, found.recording.time_s
    figures = {"Ends": f"{found.soc[-1]:.1%} full", "Outside": f"{found.outside.mean():.1%}"}
    volts = [over_time(time_s, found.voltage_v, "Net", page.BLUE)]
    plots = []
    if found.rmse_v is not None and log.voltage_v is not None:
        figures |= {"RMSE": f"{1e3 * found.rmse_v:.1f} mV", "NRMSE": f"{found.nrmse_percent:.2f}%"}
        volts.insert(0, over_time(time_s, log.voltage_v, "Measured", page.MUTED))
        error = over_time(time_s, 1e3 * (found.voltage_v - log.voltage_v), "Error", page.RED)
        plots.append(
            Plot("Net less measured", [error], axes(time_title(time_s), "Error / mV"), "", 240)
        )
    if found.outside.any():
        volts.append(_outside(found))
    amperes = [over_time(time_s, log.current_a, "Current", page.GREEN)]
    blocks: list[Block] = [
        Figures(figures),
        *(Note(warning, "warn") for warning in found.warnings),
        Plot("Voltage", volts, axes(time_title(time_s), "Voltage / V") | {"yaxis2": _WHOLE_HEIGHT}),
        *plots,
        Plot("Current", amperes, axes(time_title(time_s), "Current / A"), "", 240),
        *map(Note, notes),
    ]
    title = f"NARX prediction of {Path(log.source).name}"
    write_report(path, title, "The net runs on its own output, from rest.", blocks)


def write_comparison_report(path: Path, found: Comparison, notes: Iterable[str]) -> None:
    caption = f"RMSE over {found.nominal_v:g} V, running free: the mean and range over the seeds."
    blocks: list[Block] = [
        Table("Error and training time", *comparison_table(found), caption),
        _errors(found),
        *(_voltages(found, n) for n in range(min(len(found.validation), _MOST_PLOTS))),
        *(Note(warning, "warn") for warning in found.warnings),
        *map(Note, notes),
    ]
    write_report(path, "Subsets compared", "Each model, on logs that it never saw.", blocks)


def _stages(fit: NarxFit) -> Iterator[tuple[str, TrainedNet]]:
    yield "One step ahead", fit.one_step
    if fit.refined:
        yield "Running free", fit.refined


def _in_order(found: Comparison) -> list[Entry]:
    return sorted(found.entries, key=lambda entry: (entry.model == "circuit", entry.refined))


def _name(entry: Entry) -> str:
    return NAMES.get(entry.model, "Circuit") + (", refined" if entry.refined else "")


def _spread(errors: Floats) -> str:
    ends = f" ({errors.min():.2f} to {errors.max():.2f})" if len(errors) > 1 else ""
    return f"{errors.mean():.2f}%{ends}"


def _outside(found: NarxPrediction) -> dict[str, Any]:
    """A shade over the plot's whole height, on an axis of its own."""
    outside = found.outside.astype(float)
    trace = over_time(found.recording.time_s, outside, "Outside the logs' region", page.AMBER)
    shade = {"mode": "none", "fill": "tozeroy", "fillcolor": "rgba(194, 123, 18, 0.15)"}
    return trace | shade | {"yaxis": "y2", "line": {"shape": "hv"}}


def _errors(found: Comparison) -> Plot:
    entries = _in_order(found)
    traces = [
        {
            "x": np.concatenate([entry.nrmse_percent[:, n] for entry in entries]),
            "y": [_name(entry) for entry in entries for _ in entry.seconds],
            "name": label(Path(log.source).name),
            "mode": "markers",
            "marker": {"size": 9, "opacity": 0.7},
        }
        for n, log in enumerate(found.validation)
    ]
    layout: dict[str, Any] = {**axes("NRMSE / %", ""), "showlegend": True}
    layout["xaxis"] |= {"rangemode": "tozero"}
    layout["yaxis"] |= {"autorange": "reversed"}
    return Plot("Each seed", traces, layout)


def _voltages(found: Comparison, n: int) -> Plot:
    log, refined = found.validation[n], any(entry.refined for entry in found.entries)
    assert log.voltage_v is not None
    shown = [e for e in _in_order(found) if e.refined == refined or e.model == "circuit"]
    traces = [over_time(log.time_s, log.voltage_v, "Measured", page.INK)] + [
        over_time(log.time_s, entry.voltage_v[n], _name(entry), colour)
        for entry, colour in zip(shown, page.SERIES, strict=False)
    ]
    layout = axes(time_title(log.time_s), "Voltage / V")
    return Plot(Path(log.source).name, traces, layout, "The first seed's nets.", 420)
