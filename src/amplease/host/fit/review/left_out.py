"""Chooses data for a first fit to do without, and scores that fit on them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import Floats
from amplease.host.fit.estimation.trial import Trial
from amplease.host.fit.prepared_test import file_name
from amplease.host.fit.problem import Problem

_FEWEST_ALIKE = 3
_SAME_CLIMATE_C = 8.0
_NEAR_SOC = 0.05
_STRETCHES, _LEFT_OUT = 10, (2, 5, 8)

Masks = list[NDArray[np.bool_]]  # Of each trial's compared rows.


@dataclass(frozen=True)
class LeftOut:
    what: str
    rmse_v: float


@dataclass(frozen=True)
class Split:
    whole: Problem
    hidden: Masks
    what: str

    @property
    def rest(self) -> Problem:
        """The hidden rows still drive the model, but are not compared with it."""
        pairs = zip(self.whole.trials, self.hidden, strict=True)
        return replace(self.whole, trials=tuple(trial.comparing(~mask) for trial, mask in pairs))

    def score(self, vector: Floats) -> LeftOut:
        errors_v = [
            self.whole.run(vector, test).voltage_v[trial.rows[mask]] - trial.voltage_v[mask]
            for test, (trial, mask) in enumerate(zip(self.whole.trials, self.hidden, strict=True))
            if mask.any()
        ]
        return LeftOut(self.what, float(np.sqrt(np.mean(np.concatenate(errors_v) ** 2))))


def split(problem: Problem) -> Split:
    """A whole test where others like it remain, and else stretches of each."""
    if (chosen := _spare_test(problem)) is None:
        masks = [_stretches(trial) for trial in problem.trials]
        return Split(problem, masks, "three separate tenths of each test")
    masks = [np.full(len(trial.rows), n == chosen) for n, trial in enumerate(problem.trials)]
    test = problem.trials[chosen]
    name = file_name(test.experiment.recording.source) or f"test {chosen + 1}"
    return Split(problem, masks, f"one cycle of {name}" if test.first_row else f"all of {name}")


def _stretches(trial: Trial) -> NDArray[np.bool_]:
    tenths = np.arange(len(trial.rows)) * _STRETCHES // max(1, len(trial.rows))
    return np.isin(tenths, () if trial.slow_ah else _LEFT_OUT)


def _spare_test(problem: Problem) -> int | None:
    """Of the largest group at one temperature, the test with the middle current.

    The others must go as low and as high, or the score would be of a guess beyond the data.
    """
    tests, capacity_ah = problem.tests, problem.unknowns.base.capacity_ah
    means_c = np.array([test.temperature_c.mean() for test in tests])
    alike = max((np.flatnonzero(abs(means_c - c) < _SAME_CLIMATE_C) for c in means_c), key=len)
    if len(alike) < _FEWEST_ALIKE:
        return None
    by_current = sorted(alike.tolist(), key=lambda n: abs(tests[n].experiment.current_a).mean())
    chosen: int = by_current.pop(len(alike) // 2)
    socs = [z + t.charge_ah / capacity_ah for t, z in zip(tests, problem.first_soc0, strict=False)]
    others = np.concatenate([socs[n] for n in by_current])
    covered = others.min() - _NEAR_SOC < socs[chosen].min()
    return chosen if covered and socs[chosen].max() < others.max() + _NEAR_SOC else None
