"""What goes wrong with CAN adapters, and what other programs see on the bus."""

import asyncio
import logging
import os
import socket
from contextlib import closing

import can
import isotp
import pytest

from amplease.base.schema import structure
from amplease.node_runtime.link.settings import LmsLink
from amplease.protocol.can import adapter, pacing, sharing, transport
from amplease.protocol.can.adapter import BusAdapter, Wiring
from amplease.protocol.can.identifiers import CanFrame
from amplease.protocol.can.transport import TroubleLog
from amplease.sim.hardware.slcan_bus import SerialBus
from tests.support.wires import WIRES, End, KernelWires, VirtualWires, link_of, until


@pytest.fixture(autouse=True)
def _hurry(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "amplease")
    monkeypatch.setattr(transport, "RETRY_S", 0.02)


def with_pair(kind, check):
    async def main():
        with kind(3) as wires, End(link_of(wires, 0)) as bms, End(link_of(wires, 1)) as lms:
            await lms.reach(bms)
            await check(wires, bms, lms)

    asyncio.run(main())


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def test_bus_off_ends_in_a_reconnect_and_other_error_frames_are_ignored(caplog):
    async def check(wires, bms, lms):
        for error_class in (0x02, 0x04, 0x20, 0x80, 0x100):  # From linux/can/error.h.
            wires.error_frame(1, error_class)
        await bms.reach(lms, 1, b"still here")
        assert ({data for data, _ in lms.got}, wires.opened(1)) == ({b"still here"}, 1)
        wires.error_frame(1, 0x40)
        await until(lambda: wires.opened(1) == 2)
        await bms.reach(lms, 1)

    with_pair(KernelWires, check)
    (warning,) = warnings(caplog)
    assert "bus-off" in warning
    assert "works again" in caplog.messages[-1]


def test_a_queue_that_stays_full_ends_in_reconnects_and_one_warning(caplog, monkeypatch):
    monkeypatch.setattr(pacing, "FULL_FOR_S", 0.01)

    async def check(wires, bms, lms):
        wires.full.add(1)
        await until(lambda: lms.send(b"hello") or wires.opened(1) > 4)
        wires.full.clear()
        await lms.reach(bms)

    with_pair(KernelWires, check)
    (warning,) = warnings(caplog)
    assert "transmit queue stays full" in warning


@pytest.mark.parametrize(
    ("kind", "cause"), [("slcan", "no such file or directory"), ("socketcan", "no such device")]
)
def test_an_absent_adapter_is_named_once_and_used_when_it_appears(kind, cause, caplog, mocker):
    attempts = mocker.spy(transport, "open_adapter")

    async def main():
        with WIRES[kind](2) as wires:
            wires.unplug(1)
            with End(link_of(wires, 0)) as bms, End(link_of(wires, 1)) as lms:
                await until(lambda: attempts.call_count > 6)
                wires.plug(1)
                await lms.reach(bms)
            assert warnings(caplog) == [f"CAN on {wires.channels[1]}: {cause}; trying again"]

    asyncio.run(main())


@pytest.mark.parametrize(
    "junk",
    [b"T18EFzz008\r", b"T1\r", b"T14EF01001F\r", b"\xff\xfe\r", b"A" * 500],
    ids=["not hexadecimal", "cut short", "half a byte", "not text", "endless"],
)
def test_bad_serial_bytes_end_in_a_reconnect(junk, caplog):
    async def check(wires, bms, lms):
        wires.garble(1, junk)
        await until(lambda: warnings(caplog))
        await bms.reach(lms, await lms.reach(bms))

    with_pair(SerialBus, check)
    (warning,) = warnings(caplog)
    assert "not CAN frames" in warning


def test_other_traffic_and_time_stamps_on_a_serial_line_do_no_harm(caplog):
    async def check(wires, bms, lms):
        wires.garble(1, b"t12320102\r\aR14EF01000\rT0CF004008FFFFFFFFFFFFFFFF\r\nV1013\r")
        wires.garble(1, b"T14EF0100302ABCD4D67\r")
        await until(lambda: lms.got)
        assert lms.got == [(b"\xab\xcd", 0)]

    with_pair(SerialBus, check)
    assert not warnings(caplog)


def test_a_serial_adapter_that_has_gone_silent_is_set_up_again(monkeypatch):
    monkeypatch.setattr(adapter, "SILENCE_S", 0.3)

    async def check(wires, bms, lms):
        wires.bus_off(1)
        await bms.reach(lms, await lms.reach(bms))

    with_pair(SerialBus, check)


def test_a_stuck_serial_adapter_blocks_neither_a_write_nor_closing():
    master, slave = os.openpty()  # Nobody reads the master.
    try:
        with closing(BusAdapter(Wiring("slcan", os.ttyname(slave), 500_000), 0)) as adapter:
            taken = [adapter.write(CanFrame(0x14EF0100, bytes(8))) for _ in range(5000)]
        assert (taken[0], taken[-1]) == (True, False)
    finally:
        os.close(master)
        os.close(slave)


