"""A recording as a scenario's tables."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from amplease.base.json_form import Json
from amplease.base.ranges import Range
from amplease.base.schema import structure
from amplease.bms_node.drivers.ltc4150 import CounterSettings
from amplease.bms_node.leasing.active_grant import monitor
from amplease.bms_node.scheduling.plan import Plan
from amplease.bms_node.settings import DetectorSettings
from amplease.host.recording.runs import Run
from amplease.host.recording.segments import Segment, segments_of
from amplease.protocol.messages import (
    ANY_TEMPERATURE,
    MAX_NAME_BYTES,
    MAX_STEPS,
    MIN_DURATION_S,
    UNLIMITED,
    Step,
)
from amplease.sim.scenario.file import MAX_NODES

Table = Json


def scenario_table(settings: Table, runs: Sequence[Run], window: Range) -> Table:
    """`window` is the recorded time, on the BMS's clock."""
    counter, detector = settings.get("counter", {}), settings.get("detector", {})
    # The BMS allowed for how well each LMS knew its clock, so replay must too.
    spread_s = max((run.request.spread_s for run in runs), default=0.0)
    switching_s = min(10.0, structure(DetectorSettings, detector).switching_s + spread_s / 2)
    modes_v = [mode["voltage_v"] for mode in settings["battery"].get("mode", ())]
    loads = [
        table
        for run in runs
        for table in _tables(run, segments_of(run, window, switching_s), window, modes_v)
    ]
    loads.sort(key=lambda load: load["release_s"])
    _tell_apart(loads)
    return {
        "duration_s": math.ceil((window.high - window.low) * 1000) / 1000,
        **settings,
        # A scenario's counter would otherwise be linear without limit.
        "counter": {**counter, "max_a": structure(CounterSettings, counter).range_a},
        "detector": {**detector, "switching_s": round(switching_s, 4)},
        "load": loads,
    }


def _tables(
    run: Run, segments: list[Segment], window: Range, modes_v: list[float]
) -> Iterator[Table]:
    request, supply_v = run.request, run.grant.voltage_v
    low_v, high_v = request.voltage_v
    if sum(low_v <= mode_v <= high_v for mode_v in modes_v) > 1:
        low_v = high_v = supply_v  # Replay would take the first mode that suits.
    for segment in segments:
        steps = _steps(run, segment)
        directions = [
            direction
            for direction in (1, -1)
            if any(_part(s.current_a, direction).high for s in steps)
        ]
        for direction in directions or [1]:  # A table has one direction, so a profile may need two.
            parts = [Step(step.duration_s, _part(step.current_a, direction)) for step in steps]
            table: Table = {
                "name": run.name,
                "node": run.grant.node,
                "token": request.token,
                "voltage_v": [low_v, high_v],
                "current_a": _short(parts[-1].current_a),
                "release_s": round(segment.from_s - window.low, 4),
                "duration_s": round(segment.to_s - segment.from_s, 4),
                **_shape(parts[:-1]),
            }
            most_w = high_v * max(step.current_a.high for step in parts)
            least_w = 0.0 if segment.unconfirmed else min(request.power_w.low, most_w)
            energy_j = _energy_j(run, segment, window, alone=len(segments) == len(directions) == 1)
            for key, value, default in (
                ("charger", direction < 0, False),
                ("steady", request.steady, True),
                ("priority", request.priority, 0),
                ("power_w", Range(least_w, request.power_w.high), UNLIMITED),
                ("energy_j", energy_j, UNLIMITED),
                ("temperature_c", request.temperature_c, ANY_TEMPERATURE),
            ):
                if value != default:
                    table[key] = _short(value) if isinstance(value, Range) else value
            if segment.cycle:
                table["duty"] = dict(zip(("period_s", "on_s"), _short(segment.cycle), strict=True))
            yield table


