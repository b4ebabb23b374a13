"""The fastest constant-current or CC-CV profile, to compare a plan with."""

import numpy as np
from scipy.optimize import brentq

from amplease.host.numerics.distributions import Floats
from amplease.host.plan.grid import HOT, VOLTAGE, Grid
from amplease.host.plan.optimisation.constraint import ChanceConstraint
from amplease.host.plan.optimisation.solver import fastest

_LEVEL = 0.995  # Of the constant current. Below that, the profile is in its taper.
_RIPPLE = 0.05
_MOST_PASSES = 5
_CLOSE = 1e-3


def shape_in_words(grid: Grid, amps: Floats) -> str:
    """It is CC-CV only if, within each phase, the current never rises again once it has fallen."""
    if (amps >= _LEVEL * np.minimum(amps.max(), grid.most_a)).all():
        return "constant current"
    by_phase = amps.reshape(len(grid.phase_c), -1)
    rises = by_phase - np.minimum.accumulate(by_phase, axis=1)
    return "voltage-limited" if (rises > _RIPPLE * by_phase).any() else "CC-CV"


class ConstantThenTaper:
    """One current for all phases, as high as heat allows, and a taper along the voltage limit."""

    def __init__(self) -> None:
        self._taper: Floats | float = np.inf

    def __call__(
        self, grid: Grid, constraint: ChanceConstraint, near: list[int], amps: Floats
    ) -> Floats:
        limits, highest_a = [VOLTAGE] if VOLTAGE in near else [], float(grid.most_a.max())
        last_a = 0.0
        for _ in range(_MOST_PASSES):  # A lower current tapers later, and so needs to be lower yet.
            ceiling_a, constant_a = np.minimum(grid.most_a, self._taper), highest_a
            if HOT in near:
                constant_a = _coolest_enough(constraint, ceiling_a, grid.least_a.min(), highest_a)
            if abs(constant_a - last_a) < _CLOSE * constant_a:
                return np.minimum(amps, constant_a)
            most_a, last_a = np.minimum(grid.most_a, constant_a), constant_a
            amps = fastest(grid, constraint, limits, np.minimum(amps, ceiling_a), most_a)
            self._taper = np.where(amps < _LEVEL * most_a, amps, np.inf)
        return amps


def _coolest_enough(
    constraint: ChanceConstraint, ceiling_a: Floats, least_a: float, most_a: float
) -> float:
    """The highest current that is not too hot. If all are, the one that is least so."""

    def excess(current_a: float) -> float:
        found = constraint.evaluate(np.minimum(ceiling_a, current_a), [HOT])
        return float(found.values[0, 1:].max())

    tried: dict[float, float] = {}
    for current_a in np.geomspace(most_a, least_a, 16):
        if (found := excess(current_a)) <= 0:
            return float(brentq(excess, current_a, min(tried), rtol=1e-5)) if tried else most_a
        tried[current_a] = found
    return min(tried, key=tried.__getitem__)
