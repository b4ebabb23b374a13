"""The battery as the plant sees it, and one that is known only by its nominal figures."""

import math
from bisect import bisect_right
from typing import Protocol

from amplease.bms_node.battery import Battery

_SOC = (0.0, 0.1, 0.5, 1.0)
_OCV_SHARE = (0.82, 0.95, 1.0, 1.04)
_SAG_AT_MAX_CURRENT = 0.05
_RISE_AT_MAX_CURRENT_C = 15.0
_COOLING_S = 600.0


class Pack(Protocol):
    """Here, as for loads, positive current is drawn."""

    @property
    def soc(self) -> float: ...

    @property
    def temperature_c(self) -> float: ...

    def draw(self, current_a: float, elapsed_s: float) -> None: ...

    def voltage_v(self, current_a: float) -> float: ...


class NominalPack:
    def __init__(self, battery: Battery, ambient_c: float, start_c: float) -> None:
        self.soc = battery.soc
        self.temperature_c = start_c
        self._battery = battery
        self._ambient_c = ambient_c
        self._ohm = _SAG_AT_MAX_CURRENT * battery.voltage_v / battery.max_current_a
        nominal_v = tuple(share * battery.voltage_v for share in _OCV_SHARE)
        self._socs, self._volts = (
            (battery.ocv.soc, battery.ocv.voltage_v) if battery.ocv else (_SOC, nominal_v)
        )

    def draw(self, current_a: float, elapsed_s: float) -> None:
        self.soc -= current_a * elapsed_s / self._battery.capacity_c
        settled_c = (
            self._ambient_c
            + _RISE_AT_MAX_CURRENT_C * (current_a / self._battery.max_current_a) ** 2
        )
        self.temperature_c += (self.temperature_c - settled_c) * math.expm1(-elapsed_s / _COOLING_S)

    def voltage_v(self, current_a: float) -> float:
        socs, volts = self._socs, self._volts
        upper = min(max(bisect_right(socs, self.soc), 1), len(socs) - 1)
        slope = (volts[upper] - volts[upper - 1]) / (socs[upper] - socs[upper - 1])
        return max(0.0, volts[upper] + slope * (self.soc - socs[upper]) - current_a * self._ohm)


def pack_for(battery: Battery, ambient_c: float, start_c: float | None = None) -> Pack:
    start_c = ambient_c if start_c is None else start_c
    if battery.pack is None:
        return NominalPack(battery, ambient_c, start_c)
    from amplease.sim.hardware.modelled_pack import (
        ModelledPack,  # Only a cell needs numpy and numba.
    )

    return ModelledPack(battery, battery.pack, ambient_c, start_c)
