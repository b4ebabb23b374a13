"""Whether the sensors can see what the config asks them to watch. No hardware is touched."""

from collections.abc import Iterator
from typing import NamedTuple

from amplease.bms_node.drivers.ina_chips import CHIPS
from amplease.bms_node.sensor import FULL_SCALE
from amplease.bms_node.settings import Settings
from amplease.node_runtime.checks.results import CheckResult, ok, warning

_COUNTER_SUPPLY_V = (3.0, 8.5)  # Its CLR and SHDN are at 3.3 V, and may exceed it by only 0.3 V.
_THERMOMETER_C = (-55, 125)
_ROUNDING = 1 + 1e-9


class _Meter(NamedTuple):
    name: str
    range_a: float
    resistor: tuple[str, float] | None  # Its key and its ohms.

    def way_to_reach(self, current_a: float) -> str:
        if self.resistor is None:
            return "fit a larger shunt and set sensors.vedirect_max_a"
        key, ohms = self.resistor
        return f"fit a resistor below {ohms * self.range_a / current_a:.3g} Ω and set {key}"


def check_ranges(settings: Settings) -> Iterator[CheckResult]:
    counter, sensors = settings.counter, settings.sensors
    meters = []
    if sensors.counter:
        meters.append(_Meter("counter", counter.range_a, ("counter.sense_ohm", counter.sense_ohm)))
    if sensors.shunt or sensors.vedirect:
        resistor = ("sensors.shunt_ohm", sensors.shunt_ohm) if sensors.shunt else None
        meters.append(_Meter("shunt", sensors.shunt_range_a, resistor))
    for meter in meters:
        yield _check_maximum(settings, meter)
    if meters and not sensors.plugin:  # Only the daemon opens a plug-in, and learns its range.
        yield from _check_current_trips(settings, max(meters, key=lambda meter: meter.range_a))
    yield from _check_other_trips(settings)
    yield from _check_steps(settings)
    low_v, high_v = _COUNTER_SUPPLY_V
    for voltage_v in settings.battery.supplies if sensors.counter else ():
        if not low_v <= voltage_v <= high_v:
            yield warning(
                "counter",
                f"an LTC4150 works from {low_v} to {high_v} V, and the battery is {voltage_v:g} V",
                "count on a rail within that range, or with a circuit that pulses like an LTC4150",
            )


def _check_maximum(settings: Settings, meter: _Meter) -> CheckResult:
    battery, (name, range_a, _) = settings.battery, meter
    limits = {"battery.max_current_a": battery.max_current_a}
    limits |= {f"the {m.voltage_v:g} V mode's max_current_a": m.max_current_a for m in battery.mode}
    limits["battery.max_charge_current_a"] = battery.charge_limit_a
    key, most_a = max(limits.items(), key=lambda item: item[1])
    if most_a <= range_a * _ROUNDING:
        return ok(name, f"its range of {range_a:.3g} A covers the battery's {most_a:g} A")
    return warning(
        name,
        f"{key} is {most_a:g} A, and the {name} measures only up to {range_a:.3g} A",
        f"lower it to {range_a:.3g}, or {meter.way_to_reach(most_a)}",
    )


def _check_current_trips(settings: Settings, widest: _Meter) -> Iterator[CheckResult]:
    battery, seen_a = settings.battery, FULL_SCALE * widest.range_a
    limits_a = {
        "discharge_ratio": max(battery.supplies.values()),
        "charge_ratio": battery.charge_limit_a,
    }
    trips_a = {
        fault.name: (fault.trip * limits_a[fault.quantity], fault.trip)
        for fault in settings.faults
        if fault.quantity in limits_a and fault.trip * limits_a[fault.quantity] > seen_a * _ROUNDING
    }
    if trips_a:
        trip_a, ratio = max(trips_a.values())
        yield warning(
            "protection",
            " and ".join(f"{name} trips at {at_a:.3g} A" for name, (at_a, _) in trips_a.items())
            + f", beyond the {widest.name}'s range of {widest.range_a:.3g} A",
            f"lower the battery's maximum current to {0.995 * seen_a / ratio:.3g} A, "
            f"or {widest.way_to_reach(trip_a / FULL_SCALE)}",
        )


def _check_other_trips(settings: Settings) -> Iterator[CheckResult]:
    battery, sensors = settings.battery, settings.sensors
    most_v = CHIPS[sensors.shunt_chip].max_bus_v * sensors.voltage_divider
    cold_c, hot_c = _THERMOMETER_C
    for fault in settings.faults:
        trip_v = fault.trip * max(battery.supplies) / battery.voltage_v
        if sensors.shunt and fault.quantity == "voltage_v" and trip_v > most_v:
            yield warning(
                "protection",
                f"{fault.name} trips at {trip_v:.3g} V, beyond the shunt's range of {most_v:.3g} V",
                "fit a divider and set sensors.voltage_divider, or lower battery.voltage_limits_v",
            )
        thermal = sensors.thermometer and fault.quantity.endswith("_c")
        if thermal and not cold_c <= fault.trip <= hot_c:
            yield warning(
                "protection",
                f"{fault.name} trips at {fault.trip:g} °C, beyond the thermometer's range "
                f"of {cold_c} to {hot_c} °C",
                "choose a level within that range",
            )


def _check_steps(settings: Settings) -> Iterator[CheckResult]:
    sensors, offset_a = settings.sensors, settings.detector.offset_a
    for place, shunt in sensors.shunts.items():
        if (step_a := sensors.step_a(shunt)) > offset_a * _ROUNDING:
            yield warning(
                "shunt",
                f"the {shunt.chip.upper()} reads in steps of {step_a:.3g} A, which is coarser than "
                f"detector.offset_a, {offset_a:g} A, so an honest load may be revoked",
                f"set detector.offset_a to {1.005 * step_a:.3g} or more, "
                f"or fit a larger resistor and set sensors.{place}shunt_ohm",
            )
