"""Trapezoidal collocation of the cell's equations at the chaos nodes, built in CasADi.

The states are solved for step by step, so the solver sees only the currents, however many nodes
and states there are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from amplease.cell.equations import Algebra, Equations
from amplease.host.numerics.distributions import Floats
from amplease.host.plan.grid import VOLTAGE, Grid
from amplease.host.plan.trial import Trial
from amplease.host.plan.uncertainty import NAMES
from amplease.sim.cell import Cell, Conditions, State

_CORRECTOR_PASSES = 2
_NEARBY = 0.01  # The steps' slopes are most of the work, and are kept while currents move less.
_SECANT_SHARE = 0.002  # Of a table's span.

Table = tuple[tuple[float, ...], tuple[float, ...]]


class Stepper:
    """One step as a CasADi function, in which each table is a tangent that is passed in."""

    def __init__(self, pack: Cell, width: int) -> None:
        self._found: dict[tuple[str, Table], tuple[Any, Any]] = {}
        state, current = casadi.SX.sym("state", width), casadi.SX.sym("current")
        given = casadi.SX.sym("given", len(NAMES))
        conditions = Conditions(**dict(zip(NAMES, casadi.vertsplit(given), strict=True)))
        algebra = Algebra(casadi.exp, casadi.asinh, lambda x: casadi.fmax(x, 0), self._tangent)
        equations, entries = Equations(pack, algebra), casadi.vertsplit(state)
        rates = casadi.vertcat(*equations.rates(entries, current, conditions))
        volts = equations.voltage_v(entries, current, conditions)
        places, lines = (casadi.vertcat(*each) for each in zip(*self._found.values(), strict=True))
        decay = -casadi.diag(casadi.jacobian(rates, state))
        self._places = casadi.Function("places", [state, current, given], [places])
        local = casadi.Function("local", [state, current, given, lines], [rates, decay, volts])
        self.step, self.slopes = _step_functions(local)

    def tangents(self, states: Floats, current_a: Floats, given: Floats) -> Floats:
        """The intercept and slope of each table, where each row's state reads it."""
        (places,) = _call(self._places.map(len(states)), states, current_a, given)
        columns = []
        for x, (_, table) in zip(places.reshape(len(states), -1).T, self._found, strict=True):
            reach = _SECANT_SHARE * (table[0][-1] - table[0][0])
            values = np.interp([x - reach, x, x + reach], *table)
            below, here, above = np.log(values) if _is_steep(table[1]) else values
            slope = (above - below) / (2 * reach)
            columns += [here - slope * x, slope]
        return np.column_stack(columns)

    def _tangent(self, x: Any, knots: Sequence[float], values: Sequence[float]) -> Any:
        key = (str(x), (tuple(knots), tuple(values)))
        _, line = self._found.setdefault(key, (x, casadi.SX.sym("line", 2)))
        straight = line[0] + line[1] * x
        return casadi.exp(straight) if _is_steep(values) else straight


def _is_steep(values: Sequence[float]) -> bool:
    """Its tangent is of the logarithm, so that a resistance or time constant stays above zero."""
    return 0 < 2 * min(values) < max(values)


def _step_functions(local: Any) -> tuple[Any, Any]:
    """The next state and its voltage, and their slopes by the last state and the two currents."""
    state, given = (casadi.SX.sym("x", local.size1_in(index)) for index in (0, 2))
    before, after = (casadi.SX.sym("lines", local.size1_in(3)) for _ in range(2))
    amps, fixed = casadi.SX.sym("amps", 2), casadi.SX.sym("fixed", 2)
    sign, length_s = fixed[0], 2 * fixed[1] / (amps[0] + amps[1])
    rates, decay, _ = local(state, sign * amps[0], given, before)
    # The far end's weight is a half for slow states. It rises to 1 for a state that settles
    # within the step, and would ring: this is a Padé form of the weight that is exact for a lag.
    z = length_s * decay
    far_s = length_s * (6 + 3 * z + z**2) / (12 + 4 * z + z**2)
    known, ahead = state + (length_s - far_s) * rates, state
    for lines in [before] + [after] * _CORRECTOR_PASSES:
        rates, decay, _ = local(ahead, sign * amps[1], given, lines)
        ahead = ahead - (ahead - known - far_s * rates) / (1 + far_s * casadi.fmax(decay, 0))
    volts = local(ahead, sign * amps[1], given, after)[2]
    inputs = [state, amps, casadi.vertcat(fixed, given, before, after)]
    both = casadi.cse(casadi.vertcat(ahead, volts))
    slopes = casadi.densify(casadi.jacobian(both, casadi.vertcat(state, amps)).T)
    return (
        casadi.Function("step", inputs, [both[:-1], both[-1]]),
        casadi.Function("slopes", inputs, [casadi.cse(slopes)]),
    )


