"""The table of column names, units and mode words. A new export usually needs only a word here."""

import re

from amplease.host.data.columns.headings import Column


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _units(*groups: tuple[float, str]) -> dict[str, float]:
    return {spelling: size for size, text in groups for spelling in _names(text)}


_SECONDS = _units(
    (1e-9, "ns"),
    (1e-6, "us, microseconds"),
    (1e-3, "ms, msec, millis, millisecond, milliseconds"),
    (1, "s, sec, secs, second, seconds, sek, 秒"),
    (60, "min, mins, minute, minutes"),
    (3600, "h, hr, hrs, hour, hours, std"),
    (86400, "d, day, days"),
)
# These say how a clock is written, and nothing of a plain number's size.
CLOCK_UNITS = _units(
    (1, "h:m:s, hh:mm:ss, h:mm:ss, h:min:s, h:min:s.ms, h:m:s.ms, hh:mm:ss.ms, hh:mm:ss.xxx"),
    (1, "hh:mm:ss.sss, hh:mm:ss.fff, d:h:m:s, dd:hh:mm:ss, d.hh:mm:ss, mm:ss, min:s, hh:mm, h:min"),
    (1, "utc, iso, yyyy-mm-dd hh:mm:ss"),
)
_AMPERES = _units(
    (1e-9, "nA"),
    (1e-6, "uA, uAmps, microamps"),
    (1e-3, "mA, mAmp, mAmps, milliamps, milliampere, milliamperes"),
    (1, "A, amp, amps, ampere, amperes"),
    (1e3, "kA"),
)
_VOLTS = _units((1e-6, "uV"), (1e-3, "mV, mVolts, millivolt, millivolts"), (1, "V, volt, volts"))
_AMPERE_HOURS = _units(
    (1e-6, "uAh"),
    (1e-3, "mAh, mAHr, mAmp-hr"),
    (1, "Ah, AHr, Amp-hr, ampere hour, amp hours"),
    (1 / 3600, "C, As"),
)
KELVIN = _units((1, "K, kelvin"))
FAHRENHEIT = _units((5 / 9, "F, degF, fahrenheit"))
_DEGREES = _units((1, "C, oC, degC, deg, degrees C, celsius, degree celsius")) | KELVIN | FAHRENHEIT

TEST_TIMES = _names(
    "test time, total time, prog time, program time, program duration, run time, elapsed time,"
    "time elapsed, elapsed, test (), test duration, cumulative time, progr zeit, programmzeit,"
    "programmdauer, testzeit, 测试时间, 总时间"
)
_TIMES = _names("time, time vec, relative time, rel time, zeit, cyc (), 时间, 相对时间")
STEP_TIMES = _names(
    "step time, step (), t step, step duration, state time, schrittzeit, schrittdauer, 工步时间,"
    "步骤时间"
)
STAMPS = _names(
    "date time, date and time, time stamp, absolute time, real time, dpt time, dpt, sys time,"
    "system time, date time iso string, unix time, epoch, zeitstempel, date, datum, 绝对时间,"
    "系统时间, 日期"
)

TIME = Column(
    "time",
    (*TEST_TIMES, *_TIMES, "t ()", *STEP_TIMES, *STAMPS, "()", "t"),
    _SECONDS | CLOCK_UNITS,
    kind="time",
    option="time",
)
CURRENT = Column(
    "current",
    _names(
        "current, cell current, battery current, pack current, current measured, measured current,"
        "cur, curr, curr vec, strom, 电流, (), i (), mean i, i cell, i batt, i bat, i"
    ),
    _AMPERES,
    option="current",
)
VOLTAGE = Column(
    "voltage",
    _names(
        "voltage, cell voltage, battery voltage, terminal voltage, pack voltage, voltage measured,"
        "measured voltage, potential, e cell, mean e cell, ewe-ece, ewe, mean ewe, vol, volt (),"
        "vol vec, spannung, 电压, (), u (), v (), e (), v cell, u cell, v batt, v bat, u batt, u, v"
    ),
    _VOLTS,
    gaps="keep",
    option="voltage",
)


def _optional(key: str, names: str, units: dict[str, float], option: str = "") -> Column:
    return Column(key, _names(names), units, required=False, gaps="ignore", option=option)


