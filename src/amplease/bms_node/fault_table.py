"""The one table of the battery's own faults, and the `[protection]` keys that change it."""
# ruff: noqa: E501

from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import Annotated, Literal

from amplease.base.schema import BadValueError, Limits, NonNegative, Pin, Seconds
from amplease.bms_node.battery import Battery
from amplease.bms_node.sensor import longest_gap_s
from amplease.protocol.messages import Reason


class Directions(Flag):
    NONE = 0
    CHARGE = auto()
    DISCHARGE = auto()
    BOTH = CHARGE | DISCHARGE


@dataclass(frozen=True)
class Fault:
    name: str
    quantity: str
    sign: int  # 1: too high is the fault. -1: too low.
    warn: float
    trip: float
    delay_s: float
    hysteresis: float
    latch: bool
    stops: Directions
    reason: Reason = Reason.BATTERY_FAULT
    cut_off: bool = False  # A trip that revoking does not cure opens the cut-off.


@dataclass(frozen=True)
class Override:
    warn: float | None = None
    trip: float | None = None
    delay_s: Seconds | None = None
    hysteresis: NonNegative | None = None
    latch: bool | None = None
    cut_off: bool | None = None


@dataclass(frozen=True)
class ProtectionSettings:
    cutoff_pin: Pin | None = None  # High while the battery is connected.
    unknown_charge: Literal["refuse", "allow"] = "refuse"
    back_off_s: Seconds = 10.0
    lock_out_after: Annotated[int, Limits(0, 1000)] = 3  # Revocations. Zero is never.
    fault: dict[str, Override] = field(default_factory=dict)


_CUTTING = {"battery_over_voltage", "battery_under_voltage", "battery_over_current", "charge_over_current", "over_temperature", "low_charge", "cut_off"}  # fmt: skip
_WORDING = {
    "voltage_v": "the battery is at {value:.2f} V, and the limit is {limit:.2f} V",
    "discharge_ratio": "the current is {value:.0%} of the battery's maximum",
    "charge_ratio": "the charging current is {value:.0%} of the battery's maximum",
    "temperature_c": "the battery is at {value:.1f} °C, and the limit is {limit:g} °C",
    "charging_c": "the battery is at {value:.1f} °C, and the limit for charging is {limit:g} °C",
    "soc": "the battery is {value:z.0%} full",
    "charging_soc": "the battery is {value:.0%} full",
    "shunt_age_s": "the shunt has given no plausible reading for {value:.1f} s",
    "thermometer_age_s": "the thermometer has given no plausible reading for {value:.0f} s",
    "counter_stuck": "the counter's INT stays low after CLR",
    "disagreement": "the shunt and the counter disagree by more than their errors allow",
    "stuck_load": "a load kept drawing after it was switched off",
    "counter_silent": "the counter has counted nothing under a lease",
    "saturated": "the current is at the end of the sensors' range, and may be far beyond it",
    "unresolved": "an anomaly goes on",
}


def evidence(fault: Fault, value: float) -> str:
    return _WORDING[fault.quantity].format(value=value, limit=fault.trip)


def fault_table(
    battery: Battery, settings: ProtectionSettings, reading_s: float = 0.0
) -> list[Fault]:
    """`reading_s` is the interval between the shunt's readings."""
    table = {x.name: replace(x, cut_off=x.name in _CUTTING) for x in _defaults(battery)}
    if (gap_s := longest_gap_s(reading_s)) > table["shunt_fault"].trip:
        table["shunt_fault"] = replace(
            table["shunt_fault"], warn=gap_s * 0.75, trip=gap_s, hysteresis=gap_s / 4
        )
    for written, override in settings.fault.items():
        name = written.lower()
        if name not in table:
            raise BadValueError(f"fault.{written}", f"unknown fault; known: {', '.join(table)}")
        default = table[name]
        changes = {key: value for key, value in vars(override).items() if value is not None}
        if override.trip is not None:  # A warning left unsaid keeps its distance.
            changes.setdefault("warn", default.warn + override.trip - default.trip)
        fault = table[name] = replace(default, **changes)
        if fault.sign * fault.warn > fault.sign * fault.trip:
            raise BadValueError(
                f"fault.{written}.warn", f"{fault.warn:g} lies beyond the trip level {fault.trip:g}"
            )
    return list(table.values())


def _defaults(battery: Battery) -> list[Fault]:
    volts = battery.voltage_v
    low_v, high_v = battery.voltage_limits_v or (0.8 * volts, 1.27 * volts)
    step_v = 0.02 * volts
    cold, hot = battery.temperature_c
    chilly, warm = battery.charge_temperature_c
    charge, discharge, both = Directions.CHARGE, Directions.DISCHARGE, Directions.BOTH
    heat, nothing = Reason.TEMPERATURE, Directions.NONE
    # fmt: off
    return [
        #     name                        quantity            sign warn           trip    delay hyst.  latch
        Fault("battery_over_voltage",     "voltage_v",         1, high_v - step_v, high_v, 1,  step_v, False, charge),
        Fault("battery_under_voltage",    "voltage_v",        -1, low_v + step_v,  low_v,  1,  step_v, False, discharge),
        Fault("battery_over_current",     "discharge_ratio",   1, 1.06,            1.5,    2,  0.03,   True,  discharge),
        Fault("charge_over_current",      "charge_ratio",      1, 1.06,            1.5,    2,  0.03,   True,  charge),
        Fault("over_temperature",         "temperature_c",     1, hot - 5,         hot,    2,  5,      True,  both, heat),
        Fault("under_temperature",        "temperature_c",    -1, cold + 5,        cold,   2,  3,      False, both, heat),
        Fault("charge_over_temperature",  "charging_c",        1, warm - 3,        warm,   2,  5,      False, charge, heat),
        Fault("charge_under_temperature", "charging_c",       -1, chilly + 3,      chilly, 2,  3,      False, charge, heat),
        Fault("low_charge",               "soc",              -1, 0.1,             0.0,    0,  0.02,   False, discharge, Reason.LOW_CHARGE),
        Fault("full_charge",              "charging_soc",      1, 1.0,             1.0,    0,  0.02,   False, charge, Reason.FULL_CHARGE),
        Fault("shunt_fault",              "shunt_age_s",       1, 0.5,             1.0,    0,  0.25,   False, both),
        Fault("thermometer_fault",        "thermometer_age_s", 1, 10,              15,     0,  5,      False, both),
        Fault("counter_fault",            "counter_stuck",     1, 1,               1,      1,  0.5,    False, both),
        Fault("sensor_disagreement",      "disagreement",      1, 1,               1,      0,  0.5,    True,  both),
        Fault("cut_off",                  "stuck_load",        1, 1,               1,      0,  0.5,    True,  both),
        Fault("counter_silent",           "counter_silent",    1, 1,               1,      0,  0.5,    False, nothing),
        Fault("sensor_saturated",         "saturated",         1, 1,               2,      2,  0.5,    False, nothing),
        Fault("unresolved_anomaly",       "unresolved",        1, 1,               2,      0,  0.5,    False, nothing),
    ]
    # fmt: on
