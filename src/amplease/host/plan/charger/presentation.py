"""A charger's programme as JSON, as a table and in words."""

from typing import Any

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.plan.charger.search import ChargerPlan
from amplease.host.plan.result import Plan

HEADINGS = ["Step", "Current", "Voltage limit", "Until"]


def columns(charger: ChargerPlan) -> dict[str, Floats]:
    """A step ends at `until_s` or at `until_ah`, whichever is first. Both count from the start."""
    programme, count = charger.programme, len(charger.programme.current_a)
    return {
        "current_a": programme.current_a,
        "voltage_v": np.full(count, programme.voltage_v),
        "until_s": np.append(programme.duration_s[:-1].cumsum(), np.floor(charger.timer_s)),
        "until_ah": np.full(count, float(f"{programme.charge_c / 3600:.7g}")),
    }


def as_json(plan: Plan, charger: ChargerPlan) -> dict[str, Any]:
    table = columns(charger)
    rows = np.column_stack(list(table.values())).tolist()
    return {
        "steps": [dict(zip(table, row, strict=True)) for row in rows],
        "duration_s": charger.duration_s,
        "time_lost_s": charger.duration_s - plan.duration_s,
        "slowest_s": charger.slowest_s,
        "least_ah": charger.least_c / 3600,
        "constant_voltage_from_s": charger.held_from_s,
        "end_current_a": float(charger.expected.current_a[-1]),
        "failure_probability": charger.check.probability,
        "interval": list(charger.check.interval),
        "is_bound": charger.check.is_bound,
    }


def rows(charger: ChargerPlan) -> list[list[str]]:
    table = columns(charger)
    ends = [f"{end_s:,.0f} s" for end_s in table["until_s"]]
    ends[-1] = f"{table['until_ah'][-1]:.4g} Ah are in, or {ends[-1]}"
    volts = f"{charger.programme.voltage_v:g} V"
    return [[str(n + 1), f"{table['current_a'][n]:g} A", volts, end] for n, end in enumerate(ends)]


def in_words(plan: Plan, charger: ChargerPlan) -> list[str]:
    lost_s, check = charger.duration_s - plan.duration_s, charger.check
    said = [
        f"On a charger the median cell takes {charger.duration_s:,.1f} s, which is "
        f"{abs(lost_s):,.1f} s ({abs(lost_s) / plan.duration_s:.1%}) "
        f"{'less' if lost_s < -0.05 else 'more'} than the plan."
    ]
    if charger.held_from_s is not None:
        said.append(
            f"It holds {charger.programme.voltage_v:g} V from {charger.held_from_s:,.0f} s, and "
            f"ends at {charger.expected.current_a[-1]:.3g} A."
        )
    if charger.slowest_s > 1.01 * charger.duration_s:
        said.append(f"The slowest outcome takes {charger.slowest_s:,.0f} s.")
    if charger.least_c < 0.999 * charger.programme.charge_c:
        said.append(f"The timer ends some with as little as {charger.least_c / 3600:.4g} Ah in.")
    if plan.subset:
        said.append(
            f"Its own failure probability is {'below ' * check.is_bound}{check.probability:.3g}, "
            f"by {check.runs:,} runs."
        )
    full = plan.problem.pack.full_charge
    if full and full.float_v:
        said.append(f"Once full, the battery may float at {full.float_v:.4g} V.")
    return said
