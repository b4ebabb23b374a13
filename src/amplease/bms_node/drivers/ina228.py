"""The INA228, which counts charge between readings and remembers a current beyond its range."""

import math

from amplease.bms_node.drivers.i2c import I2cBus, swapped
from amplease.bms_node.drivers.ina import Shunt
from amplease.bms_node.drivers.ina_chips import CHIPS, INA228_COUNTS_FROM_S, averaging_for
from amplease.bms_node.drivers.polling import PollingDriver
from amplease.bms_node.sensor import FULL_SCALE, IDLE_INTERVAL_S, Measurement, SensorSpec

_CONFIG, _ADC_CONFIG, _SHUNT_CAL, _VSHUNT, _VBUS = 0x00, 0x01, 0x02, 0x04, 0x05
_CHARGE, _DIAG_ALRT, _SOVL, _SUVL = 0x0A, 0x0B, 0x0C, 0x0D
_ALATCH = 0x8000  # A brown-out clears it.
_SHNTOL_OR_SHNTUL = 0x0060
_UNITY_CAL = 4096  # A bit of current is then a bit of shunt voltage, and of charge in a second.
_LIMIT = round(FULL_SCALE * 2**15)
_CHARGE_WRAP = 2**40


class Ina228(PollingDriver):
    """The charge is always the chip's own count. At low rates, so is the mean current."""

    def __init__(self, bus: I2cBus, shunt: Shunt, interval_s: float) -> None:
        self._counts = interval_s >= INA228_COUNTS_FROM_S
        averaging = averaging_for("ina228", interval_s, [1])
        self.spec = SensorSpec(shunt.range_a)
        self.name = f"the INA228 at {shunt.address:#04x}"
        self._bus, self._address, self._load = bus, shunt.address, shunt.load
        self._lsb_a, self._lsb_v = shunt.lsb_a, shunt.lsb_v
        self._adc_config = averaging.config
        self._cycle_s = averaging.cycle_s * CHIPS["ina228"].slow_clock
        self._interval_s = interval_s
        self._idle_s = max(interval_s, IDLE_INTERVAL_S)
        self._count: int | None = None  # None until the chip is set up.
        self._counted_s = 0.0
        self._saturated_s = -math.inf

    def read(self) -> list[tuple[float, float]]:
        """The latest amps and volts, however the chip is set."""
        return [(self._bits(_VSHUNT) * self._lsb_a, self._bits(_VBUS) * self._lsb_v)]

    def poll(self, now: float) -> float:
        if self._count is None:
            return self._configure(now)
        count = self._read_count()
        voltage_v = self._bits(_VBUS) * self._lsb_v
        current_a = 0.0 if self._counts else self._bits(_VSHUNT) * self._lsb_a
        flags = swapped(self._bus.read_word_data(self._address, _DIAG_ALRT))
        if not flags & _ALATCH:
            return self._configure(now)
        if flags & _SHNTOL_OR_SHNTUL:
            self._saturated_s = now
        steps = (count - self._count + _CHARGE_WRAP // 2) % _CHARGE_WRAP - _CHARGE_WRAP // 2
        charge_c, elapsed_s = steps * self._lsb_a, now - self._counted_s
        self._count, self._counted_s = count, now
        lag_s = 2 * self._cycle_s
        clipped = now - self._saturated_s <= lag_s
        if self._counts:
            current_a, lag_s = charge_c / elapsed_s, elapsed_s + self._cycle_s
        self._listener.measured(
            Measurement(now, charge_c, current_a, voltage_v, clipped, lag_s, self._load)
        )
        return self._interval_s if self._listener.busy else self._idle_s

    def close(self) -> None:
        super().close()
        self._bus.close()

    def _configure(self, now: float) -> float:
        self._count = None
        for register, value in (
            (_DIAG_ALRT, _ALATCH),  # First, so that a brown-out among these writes is noticed.
            (_CONFIG, 0),
            (_SHUNT_CAL, _UNITY_CAL),
            (_SOVL, _LIMIT),
            (_SUVL, -_LIMIT & 0xFFFF),
            (_ADC_CONFIG, self._adc_config),
        ):
            self._bus.write_word_data(self._address, register, swapped(value))
        self._count, self._counted_s = self._read_count(), now
        return max(self._interval_s, self._cycle_s + 0.005)

    def _read_count(self) -> int:
        return int.from_bytes(self._bus.read_i2c_block_data(self._address, _CHARGE, 5))

    def _bits(self, register: int) -> int:
        data = self._bus.read_i2c_block_data(self._address, register, 3)
        return int.from_bytes(data, signed=True) >> 4