def test_a_trouble_that_comes_and_goes_is_logged_once_a_minute(caplog):
    log = TroubleLog("can0")
    for tenth in range(6000):
        log.trouble("bus-off", tenth / 10)
        log.working()
    assert (len(warnings(caplog)), len(caplog.records)) == (10, 20)
    for second in range(700, 100_000):
        log.trouble("no such device", second)
    assert len(caplog.records) == 21


def test_python_cans_own_config_is_ignored(monkeypatch):
    monkeypatch.setenv("CAN_CONFIG", '{"receive_own_messages": true}')
    with closing(BusAdapter(Wiring("virtual", "alone", 500_000), 0)) as adapter:
        assert adapter.write(CanFrame(0x14EF0100, b"\x01x"))
        assert adapter.read() == []


def test_two_lms_nodes_with_one_address_are_reported(caplog):
    async def check(wires, bms, lms):
        table = {"can": {**wires.link(2)["can"], "address": 1}, "insecure": True}
        with End(structure(LmsLink, table)) as double:
            await until(lambda: double.send(b"me too") or warnings(caplog))

    with_pair(SerialBus, check)
    (warning,) = warnings(caplog)
    assert "another node has address 1" in warning


def test_an_echo_is_no_double_and_moves_no_tool(caplog):
    async def check(wires, bms, lms):
        with End(link_of(wires, 1).for_tool()) as tool:
            address = tool.transport.address
            await bms.reach(tool, await tool.reach(bms))
            await bms.reach(lms, await lms.reach(bms), urgent=True)
            assert tool.transport.address == address

    with_pair(lambda ports: SerialBus(ports, echo=True), check)
    assert warnings(caplog) == []


def test_a_tool_moves_away_from_an_address_that_another_machine_uses():
    async def check(wires, bms, _):
        with End(link_of(wires, 1).for_tool()) as tool:
            taken = await tool.reach(bms)
            wires.garble(1, b"T18EF00%02X20100\r" % taken)
            await until(lambda: tool.transport.address != taken)
            assert await tool.reach(bms) in set(range(128, 254)) - {taken}

    with_pair(SerialBus, check)


def test_a_daemon_takes_its_serial_port_over_from_a_tool(caplog):
    async def main():
        with SerialBus(2) as wires, End(link_of(wires, 0)) as bms:
            with End(link_of(wires, 1).for_tool()) as tool:
                await tool.reach(bms)
                lms = End(link_of(wires, 1))
                await until(lambda: any("takes over" in text for text in warnings(caplog)))
                await lms.reach(bms)
                await bms.reach(tool, await tool.reach(bms))
                caplog.clear()
            with lms:
                await bms.reach(lms, 1)
        assert not warnings(caplog)

    asyncio.run(main())


def test_a_bms_and_an_lms_can_share_one_serial_adapter():
    async def main():
        with (
            SerialBus(1) as wires,
            End(structure(LmsLink, wires.link(0) | {"insecure": True})) as lms,
        ):
            await until(lambda: wires.on_bus(0))
            with End(link_of(wires, 0)) as bms:
                await bms.reach(lms, await lms.reach(bms), bytes(1400))
                assert lms.got[0] == (bytes(1400), 0)

    asyncio.run(main())


def test_sharing_a_port_gives_no_way_to_other_devices_on_the_bus():
    seen = []

    async def check(wires, bms, lms):
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as guest:
            guest.connect(sharing._name(os.path.realpath(wires.channels[1])))
            for packet in ("C8", "18DA00F1021101", "01", "18EF00C80178"):
                guest.send(bytes.fromhex(packet))
            await until(lambda: bms.sender_of(b"x") == 200)

    with_pair(lambda ports: SerialBus(ports, lambda _, line: seen.append(line[1:9])), check)
    assert set(seen) == {b"18EF0001", b"14EF0100", b"18EF00C8"}


@pytest.mark.parametrize("kind", [SerialBus, VirtualWires])
def test_a_node_made_of_the_unchanged_libraries_is_understood(kind):
    """It follows the manual, and asks for small blocks with gaps between their frames."""

    async def check(wires, bms, _):
        table = wires.link(2)["can"]
        address = isotp.Address(isotp.AddressingMode.Normal_29bits, 0x18EF0002, 0x14EF0200)
        options = {"bitrate": 500_000, "sleep_after_open": 0, "ignore_config": True}
        with can.Bus(table["channel"], table["interface"], **options) as bus:
            stack = isotp.CanStack(bus, address=address, params={"stmin": 2, "blocksize": 4})
            stack.start()
            try:
                stack.send(b"question" * 40)
                await until(lambda: bms.sender_of(b"question" * 40) == 2)
                bms.send(b"answer" * 20, 2)
                await until(stack.available)
                assert stack.recv() == b"answer" * 20
            finally:
                stack.stop()

    with_pair(kind, check)