def _steps(run: Run, segment: Segment) -> list[Step]:
    """What is left of the shape. The last step lasts to the end."""
    steps = [*run.request.steps, Step(math.inf, run.request.current_a)]
    if segment.unconfirmed:
        return [Step(math.inf, _hull([Range(0.0, 0.0), *(step.current_a for step in steps)]))]
    left, elapsed_s = [], segment.elapsed_s
    for step in steps:
        if step.duration_s > elapsed_s:
            left.append(Step(max(step.duration_s - elapsed_s, MIN_DURATION_S), step.current_a))
        elapsed_s = max(0.0, elapsed_s - step.duration_s)
    while len(left) > 1 and left[-2].current_a == left[-1].current_a:
        del left[-2]
    return left


def _shape(steps: list[Step]) -> Table:
    """`shape` holds one step fewer than a request does, and `inrush` holds the other."""
    table: Table = {}
    if len(steps) == MAX_STEPS:
        first, second, *rest = steps
        if first.current_a.low == 0 and first.current_a.high >= second.current_a.high:
            table["inrush"] = {"current_a": first.current_a.high, "duration_s": first.duration_s}
            steps = steps[1:]
        else:
            both_a = _hull([first.current_a, second.current_a])
            steps = [Step(first.duration_s + second.duration_s, both_a), *rest]
    if steps:
        table["shape"] = [
            {"current_a": _short(step.current_a), "duration_s": round(step.duration_s, 6)}
            for step in steps
        ]
    return table


def _is_whole(run: Run, segment: Segment, window: Range) -> bool:
    """Only a run that was seen from start to finish owes its least energy."""
    grant, (first_s, _), (_, last_s) = run.grant, run.spans[0], run.spans[-1]
    # By length, since a grant may have been moved. The BMS too allows for a second.
    finished = last_s - first_s > grant.end_s - grant.start_s - 1
    seen = first_s >= window.low - 0.1 and last_s <= window.high and not segment.unconfirmed
    return run.completed and finished and seen and not run.request.running


def _energy_j(run: Run, segment: Segment, window: Range, *, alone: bool) -> Range:
    """`alone`: this table is the whole run."""
    request, grant = run.request, run.grant
    whole = alone and _is_whole(run, segment, window)
    share = grant.duty * min(1.0, (grant.end_s - grant.start_s) / request.duration_s)
    energy_j = Range(share * request.energy_j.low if whole else 0.0, request.energy_j.high)
    if run.overspent and alone and not segment.elapsed_s:
        # Cut short, its range may say no more than its current does, and would not be metered.
        plan = Plan(segment.from_s, segment.to_s, grant.voltage_v, *(segment.cycle or (0.0, 0.0)))
        if monitor(replace(request, energy_j=energy_j), plan, 0, 1.0).meter is None:
            return Range(energy_j.high, energy_j.high)
    return energy_j


def _tell_apart(loads: list[Table]) -> None:
    """Names and tokens must be unique in a scenario. `run_of` keeps the name for the verdicts."""
    taken = {load["name"] for load in loads}
    counts: Counter[str] = Counter()
    tokens = set()
    one_node = len({load["node"] for load in loads}) > MAX_NODES
    for load in loads:
        name = load["name"]
        counts[name] += 1
        if counts[name] > 1:
            while (numbered := _numbered(name, counts[name])) in taken:
                counts[name] += 1
            taken.add(numbered)
            load["name"], load["run_of"] = numbered, name
        if one_node:
            del load["node"]
        if (token := (load.get("node"), load["token"])) in tokens:
            del load["token"]
        tokens.add(token)


def _numbered(name: str, number: int) -> str:
    suffix = f" #{number}"
    return name.encode()[: MAX_NAME_BYTES - len(suffix)].decode(errors="ignore") + suffix


def _part(current_a: Range, direction: int) -> Range:
    """The share of a range that flows in one direction."""
    return Range(*sorted(max(0.0, direction * end) for end in current_a))


def _hull(ranges: list[Range]) -> Range:
    return Range(min(low for low, _ in ranges), max(high for _, high in ranges))


def _short(values: Sequence[float]) -> list[float]:
    return [float(f"{value:.9g}") for value in values]
