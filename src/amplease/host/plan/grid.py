"""The collocation grid. Its steps are of charge, and the currents decide how long each lasts.

So every outcome reads the cell's tables at the same places whatever the currents are, and the
solver never crosses a kink. A phase starts with a step of no charge, in which the current jumps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from amplease.host.numerics.distributions import Floats
from amplease.host.plan.problem import Problem

HOT, COLD, VOLTAGE, SOC = range(4)
KEYS = ("temperature_c", "temperature_c", "voltage_v", "soc")

_GENTLEST_HOURS = 200
_ROUNDING = np.array([1e-9, 1e-9, 1e-9, 1e-6])  # To touch a limit is not to pass it.


@dataclass(frozen=True)
class Profile:
    """Linear between the rows, and a repeated time is a step. Positive current charges."""

    time_s: Floats
    current_a: Floats

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])


@dataclass(frozen=True)
class Grid:
    """Arrays have a value for each point. `amps` are the currents there, without their signs."""

    problem: Problem
    phase_c: Floats  # The charge that each phase moves.

    @cached_property
    def phase(self) -> NDArray[np.intp]:
        return np.arange(len(self.phase_c)).repeat(self.problem.steps + 1)

    @cached_property
    def sign(self) -> Floats:
        return np.array([float(leg.sign) for leg in self.problem.legs])[self.phase]

    @cached_property
    def most_a(self) -> Floats:
        return np.array([leg.max_current_a for leg in self.problem.legs])[self.phase]

    @cached_property
    def least_a(self) -> Floats:
        return np.minimum(self.most_a / 100, self.problem.pack.capacity_ah / _GENTLEST_HOURS)

    @cached_property
    def step_c(self) -> Floats:
        """The charge of the step that ends at each point. Things move fastest at a phase's ends."""
        index = np.arange(self.problem.steps)
        sizes = np.minimum(1.0, 2.0 ** np.minimum(index - 4, index[::-1] - 2).clip(max=0))
        return np.outer(self.phase_c, np.append(0.0, sizes / sizes.sum())).ravel()

    @cached_property
    def bounds(self) -> Floats:
        """A row for each limit."""
        by_phase = [
            (leg.temperature_c.high, leg.temperature_c.low, leg.voltage_v, leg.soc)
            for leg in self.problem.legs
        ]
        return np.array(by_phase, dtype=float)[self.phase].T

    @cached_property
    def scales(self) -> Floats:
        """From a quantity to its excess, which is positive past the limit.

        One unit is a degree, about 10 mV a cell or 1 % of charge, so that limits can be compared.
        """
        ones = np.ones_like(self.sign)
        per_v = 400 / self.problem.pack.voltage_v
        return np.array([ones, -ones, per_v * self.sign, 100 * self.sign])

    @cached_property
    def shifts(self) -> Floats:
        """The excess is a quantity times its scale, less this."""
        return np.asarray(self.scales * self.bounds + np.abs(self.scales) * _ROUNDING[:, None])

    def quantities(self, excess: Floats) -> Floats:
        return (excess + self.shifts) / self.scales

    def profile(self, amps: Floats) -> Profile:
        """Rounded as it will be written, so that what is checked is what is run."""
        amps = np.minimum(_rounded(amps, 6), self.most_a)
        time_s = np.cumsum(2 * self.step_c / (amps + np.roll(amps, 1)))
        return Profile(_rounded(time_s, 10), self.sign * amps)


def nominal_grid(problem: Problem) -> Grid:
    socs = [problem.start.soc, *(leg.to_soc for leg in problem.legs)]
    uncertainty = problem.uncertainty
    scale = uncertainty.conditions(uncertainty.values(uncertainty.median))["capacity_scale"]
    return Grid(problem, np.abs(np.diff(socs)) * 3600 * problem.pack.capacity_ah * scale)


def _rounded(values: Floats, digits: int) -> Floats:
    return np.array([float(f"{value:.{digits}g}") for value in values])
