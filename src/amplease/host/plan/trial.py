"""A profile tried on the full cell model, for many outcomes at once."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.plan.grid import KEYS, Grid, Profile
from amplease.sim.cell import CellModel, Conditions, Run, State

_ROWS_A_STEP = 4
_VALUES_A_BATCH = 200_000
_BROKEN = 1e6  # The excess of a run that gives no number.


class Trial:
    """Methods take rows of parameter values. An excess is by outcome, limit and point."""

    def __init__(self, model: CellModel, grid: Grid, amps: Floats) -> None:
        self._model, self.grid = model, grid
        self.profile: Profile = grid.profile(amps)
        points = grid.problem.steps + 1
        between = np.arange((points - 1) * _ROWS_A_STEP + 1) / _ROWS_A_STEP
        time_s, current_a, places = self.profile.time_s, self.profile.current_a, range(len(amps))
        self._rows = [
            (first, np.interp(rows, places, time_s), np.interp(rows, places, current_a))
            for first in places[::points]
            for rows in [first + between]
        ]

    def excess(self, values: Floats) -> Floats:
        """At the points."""
        return _finite(
            [
                [self._at_points(first, run) for first, run in self._runs(batch)]
                for batch in self._batches(values)
            ]
        )

    def peaks(self, values: Floats, limit: int) -> Floats:
        """One limit's excess by outcome and point. A peak inside a step is added to both ends."""
        scales, shifts = self.grid.scales[limit], self.grid.shifts[limit]
        return _finite(
            [
                [
                    _with_bulges(getattr(run, KEYS[limit]) * scales[first]) - shifts[first]
                    for first, run in self._runs(batch)
                ]
                for batch in self._batches(values)
            ]
        )

    def verdicts(self, values: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Each outcome's worst excess at any instant, and its worst at a point over `spread`."""
        worst, nearest = [], []
        for batch in self._batches(values):
            peaks, ratios = [], []
            for first, run in self._runs(batch):
                ranges = (run.temperature_range_c, run.voltage_range_v, run.soc_range)
                peak = self._excess_of(first, *ranges).max(axis=(1, 2))
                peaks.append(np.where(np.isfinite(run.end.values).all(axis=1), peak, np.inf))
                ends = self._at_points(first, run)
                ratios.append((ends / spread[:, first : first + ends.shape[-1]]).max(axis=(1, 2)))
            worst.append(np.max(peaks, axis=0))
            nearest.append(np.max(ratios, axis=0))
        return np.concatenate(worst), np.concatenate(nearest)

    def states(self, values: Floats) -> Floats:
        """The whole state, by point and outcome."""
        state, conditions = self._start(values)
        time_s, current_a = self.profile.time_s, self.profile.current_a
        states = [state.values]
        for point in range(1, len(time_s)):
            step = slice(point - 1, point + 1)
            run = self._model.run(
                time_s[step], current_a[step], state, conditions, last_row_only=True
            )
            state = run.end
            states.append(state.values)
        return np.array(states)

    def aimed_grid(self) -> Grid:
        """With each phase's charge mended, so that the median cell ends it at its `to_soc`."""
        problem = self.grid.problem
        runs = self._runs(problem.uncertainty.values(problem.uncertainty.median))
        reached = np.diff([problem.start.soc, *(run.end.soc[0] for _, run in runs)])
        wanted = np.diff([problem.start.soc, *(leg.to_soc for leg in problem.legs)])
        return replace(self.grid, phase_c=self.grid.phase_c * wanted / reached)

    def _batches(self, values: Floats) -> list[Floats]:
        size = max(1, _VALUES_A_BATCH // len(self._rows[0][1]))
        return [values[first : first + size] for first in range(0, len(values), size)]

    def _start(self, values: Floats) -> tuple[State, Conditions]:
        problem = self.grid.problem
        given, start_c = problem.uncertainty.conditions(values), problem.start.temperature_c
        celsius = given["ambient_c"] if start_c is None else np.full(len(values), start_c)
        return self._model.rested(problem.start.soc, celsius), Conditions(**given)

    def _runs(self, values: Floats) -> Iterator[tuple[int, Run]]:
        """Phase by phase, as each has limits of its own."""
        state, conditions = self._start(values)
        for first, time_s, current_a in self._rows:
            run = self._model.run(time_s, current_a, state, conditions)
            state = State(np.nan_to_num(run.end.values, posinf=0.0, neginf=0.0))
            yield first, run

    def _at_points(self, first: int, run: Run) -> Floats:
        traces = (run.temperature_c, run.voltage_v, run.soc)
        return self._excess_of(first, *(trace[:, ::_ROWS_A_STEP] for trace in traces))

    def _excess_of(self, point: int, celsius: Floats, volts: Floats, soc: Floats) -> Floats:
        excess = np.stack([celsius, celsius, volts, soc], axis=1)
        excess *= self.grid.scales[:, point, None]
        excess -= self.grid.shifts[:, point, None]
        return excess


def _finite(by_batch_and_phase: list[list[Floats]]) -> Floats:
    excess = np.concatenate([np.concatenate(phases, axis=-1) for phases in by_batch_and_phase])
    return np.asarray(np.fmax(np.fmin(excess, _BROKEN), -_BROKEN))


def _with_bulges(fine: Floats) -> Floats:
    ends = fine[:, ::_ROWS_A_STEP]
    higher_end = np.maximum(ends[:, :-1], ends[:, 1:])
    peak = higher_end.copy()
    for offset in range(1, _ROWS_A_STEP):
        np.maximum(peak, fine[:, offset::_ROWS_A_STEP], out=peak)
    bulges = np.pad(peak - higher_end, ((0, 0), (1, 1)))
    return np.asarray(ends + np.maximum(bulges[:, :-1], bulges[:, 1:]))
