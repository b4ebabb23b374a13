"""VE.Direct, against recordings of real devices and on a real pseudo-terminal."""

import os
import random
import re
import tty
from types import SimpleNamespace

import pytest

from amplease.bms_node.commands.check_sensors import check_shunts
from amplease.bms_node.drivers.vedirect import Block, BlockParser, VeDirect, port_opener
from amplease.sim.runners.virtual_time import VirtualLoop
from tests.support.listening import Listener
from tests.support.scenarios import scenario


def framed(text):
    data = text.replace(" ", "\t").replace(",", "\r\n").encode() + b"\r\nChecksum\t"
    return data + bytes([-sum(data) % 256])


MONITOR = framed(",PID 0x203,V 12065,I -7625,CE -65473")
CHARGER = framed(",PID 0xA05F,V 12810,I 2500,VPV 18000")


@pytest.mark.parametrize(("name", "monitor"), [("battery_monitor", True), ("solar_charger", False)])
def test_every_block_of_a_real_device_is_read_in_any_pieces(real_data, name, monitor):
    data, rng = (real_data / f"vedirect/{name}.dump").read_bytes(), random.Random(0)
    whole = re.findall(rb"\r\nPID\t.*?\nV\t(\d+)\r\nI\t(-?\d+)\r.*?Checksum\t.", data, re.DOTALL)
    parser, blocks, at = BlockParser(), [], 0
    while at < len(data):
        blocks += parser.feed(data[at : (at := at + rng.choice([1, 7, 300]))])
    assert len(whole) > 400
    assert blocks == [Block(-int(ma) / 1000, int(mv) / 1000, monitor) for mv, ma in whole]


def test_a_real_monitors_charge_agrees_with_its_own_count(real_data):
    data = (real_data / "vedirect/battery_monitor.dump").read_bytes()
    seconds = iter(re.split(rb"(?=\r\nPID)", data)[1:])
    loop, heard = VirtualLoop(), Listener()
    port = SimpleNamespace(
        read=lambda _: b"" if round(10 * loop.time()) % 10 else next(seconds, b"")
    )
    VeDirect(lambda: port, 500).start(loop, heard)
    loop.run_until(500)
    first, *_, last = map(int, re.findall(rb"\nCE\t(-?\d+)", data))
    counted_mah = sum(each.charge_c for each in heard.measurements[1:]) / 3.6
    assert counted_mah == pytest.approx(first - last, rel=0.03)


def test_the_checksum_may_be_any_byte_and_a_hex_frame_may_come_anywhere():
    texts = [f",V 12000,I -500,X {'0' * (n // 50)}{chr(0x41 + n % 50)}" for n in range(2000)]
    by_checksum = {framed(text)[-1]: framed(text) for text in texts}
    assert len(by_checksum) == 256
    parser = BlockParser()
    for index, data in enumerate(by_checksum.values()):
        at = index % (len(data) - 1)
        assert parser.feed(data[:at] + b":A0102000543\n" + data[at:]) == [Block(0.5, 12, False)]


def test_a_damaged_block_is_dropped_and_the_next_is_read():
    for at in range(len(MONITOR)):
        damaged = MONITOR[:at] + bytes([MONITOR[at] ^ 0x04]) + MONITOR[at + 1 :]
        assert BlockParser().feed(damaged) == []
        assert BlockParser().feed(damaged + 2 * CHARGER)[-1] == Block(-2.5, 12.81, False)
    assert BlockParser().feed(framed(",V ---,I ---,CE ---")) == []


@pytest.fixture
def cable(tmp_path):
    """Plugs a pseudo-terminal in at one path, and returns the device's end."""
    ends = []

    def plug_in():
        device, port = os.openpty()
        tty.setraw(port)
        ends.append(port)
        (tmp_path / "port").unlink(missing_ok=True)
        (tmp_path / "port").symlink_to(os.ttyname(port))
        return os.fdopen(device, "wb", buffering=0)

    yield plug_in
    for end in ends:
        os.close(end)


def test_a_real_port_is_never_waited_for_and_may_be_plugged_in_again(cable, tmp_path):
    loop, heard = VirtualLoop(), Listener()
    sensor = VeDirect(port_opener(None, tmp_path / "port"), 500)
    sensor.start(loop, heard)
    for count in (1, 2):
        loop.run_until(loop.time() + 5)
        with cable() as device:
            loop.run_until(loop.time() + 5)
            device.write(CHARGER + framed(",H1 0") + MONITOR)
            while len(heard.measurements) < count and loop.time() < 1e5:
                loop.run_until(loop.time() + 1)
    sensor.close()
    assert [each[2:5] for each in heard.measurements] == [(7.625, 12.065, False)] * 2


@pytest.mark.parametrize(
    ("data", "finding"),
    [
        (MONITOR, "ok: .* reads 12.06 V and 7.625 A"),
        (CHARGER, "error: .* has a charger"),
        (b"\xff" * 50, "error: .* gave no valid block"),
        (None, "error: cannot read .*port"),
    ],
)
def test_check_listens_to_the_port(mocker, tmp_path, data, finding):
    mocker.patch("amplease.bms_node.commands.check_sensors._LISTEN_S", 0.01)
    if data:
        mocker.patch("serial.Serial").return_value.read.return_value = data
    settings = scenario(1, sensors={"vedirect": str(tmp_path / "port")})
    (found,) = check_shunts(settings, None, daemon_runs=False)
    assert re.match(finding, f"{found.level}: {found.text}")
