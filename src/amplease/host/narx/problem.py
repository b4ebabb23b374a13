"""The net's error, one step ahead or running free, as a least-squares problem."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import Floats
from amplease.host.narx.batch_kernel import Log, State, run_lanes
from amplease.host.narx.network import INPUTS, layers

_LANES = 32
_SHORTEST_LANE = 2000
_BLOCK_ROWS = 2048  # Of the Jacobian: no more of it exists at any time.
_CURVATURE_ROWS = 25_000  # JᵀJ only shapes the step, so a sample will do. The gradient is exact.
_STRIDES = (1, 3, 7, 11, 13, 17, 19, 23)  # Out of step with a load that changes every second.


@dataclass(frozen=True)
class Problem:
    log: Log
    feedback: Floats  # How an error one and two steps ago moves each input.
    count: int

    def error(self, weights: Floats) -> float:
        return run_lanes(layers(weights), self.feedback, self.log, self._state(0), 1) / self.count

    def normal_equations(self, weights: Floats) -> tuple[Floats, Floats]:
        size, (steps, lanes) = len(weights), self.log.targets.shape
        stride = next((s for s in _STRIDES if s * _CURVATURE_ROWS >= self.count), _STRIDES[-1])
        span = 2 * (_BLOCK_ROWS // (2 * lanes)) * stride  # Even, as the state's slots alternate.
        state, curvature = self._state(size), np.zeros((size, size))
        for first in range(0, steps, span):
            part = Log(*(column[first : first + span] for column in self.log))
            rows = np.empty((size, -(-len(part.targets) // stride), lanes))
            run_lanes(layers(weights), self.feedback, part, state._replace(jacobian=rows), stride)
            block = rows.reshape(size, -1)
            curvature += block @ block.T
        return curvature * stride / self.count, state.gradient.sum(axis=1) / self.count

    def _state(self, size: int) -> State:
        lanes = self.log.targets.shape[1]
        shapes = ((2, lanes), (2, size, lanes), (size, lanes), (0, 0, lanes))
        return State(*map(np.zeros, shapes))


def one_step(inputs: Floats, targets: Floats) -> Problem:
    """The paper's equation 1."""
    log = _in_lanes(inputs, targets, np.zeros(len(targets), bool), _LANES)
    return Problem(log, np.zeros((INPUTS, 2)), len(targets))


def free_running(
    inputs: Floats, targets: Floats, fresh: NDArray[np.bool_], feedback: Floats
) -> Problem:
    """Each lane, like each fresh stretch, starts from the measured voltage."""
    lanes = int(np.clip(len(targets) // _SHORTEST_LANE, 1, _LANES))
    log = _in_lanes(inputs, targets, fresh, lanes)
    return Problem(log, np.ascontiguousarray(feedback), len(targets))


def _in_lanes(inputs: Floats, targets: Floats, fresh: NDArray[np.bool_], lanes: int) -> Log:
    steps = -(-len(targets) // lanes)

    def cut(values: Floats) -> Floats:
        table = np.zeros((steps, *values.shape[1:], lanes))
        for lane in range(lanes):
            part = values[lane * steps : (lane + 1) * steps]
            table[: len(part), ..., lane] = part
        return table

    return Log(cut(inputs), cut(targets), cut((~fresh).astype(float)), cut(np.ones(len(targets))))
