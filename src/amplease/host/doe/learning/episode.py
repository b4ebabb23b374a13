"""One test of a batch of cells, as the agent meets it: observations, an action, a reward."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from amplease.cell.compiling import Floats
from amplease.cell.equations import Equations
from amplease.cell.model import ARRAYS
from amplease.host.doe.learning.coverage import Coverage
from amplease.host.doe.limit_guard import LOWEST_SOC, Guard
from amplease.host.doe.population import random_cell
from amplease.host.doe.steps import draw_steps_s
from amplease.sim.cell import Cell

OBSERVATIONS = 43

# Points for a whole test. Coverage earns them: of voltage, charge, current and band.
_COVERAGE_POINTS = np.array([10.0, 10.0, 50.0, 30.0])
_TIME_POINTS = 50.0
_PACE_POINTS, _PACE_SOC = 20.0, 0.03  # For each so much charge off an even sweep.
_HEAT_POINTS = 300.0  # At the most current. A fit takes a warm cell's voltage for that of any.
_CUT_POINTS = 20.0  # For asking the most, and being given none by the guard.

Policy = Callable[[Floats], Floats]


class Episode:
    """The steps' lengths are set beforehand, and shared by the batch. The agent sets the currents.

    Here the state of charge runs from 0, the lowest that the guard allows, to 1.
    """

    def __init__(
        self, cells: Sequence[Cell], steps_s: Floats, ambient_c: ArrayLike, soc: ArrayLike = 1.0
    ) -> None:
        self.steps_s, self.taken = steps_s, 0
        self._duration_s, self._elapsed = float(steps_s.sum()), 0.0
        self.guard = guard = Guard(cells, self._duration_s, ambient_c, soc)
        self.current_a, self._level, self._points = np.zeros((3, len(cells)))
        self._coverage = Coverage(len(cells), steps_s)
        self._low_v, self._high_v = np.array(
            [_voltages_in_reach(guard, n) for n in range(len(cells))]
        ).T
        self._hot_c = np.array([cell.limits.temperature_c.high for cell in guard.cells])
        self._first_soc = self._soc()
        self._sweep_a = (LOWEST_SOC - guard.soc) * guard.capacity_c / self._duration_s

    @property
    def done(self) -> bool:
        return self.taken == len(self.steps_s)

    def observe(self) -> Floats:
        """A row of 43 values in [0, 1] for each cell."""
        guard, soc, count = self.guard, self._soc(), len(self.steps_s)
        step = self.steps_s[min(self.taken, count - 1)] / self._duration_s
        state = np.empty((len(soc), 10))
        for column, value in enumerate(
            (
                self._voltage(),
                soc,
                (self._level + 1) / 2,
                (guard.warmest_c - guard.ambient_c) / (self._hot_c - guard.ambient_c),
                self._elapsed,
                0.5 + 0.5 * np.tanh(self._behind() / (3 * _PACE_SOC)),
                0.65 + 0.2 * np.log(step * count),
                np.sqrt(4 * step * self._duration_s * guard.discharge_a / guard.capacity_c),
                -self._sweep_a / guard.discharge_a,
                guard.charge_a / guard.discharge_a,
            )
        ):
            state[:, column] = value
        lags = (self._coverage.lags + 1) / 2
        return np.hstack([state, lags, self._coverage.seen_from(soc)]).clip(0, 1)

    def step(self, action: ArrayLike) -> Floats:
        """−1 asks for the most discharge, and 1 for the most charge. Returns the rewards.

        They are scaled so that their mean is a hundredth of the test's points, however long it is.
        """
        guard, step_s, from_soc = self.guard, float(self.steps_s[self.taken]), self._soc()
        asked, share = np.clip(action, -1.0, 1.0), step_s / self._duration_s
        scale_a = np.where(asked > 0, guard.charge_a, guard.discharge_a)
        self.current_a = guard.hold(asked * scale_a, step_s)
        self._level = self.current_a / np.where(scale_a, scale_a, 1.0)
        self.taken, self._elapsed = self.taken + 1, self._elapsed + share
        self._coverage.add(self._voltage(), (from_soc + self._soc()) / 2, self._level, step_s)
        before, self._points = self._points, _COVERAGE_POINTS @ self._coverage.scores()
        by_time = (
            _TIME_POINTS
            + _PACE_POINTS * (np.hypot(1, self._behind() / _PACE_SOC) - 1)
            + _HEAT_POINTS * ((self.current_a - self._sweep_a) / guard.discharge_a) ** 2
        )
        gained = len(self.steps_s) * (self._points - before - by_time * share)
        reward: Floats = (gained - _CUT_POINTS * abs(asked - self._level)) / 100
        return reward

    def _behind(self) -> Floats:
        """An even sweep is how a test of this length covers the charge evenly."""
        return self._soc() - self._first_soc * (1 - self._elapsed)

    def _soc(self) -> Floats:
        return (self.guard.soc - LOWEST_SOC) / (1 - LOWEST_SOC)

    def _voltage(self) -> Floats:
        voltage: Floats = (self.guard.voltage_v - self._low_v) / (self._high_v - self._low_v)
        return voltage


def random_episode(rng: np.random.Generator, count: int) -> Episode:
    """Random cells, each at its own temperature and charge, for 1.5 to 12 hours."""
    shortest_s = float(rng.choice([1, 1, 1, 2, 5, 10]))
    steps_s = draw_steps_s(rng, 5400 * 2 ** rng.uniform(0, 3), shortest_s)
    soc = np.where(rng.random(count) < 0.75, 1.0, rng.uniform(0.3, 1, count))
    cells = [random_cell(rng) for _ in range(count)]
    return Episode(cells, steps_s, rng.uniform(5, 40, count), soc)


def points(episode: Episode, policy: Policy) -> Floats:
    """For each cell, 100 times its mean reward."""
    total = np.zeros(len(episode.current_a))
    while not episode.done:
        total += episode.step(policy(episode.observe()))
    return 100 * total / len(episode.steps_s)


def _voltages_in_reach(guard: Guard, n: int) -> tuple[float, float]:
    """Not the limits: a cell with a flat OCV never comes near them."""
    cell, celsius = guard.cells[n], guard.ambient_c[n]
    equations = Equations(cell, ARRAYS)
    ohm = equations.ohm(cell.r0, 0.5, celsius)
    low_v = equations.ocv_v(0.1, celsius) - ohm * guard.discharge_a[n]
    high_v = equations.ocv_v(0.9, celsius) + ohm * guard.charge_a[n]
    return float(low_v), float(high_v)
