"""Slow means of the current, which refinement gives the net beside the paper's regressors.

Two past voltages hold two time constants, and at 10 Hz the fastest takes one. A cell has slower
ones too. Without these inputs the net guesses them from the temperature, and fails on new loads.
"""

import numpy as np
from scipy.signal import lfilter

from amplease.cell.compiling import Floats

MEMORY_S = (40.0, 400.0)


def remembered(current_a: Floats, rate_hz: float, start_a: Floats) -> Floats:
    """A column for each time constant, from `start_a` at the step before the first."""
    kept = np.exp(-1 / (rate_hz * np.array(MEMORY_S)))
    return np.column_stack(
        [
            lfilter([1 - each], [1, -each], current_a, zi=[each * start])[0]
            for each, start in zip(kept, start_a, strict=True)
        ]
    )


def carried(memory_a: Floats, span_s: float, charge_ah: float) -> Floats:
    """Over a gap, of which only the charge is known."""
    if span_s <= 0:
        return memory_a
    mean_a = charge_ah * 3600 / span_s
    after_a: Floats = mean_a + (memory_a - mean_a) * np.exp(-span_s / np.array(MEMORY_S))
    return after_a
