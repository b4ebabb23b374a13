"""A scenario in which a charger leases a plan from the BMS."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from amplease.bms_node.drivers.ltc4150 import CounterSettings
from amplease.bms_node.settings import DetectorSettings
from amplease.cell.file import BUILTIN
from amplease.host.plan.result import Plan

_RELEASE_S = 5.0
_AFTERWARDS_S = 10.0
_COUNTER_HEADROOM = 1.25
_THERMOMETER_ERROR_C = 0.5  # A DS18B20's, as is the next.
_THERMOMETER_STEP_C = 0.0625


def scenario_for(plan: Plan, profile: Path, folder: Path) -> dict[str, Any]:
    """The tables of a scenario file that lies in `folder`."""
    problem, uncertainty = plan.problem, plan.problem.uncertainty
    median = uncertainty.conditions(uncertainty.values(uncertainty.median))
    battery = _battery(plan, float(median["capacity_scale"][0]), folder)
    ambient_c, start_c = float(median["ambient_c"][0]), problem.start.temperature_c
    # The usual board counts up to 1 A. Its resistor is scaled to the plan, and its offset with it.
    peak_a = max(float(np.abs(plan.profile.current_a).max()), battery["max_current_a"] / 1000)
    factor = max(_COUNTER_HEADROOM * peak_a / CounterSettings().range_a, 0.001)
    counter = CounterSettings(sense_ohm=float(f"{CounterSettings.sense_ohm / factor:.2g}"))
    load = {
        "name": "charger" if any(leg.sign > 0 for leg in problem.legs) else "discharger",
        "voltage_v": [0.0, 2 * problem.pack.voltage_v],
        "release_s": _RELEASE_S,
        "profile": _relative(profile, folder),
        "temperature_c": planned_range_c(plan),
        "expect": {"outcome": "completed"},
    }
    return {
        "duration_s": math.ceil(_RELEASE_S + plan.duration_s + _AFTERWARDS_S),
        "battery": battery,
        "counter": {"sense_ohm": counter.sense_ohm, "max_a": float(f"{counter.range_a:.3g}")},
        "detector": {"offset_a": float(f"{DetectorSettings.offset_a * factor:.2g}")},
        "sensors": {"thermometer": True},
        "hardware": {"ambient_c": ambient_c, "start_c": ambient_c if start_c is None else start_c},
        "load": [load],
    }


def planned_range_c(plan: Plan) -> list[float]:
    """The plan's band and a thermometer's error, within the limits.

    With no thermal model the plan cannot say how warm the cell gets, so the limits are the range.
    """
    band, (low_c, high_c) = plan.forecast.temperature_c, _trips_c(plan, (-1, 1))
    if plan.problem.pack.thermal is None:
        return [low_c, high_c]
    coldest_c = math.floor(10 * (band.low.min() - _THERMOMETER_ERROR_C)) / 10
    hottest_c = math.ceil(10 * (band.high.max() + _THERMOMETER_ERROR_C)) / 10
    return [max(coldest_c, low_c), min(hottest_c, high_c)]


def _trips_c(plan: Plan, signs: tuple[int, ...]) -> list[float]:
    """The limits. A plan that runs along one would read as on it, so that one is a step wider."""
    lows, highs = zip(*(x.temperature_c for x in plan.problem.legs if x.sign in signs), strict=True)
    mean_c, step_c = plan.forecast.temperature_c.mean, _THERMOMETER_STEP_C
    return [
        min(lows) - step_c * bool(mean_c.min() < min(lows) + step_c),
        max(highs) + step_c * bool(mean_c.max() > max(highs) - step_c),
    ]


def _battery(plan: Plan, capacity_scale: float, folder: Path) -> dict[str, Any]:
    problem, limits = plan.problem, plan.problem.pack.limits
    name = problem.cell.name.strip().lower()
    most_a = {
        sign: max((leg.max_current_a for leg in problem.legs if leg.sign == sign), default=0.0)
        for sign in (-1, 1)
    }
    battery = {
        "cell": name if name.startswith(BUILTIN) else _relative(problem.cell, folder),
        "series": problem.series,
        "parallel": problem.parallel,
        "beyond_tested": problem.beyond_tested or None,
        "soc": problem.start.soc,
        "capacity_mah": float(f"{1000 * problem.pack.capacity_ah * capacity_scale:.9g}"),
        "max_current_a": max(most_a[-1], limits.max_current_a),
        "max_charge_current_a": max(most_a[1], limits.max_charge_current_a),
        "temperature_c": _trips_c(plan, (-1, 1)),
        "charge_temperature_c": _trips_c(plan, (1,)) if most_a[1] else None,
    }
    return {key: value for key, value in battery.items() if value is not None}


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
