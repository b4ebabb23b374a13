"""Keeps every design inside the cell's limits, whatever a method asks for.

A profile is played blind on a cell that its file describes only roughly. So each step is first
tried on that cell and on the eight corners of what it might be, and cut until all of them hold.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.cell.compiling import Floats
from amplease.cell.equations import Equations
from amplease.cell.limits import allowed
from amplease.cell.model import ARRAYS
from amplease.host.doe.evidence_guard import EvidenceGuard
from amplease.host.fit.estimation.trial import start_hysteresis
from amplease.sim.cell import Cell, CellModel, Conditions, Run, State

RESISTANCE_OFF = 0.5
CAPACITY_OFF = 0.05
_SPARE_SOC = 0.005
_SPARE_VOLTAGE = 0.01  # Of the span between the limits.
_SPARE_C = 1.0
LOWEST_SOC = CAPACITY_OFF + _SPARE_SOC  # As far as the guard lets a cell go that started full.

# Factors on R0, the pairs and the capacity. The first row is the cell as its file has it.
_VARIANTS = 1 + np.array([(0, 0, 0), *product((-1, 1), repeat=3)]) * (
    RESISTANCE_OFF,
    RESISTANCE_OFF,
    CAPACITY_OFF,
)
_HALVINGS = 5
_PEAK_OVER_RMS = 1.5


class Guard:
    """A batch of cells under test. Each array has a value for each cell, as its file has it."""

    def __init__(
        self, cells: Sequence[Cell], duration_s: float, ambient_c: ArrayLike, soc: ArrayLike = 1.0
    ) -> None:
        count, each = len(cells), len(_VARIANTS)
        self.ambient_c: Floats = np.broadcast_to(ambient_c, count).astype(float)
        self.cells = [_narrowed(c.pack, t) for c, t in zip(cells, self.ambient_c, strict=True)]
        self._evidence = {
            n: EvidenceGuard(cell.tested, self.ambient_c[n])
            for n, cell in enumerate(self.cells)
            if cell.tested
        }
        ranges_a = [
            current_range_a(cell, duration_s, celsius)
            for cell, celsius in zip(self.cells, self.ambient_c, strict=True)
        ]
        self.discharge_a, self.charge_a = abs(np.array(ranges_a)).T
        self.capacity_c = np.array([3600 * cell.capacity_ah for cell in self.cells])
        # Currents keep four digits, so that the file holds exactly what was checked.
        self._per_amp = 10.0 ** np.maximum(0, 3 - np.floor(np.log10(self.discharge_a)))
        self._bounds = np.array([_bounds(cell) for cell in self.cells]).repeat(each, axis=0).T
        self._model = CellModel([cell for cell in self.cells for _ in range(each)])
        celsius, socs = self.ambient_c.repeat(each), np.broadcast_to(soc, count).repeat(each)
        self._conditions = Conditions(celsius, *np.tile(_VARIANTS, (count, 1)).T)
        self._state = self._model.rested(socs, celsius, [start_hysteresis(z) for z in socs])
        self.voltage_v: Floats = self._try(np.zeros(count), 0.0).voltage_v[::each, 0]

    @property
    def soc(self) -> Floats:
        return self._state.soc[:: len(_VARIANTS)]

    @property
    def warmest_c(self) -> Floats:
        """Of the variants."""
        warmest_c: Floats = self._state.temperature_c.reshape(-1, len(_VARIANTS)).max(axis=1)
        return warmest_c

    def hold(self, wanted_a: ArrayLike, duration_s: float) -> Floats:
        """Play as much of each current as is safe for the whole step, and return that."""
        current_a, run = self._cut(wanted_a, duration_s)
        for n, evidence in self._evidence.items():
            evidence.add(current_a[n], duration_s)
        self._state = State(run.end.values)
        self.voltage_v = run.voltage_v[:: len(_VARIANTS), 0]
        return current_a

    def allowed_a(self, wanted_a: ArrayLike, duration_s: float) -> Floats:
        """What `hold` would play."""
        return self._cut(wanted_a, duration_s)[0]

    def _cut(self, wanted_a: ArrayLike, duration_s: float) -> tuple[Floats, Run]:
        high_a = np.clip(wanted_a, -self.discharge_a, self.charge_a)
        for n, evidence in self._evidence.items():
            high_a[n] = evidence.cut(high_a[n], duration_s)
        high_a = self._rounded(high_a)
        run = self._try(high_a, duration_s)
        safe = self._holds(run, high_a)
        if safe.all():
            return high_a, run
        low_a = np.where(safe, high_a, 0.0)  # A rest is always safe.
        for _ in range(_HALVINGS):
            middle_a = np.where(safe, high_a, self._rounded((low_a + high_a) / 2))
            holds = self._holds(self._try(middle_a, duration_s), middle_a)
            low_a, high_a = np.where(holds, middle_a, low_a), np.where(holds, high_a, middle_a)
        return low_a, self._try(low_a, duration_s)

    def _rounded(self, current_a: Floats) -> Floats:
        rounded_a: Floats = np.trunc(current_a * self._per_amp) / self._per_amp + 0.0
        return rounded_a

    def _try(self, current_a: Floats, duration_s: float) -> Run:
        held_a = current_a.repeat(2 * len(_VARIANTS)).reshape(-1, 2)
        return self._model.run(
            (0.0, duration_s), held_a, self._state, self._conditions, last_row_only=True
        )

    def _holds(self, run: Run, current_a: Floats) -> NDArray[np.bool_]:
        """A current that leads away from a limit is not held to it, or none could leave full."""
        low_v, high_v, hot_c, charge_cold_c, charge_hot_c, low_soc = self._bounds
        volts, soc, celsius = run.voltage_range_v, run.soc_range, run.temperature_range_c
        out = (volts[:, 0] >= low_v) & (soc[:, 0] >= low_soc) & (celsius[:, 1] <= hot_c)
        into = (volts[:, 1] <= high_v) & (soc[:, 1] <= 1 - _SPARE_SOC)
        into &= (celsius[:, 0] >= charge_cold_c) & (celsius[:, 1] <= charge_hot_c)
        shape = (-1, len(_VARIANTS))
        holds = np.where(current_a[:, None] > 0, into.reshape(shape), out.reshape(shape))
        safe: NDArray[np.bool_] = holds.all(axis=1) | (current_a == 0)
        return safe


def current_range_a(cell: Cell, duration_s: float, ambient_c: float) -> tuple[float, float]:
    """The cell's limits, less where its voltage or its heat would never let it reach them.

    A poorly cooled cell must spread its heat over the test, or it stops before it is empty.
    """
    limits, thermal, equations = cell.limits, cell.thermal, Equations(cell, ARRAYS)
    cold_c, hot_c = limits.temperature_c
    if not cold_c <= ambient_c < hot_c - _SPARE_C:
        raise InputError(
            f"--ambient-c: {ambient_c:g} °C leaves this cell no room to work: its limits are "
            f"{cold_c:g} to {hot_c:g} °C"
        )
    ohms = [
        (1 + RESISTANCE_OFF) * float(equations.ohm(part, 0.5, ambient_c))
        for part in (cell.r0, *cell.rc)
    ]
    most_a = (limits.voltage_v.high - limits.voltage_v.low) / ohms[0]
    if not most_a:
        raise InputError("limits.voltage_v: leaves no room for any current")
    if thermal:
        shed_w_per_k = thermal.cooling_w_per_k + thermal.heat_capacity_j_per_k / duration_s
        heat_w = (hot_c - _SPARE_C - ambient_c) * shed_w_per_k
        heating_ohm = sum(ohms) if thermal.heat == "all" else ohms[0]
        most_a = min(most_a, _PEAK_OVER_RMS * math.sqrt(heat_w / heating_ohm))
    return -min(most_a, limits.max_current_a), min(most_a, limits.max_charge_current_a)


def _narrowed(cell: Cell, ambient_c: float) -> Cell:
    """With plain limits that keep to its charge ratings here, and to the range that was tested."""
    limits, tested = cell.limits, cell.tested
    charge_a, charge_c = limits.max_charge_current_a, limits.charge_temperature_c
    if table := limits.charge_by_temperature:
        charge_a, rated_c = table.within(charge_a, Range(ambient_c, ambient_c))
        charge_c = allowed.overlap(charge_c, rated_c)
    limits = replace(limits, max_charge_current_a=charge_a, charge_temperature_c=charge_c)
    if tested is None:
        return replace(cell, limits=limits)
    (cold_c, hot_c), warm_c = (allowed.tested_temperatures(tested, way) for way in (False, True))
    out_a, in_a = EvidenceGuard(tested, ambient_c).peaks_a
    if not (out_a and cold_c <= ambient_c < hot_c - _SPARE_C):
        speaks_for = f"a discharge at {cold_c:g} to {hot_c:g} °C" if out_a else "no discharge"
        raise InputError(
            f"--ambient-c: is {ambient_c:g} °C, and the cell's tests speak for {speaks_for}; "
            "--beyond-tested designs within its ratings alone"
        )
    low_v, high_v = allowed.overlap(limits.voltage_v, allowed.tested_voltages(tested))
    limits = replace(
        limits,
        voltage_v=Range(min(low_v, cell.voltage_v), max(high_v, cell.voltage_v)),
        max_current_a=min(limits.max_current_a, out_a),
        max_charge_current_a=min(charge_a, in_a),
        temperature_c=allowed.overlap(limits.temperature_c, Range(cold_c, hot_c)),
        charge_temperature_c=allowed.overlap(charge_c, warm_c),
    )
    return replace(cell, limits=limits)


def _bounds(cell: Cell) -> tuple[float, ...]:
    (low_v, high_v), hot_c = cell.limits.voltage_v, cell.limits.temperature_c.high
    charge_cold_c, charge_hot_c = cell.limits.charge_temperature_c
    spare_v = _SPARE_VOLTAGE * (high_v - low_v)
    return (
        low_v + spare_v,
        high_v - spare_v,
        hot_c - _SPARE_C,
        charge_cold_c,
        min(hot_c, charge_hot_c) - _SPARE_C,
        max(_SPARE_SOC, allowed.tested_socs(cell.tested).low if cell.tested else 0.0),
    )
