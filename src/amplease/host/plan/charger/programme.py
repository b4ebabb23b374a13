"""A charger's settings, and what they do to many outcomes at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amplease.host.numerics.distributions import Floats
from amplease.host.plan.problem import Problem
from amplease.sim.cell import CellModel, Conditions, State

_MOST_SOLVES = 8
_HELD_WITHIN = 2e-5  # Of the voltage.


@dataclass(frozen=True)
class Programme:
    """Timed steps of current, each cut back as far as it must be to stay at `voltage_v`.

    The last step runs on until `charge_c` is in. Arrays are by step, after a leading axis if each
    outcome has a programme of its own.
    """

    current_a: Floats
    duration_s: Floats  # If the voltage is never reached.
    voltage_v: float
    timer_s: float  # It ends then in any case.

    @property
    def charge_c(self) -> Floats:
        return np.asarray((self.current_a * self.duration_s).sum(axis=-1))

    def offered_c(self, time_s: float) -> Floats:
        spent_s = np.maximum(time_s - (self.duration_s.cumsum(axis=-1) - self.duration_s), 0.0)
        spent_s[..., :-1] = np.minimum(spent_s, self.duration_s)[..., :-1]
        return np.asarray((self.current_a * spent_s).sum(axis=-1))


@dataclass(frozen=True)
class Outcomes:
    """A value for each outcome."""

    duration_s: Floats
    charge_c: Floats
    temperature_range_c: Floats
    soc: Floats
    held_from_s: Floats  # NaN if it never reached the voltage.
    ticks_s: Floats
    current_a: Floats  # By tick and outcome, if it was asked for.


def ticks_for(programme: Programme, count: int) -> Floats:
    """Even until the steps would end, with an edge at each of a lone programme's, then longer."""
    ends_s, timer_s = programme.duration_s.cumsum(axis=-1), programme.timer_s
    usual_s = min(float(np.median(ends_s[..., -1])), timer_s)
    spans_s = np.minimum(usual_s * 1.02 ** np.arange(20 * count), timer_s) / count
    even_s = np.linspace(0, usual_s, count + 1)
    edges_s = [even_s, ends_s if ends_s.ndim == 1 else [], usual_s + spans_s.cumsum(), [timer_s]]
    return np.unique(np.minimum(np.concatenate(edges_s), timer_s).round(6))


def run(
    model: CellModel,
    problem: Problem,
    programme: Programme,
    values: Floats,
    ticks_s: Floats,
    *,
    traced: bool = False,
) -> Outcomes:
    """`values` has a row of the uncertain parameters for each outcome."""
    given, count = problem.uncertainty.conditions(values), len(values)
    start_c = problem.start.temperature_c
    celsius = given["ambient_c"] if start_c is None else np.full(count, start_c)
    states = model.rested(problem.start.soc, celsius).values
    range_c, held_from_s = np.column_stack([celsius, celsius]), np.full(count, np.nan)
    left_c = np.broadcast_to(programme.charge_c, count).copy()
    duration_s, trace = np.zeros(count), np.zeros((len(ticks_s) - 1 if traced else 0, count))
    going, offered_c = np.arange(count), programme.offered_c(0.0)
    for tick, span_s in enumerate(np.diff(ticks_s).tolist()):
        before_c, offered_c = offered_c, programme.offered_c(ticks_s[tick + 1])
        set_a = np.broadcast_to((offered_c - before_c) / span_s, count)[going]
        start, conditions = states[going], {name: each[going] for name, each in given.items()}
        amps, end = _regulated(model, start, conditions, set_a, span_s, programme.voltage_v)
        # The charge may be complete within a tick.
        share = np.minimum(1.0, left_c[going] / np.maximum(amps * span_s, 1e-300))
        states[going] = reached = start + share[:, None] * (end - start)
        now_c = State(reached).temperature_c
        range_c[going, 0] = np.minimum(range_c[going, 0], now_c)
        range_c[going, 1] = np.maximum(range_c[going, 1], now_c)
        holding = going[amps < set_a]
        held_from_s[holding] = np.fmin(held_from_s[holding], ticks_s[tick])
        duration_s[going] += share * span_s
        left_c[going] -= share * amps * span_s
        if traced:
            trace[tick, going] = amps
        going = going[left_c[going] > 1e-6 * amps * span_s]
        if not len(going):
            break
    moved_c = programme.charge_c - left_c
    return Outcomes(duration_s, moved_c, range_c, State(states).soc, held_from_s, ticks_s, trace)


def _regulated(
    model: CellModel,
    start: Floats,
    conditions: dict[str, Floats],
    set_a: Floats,
    span_s: float,
    most_v: float,
) -> tuple[Floats, Floats]:
    """The current over one tick, by the secant method where it is too high, and the state after."""

    def tried(rows: NDArray[np.intp] | slice, amps: Floats) -> tuple[Floats, Floats]:
        some = Conditions(**{name: each[rows] for name, each in conditions.items()})
        state, held_a = State(start[rows]), amps[:, None].repeat(2, axis=1)
        found = model.run((0.0, span_s), held_a, state, some, last_row_only=True)
        return found.voltage_range_v[:, 1] - most_v, found.end.values

    amps = set_a.copy()
    over_v, end = tried(slice(None), amps)
    rows = np.flatnonzero(over_v > 0)
    last_a, last_v, next_a = amps[rows], over_v[rows], amps[rows] / 2
    for _ in range(_MOST_SOLVES):
        if not len(rows):
            break
        amps[rows] = next_a
        over_v, end[rows] = tried(rows, next_a)
        off = (np.abs(over_v) > _HELD_WITHIN * most_v) & (next_a != last_a)
        with np.errstate(all="ignore"):
            guess_a = next_a - over_v * (next_a - last_a) / (over_v - last_v)
        rows, last_a, last_v = rows[off], next_a[off], over_v[off]
        next_a = np.clip(np.nan_to_num(guess_a[off]), 0.0, set_a[rows])
    return amps, end
