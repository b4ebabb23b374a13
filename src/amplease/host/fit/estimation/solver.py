"""Levenberg-Marquardt with bounds and a Gaussian prior.

SciPy's solvers want the whole Jacobian and a fixed weight on the prior. Here the normal equations
are summed test by test, and the data's weight follows the size and memory of their errors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from amplease.cell.compiling import Floats
from amplease.host.fit.estimation.unknowns import Unknowns

MOST_ITERATIONS = 40
_SETTLED = 0.1  # A gain in chi-square, for each ten unknowns, that is not worth another step.
_SETTLED_SHARE = 5e-3
_STALLS = 2
_LEAST_ERROR_V = 1e-6
_FEWEST_INDEPENDENT = 150  # Or a poor first guess would make the data count for nothing.


@dataclass(frozen=True)
class Solution:
    vector: Floats
    covariance: Floats
    converged: bool


def solve(
    unknowns: Unknowns,
    errors_at: Callable[[Floats], Floats],
    normal_equations: Callable[[Floats, Floats], tuple[Floats, Floats]],
    progress: Callable[[float], None],
    start: Floats | None = None,
) -> Solution:
    """`normal_equations(vector, errors)` gives JᵀJ and Jᵀ × errors."""
    centre, prior, (low, high) = unknowns.first_guess, unknowns.precision, unknowns.bounds
    vector, damping, stalls = (centre if start is None else start).clip(low, high), 1e-3, 0
    errors = errors_at(vector)

    def cost(vector: Floats, errors: Floats, weight: float) -> float:
        return float(weight * (errors @ errors) + (vector - centre) @ prior @ (vector - centre))

    for iteration in range(MOST_ITERATIONS):
        progress(1 - 0.85**iteration)  # Most fits end long before the limit.
        widest = max(1.0, len(errors) / _FEWEST_INDEPENDENT) * np.mean(errors**2)
        weight = 1 / min(long_run_variance(errors), widest + _LEAST_ERROR_V**2)
        gram, pull = normal_equations(vector, errors)
        curvature, slope = weight * gram + prior, weight * pull + prior @ (vector - centre)
        before, gain = cost(vector, errors, weight), 0.0
        while damping < 1e8:
            step = _bounded_step(curvature, slope, damping, low - vector, high - vector)
            tried = (vector + step).clip(low, high)
            tried_errors = errors_at(tried)
            gain = before - cost(tried, tried_errors, weight)
            if gain > 0:
                promised = -step @ (2 * slope + curvature @ step)
                damping *= 0.1 if gain > 0.7 * promised else 0.5 if gain > 0.3 * promised else 2
                vector, errors = tried, tried_errors
                break
            damping = max(8 * damping, 1e-6)
        worthwhile = min(_SETTLED * max(1, len(vector) / 10), _SETTLED_SHARE * before)
        # A short step gains little wherever it is, so only a bold one counts in full.
        stalls = 0 if gain > worthwhile else stalls + (_STALLS if damping < 1e-5 else 1)
        if converged := stalls >= _STALLS or damping >= 1e8:
            break
    spent = min(len(vector), len(errors) / 2)  # Fitted errors are smaller than true ones.
    weight = (1 - spent / len(errors)) / long_run_variance(errors)
    curvature = weight * gram + prior
    scale = np.outer(*[np.diag(curvature) ** -0.5] * 2)
    return Solution(vector, np.linalg.pinv(curvature * scale, hermitian=True) * scale, converged)


def long_run_variance(errors: Floats) -> float:
    """The errors' variance, times how many rows it takes to make one independent error.

    A model's own errors last for minutes, and counting each row as news would give intervals far
    too narrow. The sum of autocovariances stops at the first pair that is not positive (Geyer).
    """
    size = next_fast_len(2 * len(errors), real=True)
    spectrum = rfft(errors, size)
    covariances = irfft(spectrum * spectrum.conj(), size)[: len(errors)] / len(errors)
    pairs = covariances[: len(errors) // 2 * 2].reshape(-1, 2).sum(axis=1)
    lasting = pairs[: np.append(pairs <= 0, True).argmax()]
    return float(max(2 * lasting.sum() - covariances[0], covariances[0], _LEAST_ERROR_V**2))


def _bounded_step(
    curvature: Floats, slope: Floats, damping: float, least: Floats, most: Floats
) -> Floats:
    """An unknown that would pass a bound is put on it, and the rest are solved for again."""
    damped = curvature + damping * np.diag(np.diag(curvature))
    step = np.zeros(len(slope))
    free = ~(((least >= 0) & (slope > 0)) | ((most <= 0) & (slope < 0)) | (least == most))
    while free.any():
        pull = slope[free] + damped[free] @ (step * ~free)
        step[free] = -np.linalg.solve(damped[free][:, free], pull)
        outside = (step < least) | (step > most)
        if not outside.any():
            break
        step = step.clip(least, most)
        free &= ~outside
    return step
