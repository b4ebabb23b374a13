"""A plan's report."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.subset_simulation import BetaPosterior
from amplease.host.plan import presentation as words
from amplease.host.plan.charger import presentation as charger_words
from amplease.host.plan.charger.search import ChargerPlan
from amplease.host.plan.result import Band, Plan
from amplease.host.report import page
from amplease.host.report.page import Block, Figures, Note, Plot, Table

_HEIGHT = 280
_SHADE = "#dfeafa"
_LIMITS = ("too hot", "too cold", "voltage", "state of charge")
_BAND = "The band holds all outcomes but those that the reliability leaves out."


def write_plan_report(
    path: Path, title: str, plan: Plan, charger: ChargerPlan | None = None
) -> None:
    legs, ahead, saved_s = plan.problem.legs, plan.forecast, plan.time_saved_s
    figures = {
        "Duration": f"{plan.duration_s / 60:,.1f} min",
        "Failure probability": words.probability_in_words(plan),
        "Allowed": f"{plan.problem.risk:.3g}",
        "Time saved": "no baseline" if saved_s is None else f"{saved_s:,.1f} s",
    }
    temperatures = [[leg.temperature_c[end] for leg in legs] for end in (0, 1)]
    blocks: list[Block] = [
        Figures(figures),
        *(Note(risk_budget, "warn") for risk_budget in plan.problem.cautions()),
        *map(Note, plan.problem.assumptions()),
        _current(plan, charger),
        *([_steps(plan, charger)] if charger else []),
        _banded(plan, "State of charge", "%", ahead.soc, [[leg.soc for leg in legs]], 100),
        _banded(plan, "Temperature", "°C", ahead.temperature_c, temperatures),
        _banded(plan, "Voltage", "V", ahead.voltage_v, [[leg.voltage_v for leg in legs]]),
    ]
    if plan.subset:
        blocks += [_risk(plan), _posterior(plan, plan.subset.posterior)]
    blocks.append(Table("Phases", words.PHASE_HEADINGS, words.phase_rows(plan)))
    if rows := words.uncertain_rows(plan):
        blocks.append(Table("What is uncertain", words.UNCERTAIN_HEADINGS, rows))
    page.write_report(path, title, words.headline(plan), blocks)


def _line(name: str, x: Floats, y: Any, color: str, dash: str = "solid") -> dict[str, Any]:
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": {"color": color, "dash": dash}}


def _axes(quantity: str, along: str = "Time / min", **y_axis: Any) -> dict[str, Any]:
    return {
        "xaxis": {"title": {"text": along}, "exponentformat": "e"},
        "yaxis": {"title": {"text": quantity}, "exponentformat": "e", **y_axis},
        "showlegend": True,
    }


def _steps(plan: Plan, charger: ChargerPlan) -> Table:
    caption = " ".join(charger_words.in_words(plan, charger))
    return Table("On a charger", charger_words.HEADINGS, charger_words.rows(charger), caption)


def _current(plan: Plan, charger: ChargerPlan | None) -> Plot:
    traces = [_line("plan", plan.profile.time_s / 60, plan.profile.current_a, page.BLUE)]
    if plan.rival and plan.time_saved_s:
        other = plan.rival.profile
        traces.append(_line(plan.rival.kind, other.time_s / 60, other.current_a, page.AMBER, "dot"))
    if charger:
        ran = charger.expected
        traces.append(_line("on a charger", ran.time_s / 60, ran.current_a, page.GREEN))
    caption = f"Positive current charges. {words.rival_in_words(plan)}"
    return Plot("Current", traces, _axes("Current / A", rangemode="tozero"), caption, _HEIGHT)


def _banded(
    plan: Plan, title: str, unit: str, band: Band, limits: list[list[float]], factor: float = 1
) -> Plot:
    band = Band(**{name: factor * values for name, values in vars(band).items()})
    minutes = plan.profile.time_s / 60
    edge = {"x": minutes, "mode": "lines", "line": {"width": 0}}
    traces = [
        {**edge, "y": band.low, "name": "low", "showlegend": False},
        {**edge, "y": band.high, "name": "band", "fill": "tonexty", "fillcolor": _SHADE},
        _line("mean", minutes, band.mean, page.BLUE)
        | {"customdata": band.sd, "hovertemplate": "%{y:.4g}, sd %{customdata:.2g}"},
    ]
    lowest, highest = band.low.min(), band.high.max()
    reach = (highest - lowest) / 2
    named = False
    for by_phase in limits:
        bound = np.repeat(factor * np.array(by_phase, dtype=float), plan.problem.steps + 1)
        bound[:: plan.problem.steps + 1] = np.nan  # No line from one phase's limit to the next.
        bound[(bound < lowest - reach) | (bound > highest + reach)] = np.nan
        if np.isfinite(bound).any():
            line = _line("limit", minutes, bound, page.RED, "dash")
            traces.append(line | {"showlegend": not named})
            named = True
    return Plot(title, traces, _axes(f"{title} / {unit}"), _BAND if plan.subset else "", _HEIGHT)


def _risk(plan: Plan) -> Plot:
    minutes, failed_by = plan.profile.time_s / 60, plan.failed_by
    ends, colors = minutes[[0, -1]], (page.AMBER, page.TEAL, page.PURPLE, page.GREEN)
    traces = [_line("allowed", ends, [plan.problem.risk] * 2, page.RED, "dash")]
    if plan.check.is_bound:
        traces.append(_line("upper bound", ends, [plan.failure_probability] * 2, page.BLUE))
    else:
        traces.append(_line("any limit", minutes, failed_by.sum(axis=0), page.BLUE))
    traces += [
        _line(name, minutes, row, color, "dot")
        for name, row, color in zip(_LIMITS, failed_by, colors, strict=True)
        if row.any()
    ]
    caption = f"That a limit has been passed by then. {words.check_in_words(plan)}"
    layout = _axes("Probability", rangemode="tozero")
    return Plot("Failure probability over time", traces, layout, caption, _HEIGHT)


def _posterior(plan: Plan, belief: BetaPosterior) -> Plot:
    risk = plan.problem.risk
    x = np.linspace(belief.quantile(1e-4), belief.quantile(1 - 1e-4), 200)
    logs = special.xlogy(belief.a - 1, x) + special.xlog1py(belief.b - 1, -x)
    traces = [
        _line("posterior", x, np.exp(logs - logs.max()), page.BLUE) | {"fill": "tozeroy"},
        _line("allowed", np.full(2, risk), [0, 1], page.RED, "dash"),
        _line("the check", np.full(2, plan.failure_probability), [0, 1], page.GREEN, "dot"),
    ]
    layout = _axes("Relative density", "Failure probability")
    return Plot("The polynomial's estimate", traces, layout, words.subset_in_words(plan), _HEIGHT)
