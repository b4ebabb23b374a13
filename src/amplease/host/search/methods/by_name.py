"""The search methods by name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amplease.base.errors import InputError
from amplease.host.numerics.distributions import Distribution, Floats
from amplease.host.search.methods.ask_tell import Search, Steps
from amplease.host.search.methods.optimistic import doo, soo
from amplease.host.search.options import MAX_BUDGET, MAX_COVER_BUDGET

METHODS = ("cover", "mc", "hoo", "poo", "doo", "soo")
_MC_BATCH = 4096


@dataclass(frozen=True)
class Method:
    """`nu` and `rho` say how smooth the model is, for HOO, POO and DOO. SOO takes `epsilon`.

    The first three are sequential. `width` makes them ask for that many points before they hear.
    """

    name: str = "cover"
    rho: float = 0.5
    nu: float = 1.0
    epsilon: float = 0.6
    width: int = 1

    def check(self, budget: int) -> None:
        if self.name not in METHODS:
            raise InputError(f'method: "{self.name}" is not one of {", ".join(METHODS)}')
        most = MAX_COVER_BUDGET if self.name == "cover" else MAX_BUDGET
        if not 1 <= budget <= most:
            raise InputError(f"budget: {self.name} takes 1 to {most:,} runs")

    def place(self, distributions: Sequence[Distribution], points: Floats) -> Floats:
        """Points of the unit cube, as rows of parameter values.

        Monte Carlo follows the distributions. The others look for failures however unlikely.
        """
        along = Distribution.quantile if self.name == "mc" else Distribution.across
        return np.column_stack(list(map(along, distributions, points.T)))


def start_search(
    method: Method, dimensions: int, budgets: Sequence[int], threshold: float, seed: int = 0
) -> Search:
    """`budgets` has one total, or several rising ones if a campaign was given more later on."""
    method.check(budgets[-1])
    rng = np.random.default_rng(seed)
    if method.name == "cover":
        from amplease.host.search.methods.cover import cover

        steps = cover(dimensions, budgets, threshold, rng)
    elif method.name in ("hoo", "poo"):
        from amplease.host.search.methods.bandits import bandits  # Loads numba.

        several = method.name == "poo"
        steps = bandits(dimensions, method.nu, method.rho, several, method.width, rng)
    elif method.name == "doo":
        steps = doo(dimensions, method.nu, method.rho, method.width)
    elif method.name == "soo":
        steps = soo(dimensions, method.epsilon)
    else:
        steps = _monte_carlo(dimensions, rng)
    return Search(steps, budgets[-1])


def _monte_carlo(dimensions: int, rng: np.random.Generator) -> Steps:
    while True:
        yield rng.random((_MC_BATCH, dimensions))
