"""What the sudden changes of current in a test say: how close the rows are, and the ohmic drop."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.data import Recording
from amplease.host.fit.estimation.lag import Rows
from amplease.host.fit.estimation.trial import Trial

_MOST_STEPS = 200
_FEWEST_STEPS = 5
_LATE = 1.5  # No circuit answers a step this much more in its second row than in its first.


@dataclass(frozen=True)
class Ohmic:
    """R0 as the steps show it: `least_ohm` traced back to their instant, `most_ohm` as logged."""

    least_ohm: float
    most_ohm: float


def row_spacing_s(trials: Sequence[Trial]) -> float:
    """How closely the rows follow the changes of current, in the test that does so best."""
    spacings = []
    for trial in trials:
        spans_s = np.diff(trial.experiment.recording.time_s)
        change_a = abs(np.diff(trial.experiment.recording.current_a))
        after = np.flatnonzero(change_a[:-1] >= 0.1 * change_a.max(initial=0.0)) + 1
        # Three rows, since a logger that writes on events gives one close row and then no more.
        near_s = spans_s[np.minimum(after[:, None] + (0, 1, 2), len(spans_s) - 1)]
        near_s = near_s[near_s > 0]
        spacings.append(np.median(near_s) if len(near_s) else spans_s.max(initial=0.0) or math.inf)
    return max(1e-4, float(min(spacings)))


def step_ohm(recording: Recording) -> float:
    """How the voltage follows the current's largest changes. A logger may give it a row late."""
    change_a = abs(np.diff(recording.current_a))
    if not change_a.any():
        return 0.0
    largest = np.flatnonzero(change_a >= 0.3 * change_a.max())[:_MOST_STEPS]
    return float(_responses_ohm(recording, largest)[:2].max())


def ohmic_if_late(trials: Sequence[Trial]) -> Ohmic | None:
    """None unless some logger gives a step's voltage a row after its current.

    Least squares would explain that delay by moving R0 into a pair as fast as the rows.
    """
    found, late = [], False
    for experiment in (trial.experiment for trial in trials):
        steps = _clean_steps(experiment.recording)
        if len(steps) < _FEWEST_STEPS or experiment.between == "hold":
            continue
        first, second, third = _responses_ohm(experiment.recording, steps).tolist()
        if second - first > _LATE * first:
            late, first, second = True, second, third
        found.append(Ohmic(first - max(0.0, second - first), first))
    # The highest value that no test contradicts, as a warmer one may a colder.
    ceiling_ohm = min((each.most_ohm for each in found), default=0.0)
    fitting = [each for each in found if late and 0 < each.least_ohm <= ceiling_ohm]
    return max(fitting, key=lambda each: each.least_ohm, default=None)


def _clean_steps(recording: Recording) -> Rows:
    """The rows before changes of current that stand alone, among evenly spaced rows."""
    change_a, spans_s = abs(np.diff(recording.current_a)), np.diff(recording.time_s)
    steps = np.flatnonzero(change_a[1:-2] > 0.1 * change_a.max()) + 1
    alone = change_a[steps[:, None] + (-1, 1, 2)].max(axis=1) < 0.1 * change_a[steps]
    near_s = spans_s[steps[:, None] + (0, 1, 2)]
    even = near_s.max(axis=1) < 2 * near_s.min(axis=1)
    return steps[np.flatnonzero(alone & even)]


def _responses_ohm(recording: Recording, steps: Rows) -> Floats:
    """The usual change of voltage over that of current, one, two and three rows on."""
    volts, current_a = recording.voltage_v, recording.current_a
    assert volts is not None
    later = np.minimum(steps + np.arange(1, 4)[:, None], len(volts) - 1)
    ohms = (volts[later] - volts[steps]) / (current_a[steps + 1] - current_a[steps])
    usual_ohm: Floats = np.median(ohms, axis=1)
    return usual_ohm
