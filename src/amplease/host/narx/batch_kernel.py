"""The compiled loop of training. Its last axis is always the lane, which the processor vectorises.

The net's inputs hold measured voltages, and are corrected by the net's own last two errors. The
Jacobian comes from forward sensitivities: s(k) = ∂f/∂w + ∂f/∂y(k−1)·s(k−1) + ∂f/∂y(k−2)·s(k−2).
Errors and sensitivities are each kept for two steps, in slots that alternate.
"""

from typing import NamedTuple

import numpy as np

from amplease.cell.compiling import Floats, compiled, inlined
from amplease.host.narx.network import Layers

_INPUTS = 10  # Spelled out here, as the cache of compiled code does not watch other files.
MOST_ERROR = 1.0  # An unstable net stops here, and stays finite.


class Log(NamedTuple):
    inputs: Floats
    targets: Floats
    carried: Floats  # 0 where a stretch starts, and otherwise 1.
    real: Floats  # 0 for padding, and otherwise 1.


class State(NamedTuple):
    errors: Floats
    sensitivities: Floats  # This and the rest are empty where only the error is wanted.
    gradient: Floats
    jacobian: Floats  # Gets the rows of every `stride`th step.


@compiled
def run_lanes(net: Layers, feedback: Floats, log: Log, state: State, stride: int) -> float:
    """Advance the state over the log, and return the sum of the squared errors."""
    steps, lanes = log.targets.shape
    neurons, errors = len(net[1]), state.errors
    inputs, active = np.empty((_INPUTS, lanes)), np.empty((neurons, lanes))
    slopes, poles = np.empty((neurons, lanes)), np.empty((2, lanes))
    outputs, live, squares = np.empty(lanes), np.empty(lanes), np.zeros(lanes)
    loops = _loops(net, feedback)
    for k in range(steps):
        new = k % 2
        _restart(log.carried[k], state)
        for i in range(_INPUTS):
            last, earlier = feedback[i, 0], feedback[i, 1]
            for lane in range(lanes):
                moved = last * errors[1 - new, lane] + earlier * errors[new, lane]
                inputs[i, lane] = log.inputs[k, i, lane] + moved
        _forward(net, inputs, active, outputs)
        for lane in range(lanes):
            error = (outputs[lane] - log.targets[k, lane]) * log.real[k, lane]
            live[lane] = log.real[k, lane] * (abs(error) < MOST_ERROR)
            errors[new, lane] = min(max(error, -MOST_ERROR), MOST_ERROR)
            squares[lane] += errors[new, lane] ** 2
        if len(state.gradient):
            _linearise(net[1], loops, active, live, slopes, poles)
            _propagate(inputs, active, live, slopes, poles, state.sensitivities, new)
            _collect(state, new, k // stride if k % stride == 0 else -1)
    total = 0.0
    for lane in range(lanes):
        total += squares[lane]
    return total


@inlined
def _sigmoid(x: float) -> float:
    """Within 1e-13, by Padé's approximant. A call to `exp` would keep the loop scalar."""
    small = min(max(x, -32.0), 32.0) / 64
    square = small * small
    even = 1 + square * (1 / 9 + square / 1008)
    odd = small * (1 / 2 + square * (1 / 72 + square / 30240))
    rising, falling = (even + odd) ** 64, (even - odd) ** 64
    return rising / (rising + falling)


@inlined
def _loops(net: Layers, feedback: Floats) -> Floats:
    """How each of the last two errors moves each neuron's sum, and then the direct path."""
    hidden, output, direct = net
    loops = np.zeros((2, len(output) + 1))
    for lag in range(2):
        for i in range(_INPUTS):
            loops[lag, len(output)] += feedback[i, lag] * direct[i]
            for h in range(len(output)):
                loops[lag, h] += feedback[i, lag] * hidden[i, h]
    return loops


@inlined
def _restart(carried: Floats, state: State) -> None:
    for lane in range(len(carried)):
        if not carried[lane]:
            state.errors[0, lane] = state.errors[1, lane] = 0.0
            for p in range(len(state.gradient)):
                state.sensitivities[0, p, lane] = state.sensitivities[1, p, lane] = 0.0


@inlined
def _forward(net: Layers, inputs: Floats, active: Floats, outputs: Floats) -> None:
    hidden, output, direct = net
    lanes = len(outputs)
    for lane in range(lanes):
        total = 0.0
        for i in range(_INPUTS):
            total += direct[i] * inputs[i, lane]
        outputs[lane] = total
    for h in range(len(output)):
        for lane in range(lanes):
            total = 0.0
            for i in range(_INPUTS):
                total += hidden[i, h] * inputs[i, lane]
            active[h, lane] = total
        for lane in range(lanes):
            active[h, lane] = _sigmoid(active[h, lane])
        weight = output[h]
        for lane in range(lanes):
            outputs[lane] += weight * active[h, lane]


@inlined
def _linearise(
    output: Floats, loops: Floats, active: Floats, live: Floats, slopes: Floats, poles: Floats
) -> None:
    """The output's slope by each neuron's sum, and by each of the last two outputs."""
    for lag in range(2):
        for lane in range(len(live)):
            poles[lag, lane] = loops[lag, len(output)] * live[lane]
    for h in range(len(output)):
        weight, last, earlier = output[h], loops[0, h], loops[1, h]
        for lane in range(len(live)):
            slope = active[h, lane] * (1 - active[h, lane]) * weight * live[lane]
            slopes[h, lane] = slope
            poles[0, lane] += slope * last
            poles[1, lane] += slope * earlier


@inlined
def _propagate(
    inputs: Floats, active: Floats, live: Floats, slopes: Floats, poles: Floats, s: Floats, new: int
) -> None:
    neurons, lanes = active.shape
    for i in range(_INPUTS):
        for h in range(neurons):
            p = i * neurons + h
            for lane in range(lanes):
                past = poles[0, lane] * s[1 - new, p, lane] + poles[1, lane] * s[new, p, lane]
                s[new, p, lane] = past + inputs[i, lane] * slopes[h, lane]
    for n in range(neurons + _INPUTS):
        p, source = _INPUTS * neurons + n, active[n] if n < neurons else inputs[n - neurons]
        for lane in range(lanes):
            past = poles[0, lane] * s[1 - new, p, lane] + poles[1, lane] * s[new, p, lane]
            s[new, p, lane] = past + source[lane] * live[lane]


@inlined
def _collect(state: State, new: int, row: int) -> None:
    errors, sensitivities, gradient, jacobian = state
    size, lanes = gradient.shape
    for p in range(size):
        for lane in range(lanes):
            gradient[p, lane] += errors[new, lane] * sensitivities[new, p, lane]
    if row >= 0:
        for p in range(size):
            for lane in range(lanes):
                jacobian[p, row, lane] = sensitivities[new, p, lane]
