"""One suite for every transport. Real sockets have no virtual time, so it waits on conditions."""

import asyncio
import os
import random
import threading

import pytest

from amplease.base import toml_file
from amplease.base.errors import AmpleaseError
from amplease.base.json_form import to_json
from amplease.base.schema import structure
from amplease.bms_node.config import BmsConfig
from amplease.lms_node.config import LmsConfig
from amplease.node_runtime.link.bms_client import connect
from amplease.protocol.frames import MAX_FRAME_BYTES
from amplease.sim.runners.real_processes import running_rig
from amplease.sim.scenario.file import Scenario
from tests.support.wires import PATIENCE_S, WIRES, End, link_of, until


@pytest.fixture(params=WIRES)
def wires(request):
    with WIRES[request.param](3) as opened:
        yield opened


def on(*kinds):
    return pytest.mark.parametrize("wires", kinds, indirect=True)


def with_nodes(wires, check):
    async def main():
        bms, one, two = (End(link_of(wires, port)) for port in range(3))
        with bms, one, two:
            await check(bms, one, two)

    asyncio.run(main())


def test_frames_of_every_awkward_size_arrive_whole_both_ways(wires):
    async def check(bms, lms, _):
        rng = random.Random(0)
        # Around one CAN frame, the first wrap of the sequence number, and one block.
        for size in (1, 7, 8, 13, 14, 111, 112, 230, 231, MAX_FRAME_BYTES):
            asked, answered = rng.randbytes(size), rng.randbytes(size)
            address = await lms.reach(bms, data=asked)
            await bms.reach(lms, address, answered, urgent=size % 2 == 0)
            assert (bms.got[-1][0], lms.got[-1][0]) == (asked, answered)

    with_nodes(wires, check)


def test_each_lms_gets_only_its_own_answers(wires):
    async def check(bms, one, two):
        first, second = await asyncio.gather(one.reach(bms), two.reach(bms))
        await asyncio.gather(bms.reach(one, first, b"1" * 900), bms.reach(two, second, b"2" * 900))
        assert {data for data, _ in one.got} == {b"1" * 900}
        assert {data for data, _ in two.got} == {b"2" * 900}

    with_nodes(wires, check)


def test_tools_come_and_go_beside_both_daemons(wires):
    async def check(bms, lms, _):
        address = await lms.reach(bms)
        beside_bms, beside_lms = link_of(wires, 0).from_outside(), link_of(wires, 1).for_tool()
        with End(beside_bms) as a, End(beside_lms) as b, End(beside_lms) as c:
            addresses = await asyncio.gather(*(tool.reach(bms) for tool in (a, b, c)))
            assert len({address, *addresses}) == 4
            for tool, to in zip((a, b, c), addresses, strict=True):
                await bms.reach(tool, to, bytes(1400))
        bms.send(b"sent only once", address)
        await until(lambda: lms.got)
        assert [data for data, _ in lms.got] == [b"sent only once"]

    with_nodes(wires, check)


def test_the_last_revocations_of_a_closing_node_arrive(wires):
    async def check(bms, lms, _):
        address = await lms.reach(bms)
        last_words = [bytes([serial]) * 90 for serial in range(3)]
        for data in last_words:
            bms.send(data, address, urgent=True)
        bms.transport.close()
        await until(lambda: len(lms.got) == 3)
        assert [data for data, _ in lms.got] == last_words

    with_nodes(wires, check)


def test_a_flood_before_the_bms_is_up_does_not_block_the_link(wires):
    async def main():
        with End(link_of(wires, 1)) as lms:
            for number in range(2000):
                lms.send(number.to_bytes(MAX_FRAME_BYTES))
            with End(link_of(wires, 0)) as bms:
                await lms.reach(bms, data=b"fresh")
                assert len(bms.got) < 500

    asyncio.run(main())


def test_a_second_bms_is_refused_until_the_first_has_gone(wires):
    async def main():
        link = link_of(wires, 0)
        with End(link), pytest.raises(AmpleaseError, match=r"in use|another process"):
            End(link)
        link.open(asyncio.get_running_loop()).close()  # As `check` does, without starting it.
        with End(link) as bms, End(link_of(wires, 1)) as lms:
            await lms.reach(bms)

    asyncio.run(main())


@on("slcan", "socketcan", "virtual")
def test_one_thread_serves_all_peers_and_closing_leaves_nothing(wires):
    async def main():
        threads, files = set(threading.enumerate()), set(os.listdir("/proc/self/fd"))  # noqa: PTH208
        with End(link_of(wires, 0)) as bms, End(link_of(wires, 1)) as lms:
            await lms.reach(bms)
            for address in range(2, 30):
                bms.send(b"x", address)
            await bms.reach(lms, 1)
            assert len(set(threading.enumerate()) - threads) == 2
        lms.send(b"after the end")
        lms.transport.close()
        assert set(threading.enumerate()) <= threads
        assert len(os.listdir("/proc/self/fd")) <= len(files)  # noqa: PTH208

    asyncio.run(main())


@on("udp", "slcan", "socketcan")
@pytest.mark.parametrize("port", [0, 1])
def test_the_link_comes_back_after_an_unplugging(wires, port):
    async def check(bms, lms, other):
        address = await lms.reach(bms)
        wires.unplug(port)
        lms.send(b"lost on the way in")
        bms.send(b"lost on the way out", address)
        await (other.reach(bms) if port else asyncio.sleep(0.05))
        assert not lms.got
        assert bms.sender_of(b"lost on the way in") is None
        wires.plug(port)
        await bms.reach(lms, await lms.reach(bms))

    with_nodes(wires, check)


@pytest.mark.processes
@on("udp", "slcan")
def test_two_lms_daemons_with_tools_and_an_unplugged_adapter(wires):
    load = {"voltage_v": [0, 6], "current_a": [0, 0.4], "release_s": 0, "duration_s": 500}
    load |= {"max_delay_s": 400, "resume": True}
    table = {
        "duration_s": 900,
        "lease_s": 2,
        "battery": {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.2},
        "load": [{**load, "name": "fan", "node": "a"}, {**load, "name": "lamp", "node": "b"}],
    }

    async def names_seen(link):
        async with connect(link, PATIENCE_S) as client:
            return sorted(grant["name"] for grant in (to_json(await client.state()))["grants"])

    async def main():
        links = [wires.link(port) for port in range(3)]
        async with running_rig(structure(Scenario, table), links=links) as rig:
            switches = {"fan": [], "lamp": []}
            rig.plant.on_switch.append(lambda load, on: switches[load.name].append(on))
            await until(lambda: all(load.on for load in rig.recorder.result.loads.values()))
            switches = {"fan": [], "lamp": []}

            tools = [toml_file.load(BmsConfig, rig.bms.config).link.from_outside()] * 2
            tools += [toml_file.load(LmsConfig, lms.config).link for lms in rig.lms.values()]
            assert await asyncio.gather(*map(names_seen, tools)) == [["fan", "lamp"]] * 4

            wires.unplug(1)
            await until(lambda: switches["fan"])
            assert switches == {"fan": [False], "lamp": []}
            wires.plug(1)
            await until(lambda: len(switches["fan"]) == 2)
            assert switches == {"fan": [False, True], "lamp": []}
            assert not (await rig.run_until(0)).anomalies

    asyncio.run(main())
