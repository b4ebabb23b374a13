"""An estimate as JSON, as text and as a report."""

from pathlib import Path
from typing import Any

import numpy as np

from amplease.host.console.terminal import print_table, say
from amplease.host.numerics.distributions import Floats
from amplease.host.probability.estimate import Estimate
from amplease.host.report import page
from amplease.host.report.page import Block, Figures, Note, Plot, Table
from amplease.host.search.findings import Findings
from amplease.host.search.report import criticality_maps, curve_steps
from amplease.host.search.summary import broken_in_words, span_in_words

_ENOUGH_FAILURES = 30
_HEADINGS = ["Parameter", "Median of the failures", "9 in 10 of them"]


def as_json(estimate: Estimate, findings: Findings) -> dict[str, Any]:
    return {
        "probability": estimate.probability,
        "interval": list(estimate.interval),
        "evaluations": estimate.evaluations,
        "is_bound": estimate.is_bound,
        "cov": estimate.cov,
        "effective_failures": estimate.effective_failures,
        "critical": len(findings.critical),
        "broken": {status: len(runs) for status, runs in findings.broken.items()},
        "resumed": findings.resumed,
        "warnings": _cautions(estimate, findings),
    }


def show(estimate: Estimate, findings: Findings) -> None:
    say((_headline(estimate), "bold"))
    if not estimate.is_bound:
        say("")
        print_table(_HEADINGS, _where(estimate, findings))
    for words in _cautions(estimate, findings):
        say((words, "yellow"))


def write_probability_report(
    path: Path, title: str, estimate: Estimate, findings: Findings
) -> None:
    low, high = estimate.interval
    figures = {
        "Probability": f"{'below ' * estimate.is_bound}{estimate.probability:.3g}",
        "95% from": f"{low:.3g}",
        "95% to": f"{high:.3g}",
        "Runs": f"{estimate.evaluations:,}",
    }
    blocks: list[Block] = [Figures(figures)]
    blocks += [Note(w, "warn") for w in _cautions(estimate, findings) + broken_in_words(findings)]
    if not estimate.is_bound:
        where = Table("Where it fails", _HEADINGS, _where(estimate, findings))
        blocks += [_convergence(estimate, findings), where]
    page.write_report(path, title, _headline(estimate), [*blocks, *criticality_maps(findings)])


def _headline(estimate: Estimate) -> str:
    (low, high), runs = estimate.interval, f"{estimate.evaluations:,} runs"
    if estimate.is_bound:
        return f"The probability of failure is below {high:.2g}, with 95% confidence, from {runs}."
    return (
        f"The probability of failure is {estimate.probability:.3g} "
        f"(95%: {low:.3g} to {high:.3g}), from {runs}."
    )


def _cautions(estimate: Estimate, findings: Findings) -> list[str]:
    cautions = []
    if estimate.is_bound and len(findings.critical):
        cautions.append("Failures exist, but were too rare to weigh. Give it a larger --budget.")
    elif estimate.is_bound:
        cautions.append("No run failed, so this is a bound. It may be far above the truth.")
    elif estimate.effective_failures < _ENOUGH_FAILURES:
        cautions.append(
            "Few failures carry the estimate, so it is rough. Give it a larger --budget."
        )
    if estimate.broken_probability:
        cautions.append(
            f"A run gives no value with probability {estimate.broken_probability:.2g}. "
            "Only the interval's upper end counts those as failures."
        )
    return cautions


def _failing_weights(estimate: Estimate, findings: Findings) -> Floats:
    failed = findings.values[-len(estimate.weights) :] >= findings.spec.model.threshold
    return np.asarray(estimate.weights * failed)


def _where(estimate: Estimate, findings: Findings) -> list[list[str]]:
    weights = _failing_weights(estimate, findings)
    low, middle, high = np.quantile(
        findings.rows[-len(weights) :], [0.05, 0.5, 0.95], 0, weights=weights, method="inverted_cdf"
    )
    return [
        [name, f"{middle[index]:.5g}", span_in_words(low[index], high[index])]
        for index, name in enumerate(findings.spec.model.names)
    ]


def _convergence(estimate: Estimate, findings: Findings) -> Plot:
    terms = _failing_weights(estimate, findings) * len(estimate.weights)
    counts = curve_steps(len(terms))
    counts = counts[len(counts) // 25 :]
    mean, square = (np.cumsum(terms**power)[counts - 1] / counts for power in (1, 2))
    error = 1.96 * np.sqrt(np.maximum(square - mean**2, 0) / counts)
    along = {"x": counts + estimate.evaluations - len(terms), "mode": "lines"}
    edge = {**along, "line": {"width": 0}, "hoverinfo": "skip"}
    traces: list[dict[str, Any]] = [
        {**edge, "y": np.maximum(mean - error, 0), "showlegend": False},
        {
            **edge,
            "y": mean + error,
            "name": "its scatter",
            "fill": "tonexty",
            "fillcolor": "#dfeafa",
        },
        {**along, "y": mean, "name": "estimate", "line": {"color": page.BLUE}},
        {
            "x": [estimate.evaluations] * 2,
            "y": estimate.interval,
            "name": "95% interval",
            "mode": "lines+markers",
            "line": {"color": page.INK},
        },
    ]
    layout = {
        "xaxis": {"title": {"text": "Runs"}},
        "yaxis": {"title": {"text": "Probability"}, "exponentformat": "e", "rangemode": "tozero"},
    }
    caption = "The earlier runs only looked for failures. Late, large jumps call for more budget."
    return Plot("The estimate against budget", traces, layout, caption, 300)
