"""The `[link.can]` table."""

import asyncio
import subprocess
import sys

import pytest

from amplease.base import toml_file
from amplease.base.errors import AmpleaseError, InputError
from amplease.base.extras import missing_extra_as_error
from amplease.bms_node.config import BmsConfig
from amplease.lms_node.config import LmsConfig
from amplease.node_runtime.link.settings import LmsLink

BATTERY = "[battery]\nvoltage_v = 4.8\ncapacity_mah = 1200\nmax_current_a = 1.2\n"
SLCAN = 'interface = "slcan"\n'


@pytest.fixture
def load(tmp_path):
    def read(can, link='key_file = "link.key"', kind=LmsConfig):
        path = tmp_path / "node.toml"
        path.write_text(BATTERY * (kind is BmsConfig) + f"[link]\n{link}\n[link.can]\n{can}\n")
        return toml_file.load(kind, path).link

    return read


def test_an_empty_table_chooses_can0(load):
    assert str(load("", kind=BmsConfig)) == "CAN can0 (socketcan, 500 kbit/s)"
    assert load("").can.address == 1
    assert LmsLink().can is None


def test_tools_keep_the_bus_and_the_key_but_not_the_address(load, tmp_path):
    bus = 'Interface = "SLCAN"\nchannel = "/dev/ttyUSB0@921600"\nbitrate = 250_000\n'
    tool = load(bus + "address = 7").for_tool()
    assert tool == load(bus, kind=BmsConfig).from_outside()
    assert (tool.can.address, tool.key_file) == (None, tmp_path / "link.key")
    assert str(tool) == "CAN /dev/ttyUSB0@921600 (slcan, 250 kbit/s)"
    assert LmsLink().for_tool() == LmsLink()


@pytest.mark.parametrize(
    ("can", "message"),
    [
        ('interface = "udp_multicast"', 'link.can.interface: "udp_multicast" is not one of'),
        ('interface = "socketcand"', 'link.can.interface: "socketcand" is not one of'),
        ('channel = "/dev/ttyACM0"', 'link.can.channel: .* needs interface = "slcan"'),
        (SLCAN, "link.can.channel: must look like"),
        (SLCAN + 'channel = "socket://127.0.0.1:1"', "link.can.channel: must look like"),
        (SLCAN + 'channel = "/dev/ttyUSB0@0"', "link.can.channel: must look like"),
        (SLCAN + 'channel = "/dev/ttyACM0"\nbitrate = 300000', "link.can.bitrate: slcan has"),
        ("bitrate = 500", "link.can.bitrate: must be at least 100000"),
        ("address = 0", "link.can.address: must be at least 1"),
        ("address = 128", "link.can.address: must be at most 127"),
    ],
)
def test_a_bad_value_is_named(load, can, message):
    with pytest.raises(InputError, match=message):
        load(can)


@pytest.mark.parametrize(("kind", "key"), [(BmsConfig, "listen"), (LmsConfig, "bms")])
def test_can_needs_a_key_and_excludes_udp(load, kind, key):
    with pytest.raises(InputError, match=r"link\.can: .* needs key_file, or insecure = true"):
        load("", "", kind)
    assert load("", "insecure = true", kind).key() == b""
    with pytest.raises(InputError, match=f"link.{key}: is for UDP"):
        load("", f'insecure = true\n{key} = "127.0.0.1:6000"', kind)


def test_without_the_extra_the_install_command_is_named(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "can", None)
    monkeypatch.delitem(sys.modules, "amplease.protocol.can.adapter", raising=False)

    async def main():
        load("").open(asyncio.get_running_loop())

    with pytest.raises(AmpleaseError, match=r'pip install "\.\[can\]"'), missing_extra_as_error():
        asyncio.run(main())


@pytest.mark.processes
def test_the_daemons_import_no_can_library_by_themselves():
    code = (
        "import sys, amplease.bms_node.daemon, amplease.lms_node.daemon;"
        "print({'can', 'isotp', 'serial'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
