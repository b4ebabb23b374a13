"""The traditional plan: pulse tests, drive cycles and constant-current rates, with long rests.

Given less than its week, it keeps the tests that matter most and shortens the rests.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from amplease.host.doe.drive_cycle import synthetic_cycle
from amplease.host.doe.limit_guard import LOWEST_SOC, Guard
from amplease.host.doe.methods.inputs import DesignInputs, Progress
from amplease.host.doe.random_streams import Stream, generator
from amplease.host.doe.steps import Steps, joined, whole_steps

WEEK_HOURS = 170.0
_REST_S = 3600.0
_MOST_WORK = 0.75  # Of the time.
_EMPTY, _FULL = LOWEST_SOC + 0.005, 0.99
_PULSE_SETS = 19
_PULSE_LEVELS = (1 / 3, 2 / 3, 1.0)
_CRUISES_MPS = ((15.0, 33.0), (6.0, 22.0))  # A motorway, and a town.
_TAPER = 1.25  # Near a voltage limit the guard lowers the current, which takes longer.


@dataclass(frozen=True)
class _Phase:
    """The steps once, or over and over until the cell is at `to_soc`. Then a rest."""

    steps: Steps
    work_s: float
    to_soc: float | None = None
    rest_s: float = _REST_S


@dataclass(frozen=True)
class _Test:
    """From full to empty."""

    phases: list[_Phase]
    recharge_a: float = math.inf


def traditional_plan(terms: DesignInputs, rng: np.random.Generator, progress: Progress) -> Steps:
    """The same for every seed."""
    guard = terms.guard()
    phases = _chosen(terms, guard)
    work_s, rest_s = np.array([(phase.work_s, phase.rest_s) for phase in phases]).T
    rest_s *= max(0.0, terms.duration_s - work_s.sum()) / rest_s.sum()
    ends_s = np.cumsum(work_s + rest_s)
    ends_s *= terms.duration_s / ends_s[-1]
    played: list[tuple[int, float]] = []  # Each length is a count of shortest steps.
    now = 0
    for phase, end_s, resting_s in zip(phases, ends_s, rest_s, strict=True):
        end = whole_steps(end_s, terms.shortest_s)
        work = _worked(
            guard, phase, whole_steps(end_s - resting_s / 2, terms.shortest_s) - now, terms
        )
        if rest := end - now - sum(length for length, _ in work):
            work.append((rest, float(guard.hold(0.0, rest * terms.shortest_s)[0])))
        played, now = played + work, end
        progress(end_s / terms.duration_s)
    lengths, current_a = np.array(played).T
    return joined(lengths * terms.shortest_s, current_a)


def _worked(guard: Guard, phase: _Phase, left: int, terms: DesignInputs) -> list[tuple[int, float]]:
    steps, played = phase.steps, list[tuple[int, float]]()
    rising = steps.duration_s @ steps.current_a > 0
    while left > 0:
        if phase.to_soc is None:
            if len(played) == len(steps.current_a):
                break
        elif (guard.soc[0] >= phase.to_soc) == rising:
            break
        n = len(played) % len(steps.current_a)
        length = min(left, max(1, round(steps.duration_s[n] / terms.shortest_s)))
        played.append((length, float(guard.hold(steps.current_a[n], length * terms.shortest_s)[0])))
        left -= length
    return played


def _chosen(terms: DesignInputs, guard: Guard) -> list[_Phase]:
    """The first test, and those of the others that fit, with a recharge before each."""
    one_c = terms.cell.capacity_ah
    first, *others = [
        _pulse_test(terms, guard, 10.0),
        _drive_test(terms, guard, 0),
        _rate_test(guard, one_c),
        _drive_test(terms, guard, 1),
        _pulse_test(terms, guard, 60.0),
        *(_rate_test(guard, rate * one_c) for rate in (1 / 2, math.inf, 1 / 3, 1 / 5, 0.1, 0.05)),
    ]
    phases = first.phases
    for test in others if guard.charge_a[0] else ():
        recharge = _constant(guard, min(test.recharge_a, guard.charge_a[0]), _EMPTY, _FULL)
        longer = [*phases, recharge, *test.phases]
        if sum(phase.work_s for phase in longer) <= _MOST_WORK * terms.duration_s:
            phases = longer
    return phases


def _pulse_test(terms: DesignInputs, guard: Guard, pulse_s: float) -> _Test:
    """At each of up to 19 states of charge: pulses both ways at three sizes."""
    pattern = np.array([-guard.discharge_a[0], 0.0, guard.charge_a[0], 0.0])
    lengths_s = np.tile([pulse_s, max(40.0, pulse_s)], 6).clip(terms.shortest_s)
    pulses = Steps(lengths_s, np.outer(_PULSE_LEVELS, pattern).ravel())
    each_s = _MOST_WORK * terms.duration_s / 2  # For the pulses, and for the moves between them.
    sets = int(np.clip(min(each_s / lengths_s.sum(), terms.max_steps / 16), 1, _PULSE_SETS))
    move_a = min(guard.discharge_a[0], guard.capacity_c[0] / min(7200.0, each_s))
    socs, phases = np.linspace(1, _EMPTY, sets + 1), []
    for from_soc, to_soc in pairwise(socs):
        phases.append(_Phase(pulses, float(lengths_s.sum()), rest_s=0.0))
        phases.append(_constant(guard, -move_a, from_soc, to_soc))
    return _Test(phases)


def _drive_test(terms: DesignInputs, guard: Guard, number: int) -> _Test:
    cycle = synthetic_cycle(generator(0, Stream.PLAN_CYCLES, number), _CRUISES_MPS[number])
    current_a = cycle.current_a((-guard.discharge_a[0], guard.charge_a[0]))
    work_s = float((_EMPTY - 1) * guard.capacity_c[0] / current_a.mean())
    least_s = max(1.0, work_s / (0.45 * terms.max_steps))
    step_s = terms.shortest_s * math.ceil(least_s / terms.shortest_s)
    edges_s = np.arange(max(1, whole_steps(len(current_a), step_s)) + 1) * step_s
    charge_c = np.interp(edges_s, np.arange(len(current_a) + 1), np.append(0, current_a.cumsum()))
    steps = joined(np.diff(edges_s), np.diff(charge_c) / step_s)
    return _Test([_Phase(steps, work_s, _EMPTY)])


def _rate_test(guard: Guard, current_a: float) -> _Test:
    discharge = _constant(guard, -min(current_a, guard.discharge_a[0]), _FULL, _EMPTY)
    return _Test([discharge], recharge_a=current_a)


def _constant(guard: Guard, current_a: float, from_soc: float, to_soc: float) -> _Phase:
    """In pieces of half a per cent of charge, so that the guard can taper it."""
    whole_s = float(guard.capacity_c[0] / abs(current_a))
    taper = _TAPER if whole_s < 3 * 3600 else 1.0
    piece = Steps(np.array([whole_s / 200]), np.array([current_a]))
    return _Phase(piece, taper * whole_s * abs(to_soc - from_soc), to_soc)
