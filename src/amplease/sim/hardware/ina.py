"""The registers of an INA219 or INA226."""

_DEFAULTS = {"ina219": {0x00: 0x399F}, "ina226": {0x00: 0x4127, 0xFE: 0x5449, 0xFF: 0x2260}}


def ina_word(chip: str, register: int, shunt_v: float, bus_v: float) -> int:
    """A register as SMBus's word read returns it. The scales are the data sheets'."""
    if chip == "ina219":
        shunt = _clipped(shunt_v / 10e-6, -32000, 32000)
        overflow = abs(shunt) == 32000
        bus = _clipped(bus_v / 4e-3, 0, 8000) << 3 | 0b10 | overflow
    else:
        shunt = _clipped(shunt_v / 2.5e-6, -32768, 32767)
        bus = _clipped(bus_v / 1.25e-3, 0, 32767)
    # Uncalibrated, as after a brown-out, the current and power registers read zero.
    value = {**_DEFAULTS[chip], 0x01: shunt, 0x02: bus}.get(register, 0) & 0xFFFF
    return value >> 8 | (value & 0xFF) << 8


def _clipped(value: float, low: int, high: int) -> int:
    return min(max(round(value), low), high)
