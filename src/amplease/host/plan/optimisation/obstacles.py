"""Says which limit makes a problem impossible."""

import numpy as np

from amplease.base.errors import AmpleaseError
from amplease.host.numerics.distributions import Floats
from amplease.host.plan.grid import COLD, HOT, KEYS, SOC, Grid

BINDING = 0.1  # A limit is in play when its excess is this near to zero.

_UNITS = (" °C", " °C", " V", "")
_NOUNS = ("temperature", "temperature", "voltage", "state of charge")


class ImpossibleError(AmpleaseError):
    """No profile keeps the limits as reliably as was asked."""


def limit_in_words(grid: Grid, limit: int, point: int) -> str:
    end = "upper" if grid.scales[limit, point] > 0 else "lower"
    bound = f"{grid.bounds[limit, point]:g}{_UNITS[limit]}"
    return f"the {end} {_NOUNS[limit]} limit of {bound} (limits.{KEYS[limit]})"


def refuse_if_out_of_reach(grid: Grid, excess: Floats) -> None:
    """For what no current changes: the first temperature, and where each phase ends."""
    fixed = np.full_like(excess, -np.inf)
    fixed[SOC] = excess[SOC]
    held = slice(1 if grid.problem.pack.thermal else None)
    fixed[[HOT, COLD], held] = excess[[HOT, COLD], held]
    if fixed.max() > 0:
        raise in_the_way(grid, np.where(fixed > 0, fixed, -np.inf), "whatever the current")


def in_the_way(grid: Grid, excess: Floats, despite: str) -> ImpossibleError:
    """`excess` is by limit and point, at the quantile that the reliability asks for."""
    problem, rows = grid.problem, len(excess)
    reached = (excess + grid.shifts[:rows]) / grid.scales[:rows]
    causes: list[str] = []
    others: list[str] = []
    for limit in np.argsort(-excess.max(axis=1)):
        point = int(excess[limit].argmax())
        if excess[limit, point] > BINDING or not causes:
            when = f"in phase {grid.phase[point] + 1}" if point else "at the start"
            causes.append(
                f"{limit_in_words(grid, limit, point)} is in the way: {when} the cell "
                f"reaches {reached[limit, point]:.5g}{_UNITS[limit]}"
            )
        elif excess[limit, point] > -BINDING:
            others.append(f", which {limit_in_words(grid, limit, point)} holds back")
    often = f" in the worst {problem.risk:.3g} of outcomes" * bool(problem.uncertainty.dimensions)
    return ImpossibleError(f"no plan: {'; and '.join(causes)}{often}, {despite}{''.join(others)}")
