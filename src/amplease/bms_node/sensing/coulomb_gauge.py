"""A gauge that counts charge, and is anchored at full and by the voltage at rest."""

import math
from bisect import bisect_left

from amplease.base.ranges import Range
from amplease.bms_node.battery import Battery
from amplease.bms_node.sensing.gauge import GaugeState
from amplease.cell.file import OcvTable
from amplease.protocol.state import GaugeSummary

_FULL_FOR_S = 60.0
_REST_RATE = 0.01
# On a flatter curve, as with NiMH or LFP, a 0.5 % error in voltage is over 5 % of the charge.
_MIN_OCV_SLOPE = 0.1
_AVERAGING_S = 60.0


class CoulombGauge:
    """`step_c` is the counter's, or zero if the charge comes from mean currents."""

    def __init__(self, battery: Battery, step_c: float, state: GaugeState, now: float) -> None:
        self.state = state
        self._battery = battery
        self._step_c = step_c
        self._overdrawn_c = 2 * step_c  # Only a count that has just reached zero is doubted.
        self._not_full_s = self._busy_s = now
        self._average_a = 0.0
        self._averaged_s = now
        self._unaveraged_c = 0.0

    def count(self, charge_c: float, energy_j: float) -> None:
        state = self.state
        if charge_c > 0:
            state.discharged_c += charge_c
            state.delivered_j += energy_j
        else:
            state.charged_c -= charge_c
        if state.soc is not None:
            left_c = state.soc * self._battery.capacity_c
            beyond_c = charge_c - left_c
            self._overdrawn_c = self._overdrawn_c + beyond_c if beyond_c > 0 else 0.0
            state.soc = min(1.0, max(0.0, state.soc - charge_c / self._battery.capacity_c))
        self._unaveraged_c += charge_c

    def review(self, now: float) -> None:
        elapsed_s = now - self._averaged_s
        if elapsed_s > 0:
            weight = -math.expm1(-elapsed_s / _AVERAGING_S)
            self._average_a += weight * (self._unaveraged_c / elapsed_s - self._average_a)
            self._averaged_s, self._unaveraged_c = now, 0.0

    def correct(self, current_a: float, voltage_v: float, now: float) -> str | None:
        battery = self._battery
        capacity_ah = battery.capacity_mah / 1000
        tapered = -battery.tail_current_a <= current_a <= _REST_RATE * capacity_ah
        if not (tapered and voltage_v >= (battery.full_voltage_v or math.inf)):
            self._not_full_s = now
        if abs(current_a) > _REST_RATE * capacity_ah:
            self._busy_s = now
        if now - self._not_full_s >= _FULL_FOR_S:
            self._not_full_s = now
            return self._move_to(1.0, "full charge")
        if battery.ocv and now - self._busy_s >= battery.rest_s:
            self._busy_s = now
            return self._move_to(_soc_at(battery.ocv, voltage_v), "open-circuit voltage")
        return None

    def _move_to(self, soc: float | None, means: str) -> str | None:
        if soc is None:
            return None
        before, self.state.soc = self.state.soc, soc
        return means if before is None or abs(soc - before) >= 0.005 else None

    def available_c(self) -> float | None:
        return None if self.state.soc is None else self.state.soc * self._battery.capacity_c

    def set_soc(self, soc: float) -> None:
        self.state.soc, self._overdrawn_c = soc, 2 * self._step_c

    def soc_range(self) -> Range | None:
        """A count can be a step ahead. That must not end a load that was granted the rest."""
        if self.state.soc is None:
            return None
        overdrawn_c = 0.0 if self.state.soc else self._overdrawn_c
        high = self.state.soc + (1.5 * self._step_c - overdrawn_c) / self._battery.capacity_c
        return Range(
            min(high, self.state.soc - 1.5 * self._step_c / self._battery.capacity_c), high
        )

    def summary(self) -> GaugeSummary:
        state, charge_c = self.state, self.available_c()
        draining = self._average_a > self._step_c / _AVERAGING_S
        return GaugeSummary(
            soc=state.soc,
            depth_of_discharge=None if state.soc is None else 1 - state.soc,
            cycles=state.discharged_c / self._battery.capacity_c,
            discharged_mah=state.discharged_c / 3.6,
            charged_mah=state.charged_c / 3.6,
            delivered_wh=state.delivered_j / 3600,
            time_to_empty_s=charge_c / self._average_a if draining and charge_c else None,
            extremes={name: list(ends) for name, ends in state.extremes.items()},
        )


def _soc_at(table: OcvTable, voltage_v: float) -> float | None:
    socs, volts = table.soc, table.voltage_v
    upper = min(max(bisect_left(volts, voltage_v), 1), len(volts) - 1)
    slope = (volts[upper] - volts[upper - 1]) / (socs[upper] - socs[upper - 1])
    if slope < _MIN_OCV_SLOPE * voltage_v:
        return None
    return min(1.0, max(0.0, socs[upper] - (volts[upper] - voltage_v) / slope))
