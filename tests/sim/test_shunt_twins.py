"""The simulated shunt monitors, as Adafruit's drivers read them, and against closed forms."""

import adafruit_ina219
import adafruit_ina228
import adafruit_ina3221
import pytest

from amplease.bms_node.drivers.ina import Ina
from tests.support.shunts import CHIP_NAMES, Wired


class CircuitPythonBus:
    """`busio.I2C`, on a simulated board."""

    def __init__(self, board):
        self._board, self._pointer = board, 0

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def writeto(self, address, buffer, *, start=0, end=None):
        data = bytes(buffer[start:end])
        self._pointer = data[0] if data else self._pointer
        if data[1:]:
            self._board.write_word_data(address, data[0], int.from_bytes(data[1:], "little"))

    def readfrom_into(self, address, buffer, *, start=0, end=None):
        length = len(buffer[start:end])
        buffer[start:end] = bytes(self._board.read_i2c_block_data(address, self._pointer, length))

    def writeto_then_readfrom(self, address, out, into, *, out_start=0, out_end=None, **span):
        self.writeto(address, out, start=out_start, end=out_end)
        self.readfrom_into(address, into, start=span.get("in_start", 0), end=span.get("in_end"))


@pytest.mark.parametrize("current_a", [0.367, -1.25])
def test_adafruit_reads_the_ina219(current_a):
    wired = Wired("ina219", bus_v=12.6)
    chip = adafruit_ina219.INA219(CircuitPythonBus(wired.board))
    wired.flow(current_a, 1)
    assert (chip.current / 1000, chip.bus_voltage) == pytest.approx((current_a, 12.6), abs=1e-3)
    chip.gain = adafruit_ina219.Gain.DIV_1_40MV
    wired.wait(1)
    assert chip.shunt_voltage == pytest.approx(max(-0.04, current_a * 0.1))


@pytest.mark.parametrize("adc_range", [0, 1])
@pytest.mark.parametrize("current_a", [2.5, -0.367])
def test_adafruit_reads_the_ina228_and_its_charge(current_a, adc_range):
    wired = Wired("ina228", ohm=0.015, bus_v=51.2)
    chip = adafruit_ina228.INA228(CircuitPythonBus(wired.board))
    chip.adc_range = adc_range
    wired.flow(current_a, 360)
    assert (chip.current, chip.bus_voltage) == pytest.approx((current_a, 51.2), rel=3e-4)
    assert chip.charge == pytest.approx(360 * current_a, rel=3e-4)
    chip.reset_accumulators()
    assert chip.charge == 0


def test_adafruit_reads_the_ina3221s_three_inputs_through_its_filter():
    wired = Wired("ina3221", ohm=0.05, bus_v=12.0, inputs=3)
    chip = adafruit_ina3221.INA3221(CircuitPythonBus(wired.board))
    for signal, current_a in zip(wired.signals, (0.4, -1.0, 3.0), strict=True):
        signal.set(current_a, (), wired.loop.time())
    wired.wait(64.5 * 6 * 8244e-6)  # Adafruit asks for 64 averages of the longest conversions.
    assert chip[2].current == pytest.approx(3000 * (1 - (63 / 64) ** 64), abs=1)
    wired.wait(40)
    assert [chip[n].current for n in range(3)] == pytest.approx([400, -1000, 3000], abs=1)
    assert chip[1].bus_voltage == pytest.approx(12.0)


def test_adafruit_finds_the_settings_that_our_drivers_write():
    def set_up(name):
        wired = Wired(name).start_driver()
        wired.flow(5.0, 0.5)
        return CircuitPythonBus(wired.board)

    def attached(kind, bus):  # Without the constructor, which would reset the chip.
        chip = object.__new__(kind)
        chip.i2c_device = chip.i2c_dev = adafruit_ina219.I2CDevice(bus, 0x40)
        return chip

    ina219, codes = attached(adafruit_ina219.INA219, set_up("ina219")), adafruit_ina219
    assert ina219.shunt_adc_resolution == codes.ADCResolution.ADCRES_12BIT_64S
    assert ina219.bus_adc_resolution == codes.ADCResolution.ADCRES_12BIT_1S
    assert (ina219.gain, ina219.mode) == (codes.Gain.DIV_8_320MV, codes.Mode.SANDBVOLT_CONTINUOUS)
    ina228, codes = attached(adafruit_ina228.INA228, set_up("ina228")), adafruit_ina228
    assert ina228.shunt_voltage_conv_time == codes.ConversionTime.TIME_2074_US
    assert ina228.averaging_count == codes.AveragingCount.COUNT_16
    assert (ina228.mode, ina228.alert_latch) == (codes.Mode.CONT_BUS_SHUNT, 1)
    assert (ina228.alert_flags["SHNTOL"], ina228.alert_flags["SHNTUL"]) == (True, False)
    ina3221, codes = attached(adafruit_ina3221.INA3221, set_up("ina3221")), adafruit_ina3221
    assert ina3221.shunt_voltage_conv_time == codes.CONV_TIME.CONV_TIME_8MS
    assert (ina3221.averaging_mode, ina3221.mode) == (0, codes.MODE.SHUNT_BUS_CONT)


@pytest.mark.parametrize("chip", [name for name in CHIP_NAMES if name != "ina228"])
def test_as_it_powers_up_a_chip_sees_pwm_at_its_peak_or_at_zero(chip):
    wired, seen = Wired(chip), []
    wired.chop(0.72, 103, 0.5, 0.1)
    for _ in range(40):
        wired.wait(0.025)
        seen.append(Ina(wired.board, wired.shunts, 0.025).read()[0][0])
    assert (min(seen), max(seen)) == pytest.approx((0, 0.72))


def test_a_result_is_the_mean_of_its_own_conversions_and_waits_for_the_last():
    wired = Wired("ina226")
    wired.board.write_word_data(0x40, 0, 0x2743)  # Four turns of 1.1 ms and 1.1 ms.
    wired.flow(0.8, 0.0033)  # Two of the shunt's four conversions.
    wired.flow(0.0, 0.0054)
    reader = Ina(wired.board, wired.shunts, 0.025)
    assert reader.read()[0][0] == 0
    wired.wait(0.0002)
    assert reader.read()[0][0] == pytest.approx(0.4)


def test_peaks_beyond_the_range_are_cut_before_they_are_averaged():
    last = Wired("ina228").start_driver(1).chop(5.0, 1000, 0.2, 3)[-1]
    assert (last.current_a, last.clipped) == (pytest.approx(0.2 * 1.6384, rel=0.005), True)
