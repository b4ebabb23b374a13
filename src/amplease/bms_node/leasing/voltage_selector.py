"""Switches a reconfigurable battery between its voltages: break, wait, make, wait."""

import math

from amplease.bms_node.battery import Battery
from amplease.node_runtime.effects import Effect, SetSwitch
from amplease.protocol.events import VoltageSelected


class VoltageSelector:
    def __init__(self, battery: Battery, out: list[Effect]) -> None:
        self._battery = battery
        self._out = out
        self._step_s = battery.dead_time_s / 5
        self._changed_s = -math.inf
        self._used: tuple[float, float] | None = None  # The last voltage drawn on, and until when.
        self.voltage_v: float | None = None if battery.mode else battery.voltage_v

    def ready(self, voltage_v: float, start_s: float, now: float) -> bool:
        if not self._battery.mode:
            return True
        used_v, used_s = self._used or (voltage_v, now)
        rested = (
            used_v == voltage_v or max(start_s, now) >= used_s + 0.98 * self._battery.dead_time_s
        )
        return rested and self.voltage_v == voltage_v and now >= self._changed_s + self._step_s

    def released(self, voltage_v: float, off_s: float) -> None:
        self._used = voltage_v, max(off_s, self._used[1]) if self._used else off_s

    def prepare(self, voltage_v: float, now: float) -> None:
        """Take the next step towards a voltage. Call it only while no lease is live."""
        idle_s = max(self._changed_s, self._used[1] if self._used else -math.inf)
        if self.voltage_v == voltage_v or now < idle_s + self._step_s:
            return
        self._changed_s = now
        if self.voltage_v is not None:
            self.voltage_v = None
            self._out += [SetSwitch(pin, False) for pin in self._battery.mode_pins]
            return
        self.voltage_v = voltage_v
        (mode,) = (mode for mode in self._battery.mode if mode.voltage_v == voltage_v)
        self._out += [SetSwitch(pin, True) for pin in mode.pins]
        self._out.append(VoltageSelected(now, f"the battery now gives {voltage_v:g} V", voltage_v))
