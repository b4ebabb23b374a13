"""Levenberg–Marquardt on normal equations, with the paper's stopping rule.

SciPy's solvers want the whole Jacobian, which for a week at 10 Hz is 10 GB.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from amplease.cell.compiling import Floats

BAND = 1e-10
BAND_EPOCHS = 10
_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 1e10
_LEAST_CURVATURE = 1e-9


class LeastSquares(Protocol):
    def error(self, weights: Floats) -> float:
        """The mean of the squared errors."""

    def normal_equations(self, weights: Floats) -> tuple[Floats, Floats]:
        """JᵀJ and Jᵀe, each over the number of errors."""


@dataclass(frozen=True)
class Descent:
    weights: Floats
    costs: tuple[float, ...]  # At the start, and after each epoch.
    stop: Literal["band", "minimum", "epochs"]

    @property
    def epochs(self) -> int:
        return len(self.costs) - 1


def descend(
    problem: LeastSquares,
    weights: Floats,
    epochs: int,
    decay: Floats | float = 0.0,
    progress: Callable[[float], None] = lambda share: None,
) -> Descent:
    """Minimise the mean squared error plus Σ decay·weight²."""

    def cost(at: Floats) -> float:
        return problem.error(at) + float(at @ (decay * at))

    costs, damping = [cost(weights)], 1e-3
    for epoch in range(epochs):
        curvature, gradient = problem.normal_equations(weights)
        curvature = curvature + np.diag(np.broadcast_to(decay, weights.shape))
        gradient = gradient + decay * weights
        if not np.isfinite(curvature).all():
            return Descent(weights, tuple(costs), "minimum")
        while True:
            trial = weights - _solve(curvature, gradient, damping)
            if (reached := cost(trial)) < costs[-1]:
                break
            if (damping := damping * 4) > _MOST_DAMPING:
                return Descent(weights, tuple(costs), "minimum")
        weights, damping = trial, max(damping / 3, _LEAST_DAMPING)
        costs.append(reached)
        progress((epoch + 1) / epochs)
        if len(costs) > BAND_EPOCHS and costs[-1 - BAND_EPOCHS] - reached <= BAND:
            return Descent(weights, tuple(costs), "band")
    return Descent(weights, tuple(costs), "epochs")


def _solve(curvature: Floats, gradient: Floats, damping: float) -> Floats:
    """The damping lies between Levenberg's and Marquardt's, which each end in a worse net."""
    scales = np.sqrt(np.diag(curvature) + _LEAST_CURVATURE)
    try:
        return np.asarray(np.linalg.solve(curvature + np.diag(damping * scales), gradient), float)
    except np.linalg.LinAlgError:  # The damping was lost in rounding. With no step, it is raised.
        return np.zeros_like(gradient)
