"""One test as the fit sees it: what drives the model, and which rows are compared."""

from dataclasses import dataclass

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.fit.estimation.lag import Rows
from amplease.host.fit.prepared_test import Experiment
from amplease.sim.cell import CellModel, Run, State

_FULL = 0.99
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Trial:
    experiment: Experiment
    temperature_c: Floats  # For each of the experiment's rows.
    charge_ah: Floats
    rows: Rows
    voltage_v: Floats  # Measured at `rows`.

    def run(self, model: CellModel, soc0: float) -> Run:
        profile = self.experiment
        return model.run(
            profile.time_s,
            profile.current_a,
            start_state(model, soc0, self.temperature_c[0]),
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
    return Trial(
        experiment,
        experiment.spread(np.full(count, float(ambient_c)) if known_c is None else known_c),
        experiment.charge_ah(),
        experiment.rows[picked],
        recording.voltage_v[picked],
    )
