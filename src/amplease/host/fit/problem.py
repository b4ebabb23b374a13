"""What a fit is asked for, and the errors that it makes small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from amplease.base.errors import InputError
from amplease.base.ranges import MAX_AMPS
from amplease.cell.compiling import Floats
from amplease.cell.file import Charging
from amplease.cell.model import Between, CellModel, Run
from amplease.host.fit.estimation import steps
from amplease.host.fit.estimation.counting import Setting
from amplease.host.fit.estimation.sensitivity import Sensitivity
from amplease.host.fit.estimation.trial import Trial, start_hysteresis
from amplease.host.fit.estimation.unknowns import Unknowns
from amplease.host.fit.evidence import Wear

MAX_FITTED_PAIRS = 8


@dataclass(frozen=True)
class FitOptions:
    """Each None is worked out from the data."""

    capacity_ah: float | None = None
    soc0: float | Sequence[float] | None = None  # Of every test, or of each.
    pairs: int | None = None
    constant: bool = False  # One value for each resistance and time constant, and the OCV as given.
    hysteresis: bool | None = None
    between: Between = "linear"
    ambient_c: float = 25.0  # For tests that recorded no temperature.
    # Leave data out, play the cell back and note the tested range. None: unless constant.
    check: bool | None = None
    # The maker's ratings. Each None is that of the cell that gave the OCV, or else cautious.
    min_voltage_v: float | None = None
    max_voltage_v: float | None = None
    max_current_a: float | None = None
    max_charge_current_a: float | None = None

    def __post_init__(self) -> None:
        for flag, value, low, high in (
            ("--capacity-ah", self.capacity_ah, 1e-9, 1e6),
            *(("--soc0", each, 0, 1) for each in np.ravel(np.array(self.soc0, object))),
            ("--rc", self.pairs, 0, MAX_FITTED_PAIRS),
            ("--ambient-c", self.ambient_c, -100, 300),
            ("--min-voltage-v", self.min_voltage_v, 0, 1e4),
            ("--max-voltage-v", self.max_voltage_v, 1e-3, 1e4),
            ("--max-current-a", self.max_current_a, 1e-9, MAX_AMPS),
            ("--max-charge-current-a", self.max_charge_current_a, 0, MAX_AMPS),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{flag}: must be from {low:g} to {high:g}, not {value:g}")


@dataclass(frozen=True)
class Problem:
    trials: tuple[Trial, ...]
    unknowns: Unknowns
    first_soc0: tuple[float, ...]
    ohmic: steps.Ohmic | None  # R0 is held to it, where a logger's voltage is late.
    other_capacity_ah: float | None = None  # A second place to start from.
    wear: Wear | None = None

    def starts(self) -> list["Problem"]:
        """The OCV's bumps give the capacity local minima, so each likely one is tried."""
        if self.other_capacity_ah is None:
            return [self]
        guess = math.log(self.other_capacity_ah)
        blocks = tuple(
            replace(block, first_guess=guess) if block.kind == "capacity" else block
            for block in self.unknowns.blocks
        )
        return [self, replace(self, unknowns=replace(self.unknowns, blocks=blocks))]

    @property
    def tests(self) -> tuple[Trial, ...]:
        """The trials less the slow cycle, which comes last."""
        return tuple(trial for trial in self.trials if trial.slow_ah is None)

    def soc0(self, vector: Floats, test: int) -> float:
        return self.unknowns.value(vector, "soc0", test, self.first_soc0[test])

    def setting(self, vector: Floats, test: int) -> Setting:
        unknowns, trial, soc0 = self.unknowns, self.trials[test], self.soc0(vector, test)
        cell = unknowns.cell(vector)
        if trial.slow_ah:
            efficiency = unknowns.value(vector, "slow_efficiency", test, 1.0)
            charging = replace(cell.charging or Charging(), efficiency=efficiency)
            cell = replace(cell, capacity_ah=trial.slow_ah, capacity=None, charging=charging)
        usual = start_hysteresis(self.first_soc0[test])
        return Setting(test, trial, cell, soc0, unknowns.value(vector, "hysteresis0", test, usual))

    def run(self, vector: Floats, test: int) -> Run:
        setting = self.setting(vector, test)
        return setting.trial.run(CellModel(setting.cell), setting.soc0, setting.hysteresis0)

    def errors_v(self, vector: Floats) -> Floats:
        return np.concatenate(
            [
                (self.run(vector, test).voltage_v[trial.rows] - trial.voltage_v) * trial.weight
                for test, trial in self._compared()
            ]
        )

    def _compared(self) -> list[tuple[int, Trial]]:
        return [(test, trial) for test, trial in enumerate(self.trials) if len(trial.rows)]

    def normal_equations(self, vector: Floats, errors_v: Floats) -> tuple[Floats, Floats]:
        gram, pull, done = np.zeros((len(vector),) * 2), np.zeros(len(vector)), 0
        for test, trial in self._compared():
            slopes = Sensitivity(self.unknowns, self.setting(vector, test)).matrix()
            slopes *= trial.weight[:, None]
            gram += slopes.T @ slopes
            pull += errors_v[done : done + len(slopes)] @ slopes
            done += len(slopes)
        return gram, pull
