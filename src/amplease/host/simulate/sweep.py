"""Runs a scenario once for each of several values of one field."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.protocol.events import Anomaly
from amplease.sim.runners.expectation_checks import Check, check_expectations, peak_current_a
from amplease.sim.runners.result import LoadResult
from amplease.sim.runners.simulation import simulate
from amplease.sim.scenario.fields import with_values
from amplease.sim.scenario.file import Scenario

MAX_VALUES = 1000
MAX_LOAD_RUNS = 200_000  # Values times loads, all of which are kept.

_FORMS = "give NAME=FROM:TO:COUNT or NAME=A,B,C, as in load.fan.actual.current_a=0.1:0.6:11"
_SWITCHES = {"false": "0", "true": "1"}


@dataclass(frozen=True)
class Sweep:
    field: str
    values: tuple[float, ...]
    is_switch: bool

    def spell(self, value: float) -> str:
        return str(bool(value)).lower() if self.is_switch else f"{value:.12g}"


@dataclass(frozen=True)
class Point:
    value: float
    loads: dict[str, LoadResult]
    anomalies: list[Anomaly]
    peak_current_a: float
    checks: list[Check]
    document: dict[str, Any]  # What `simulate --json` would print for it.

    @property
    def outcomes(self) -> Counter[str]:
        return Counter(load.outcome for load in self.loads.values())

    @property
    def unmet(self) -> list[Check]:
        return [check for check in self.checks if not check.met]


def parse_sweep(text: str) -> Sweep:
    field, _, values = (part.strip() for part in text.rpartition("="))
    parts = values.split(":" if ":" in values else ",")
    if not field or (":" in values and len(parts) != 3):
        raise InputError(f"--sweep: {_FORMS}")
    numbers = [_number(part) for part in parts]
    count = numbers[2] if ":" in values else len(numbers)
    least = 2 if ":" in values else 1
    if count != int(count) or not least <= count <= MAX_VALUES:
        raise InputError(
            f"--sweep: the count of values must be a whole number from {least} to {MAX_VALUES}, "
            f"not {count:g}"
        )
    if ":" in values:
        shares = (index / (count - 1) for index in range(int(count)))
        numbers = [float(f"{numbers[0] * (1 - x) + numbers[1] * x:.12g}") for x in shares]
    return Sweep(field, tuple(numbers), all(part.strip().lower() in _SWITCHES for part in parts))


def swept_scenarios(path: Path, sweep: Sweep) -> list[Scenario]:
    """Every value is checked before any is run."""
    table = toml_file.read_toml(path)
    scenarios: list[Scenario] = []
    for value in sweep.values:
        try:
            edited = with_values(table, {sweep.field: value})
        except InputError as error:
            raise InputError(f"{path}: --sweep {error}") from None
        try:
            scenarios.append(toml_file.load(Scenario, path, edited))
        except InputError as error:
            raise InputError(f"{error} (with {sweep.field} = {sweep.spell(value)})") from None
        if (runs := len(scenarios[0].load) * len(sweep.values)) > MAX_LOAD_RUNS:
            raise InputError(
                f"--sweep: values times loads is {runs:,}, and the limit is {MAX_LOAD_RUNS:,}"
            )
    return scenarios


def run_sweep(
    sweep: Sweep, scenarios: list[Scenario], seed: int, progress: Callable[[float], None]
) -> list[Point]:
    """All runs share the seed. `progress` is told the simulated time of them all."""
    points, done_s = [], 0.0

    def advance_to(t_s: float) -> None:
        progress(done_s + t_s)

    for value, scenario in zip(sweep.values, scenarios, strict=True):
        result = simulate(scenario, seed, advance_to)
        done_s += scenario.duration_s
        progress(done_s)
        checks = check_expectations(scenario, result)
        document = {"value": value, **result.to_json(), "expectations": list(map(vars, checks))}
        points.append(
            Point(value, result.loads, result.anomalies, peak_current_a(result), checks, document)
        )
    return points


def _number(text: str) -> float:
    try:
        number = float(_SWITCHES.get(text.strip().lower(), text).replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f'--sweep: "{text[:40]}" is not a number; {_FORMS}')
    return number
