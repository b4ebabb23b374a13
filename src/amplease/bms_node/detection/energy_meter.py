"""Bounds on the energy of one load, from the battery's total less what the others may draw."""

import math
from dataclasses import dataclass

from amplease.base.ranges import Range
from amplease.bms_node.settings import DetectorSettings

_GLITCH_INTERVAL_S = 300.0


@dataclass
class EnergyMeter:
    step_c: float
    voltage_v: float
    on_s: float = 0.0
    runs: int = 0
    counted_c: float = 0.0
    others_low_c: float = 0.0
    others_high_c: float = 0.0
    unsure_c: float = 0.0
    proven_j: float = 0.0
    shunt_s: float = 0.0
    shunt_c: float = 0.0
    shunt_volt_s: float = 0.0

    def flow(self, elapsed_s: float, others_low_a: float, others_high_a: float) -> None:
        self.on_s += elapsed_s
        self.others_low_c += others_low_a * elapsed_s
        self.others_high_c += others_high_a * elapsed_s

    def count(self, charge_c: float, settings: DetectorSettings) -> None:
        """The count proves most just after a pulse, and energy once used stays used."""
        self.counted_c += charge_c
        self.proven_j = max(self.proven_j, self.energy_j(settings).low)

    def read(self, elapsed_s: float, current_a: float, voltage_v: float | None) -> None:
        self.shunt_s += elapsed_s
        self.shunt_c += current_a * elapsed_s
        self.shunt_volt_s += (self.voltage_v if voltage_v is None else voltage_v) * elapsed_s

    def energy_j(self, settings: DetectorSettings) -> Range:
        """The least and the most that it has used, or as a charger has delivered."""
        if self.shunt_s > 0 and self.shunt_s >= 0.98 * self.on_s - 0.05:
            total_c, voltage_v = self.shunt_c, self.shunt_volt_s / self.shunt_s
            error_c = abs(total_c / self.shunt_s) * (
                abs(self.on_s - self.shunt_s) + 0.05 * self.runs
            )
        else:
            total_c, voltage_v = self.counted_c, self.voltage_v
            glitches = settings.tolerate_glitches * math.ceil(self.on_s / _GLITCH_INTERVAL_S)
            error_c = (self.runs + glitches) * self.step_c + self.unsure_c
        error_c += settings.offset_a * self.on_s
        error_c += (abs(total_c) + error_c) * settings.gain_error / (1 - settings.gain_error)
        low_c, high_c = (
            total_c - error_c - self.others_high_c,
            total_c + error_c - self.others_low_c,
        )
        return Range(max(0.0, low_c, -high_c) * voltage_v, max(high_c, -low_c) * voltage_v)

    def complaint(self, declared_j: Range, owed: float, settings: DetectorSettings) -> str | None:
        """Evidence that the energy is out of range. `owed` is the share of the minimum now due."""
        low_j, high_j = self.energy_j(settings)
        if (low_j := max(low_j, self.proven_j)) > declared_j.high:
            return f"it has used at least {low_j:.1f} J, and declared at most {declared_j.high:g} J"
        if high_j < (owed_j := owed * declared_j.low):
            return f"it used at most {high_j:.1f} J, and declared at least {owed_j:.1f} J"
        return None
