"""The latest plausible measurements, and what the gauge and the fault table make of them."""

import math
from collections import defaultdict

from amplease.bms_node.journal import Journal
from amplease.bms_node.leasing.voltage_selector import VoltageSelector
from amplease.bms_node.safety.fault_levels import FaultLevels, FaultState
from amplease.bms_node.sensing.cross_check import CrossCheck
from amplease.bms_node.sensing.gauge import Gauge
from amplease.bms_node.sensing.pulse_allowance import PulseAllowance
from amplease.bms_node.sensing.step_rate import StepRate
from amplease.bms_node.sensor import Measurement
from amplease.bms_node.settings import Settings
from amplease.protocol.events import Anchored

_LEAST_FRESH_S = 0.25
_REVIEW_S = 1.0
_NEVER_CALM = (math.inf, -math.inf)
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
        self.wake_at = math.inf  # For `watch_shunt`.
        self._fresh_s = max(_LEAST_FRESH_S, 2 * settings.sensors.interval_s)
        # If the battery takes no charge at all, the sensor's own error must not be a fault.
        self._floor_a = 10 * settings.detector.offset_a + 1e-6
        self._usual_charge_a = self.charge_limit_a
        # A reading within these would change no fault and no extreme, so it takes a short cut.
        self._calm_a = self._calm_v = _NEVER_CALM
        self._calm_supply_v = selector.voltage_v
        self._calm_disagreement = -math.inf
        self._watching: dict[str, list[FaultState]] = defaultdict(list)
        for state in faults.states.values():
            self._watching[state.fault.quantity].append(state)
        self._limits_a = settings.battery.supplies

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
        self._count(charge_c, self.voltage_v(now))
        self.cross_check.count(charge_c)

    def take_mean(self, mean: Measurement, now: float) -> bool:
        """Say whether the reading is believable. One that is not counts as none."""
        _, charge_c, current_a, voltage_v, clipped = mean[:5]
        assert current_a is not None
        sensors, supply_v = self._settings.sensors, self._selector.voltage_v
        if voltage_v is not None:
            voltage_v += current_a * sensors.series_ohm
            if supply_v is not None and not 0.25 <= voltage_v / supply_v <= 2:
                return False
        elapsed_s = now - self._shunt_s
        if sensors.counter:
            after_gap = not self._shunt or elapsed_s > self._fresh_s
            charge_c = self.cross_check.read(mean, elapsed_s, after_gap=after_gap)
            if self.cross_check.disagreement > self._calm_disagreement:
                self._faults.observe("disagreement", self.cross_check.disagreement, now)
                self._calm_disagreement = self._calm("disagreement")[1]
            if clipped:
                current_a = max(current_a, self._rate.proven_a(now), key=abs)
        self._shunt, self._shunt_s = (current_a, voltage_v), now
        if charge_c:
            self._unsampled_c += charge_c
            self._count(charge_c, voltage_v)
        self._observe_current(current_a, now)
        if voltage_v is not None and supply_v is not None:
            scale = self._settings.battery.voltage_v / supply_v
            nominal_v = voltage_v * scale
            if not self._calm_v[0] <= voltage_v <= self._calm_v[1]:
                self._gauge.state.note_extreme("voltage_v", voltage_v)
                self._faults.observe("voltage_v", nominal_v, now)
                low_v, high_v = self._calm("voltage_v")
                self._calm_v = self._within_extremes("voltage_v", low_v / scale, high_v / scale)
            if means := self._gauge.correct(current_a, nominal_v, now):
                soc = self._gauge.state.soc or 0.0
                self._journal.note(Anchored(now, f"the charge is {soc:.0%}, by {means}", soc))
        return True

    def watch_shunt(self, now: float) -> None:
        """A level that the silence would reach before the next review gets a call of its own."""
        age_s, fault = now - self._shunt_s, self._faults.states["shunt_fault"].fault
        self._faults.observe("shunt_age_s", age_s, now)
        level_s = fault.warn if age_s < fault.warn else fault.trip
        due = 0 < level_s - age_s < _REVIEW_S
        self.wake_at = self._shunt_s + level_s + 1e-6 if due else math.inf

    def take_temperature(self, temperature_c: float, now: float) -> bool:
        before_c, elapsed_s = self.temperature_c(now), max(1.0, now - self._temperature_s)
        if (
            before_c is not None
            and abs(temperature_c - before_c) > _FASTEST_HEATING_C_PER_S * elapsed_s
        ):
            return False
        self._temperature_c, self._temperature_s = temperature_c, now
        self.charge_limit_a = self._settings.battery.charge_limit_at(temperature_c)
        self._calm_a = _NEVER_CALM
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
            self.watch_shunt(now)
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
        return self._shunt if now - self._shunt_s <= self._fresh_s else None

    def _count(self, charge_c: float, voltage_v: float | None) -> None:
        """In series, the cells give more of their charge for each coulomb."""
        nominal_v = self._settings.battery.voltage_v
        supply_v = self._selector.voltage_v or nominal_v
        self._gauge.count(charge_c * supply_v / nominal_v, charge_c * (voltage_v or supply_v))

    def _observe_current(self, current_a: float, now: float) -> None:
        if self._selector.voltage_v != self._calm_supply_v:
            self._calm_supply_v, self._calm_v = self._selector.voltage_v, _NEVER_CALM
        elif self._calm_a[0] <= current_a <= self._calm_a[1]:
            return
        continuous_a = self._limits_a.get(self.supply_v) or self._settings.battery.max_current_a
        limit_a = self._pulse_out.limit_a(current_a, continuous_a, now)
        charge_a = self.charge_limit_a
        if charge_a == self._usual_charge_a:  # A derated cell takes no pulses.
            charge_a = self._pulse_in.limit_a(-current_a, charge_a, now)
        self._gauge.state.note_extreme("current_a", current_a)
        self._faults.observe("discharge_ratio", current_a / limit_a, now)
        self._faults.observe("charge_ratio", -current_a / max(charge_a, self._floor_a), now)
        self._calm_a = _NEVER_CALM
        if -self.charge_limit_a <= current_a <= continuous_a:  # Otherwise a pulse is being timed.
            low_a = -min(1.0, self._calm("charge_ratio")[1]) * self.charge_limit_a
            high_a = min(1.0, self._calm("discharge_ratio")[1]) * continuous_a
            self._calm_a = self._within_extremes("current_a", low_a, high_a)

    def _calm(self, quantity: str) -> tuple[float, float]:
        """The values that leave its faults at rest. There are none while one is not."""
        low, high = -math.inf, math.inf
        for state in self._watching[quantity]:
            if state.level or state.warn_since_s is not None:
                return _NEVER_CALM
            if state.fault.sign > 0:
                high = min(high, state.fault.warn - 1e-9)
            else:
                low = max(low, state.fault.warn + 1e-9)
        return low, high

    def _within_extremes(self, quantity: str, low: float, high: float) -> tuple[float, float]:
        least, most = self._gauge.state.extremes[quantity]
        return (max(low, least), min(high, most)) if low <= high else _NEVER_CALM