TEMPERATURE = _optional(
    "temperature",
    "cell temperature#, cell temp#, battery temperature, battery temp, surface temperature,"
    "surface temp, temperature cell, temp cell, cell temp mid, temperature, temperature measured,"
    "temperature#, temperature t#, surface temperature t#, temperature a#, aux temperature#,"
    "temperature (c)#, aux temperature (c)#, temp#, aux temp#, log temp#, temperatur#, t cell,"
    "t batt, x-averaged cell temperature, volume-averaged cell temperature, aux ch tu# t,"
    "auxiliary channel tu# t, 温度#, t1, t# (), aux# ()",
    _DEGREES,
    "temperature",
)
AMBIENT = _optional(
    "ambient",
    "ambient, ambient temperature, ambient temp, chamber temperature, chamber temp,"
    "temperature chamber, temperature ambient, environment temperature, ev temp, t env, t amb,"
    "t ambient, t chamber, umgebungstemperatur, 环境温度",
    _DEGREES,
    "ambient",
)
COUNTER = _optional(
    "net capacity",
    "net (), ah accu, ah akku, q-qo, ah, amp hours, capacity, cap, kapazität, 容量, (), q ()",
    _AMPERE_HOURS,
    "counter",
)
CHARGED = _optional(
    "charge capacity",
    "charging capacity, chg cap, chg capacity, capacitance chg, cap chg, q charge, ah cha, ah lad,"
    "充电容量",
    _AMPERE_HOURS,
)
DISCHARGED = _optional(
    "discharge capacity",
    "discharging capacity, dchg cap, dchg capacity, capacitance dchg, cap dchg, q discharge,"
    "ah dch, ah ela, 放电容量",
    _AMPERE_HOURS,
)
STEP = _optional(
    "step index",
    "step count, step number, step id, step no, step, steps, ns, line, schritt, schritt nr, 工步号,"
    "工步序号",
    {},
)
CYCLE = _optional(
    "cycle index",
    "cycle count, cycle number, cycle id, cycle no, cycle, cyc, cyc count, total cycle, zyklus,"
    "循环号, 循环序号",
    {},
    "cycle_column",
)
SOC = _optional("soc", "state of charge, bms soc, battery soc", _units((0.01, "%, pct")), "soc")
BOOT = _optional("boot", "boot number", {})
STAMP = Column("date time", STAMPS, TIME.units, required=False, gaps="ignore", kind="time")
MODE = Column(
    "mode",
    _names(
        "md, command, step type, step name, status, state, mode, work mode, step mode, direction,"
        "type, zustand, 工步类型, 工步状态, 工作模式, 状态"
    ),
    required=False,
    gaps="ignore",
    kind="mode",
    option="mode",
)

# The first that fits counts, as most words for discharge hold a word for charge.
_DIRECTIONS = (
    (-1, re.compile(r"disch|dis ?chg|dchg|dchrg|entlad|放电|\b(d|dch|dis|dsg|dsch|ela|rated)\b")),
    (1, re.compile(r"charg|chg|chrg|laden|充电|\b(c|ch|cha|lad|ratec)\b")),
    (0, re.compile(r"rest|paus|idle|ocv|静置|搁置|\b(r|pau)\b")),
)


def direction_of(mode: str) -> float:
    """1 for a mode that charges, -1 for one that discharges, 0 for a rest, and otherwise NaN."""
    words = mode.lower().replace("_", " ")
    return next((sign for sign, pattern in _DIRECTIONS if pattern.search(words)), float("nan"))


# What `read_columns` looks for when it is given one of these keys alone.
BY_KEY = {
    "time_s": Column(
        "time_s", (*TEST_TIMES, *_TIMES, "()", "t"), TIME.units, kind="time", option="time"
    ),
    "current_a": Column("current_a", CURRENT.names, _AMPERES, option="current"),
    "voltage_v": Column(
        "voltage_v",
        ("ocv", "open circuit voltage", "mean ocv", *VOLTAGE.names),
        _VOLTS,
        option="voltage",
    ),
    "soc": Column("soc", ("state of charge", "ref soc"), _units((0.01, "%, pct"))),
}
