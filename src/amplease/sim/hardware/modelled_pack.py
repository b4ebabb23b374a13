"""A scenario's battery, when it names a cell."""

from dataclasses import replace

import numpy as np

from amplease.bms_node.battery import Battery
from amplease.cell import kernel
from amplease.cell.conditions import SOC, TEMPERATURE_C
from amplease.cell.file import Cell, Ocv
from amplease.cell.model import CellModel
from amplease.cell.tables import UNBOUNDED, lay_out


class ModelledPack:
    """Calls the kernel on arrays of its own, since a simulation does so at every sensor reading."""

    def __init__(self, battery: Battery, pack: Cell, ambient_c: float, start_c: float) -> None:
        cell = _overridden(pack, battery)
        tables, constants, _ = lay_out([cell])
        varied = np.array([[1.0, 1.0, 1.0, 1.0, ambient_c]])
        self._cells = (tables, constants, varied, UNBOUNDED[None])
        self._time_s, self._current_a = np.zeros(2), np.zeros((1, 2))
        self._profile = (self._time_s, self._current_a, np.empty(0), False, True)
        self._state = CellModel(cell).rested([battery.soc], start_c).values
        self._trace = np.zeros((1, len(kernel.TRACED), 1))
        self._results = (self._state, self._trace, np.zeros((1, 3, 2)), np.zeros((1, 2), np.int64))

    @property
    def soc(self) -> float:
        return float(self._state[0, SOC])

    @property
    def temperature_c(self) -> float:
        return float(self._state[0, TEMPERATURE_C])

    def draw(self, current_a: float, elapsed_s: float) -> None:
        self._time_s[1], self._current_a[:] = elapsed_s, -current_a
        kernel.drive_cells(self._cells, self._profile, self._results, 0, 1)

    def voltage_v(self, current_a: float) -> float:
        self.draw(current_a, 0.0)
        return max(0.0, float(self._trace[0, kernel.TRACED.index("voltage_v"), 0]))


def _overridden(pack: Cell, battery: Battery) -> Cell:
    ocv, given = pack.ocv, battery.ocv
    if given and (given.soc, given.voltage_v) != (ocv.soc, ocv.voltage_v):
        ocv = Ocv(given.soc, given.voltage_v)
    limits = replace(pack.limits, voltage_v=pack.limits.voltage_v._replace(low=0, high=np.inf))
    return replace(pack, capacity_ah=battery.capacity_mah / 1000, ocv=ocv, limits=limits)
