"""A plan as JSON and as text."""

import math
from typing import Any

import numpy as np

from amplease.host.console.terminal import print_table, say
from amplease.host.numerics.distributions import Distribution
from amplease.host.plan.charger_scenario import planned_range_c
from amplease.host.plan.result import Plan

PHASE_HEADINGS = ["Phase", "To", "Takes", "Current", "Temperature", "Voltage", "State of charge"]
UNCERTAIN_HEADINGS = ["Uncertain", "Distribution", "From"]

_LIMITS = ("too_hot", "too_cold", "voltage", "soc")


def as_json(plan: Plan) -> dict[str, Any]:
    check, subset, rival = plan.check, plan.subset, plan.rival
    return {
        "duration_s": plan.duration_s,
        "failure_probability": plan.failure_probability,
        "interval": list(check.interval),
        "is_bound": check.is_bound,
        "cov": check.cov,
        "evaluations": check.runs,
        "target": plan.problem.risk,
        "failure_by_limit": dict(zip(_LIMITS, plan.failed_by[:, -1].tolist(), strict=True)),
        "subset": subset
        and {
            "probability": subset.probability,
            "cov": subset.cov if subset.probability else None,
            "beta": [subset.posterior.a, subset.posterior.b],
            "confidence": subset.posterior.below(plan.problem.risk),
        },
        "baseline": rival
        and {
            "kind": rival.kind,
            "duration_s": rival.profile.duration_s,
            "current_a": float(np.abs(rival.profile.current_a).max()),
            "failure_probability": rival.failure_probability,
        },
        "time_saved_s": plan.time_saved_s,
        "temperature_c": planned_range_c(plan),
        "uncertain": list(plan.problem.uncertainty.distributions),
        "includes_fit_uncertainty": includes_fit_uncertainty(plan),
        "assumptions": plan.problem.assumptions(),
        "warnings": plan.problem.cautions(),
    }


def includes_fit_uncertainty(plan: Plan) -> bool:
    given = sum(map(bool, vars(plan.problem.pack.uncertainty).values()))
    return 0 < given == len(plan.problem.uncertainty.from_cell)


def show(plan: Plan) -> None:
    say((headline(plan), "bold"))
    for words in (check_in_words(plan), subset_in_words(plan), rival_in_words(plan)):
        if words:
            say(words)
    say("")
    print_table(PHASE_HEADINGS, phase_rows(plan))
    if rows := uncertain_rows(plan):
        say("")
        print_table(UNCERTAIN_HEADINGS, rows)


def headline(plan: Plan) -> str:
    takes = f"The plan takes {plan.duration_s:,.1f} s ({plan.duration_s / 60:,.1f} min)"
    if not plan.subset:
        return f"{takes} and keeps every limit. Nothing is uncertain, so it has no room for error."
    return (
        f"{takes}. Its failure probability is {probability_in_words(plan)}, "
        f"and {plan.problem.risk:.3g} is allowed."
    )


def probability_in_words(plan: Plan) -> str:
    return f"{'below ' * plan.check.is_bound}{plan.failure_probability:.3g}"


def check_in_words(plan: Plan) -> str:
    check, (low, high) = plan.check, plan.check.interval
    runs = f"Checked by {check.runs:,} runs of the full model"
    if check.cov is None:
        return f"{runs}, of which none failed." if check.is_bound else ""
    return f"{runs}: {low:.3g} to {high:.3g} at three standard errors, c.o.v. {check.cov:.2g}."


def subset_in_words(plan: Plan) -> str:
    if not (subset := plan.subset):
        return ""
    found = f"{subset.probability:.3g}, c.o.v. {subset.cov:.2g}" if subset.probability else ""
    belief = subset.posterior
    within = math.floor(1000 * min(belief.below(plan.problem.risk), 0.999)) / 1000
    return (
        f"Subset simulation on the polynomial: {found or 'no failure'}. Its posterior, "
        f"Beta({belief.a:.3g}, {belief.b:.3g}), is at least {within:.1%} within the target."
    )


def rival_in_words(plan: Plan) -> str:
    if plan.rival is None or plan.time_saved_s is None:
        return "No constant-current or CC-CV profile was found to be as reliable."
    profile = plan.rival.profile
    up_to = "up to " * (plan.rival.kind == "voltage-limited")
    rival = f"{plan.rival.kind} at {up_to}{np.abs(profile.current_a).max():.4g} A"
    if plan.time_saved_s < 0.05:
        return f"It is {rival}: no other shape was faster."
    return (
        f"It saves {plan.time_saved_s:,.1f} s ({plan.time_saved_s / profile.duration_s:.1%}) "
        f"against the fastest simple profile that is as reliable, {rival}."
    )


def phase_rows(plan: Plan) -> list[list[str]]:
    """Ranges hold for all but the outcomes that the reliability leaves out."""
    rows, points, ahead = [], plan.problem.steps + 1, plan.forecast
    for index, leg in enumerate(plan.problem.legs):
        part = slice(index * points, (index + 1) * points)
        amps = np.abs(plan.profile.current_a[part])
        rows.append(
            [
                f"{index + 1}, {'charge' if leg.sign > 0 else 'discharge'}",
                f"{leg.to_soc:.1%}",
                f"{np.ptp(plan.profile.time_s[part]):,.1f} s",
                " to ".join(dict.fromkeys(f"{each:.3g}" for each in (amps.min(), amps.max())))
                + " A",
                *(
                    words.format(band.low[part].min(), band.high[part].max())
                    for band, words in (
                        (ahead.temperature_c, "{:z.1f} to {:z.1f} °C"),
                        (ahead.voltage_v, "{:.3f} to {:.3f} V"),
                        (ahead.soc, "{:z.1%} to {:.1%}"),
                    )
                ),
            ]
        )
    return rows


def uncertain_rows(plan: Plan) -> list[list[str]]:
    uncertainty = plan.problem.uncertainty
    return [
        [name, _in_words(each), "the cell file" if name in uncertainty.from_cell else "the problem"]
        for name, each in uncertainty.distributions.items()
    ]


def _in_words(distribution: Distribution) -> str:
    numbers = ", ".join(f"{name} {value:g}" for name, value in distribution.named.items())
    return f"{distribution.kind}: {numbers}"
