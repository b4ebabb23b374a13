"""What every design method is given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.doe.limit_guard import Guard
from amplease.host.doe.steps import LONGEST_STEP_S, draw_steps_s
from amplease.sim.cell import Cell

_MOST_SOC_A_STEP = 0.1

Progress = Callable[[float], None]  # Takes the share that is done.


@dataclass(frozen=True)
class DesignInputs:
    cell: Cell  # As one cell, if it is a pack.
    duration_s: float
    shortest_s: float  # Every step is a multiple of it.
    max_steps: int
    ambient_c: float

    def guard(self) -> Guard:
        return Guard([self.cell], self.duration_s, self.ambient_c)

    def draw_steps_s(self, rng: np.random.Generator) -> Floats:
        emptying_s = 3600 * self.cell.capacity_ah / self.cell.limits.max_current_a
        longest_s = min(LONGEST_STEP_S, _MOST_SOC_A_STEP * emptying_s)
        return draw_steps_s(rng, self.duration_s, self.shortest_s, longest_s)
