"""The latest plausible measurements, and what the gauge and the fault table make of them."""

from amplease.bms_node.journal import Journal
from amplease.bms_node.leasing.voltage_selector import VoltageSelector
from amplease.bms_node.safety.fault_levels import FaultLevels
from amplease.bms_node.sensing.cross_check import CrossCheck
from amplease.bms_node.sensing.gauge import Gauge
from amplease.bms_node.sensing.pulse_allowance import PulseAllowance
from amplease.bms_node.sensing.step_rate import StepRate
from amplease.bms_node.sensor import Measurement
from amplease.bms_node.settings import Settings
from amplease.protocol.events import Anchored

_SHUNT_FRESH_S = 0.25
_THERMOMETER_FRESH_S = 10.0
_FASTEST_HEATING_C_PER_S = 10.0


class Readings:
    def __init__(
        self,
        settings: Settings,
        gauge: Gauge,
        faults: FaultLevels,
        selector: VoltageSelector,
        journal: Journal,
        now: float,
    ) -> None:
        self.cross_check = CrossCheck(settings)
        self.charge_limit_a = settings.battery.charge_limit_a  # At the last temperature read.
        self._settings = settings
        self._gauge = gauge
        self._faults = faults
        self._selector = selector
        self._journal = journal
        self._shunt: tuple[float, float | None] | None = None
        self._rate = StepRate()
        self._pulse_out = PulseAllowance(settings.battery.pulse(charging=False), now)
        self._pulse_in = PulseAllowance(settings.battery.pulse(charging=True), now)
        self._unsampled_c = 0.0
        self._temperature_c: float | None = None
        self._shunt_s = self._temperature_s = now

    @property
    def supply_v(self) -> float:
        return self._selector.voltage_v or self._settings.battery.voltage_v

    def current_a(self, now: float) -> float:
        return fresh[0] if (fresh := self._fresh(now)) else self._rate.proven_a(now)

    def shown_current_a(self, now: float) -> float:
        return fresh[0] if (fresh := self._fresh(now)) else self._rate.latest_a(now)

    def voltage_v(self, now: float) -> float | None:
        return fresh[1] if (fresh := self._fresh(now)) else None

    def temperature_c(self, now: float) -> float | None:
        return self._temperature_c if now - self._temperature_s <= _THERMOMETER_FRESH_S else None

    def take_unsampled_c(self) -> float:
        """What was counted from mean currents since the last call."""
        charge_c, self._unsampled_c = self._unsampled_c, 0.0
        return charge_c

    def take_step(self, t_s: float, charge_c: float, now: float) -> None:
        self._rate.count(t_s, charge_c)
        self._count(charge_c, now)
        if self._shunt:
            self.cross_check.count(charge_c)

    def take_mean(self, mean: Measurement, now: float) -> bool:
        """Say whether the reading is believable. One that is not counts as none."""
        _, charge_c, current_a, voltage_v, clipped = mean[:5]
        assert current_a is not None
        battery_v = None if self._selector.voltage_v is None else voltage_v
        if battery_v is not None and not 0.25 <= battery_v / self.supply_v <= 2:
            return False
        elapsed_s = now - self._shunt_s if self._shunt else 1.0
        self.cross_check.read(current_a, elapsed_s, clipped=clipped)
        if clipped:
            current_a = max(current_a, self._rate.proven_a(now), key=abs)
        self._shunt, self._shunt_s = (current_a, voltage_v), now
        if not self._settings.sensors.counter:
            self._unsampled_c += charge_c
            self._count(charge_c, now)
        self._faults.observe("disagreement", self.cross_check.disagreement, now)
        self._observe_current(current_a, now)
        if battery_v is not None:
            nominal_v = battery_v * self._settings.battery.voltage_v / self.supply_v
            self._gauge.state.note_extreme("voltage_v", battery_v)
            self._faults.observe("voltage_v", nominal_v, now)
            if means := self._gauge.correct(current_a, nominal_v, now):
                soc = self._gauge.state.soc or 0.0
                self._journal.note(Anchored(now, f"the charge is {soc:.0%}, by {means}", soc))
        return True

    def take_temperature(self, temperature_c: float, now: float) -> bool:
        before_c, elapsed_s = self.temperature_c(now), max(1.0, now - self._temperature_s)
        if (
            before_c is not None
            and abs(temperature_c - before_c) > _FASTEST_HEATING_C_PER_S * elapsed_s
        ):
            return False
        self._temperature_c, self._temperature_s = temperature_c, now
        self.charge_limit_a = self._settings.battery.charge_limit_at(temperature_c)
        self._gauge.state.note_extreme("temperature_c", temperature_c)
        self._faults.observe("temperature_c", temperature_c, now)
        return True

    def review(self, now: float, *, charging: bool) -> None:
        """Once a second: the faults that depend on time passing, or on a charger being granted."""
        observe, sensors = self._faults.observe, self._settings.sensors
        soc = self._gauge.state.soc
        self._gauge.review(now)
        self._observe_current(self.current_a(now), now)
        if sensors.reads_means:
            observe("shunt_age_s", now - self._shunt_s, now)
        if sensors.thermometer:
            observe("thermometer_age_s", now - self._temperature_s, now)
        if soc is not None and (soc_range := self._gauge.soc_range()):
            observe("soc", soc_range.high, now)
            if charging or self._faults.raised("charging_soc"):
                observe("charging_soc", soc, now)
        temperature_c = self.temperature_c(now)
        if temperature_c is not None and (charging or self._faults.raised("charging_c")):
            observe("charging_c", temperature_c, now)

    def _fresh(self, now: float) -> tuple[float, float | None] | None:
        return self._shunt if now - self._shunt_s <= _SHUNT_FRESH_S else None

    def _count(self, charge_c: float, now: float) -> None:
        """In series, the cells give more of their charge for each coulomb."""
        cells_c = charge_c * self.supply_v / self._settings.battery.voltage_v
        self._gauge.count(cells_c, charge_c * (self.voltage_v(now) or self.supply_v))

    def _observe_current(self, current_a: float, now: float) -> None:
        battery = self._settings.battery
        limit_a = battery.supplies.get(self.supply_v, battery.max_current_a)
        limit_a = self._pulse_out.limit_a(current_a, limit_a, now)
        charge_a = self.charge_limit_a
        if charge_a == battery.charge_limit_a:  # A derated cell takes no pulses.
            charge_a = self._pulse_in.limit_a(-current_a, charge_a, now)
        self._gauge.state.note_extreme("current_a", current_a)
        self._faults.observe("discharge_ratio", current_a / limit_a, now)
        floor_a = 10 * self._settings.detector.offset_a + 1e-6  # If it takes no charge at all.
        self._faults.observe("charge_ratio", -current_a / max(charge_a, floor_a), now)
