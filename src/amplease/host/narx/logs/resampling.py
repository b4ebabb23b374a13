"""Unevenly timed rows to even steps, with what is too fast for those steps filtered out."""

import math

import numpy as np
from scipy.signal import firwin, resample_poly

from amplease.cell.compiling import Floats
from amplease.cell.model import Between
from amplease.host.narx.logs.timeline import usual_interval_s

_FASTER = 0.8  # Rows closer than this part of a step can hold what the steps cannot.
_CUTOFF = 0.8  # Of half the rate. The filter's slope ends at half the rate.
_FILTER_STEPS = 32


def step_times(first_s: float, last_s: float, rate_hz: float) -> Floats:
    """Up to the last step that is not beyond `last_s`."""
    return first_s + np.arange(math.floor((last_s - first_s) * rate_hz + 1e-6) + 1) / rate_hz


def resample(
    time_s: Floats, values: Floats, steps_s: Floats, rate_hz: float, between: Between = "linear"
) -> Floats:
    """The values at `steps_s`, which are `rate_hz` apart. Beyond its rows, a signal stays level."""
    rows_a_step = 1 / (rate_hz * usual_interval_s(time_s))
    if rows_a_step * _FASTER <= 1 or len(steps_s) < 2:
        # A row that rounding puts just after its step still counts for that step.
        rows = np.searchsorted(time_s, steps_s + 1e-6 / rate_hz, "right").clip(1) - 1
        at_s = time_s[rows] if between == "hold" else np.maximum(steps_s, time_s[rows])
        sampled: Floats = np.interp(at_s, time_s, values)
        return sampled
    # Means over short slices first, as a filter needs even samples.
    slices = min(max(8, 2 * math.ceil(rows_a_step)), max(8, 2 * len(time_s) // len(steps_s)))
    edges_s = steps_s[0] + (np.arange((len(steps_s) - 1) * slices + 2) - 0.5) / (slices * rate_hz)
    areas = _integral(time_s, values - values[0], edges_s, between)
    taps = firwin(_FILTER_STEPS * slices + 1, _CUTOFF / slices)
    means = np.diff(areas) * slices * rate_hz
    filtered: Floats = resample_poly(means, 1, slices, window=taps, padtype="edge") + values[0]
    return filtered


def _integral(time_s: Floats, values: Floats, until_s: Floats, between: Between) -> Floats:
    spans_s = np.diff(time_s)
    slopes = np.zeros(len(time_s))
    if between == "linear":
        np.divide(np.diff(values), spans_s, out=slopes[:-1], where=spans_s > 0)
    areas = np.r_[0.0, np.cumsum((values[:-1] + slopes[:-1] * spans_s / 2) * spans_s)]
    rows = np.searchsorted(time_s, until_s, "right").clip(1) - 1
    since_s = until_s - time_s[rows]
    total: Floats = areas[rows] + (values[rows] + slopes[rows] * since_s.clip(0) / 2) * since_s
    return total
