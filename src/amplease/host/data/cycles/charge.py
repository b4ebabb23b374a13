"""The charge that flowed between each two rows."""

import numpy as np

from amplease.host.data.sources.source import Floats, Indices

_STEP = 0.1  # Of the peak current.
_CUT_SHORT = 0.9  # Of the usual wait between rows.
_FEWEST_STEPS = 2


def steps_of(current_a: Floats) -> Indices:
    """The rows after which the current jumps."""
    return np.flatnonzero(np.abs(np.diff(current_a)) > _STEP * np.abs(current_a).max())


def interval_ah(
    time_s: Floats, current_a: Floats, net_ah: Floats | None, restarts: tuple[int, ...]
) -> Floats:
    """By the cycler's counter, if there is one. None is made up while the logger was off."""
    if net_ah is not None:
        return np.diff(net_ah)
    spans_s, steps = np.diff(time_s), steps_of(current_a)
    mean_a = (current_a[:-1] + current_a[1:]) / 2
    if _logs_the_end_of_each_step(spans_s, steps):
        mean_a[steps] = current_a[steps + 1]
    mean_a[np.array(restarts, int) - 1] = 0.0
    return mean_a * spans_s / 3600


def _logs_the_end_of_each_step(spans_s: Floats, steps: Indices) -> bool:
    """A cycler adds a row, out of turn, as a step ends. The next current flows from that row on."""
    steps = steps[steps >= 3]
    usual_s = spans_s[steps - 2]
    regular = np.abs(spans_s[steps - 3] - usual_s) < (1 - _CUT_SHORT) * usual_s
    before, across = (spans_s[steps - back] < _CUT_SHORT * usual_s for back in (1, 0))
    ended, began = (regular & before).sum(), (regular & across & ~before).sum()
    return bool(ended >= _FEWEST_STEPS and ended > began)