@dataclass(frozen=True)
class Paths:
    amps: Floats
    states: Floats  # By point and node.
    excess: Floats  # By limit, point and node. The state of charge is left out.


class Collocation:
    """The nodes' paths, with the tables read where a trial's paths read them."""

    def __init__(self, stepper: Stepper, trial: Trial, nodes: Floats) -> None:
        self._grid: Grid = trial.grid
        grid, states = trial.grid, trial.states(nodes)
        points, count, width = self._shape = states.shape
        given = np.column_stack([*grid.problem.uncertainty.conditions(nodes).values()])
        given = np.tile(given, (points, 1))
        current_a = trial.profile.current_a.repeat(count)
        after = stepper.tangents(states.reshape(-1, width), current_a, given)
        before = np.vstack([after[:count], after[:-count]])
        fixed = np.column_stack([grid.sign, grid.step_c]).repeat(count, axis=0)
        self._start, self._fixed = states[0], np.hstack([fixed, given, before, after])
        self._run = stepper.step.map(count).mapaccum(points)
        self._slopes = stepper.slopes.map(count * points)
        celsius = int(State(np.arange(float(width))).temperature_c)
        self._outputs = [celsius, celsius, width]  # The voltage follows the state.
        self._sloped: tuple[Floats, Floats] | None = None

    def paths(self, amps: Floats) -> Paths:
        states, volts = _call(self._run, self._start, self._ends(amps), self._fixed)
        states = states.reshape(self._shape)
        celsius = State(states).temperature_c
        quantities = np.array([celsius, celsius, volts.reshape(celsius.shape)])
        steered = np.s_[: VOLTAGE + 1, :, None]
        excess = quantities * self._grid.scales[steered] - self._grid.shifts[steered]
        return Paths(amps, states, excess)

    def sensitivities(self, paths: Paths) -> Iterator[list[Floats]]:
        """For each point in turn, the slopes of each limit's excess, by node and current."""
        points, count, width = self._shape
        if self._sloped is None or not np.allclose(paths.amps, self._sloped[0], _NEARBY, 0):
            before = np.concatenate([self._start[None], paths.states[:-1]])
            (slopes,) = _call(self._slopes, before, self._ends(paths.amps), self._fixed)
            self._sloped = paths.amps, slopes.reshape(points, count, width + 1, width + 2)
        chained = np.zeros((count, width + 1, points))
        for point, step in enumerate(self._sloped[1]):
            chained[..., :point] = step[..., :width] @ chained[:, :width, :point]
            chained[..., point] = step[..., width + 1]
            chained[..., max(point - 1, 0)] += step[..., width]
            scales = self._grid.scales[:, point]
            yield [scales[limit] * chained[:, at] for limit, at in enumerate(self._outputs)]

    def _ends(self, amps: Floats) -> Floats:
        return np.column_stack([np.append(amps[0], amps[:-1]), amps]).repeat(self._shape[1], axis=0)


def _call(function: Any, *arguments: Floats) -> list[Floats]:
    """Through buffers, as converting large arrays would take longer than the work."""
    buffer, evaluate = function.buffer()
    held = [np.ascontiguousarray(each, dtype=float).ravel() for each in arguments]
    results = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
    for index, each in enumerate(held):
        buffer.set_arg(index, each.data)
    for index, each in enumerate(results):
        buffer.set_res(index, each.data)
    evaluate()
    return results
