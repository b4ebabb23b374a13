"""The BMS as a real process."""

import asyncio
import json
import os
import resource
import sqlite3
import sys
from contextlib import asynccontextmanager, closing

import pytest

from amplease.base.endpoint import Endpoint
from amplease.base.json_form import to_json
from amplease.base.toml_file import write_toml
from amplease.node_runtime.link.bms_client import connect
from amplease.node_runtime.link.settings import LmsLink
from amplease.sim.runners.real_processes import free_port
from tests.support import ordeals
from tests.support.ordeals import BATTERY, until

pytestmark = pytest.mark.processes

SETTINGS = {
    "battery": BATTERY,
    "protection": {"fault": {"low_charge": {"trip": 0.05, "latch": True}}},
}


@asynccontextmanager
async def running(folder, **table):
    """Yields a client, the process, and the lines of its log. It must then stop cleanly."""
    port, lines = free_port(), []
    link = {"listen": f"127.0.0.1:{port}"}
    write_toml(folder / "bms.toml", {**SETTINGS, "link": link, **table})
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "amplease.bms_node", "run", "--config", folder / "bms.toml"),
        stderr=asyncio.subprocess.PIPE,
        env=os.environ | {"GPIOZERO_PIN_FACTORY": "mock"},
    )

    async def read():
        async for line in process.stderr:
            lines.append(line.decode())

    reader = asyncio.create_task(read())
    try:
        async with connect(LmsLink(bms=Endpoint("127.0.0.1", port)), timeout_s=60) as client:
            to_json(await client.state())
            yield client, process, lines
    finally:
        process.terminate()
        await reader
    assert await process.wait() == 0, lines


def said(lines, words):
    return any(words in line for line in lines)


def test_charge_and_latch_outlive_a_restart_but_not_corruption(tmp_path):
    table = {"state_dir": "state"}

    async def story():
        async with running(tmp_path, **table) as (client, _, log):
            assert (to_json(await client.state()))["soc"] == 0.9
            await client.reset(0.02)
            await until(lambda: said(log, "low_charge: tripped"))
        async with running(tmp_path, **table) as (client, _, log):
            state = to_json(await client.state())
            assert (state["soc"], state["may_discharge"]) == (0.02, False)
            await until(lambda: said(log, "still latched: low_charge"))
        (tmp_path / "state" / "history.db").write_bytes(b"scrambled" * 1000)
        async with running(tmp_path, **table) as (client, _, log):
            assert (to_json(await client.state()))["soc"] is None
        assert said(log, "set aside")

    asyncio.run(story())


def test_a_hook_finds_its_anomaly_in_the_history(tmp_path):
    program = (
        "import sqlite3, sys; print(sqlite3.connect(sys.argv[1]).execute("
        "'SELECT json_group_array(event) FROM alarms').fetchone()[0], file=open(sys.argv[2], 'w'))"
    )
    out = tmp_path / "out"
    args = ["-c", program, str(tmp_path / "history.db"), str(out)]
    hook = {"command": sys.executable, "args": args, "on": ["anomaly"]}

    async def story():
        async with running(tmp_path, state_dir=".", hook=[hook]) as (client, _, _):
            await client.reset(0.02)
            await until(lambda: out.exists() and out.read_text())

    asyncio.run(story())
    assert json.loads(out.read_text()) == ["fault", "anomaly"]


def test_a_disk_that_takes_nothing_stops_neither_protection_nor_the_log(tmp_path):
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)

    async def story():
        async with running(tmp_path, state_dir=".") as (client, process, log):
            await until(lambda: said(log, "listens"))
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, unlimited[1]))
            await client.reset(0.02)
            await until(lambda: said(log, "low_charge: the battery is 2% full"))
            assert not (to_json(await client.state()))["may_discharge"]
            assert sum("cannot be written" in line for line in log) == 1
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, unlimited)

    asyncio.run(story())
    with closing(sqlite3.connect(tmp_path / "history.db")) as database:
        assert database.execute("SELECT event FROM alarms").fetchall() == [("fault",), ("anomaly",)]


def test_without_a_state_dir_the_log_says_so(tmp_path):
    async def story():
        async with running(tmp_path) as (_, _, log):
            return log

    assert said(asyncio.run(story()), "no state_dir")
    assert [path.name for path in tmp_path.iterdir()] == ["bms.toml"]


def test_kills_leave_the_history_whole(tmp_path):
    kills = asyncio.run(ordeals.kill_repeatedly(tmp_path, 4))
    assert kills.complaints == []
    assert len(kills.reported) >= 3


def test_a_flood_costs_no_pulse_and_no_lease(tmp_path):
    flood = asyncio.run(ordeals.flood(tmp_path, 3.0, most=40_000))
    assert flood.outcomes == {"before": "completed", "during": "completed"}
    assert flood.flooder["answers"].keys() >= {"Grant", "over_current"}
    assert flood.anomalies == []
    assert flood.pulses_saved == flood.pulses_made > 0
    assert flood.pulses_lost == 0
    assert flood.peak_mib <= 40
    assert flood.log_lines <= 310
    assert flood.exit_code == 0
