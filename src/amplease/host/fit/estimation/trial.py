"""One test as the fit sees it: what drives the model, and which rows are compared."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import Floats
from amplease.host.data import Recording
from amplease.host.fit.estimation.lag import Rows
from amplease.host.fit.prepared_test import Experiment, excerpt
from amplease.sim.cell import CellModel, Run, State

_FULL = 0.99
_SLOW_LOGGER_S = 60.0
_MOST_ROWS_FOR_ONE = 4.0
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Trial:
    whole: Recording  # Of which this may be one cycle.
    experiment: Experiment
    temperature_c: Floats  # For each of the experiment's rows.
    charge_ah: Floats
    rows: Rows
    voltage_v: Floats  # Measured at `rows`.
    weight: Floats  # What the error at each of `rows` is multiplied by.
    slow_ah: float | None = None  # Only of the slow cycle, whose own count defines the soc.
    first_row: int = 0  # Where it begins in the whole recording.

    def comparing(self, kept: NDArray[np.bool_]) -> "Trial":
        return replace(
            self, rows=self.rows[kept], voltage_v=self.voltage_v[kept], weight=self.weight[kept]
        )

    def excerpt(self, first: int, end: int) -> "Trial":
        """Those rows of the recording, as a test of their own."""
        whole = self.experiment
        if (first, end) == (0, len(whole.rows)):
            return self
        span = slice(whole.rows[first], whole.rows[end - 1] + 1)
        compared = self.comparing((self.rows >= span.start) & (self.rows < span.stop))
        part = replace(
            whole,
            recording=excerpt(whole.recording, slice(first, end)),
            time_s=whole.time_s[span],
            current_a=whole.current_a[span],
            rows=whole.rows[first:end] - span.start,
            notes=() if first else whole.notes,
        )
        return replace(
            compared,
            experiment=part,
            temperature_c=self.temperature_c[span],
            charge_ah=self.charge_ah[span] - self.charge_ah[span.start],
            rows=compared.rows - span.start,
            first_row=first,
        )

    def run(self, model: CellModel, soc0: float, hysteresis: float | None = None) -> Run:
        profile = self.experiment
        hysteresis = start_hysteresis(soc0) if hysteresis is None else hysteresis
        return model.run(
            profile.time_s,
            profile.current_a,
            model.rested(soc0, self.temperature_c[0], hysteresis),
            between=profile.between,
            temperature_c=self.temperature_c,
        )


def start_state(model: CellModel, soc0: float, temperature_c: float) -> State:
    """Rested. A full cell has just been charged, and an empty one discharged."""
    return model.rested(soc0, temperature_c, start_hysteresis(soc0))


def start_hysteresis(soc0: float) -> float:
    return float(soc0 >= _FULL) - float(soc0 <= 1 - _FULL)


def trial_of(experiment: Experiment, ambient_c: float, share: float) -> Trial:
    """Compares `share` of the rows, picked so as to fall in step with no rhythm of the current."""
    recording = experiment.recording
    assert recording.voltage_v is not None
    count = len(recording.time_s)
    known_c = recording.ambient_c if recording.temperature_c is None else recording.temperature_c
    picked = np.flatnonzero(np.arange(count) * _GOLDEN % 1 < share)
    # A logger that slows down at rest would otherwise make its rests count for nothing.
    spans_s = np.diff(recording.time_s, prepend=recording.time_s[0])
    stands_for = (spans_s / max(_SLOW_LOGGER_S, np.median(spans_s))).clip(1, _MOST_ROWS_FOR_ONE)
    return Trial(
        recording,
        experiment,
        experiment.spread(np.full(count, float(ambient_c)) if known_c is None else known_c),
        experiment.charge_ah(),
        experiment.rows[picked],
        recording.voltage_v[picked],
        np.sqrt(stands_for[picked]),
    )
