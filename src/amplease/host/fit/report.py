"""The reports of a fit and of a prediction: measured against modelled, and where the error lies."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from amplease.cell.file import Cell
from amplease.host.fit.confidence import Z_95
from amplease.host.fit.fitting import Fit
from amplease.host.fit.prediction import Prediction
from amplease.host.report import curves, page
from amplease.host.report.page import Block, Figures, Note, Plot, Table

_MOST_TESTS = 12
_BINS = 20

HEADINGS = ("Parameter", "Value", "95% interval", "Its table")


def estimate_rows(fit: Fit) -> list[tuple[str, str, str, str]]:
    """A mean hides a table's peak, so each table's range is given too."""
    cell = fit.cell
    tables = {f"r{n}_ohm": part.ohm for n, part in enumerate((cell.r0, *cell.rc))}
    tables |= {f"tau{n}_s": pair.tau_s for n, pair in enumerate(cell.rc, start=1)}
    spans = {name: f"{min(t):.3g} to {max(t):.3g}" for name, t in tables.items() if len(t) > 1}
    return [
        (name, f"{found.value:.4g}", f"{found.low:.4g} to {found.high:.4g}", spans.get(name, ""))
        for name, found in fit.estimates.items()
    ]


def verdict(fit: Fit) -> list[str]:
    """What a reader should know first."""
    if fit.left_out is None:
        return []
    played = "see the warnings" if fit.unphysical else "nothing unphysical"
    return [
        f"Error on data left out: {1e3 * fit.left_out.rmse_v:.1f} mV RMSE, on {fit.left_out.what}.",
        f"Never tested: {'; '.join(fit.untested)}.",
        f"A steady charge and discharge, played on the model: {played}.",
    ]


def cell_in_words(cell: Cell) -> list[str]:
    said, limits, middle = [f"{cell.capacity_ah:.4g} Ah"], cell.limits, np.linspace(0.2, 0.8, 61)
    if any(cell.ocv.hysteresis_v):
        gap_v = np.interp(middle, cell.ocv.soc, np.resize(cell.ocv.hysteresis_v, len(cell.ocv.soc)))
        said.append(f"hysteresis ±{1e3 * gap_v.min():.0f} to ±{1e3 * gap_v.max():.0f} mV")
    if cell.charging:
        gassing = ", falling to nothing when full" * bool(cell.charging.taper_soc)
        said.append(f"charge efficiency {cell.charging.efficiency:.1%}{gassing}")
    return [
        f"{', '.join(said)}.",
        f"Limits: {limits.voltage_v.low:.3g} to {limits.voltage_v.high:.3g} V, "
        f"{limits.max_current_a:.3g} A out and {limits.max_charge_current_a:.3g} A in. "
        "Check them against the data sheet.",
    ]


def write_fit_report(path: Path, fit: Fit) -> None:
    cell = fit.cell
    figures = {"RMSE left out": f"{1e3 * fit.left_out.rmse_v:.1f} mV"} if fit.left_out else {}
    figures |= {
        "RMSE": f"{1e3 * fit.rmse_v:.1f} mV",
        "Capacity": f"{cell.capacity_ah:.4g} Ah",
        "RC pairs": str(len(cell.rc)),
        "Tests": str(len(fit.tests)),
    }
    caption = f"At {cell.reference_c:g} °C and a small current, averaged over the charge covered."
    blocks: list[Block] = [Figures(figures), *map(Note, verdict(fit) + cell_in_words(cell))]
    blocks += [Note(warning, "warn") for warning in fit.warnings]
    worst = sorted(fit.tests, key=lambda test: -(test.rmse_v or 0.0))
    blocks += [
        _voltage(test) for test in (fit.tests if len(worst) <= _MOST_TESTS else worst)[:_MOST_TESTS]
    ]
    blocks += [_error_map(fit.tests), _resistances(cell), _ocv(cell)]
    blocks.append(Table("Parameters", HEADINGS, estimate_rows(fit), caption))
    blocks += [Note(assumption) for assumption in fit.assumptions[: 3 * _MOST_TESTS]]
    lead = (
        "The plots are of the tests that were fitted. Judge the cell on another, with cell predict."
    )
    page.write_report(path, f"Fit of {cell.name or 'a cell'}", lead, blocks)


def write_prediction_report(path: Path, name: str, prediction: Prediction) -> None:
    figures = {
        "Lowest voltage": f"{prediction.voltage_v.min():.3f} V",
        "Charge at the end": f"{prediction.soc[-1]:.1%}",
        "Warmest": f"{prediction.temperature_c.max():.1f} °C",
    }
    if prediction.rmse_v is not None:
        figures = {"RMSE": f"{1e3 * prediction.rmse_v:.1f} mV"} | figures
    blocks: list[Block] = [Figures(figures), *(Note(w, "warn") for w in prediction.warnings)]
    blocks.append(_voltage(prediction))
    if prediction.error_v is not None:
        blocks.append(_error_map([prediction]))
    time_s = prediction.recording.time_s
    for title, unit, values in (
        ("Current", "A", prediction.recording.current_a),
        ("State of charge", "%", 100 * prediction.soc),
        ("Temperature", "°C", prediction.temperature_c),
    ):
        axes = curves.axes(curves.time_title(time_s), f"{title} / {unit}")
        blocks.append(
            Plot(title, [curves.over_time(time_s, values, title, page.BLUE)], axes, height=220)
        )
    lead = f"{len(time_s):,} rows of {Path(prediction.recording.source).name}."
    page.write_report(path, f"Prediction for {name}", lead, blocks)


def _voltage(test: Prediction) -> Plot:
    time_s, title = test.recording.time_s, Path(test.recording.source).name
    traces = [curves.over_time(time_s, test.voltage_v, "modelled", page.BLUE)]
    layout = curves.axes(curves.time_title(time_s), "Voltage / V")
    if test.recording.voltage_v is None or test.error_v is None or test.rmse_v is None:
        return Plot("Voltage", traces, layout)
    traces.insert(0, curves.over_time(time_s, test.recording.voltage_v, "measured", page.AMBER))
    traces.append(curves.over_time(time_s, 1e3 * test.error_v, "error", page.RED) | {"yaxis": "y2"})
    layout["xaxis"]["anchor"], layout["yaxis"]["domain"] = "y2", [0.33, 1]
    layout["yaxis2"] = {"title": {"text": "Error / mV"}, "domain": [0, 0.27]}
    return Plot(f"{title}: {1e3 * test.rmse_v:.1f} mV RMSE", traces, layout, height=400)


def _error_map(tests: Sequence[Prediction]) -> Plot:
    soc = 100 * np.concatenate([test.soc for test in tests])
    current_a = np.concatenate([test.recording.current_a for test in tests])
    error_v = np.concatenate([test.error_v for test in tests if test.error_v is not None])
    counts, *edges = np.histogram2d(soc, current_a, _BINS)
    squares = np.histogram2d(soc, current_a, edges, weights=error_v**2)[0]
    trace = {
        "type": "heatmap",
        "x": edges[0],
        "y": edges[1],
        "z": 1e3 * np.sqrt(squares / np.where(counts, counts, np.nan)).T,
        "zmin": 0,
        "colorscale": [[0, "#e8f0fb"], [0.35, "#f0c274"], [1, page.RED]],
        "colorbar": {"title": {"text": "mV"}, "thickness": 12, "outlinewidth": 0},
        "hoverongaps": False,
        "hovertemplate": "%{x:.0f}%, %{y:.3g} A: %{z:.1f} mV<extra></extra>",
    }
    axes = curves.axes("State of charge / %", "Current / A")
    caption = "RMSE in each box. Where it is blank, there are no data."
    return Plot("Error over state of charge and current", [trace], axes, caption)


def _resistances(cell: Cell) -> Plot:
    traces: list[dict[str, Any]] = []
    for number, part in enumerate((cell.r0, *cell.rc)):
        soc = 100 * np.array(part.soc if len(part.soc) > 1 else (0.0, 1.0))
        milliohm = 1e3 * np.broadcast_to(part.ohm, soc.shape)
        factor = np.exp(Z_95 * np.array(part.ohm_sd))
        colour = page.SERIES[number % len(page.SERIES)]
        shared = {"mode": "lines", "legendgroup": str(number), "name": f"r{number}"}
        band = {"fill": "toself", "fillcolor": colour, "opacity": 0.15, "line": {"width": 0}}
        band |= {"showlegend": False, "hoverinfo": "skip", "x": np.r_[soc, soc[::-1]]}
        traces.append(shared | band | {"y": np.r_[milliohm * factor, (milliohm / factor)[::-1]]})
        traces.append(shared | {"x": soc, "y": milliohm, "line": {"color": colour}})
    axes = curves.axes("State of charge / %", "Resistance / mΩ")
    ohms = [ohm for part in (cell.r0, *cell.rc) for ohm in part.ohm]
    shown = np.log10(
        [1e3 * min(ohms) / 3, 1e3 * max(ohms) * 3]
    )  # A vague pair's band is far wider.
    axes["yaxis"] |= {"type": "log", "dtick": 1 if np.ptp(shown) > 2 else "D2", "range": shown}
    return Plot("Resistances", traces, axes, f"At {cell.reference_c:g} °C, with 95% intervals.")


def _ocv(cell: Cell) -> Plot:
    soc, volts = 100 * np.array(cell.ocv.soc), np.array(cell.ocv.voltage_v)
    traces = [{"x": soc, "y": volts, "mode": "lines", "name": "OCV"}]
    if any(gap_v := np.array(cell.ocv.hysteresis_v)):
        traces += [
            {
                "x": soc,
                "y": volts + side * gap_v,
                "mode": "lines",
                "name": name,
                "line": {"width": 1},
            }
            for side, name in ((1, "after a charge"), (-1, "after a discharge"))
        ]
    return Plot("Open-circuit voltage", traces, curves.axes("State of charge / %", "Voltage / V"))
