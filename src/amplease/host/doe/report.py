"""The reports of a design, of a comparison and of a training."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.doe.comparison import Comparison, Score
from amplease.host.doe.designs import METHODS, Design
from amplease.host.doe.learning.agent import Agent
from amplease.host.report import curves, page
from amplease.host.report.page import Block, Figures, Note, Plot, Table
from amplease.host.report.thinning import thin

HEADINGS = ("Method", "Hours", "Mean error", "Over the cells", "Worst error")

_COLOURS = dict(zip(METHODS, page.SERIES, strict=False))
_BINS = 24
_SPECTRUM_POINTS = 2**19


def score_rows(comparison: Comparison) -> list[tuple[str, ...]]:
    return [
        (
            score.method,
            f"{score.hours:g}",
            f"{1e3 * score.mean_error_v.mean():.2f} mV",
            f"{1e3 * score.mean_error_v.min():.2f} to {1e3 * score.mean_error_v.max():.2f} mV",
            f"{1e3 * score.worst_error_v.max():.1f} mV",
        )
        for score in comparison.scores
    ]


def score_warnings(comparison: Comparison) -> list[str]:
    """Each is said once, with the designs that it is about."""
    about: dict[str, list[str]] = {}
    for score in comparison.scores:
        for warning in score.warnings:
            about.setdefault(warning, []).append(_name(score))
    every = len(comparison.scores)
    return [
        warning if len(names) == every else f"{'; '.join(names)}: {warning}"
        for warning, names in about.items()
    ]


def write_design_report(path: Path, name: str, design: Design) -> None:
    run = design.expected
    figures = {
        "Length": f"{design.hours:.3g} h",
        "Steps": f"{len(design.steps.current_a):,}",
        "Lowest charge": f"{run.soc_range[0]:.0%}",
        "Warmest": f"{run.temperature_range_c[1]:.1f} °C",
    }
    blocks: list[Block] = [Figures(figures), *(Note(w, "warn") for w in design.warnings)]
    for title, unit, values in (*_quantities(design), ("Temperature", "°C", run.temperature_c)):
        rows = thin(values.tolist())
        trace = {"x": run.time_s[rows] / 3600, "y": values[rows], "line": {"width": 1}}
        blocks.append(
            Plot(title, [trace], curves.axes("Time / h", f"{title} / {unit}"), height=240)
        )
    blocks += _histograms([design])
    lead = (
        f"The {design.method} method, from full and rested at {design.ambient_c:g} °C. "
        "The voltage and temperature are those that the cell file predicts."
    )
    page.write_report(path, f"A test of {name}", lead, blocks)


def write_comparison_report(path: Path, name: str, comparison: Comparison) -> None:
    scores = comparison.scores
    best = min(scores, key=lambda score: score.mean_error_v.mean())
    figures = {
        "Least mean error": f"{1e3 * best.mean_error_v.mean():.2f} mV",
        "By": _name(best),
        "Cells": str(len(best.mean_error_v)),
        "Noise": f"{1e3 * comparison.noise_v:g} mV",
    }
    longest = list({s.method: s for s in sorted(scores, key=lambda s: s.hours)}.values())
    caption = "The worst error is the largest at any moment, on any cell."
    blocks: list[Block] = [
        Figures(figures),
        *(Note(warning, "warn") for warning in score_warnings(comparison)),
        _by_hours(scores, "Mean", [score.mean_error_v for score in scores]),
        _by_hours(scores, "Worst", [score.worst_error_v for score in scores]),
        Table("Scores", HEADINGS, score_rows(comparison), caption),
        *_histograms([score.example for score in longest]),
        *_error_maps(comparison, longest),
        *(Note(assumption) for assumption in comparison.cycle.assumptions),
    ]
    lead = (
        "Each design ran on simulated 3-RC cells. A 2-RC model was fitted to each log, and scored "
        f"on {Path(comparison.cycle.name).name}, repeated from 95% down to 10% charge."
    )
    page.write_report(path, f"Test designs for {name}", lead, blocks)


def write_training_report(path: Path, agent: Agent) -> None:
    history = agent.history
    figures = {
        "Reward": f"{max(history.rewards):.1f}",
        "Untrained": f"{history.rewards[0]:.1f}",
        "Updates": f"{history.updates[-1]:,}",
    }
    trace = {"x": history.updates, "y": history.rewards, "mode": "lines+markers"}
    caption = "On cells that it does not train on. The agent kept is that of the highest point."
    curve = Plot("Learning curve", [trace], curves.axes("Updates", "Reward"), caption)
    page.write_report(path, "Training of the agent", history.command, [Figures(figures), curve])


def _by_hours(scores: Sequence[Score], which: str, errors_v: Sequence[Floats]) -> Plot:
    traces = []
    for method in dict.fromkeys(score.method for score in scores):
        own = sorted((s.hours, n) for n, s in enumerate(scores) if s.method == method)
        millivolts = 1e3 * np.array([errors_v[n] for _, n in own])
        middle = millivolts.mean(axis=1)
        bars = {"array": millivolts.max(axis=1) - middle, "thickness": 1}
        bars["arrayminus"] = middle - millivolts.min(axis=1)
        line = {"mode": "lines+markers", "name": method, "line": {"color": _COLOURS[method]}}
        traces.append(line | {"x": [hours for hours, _ in own], "y": middle, "error_y": bars})
    axes = curves.axes("Length of the test / h", f"{which} error / mV")
    axes["xaxis"] |= {"type": "log", "tickvals": sorted({score.hours for score in scores})}
    axes["yaxis"]["rangemode"] = "tozero"
    caption = (
        f"Each cell's {which.lower()} error: their average, and bars from the least to the most."
    )
    return Plot(f"{which} error against hours", traces, axes, caption)


def _histograms(designs: Sequence[Design]) -> list[Plot]:
    plots = []
    for same in zip(*map(_quantities, designs), strict=True):
        (title, unit, _), traces = same[0], []
        edges = np.histogram_bin_edges(np.concatenate([values for *_, values in same]), _BINS)
        for design, (*_, values) in zip(designs, same, strict=True):
            spans = 100 * np.diff(design.time_s) / design.time_s[-1]
            shares = np.histogram((values[1:] + values[:-1]) / 2, edges, weights=spans)[0]
            line = {"shape": "hv", "color": _COLOURS[design.method]}
            name = f"{design.method}, {design.hours:.3g} h"
            trace = {"x": edges, "y": [*shares, shares[-1]], "mode": "lines"}
            traces.append(trace | {"name": name, "line": line})
        axes = curves.axes(f"{title} / {unit}", "Share of the time / %")
        axes["yaxis"]["rangemode"] = "tozero"
        plots.append(Plot(f"Time at each {title.lower()}", traces, axes, height=280))
    return [*plots, _bands(designs)]


def _bands(designs: Sequence[Design]) -> Plot:
    traces = []
    for design in designs:
        even_s, step_s = np.linspace(0, design.time_s[-1], _SPECTRUM_POINTS, retstep=True)
        power = abs(np.fft.rfft(np.interp(even_s, design.time_s, design.current_a))[1:]) ** 2
        octaves = np.floor(np.log2(np.fft.rfftfreq(len(even_s), step_s)[1:])).astype(int)
        shares = 100 * np.bincount(octaves - octaves[0], power) / power.sum()
        trace = {"x": 2 ** (octaves[0] + 0.5 + np.arange(len(shares))), "y": shares}
        line = {"shape": "hvh", "color": _COLOURS[design.method]}
        name = f"{design.method}, {design.hours:.3g} h"
        traces.append(trace | {"mode": "lines", "name": name, "line": line})
    axes = curves.axes("Frequency / Hz", "Share of the variance / %")
    axes["xaxis"] |= {"type": "log", "exponentformat": "power", "dtick": 1}
    return Plot("Current in each frequency band", traces, axes, "Each band is an octave.", 280)


def _error_maps(comparison: Comparison, scores: Sequence[Score]) -> list[Plot]:
    shared = {
        "type": "heatmap",
        "x": 100 * comparison.soc_edges,
        "y": comparison.current_edges_a,
        "zmin": 0,
        "zmax": 1e3 * np.nanpercentile([score.error_map_v for score in scores], 98),
        "colorscale": [[0, "#e8f0fb"], [0.35, "#f0c274"], [1, page.RED]],
        "colorbar": {"title": {"text": "mV"}, "thickness": 12, "outlinewidth": 0},
        "hoverongaps": False,
        "hovertemplate": "%{x:.0f}%, %{y:.3g} A: %{z:.1f} mV<extra></extra>",
    }
    return [
        Plot(
            f"Error over state of charge and current: {_name(score)}",
            [shared | {"z": 1e3 * score.error_map_v.T}],
            curves.axes("State of charge / %", "Current / A"),
            "The mean absolute error in each box, over all the cells. The top 2% share a colour.",
            height=280,
        )
        for score in scores
    ]


def _quantities(design: Design) -> list[tuple[str, str, Floats]]:
    run = design.expected
    return [
        ("Current", "A", run.current_a),
        ("Voltage", "V", run.voltage_v),
        ("State of charge", "%", 100 * run.soc),
    ]


def _name(score: Score) -> str:
    return f"{score.method}, {score.hours:g} h"
