"""The shunt monitors and the thermometer, and their twins, against the data sheets' examples."""

import pytest

from amplease.base.errors import AmpleaseError
from amplease.bms_node.drivers import ds18b20
from amplease.bms_node.drivers.i2c import open_bus
from amplease.bms_node.drivers.ina import Ina, Shunt
from amplease.sim.hardware.ds18b20 import w1_slave_text
from tests.support.shunts import Wired

# Chip, volts across the shunt, volts on the bus, and the bytes of both registers on the wire.
REGISTERS = [
    ("ina219", 0.02, 11.98, "07d0", "5d9a"),
    ("ina219", -0.04, 32.0, "f060", "fa02"),
    ("ina219", -0.32, 4.8, "8300", "2582"),
    ("ina226", 0.02, 11.98, "1f40", "2570"),
    ("ina226", -0.08, 40.95875, "8300", "7fff"),
    ("ina3221", -0.08, 26.0, "c180", "6590"),
]
TEMPERATURES = [
    ("07d0", 125.0),
    ("0191", 25.0625),
    ("0008", 0.5),
    ("0000", 0.0),
    ("fff8", -0.5),
    ("fe6f", -25.0625),
    ("fc90", -55.0),
]
KERNEL_FILE = "72 01 4b 46 7f ff 0e 10 57 : crc=57 YES\n72 01 4b 46 7f ff 0e 10 57 t=23125\n"


def smbus_word(wire):
    return int.from_bytes(bytes.fromhex(wire), "little")


@pytest.mark.parametrize(("chip", "shunt_v", "bus_v", "shunt", "bus"), REGISTERS)
def test_a_shunt_is_read_without_calibration_or_any_write(mocker, chip, shunt_v, bus_v, shunt, bus):
    smbus = mocker.patch("smbus2.SMBus", autospec=True)
    words = {(0x41, 1): smbus_word(shunt), (0x41, 2): smbus_word(bus)}
    smbus.return_value.read_word_data.side_effect = lambda *where: words[where]
    (reading,) = Ina(open_bus(object(), 3), [Shunt(chip, 0x41, 0.1)], 0.025).read()
    assert reading == pytest.approx((shunt_v / 0.1, bus_v))
    smbus.assert_called_once_with(3)
    assert {call[0] for call in smbus.return_value.method_calls} == {"read_word_data"}


@pytest.mark.parametrize(("chip", "shunt_v", "bus_v", "shunt", "bus"), REGISTERS)
def test_the_twin_has_the_same_registers(chip, shunt_v, bus_v, shunt, bus):
    wired = Wired(chip, bus_v=bus_v)
    wired.flow(shunt_v / 0.1, 1)
    words = [wired.board.read_word_data(0x40, register) for register in (1, 2)]
    assert words == [smbus_word(shunt), smbus_word(bus)]


@pytest.mark.parametrize("chip", ["ina219", "ina226"])
def test_uncalibrated_a_twin_shows_no_current(chip):
    wired = Wired(chip)
    wired.flow(0.5, 1)
    assert [wired.board.read_word_data(0x40, register) for register in (4, 5)] == [0, 0]


@pytest.mark.parametrize(("chip", "full_scale_a"), [("ina219", 3.2), ("ina226", 0.819175)])
def test_a_short_circuit_reads_as_full_scale_and_does_not_wrap(chip, full_scale_a):
    wired = Wired(chip, bus_v=4.8)
    wired.flow(20, 1)
    (reading,) = Ina(wired.board, [Shunt(chip, 0x40, 0.1)], 0.025).read()
    assert reading == pytest.approx((full_scale_a, 4.8))


def test_a_missing_bus_or_library_says_what_to_do(mocker):
    mocker.patch("smbus2.SMBus", side_effect=FileNotFoundError(2, "No such file or directory"))
    with pytest.raises(AmpleaseError, match=r"I2C bus 1: No such file.*do_i2c"):
        open_bus(object(), 1)
    mocker.patch.dict("sys.modules", smbus2=None)
    with pytest.raises(AmpleaseError, match="python3-smbus2"):
        open_bus(object(), 1)


def test_the_crc_has_its_standard_check_value():
    assert ds18b20.crc8(b"123456789") == 0xA1


def test_a_file_in_the_kernels_form_is_read():
    assert ds18b20.parse(KERNEL_FILE) == 23.125


@pytest.mark.parametrize(("register", "temperature_c"), TEMPERATURES)
def test_the_thermometers_twin_and_driver_follow_the_data_sheet(register, temperature_c):
    text = w1_slave_text(temperature_c)
    assert text.startswith(f"{register[2:]} {register[:2]} ")
    assert ds18b20.parse(text) == pytest.approx(temperature_c, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KERNEL_FILE.replace("YES", "NO"), "CRC"),
        (KERNEL_FILE.replace("72 01", "73 01"), "CRC"),
        (f"{'00 ' * 9}: crc=00 YES\n{'00 ' * 9}t=0\n", "CRC"),
        (KERNEL_FILE[:45], "CRC"),
        ("", "CRC"),
        (w1_slave_text(85), "power-on"),
        (w1_slave_text(127.94), "beyond its range"),
    ],
)
def test_a_reading_that_cannot_be_believed_is_refused(text, cause):
    with pytest.raises(OSError, match=cause):
        ds18b20.parse(text)


def plug_in(folder, device, text):
    (folder / device).mkdir()
    (folder / device / "w1_slave").write_text(text)


def test_the_device_may_come_and_go(tmp_path):
    plug_in(tmp_path, "w1_bus_master1", "")
    with pytest.raises(OSError, match="no DS18B20"):
        ds18b20.read_file(tmp_path, None)
    plug_in(tmp_path, "28-00000a1b2c3d", KERNEL_FILE)
    assert ds18b20.read_file(tmp_path, None) == KERNEL_FILE
    (tmp_path / "28-00000a1b2c3d/w1_slave").unlink()
    with pytest.raises(FileNotFoundError):
        ds18b20.read_file(tmp_path, None)


@pytest.mark.parametrize("written", ["28-00000a1b2c3d", "28-00000A1B2C3D ", "00000a1b2c3d"])
def test_one_of_several_must_be_chosen(tmp_path, written):
    plug_in(tmp_path, "28-00000a1b2c3d", KERNEL_FILE)
    plug_in(tmp_path, "28-000000000001", "another")
    assert ds18b20.read_file(tmp_path, written) == KERNEL_FILE
    for unclear in (None, "28-000000000002"):
        with pytest.raises(OSError, match="found 28-000000000001, 28-00000a1b2c3d: choose"):
            ds18b20.read_file(tmp_path, unclear)
