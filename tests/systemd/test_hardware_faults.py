"""Whole nodes, when a wire sticks, a read hangs or a process is killed."""

import asyncio
import os
import random
import sys

import pytest

from amplease.base import toml_file
from amplease.base.json_form import to_json
from amplease.bms_node.battery import Battery
from amplease.bms_node.core import BmsCore
from amplease.bms_node.service import BmsService
from amplease.bms_node.settings import Settings
from amplease.node_runtime.pins import open_factory
from amplease.protocol.transport import Transport
from amplease.sim.runners.real_processes import free_port, running_rig
from amplease.sim.scenario.file import Scenario
from tests.support.gpio_libraries import LIBRARIES, pretend_pi
from tests.support.node_commands import BATTERY, FAN, PATIENCE_S, command, daemon, eventually

__all__ = ["command"]


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_stuck_int_stops_discharge_and_costs_no_charge(mocker, library):
    header = pretend_pi(mocker, library)
    loop = header.loop
    header.board.inputs[6] = header.board.inputs[13] = lambda: False
    core = BmsCore(Settings(battery=Battery(4.8, 1200, 1.0)), b"", random.Random(0), loop.time())
    BmsService(core, loop, mocker.Mock(Transport), open_factory("auto"), lambda event: None)
    loop.run_until(loop.time() + 2)
    state = to_json(core.state(loop.time()))
    assert [fault["fault"] for fault in state["faults"]] == ["counter_fault"]
    assert (state["may_discharge"], state["soc"]) == (False, 1.0)
    del header.board.inputs[6]
    loop.run_until(loop.time() + 2)
    assert to_json(core.state(loop.time()))["may_discharge"]


@pytest.mark.processes
def test_a_thermometer_that_hangs_stalls_neither_the_bms_nor_its_exit(command, tmp_path):
    (tmp_path / "w1/28-01").mkdir(parents=True)
    pipe, config = tmp_path / "w1/28-01/w1_slave", tmp_path / "bms.toml"
    os.mkfifo(pipe)
    config.write_text(
        f'{BATTERY}[link]\nlisten = "127.0.0.1:{free_port()}"\n'
        '[sensors]\nthermometer = true\nw1_dir = "w1"'
    )
    writers = []

    def is_being_read():
        try:
            writers.append(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK))
        except OSError:
            return False
        return True

    with daemon([sys.executable, "-m", "amplease.bms_node"], config):
        eventually(is_being_read)
        shown = command("bms", "status", "--config", config, "--timeout-s", PATIENCE_S).out
    os.close(writers[0])
    assert "temperature  no fresh reading" in shown


@pytest.mark.processes
def test_a_killed_node_leaves_its_pin_on_until_the_stop_command(tmp_path):
    load = f"{FAN}release_s = 0\ndeadline_s = 900\n"
    text = f"duration_s = 900\n{BATTERY}[protection]\ncutoff_pin = 22\n{load}"
    (tmp_path / "scenario.toml").write_text(text)

    async def main():
        async with running_rig(toml_file.load(Scenario, tmp_path / "scenario.toml")) as rig:
            (lms,), (lms_board,) = rig.lms.values(), rig.plant.lms_boards.values()
            async with asyncio.timeout(PATIENCE_S):
                while not lms_board.driven.get(17):
                    await asyncio.sleep(0.05)
            for node, board, pin in ((lms, lms_board, 17), (rig.bms, rig.plant.bms_board, 22)):
                await node.stop(kill=True)
                assert board.driven[pin] is True
                assert await (await node.command("off")).wait() == 0
                assert board.driven[pin] is False

    asyncio.run(main())
