"""One way to drive every method: ask for points in the unit cube, and tell their criticality."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from amplease.host.numerics.distributions import Floats

Steps = Generator[Floats, Floats, None]  # Yields rows of points, and is sent a value for each.


class Search:
    """`ask` and `tell` take turns until `done`. Tell NaN for a run that gave no value."""

    def __init__(self, steps: Steps, budget: int) -> None:
        self.left = budget
        self._steps = steps
        self._asked = next(steps)

    @property
    def done(self) -> bool:
        return self.left <= 0

    def ask(self) -> Floats:
        """Points that may be evaluated side by side. Asking again gives the same ones."""
        return self._asked[: self.left]

    def tell(self, values: Floats) -> None:
        if len(values) != min(len(self._asked), self.left):
            raise ValueError(f"{len(self.ask())} points were asked for, not {len(values)}")
        self.left -= len(values)
        if not self.done:
            self._asked = self._steps.send(values)


@dataclass(frozen=True)
class Runs:
    points: Floats
    values: Floats


def run_search(search: Search, model: Callable[[Floats], Floats]) -> Runs:
    """Spend the whole budget on a model that takes rows of points."""
    points, values = [], []
    while not search.done:
        points.append(search.ask())
        values.append(model(points[-1]))
        search.tell(values[-1])
    return Runs(np.concatenate(points), np.concatenate(values))
