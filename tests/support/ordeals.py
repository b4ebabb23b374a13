"""The real BMS, killed and flooded. The tests run these briefly, and the benchmarks in full."""

import asyncio
import json
import random
import re
import shutil
import sqlite3
import sys
import time
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from amplease.base.schema import structure
from amplease.base.toml_file import write_toml
from amplease.sim.hardware.plant import Plant
from amplease.sim.runners.real_processes import Daemon, Rig, free_port
from amplease.sim.scenario.file import Scenario

BATTERY = {"voltage_v": 4.8, "capacity_mah": 12_000, "max_current_a": 1.2, "soc": 0.9}
COUNTER = {"sense_ohm": 0.08, "max_a": 10}  # 0.6 A is about the chip's fastest pulse rate.
PULSE_C = 1 / (32.55 * 0.08)
CHECKOUT = Path(__file__).parents[2]


async def until(condition, timeout_s=30.0, step_s=0.01):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(step_s)


def peak_mib(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def inspect(state_dir):
    """The verdict, gauge and anomaly times in a copy, so that recovery is left to the daemon."""
    copy = state_dir.with_name("copy")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(state_dir, copy)
    with closing(sqlite3.connect(copy / "history.db")) as database:
        return (
            database.execute("PRAGMA integrity_check").fetchone()[0],
            json.loads(database.execute("SELECT json FROM state").fetchone()[0])["gauge"],
            {t for (t,) in database.execute("SELECT t_s FROM alarms WHERE event = 'anomaly'")},
        )


@dataclass
class Kills:
    count: int = 0
    while_writing: int = 0
    reported: set = field(default_factory=set)
    complaints: list = field(default_factory=list)


async def kill_repeatedly(folder, times, seed=0):
    """An overload that comes and goes keeps the BMS reporting anomalies while it is killed."""
    rng, loop, events, kills = random.Random(seed), asyncio.get_running_loop(), [], Kills()
    settings = {
        "battery": BATTERY,
        "counter": COUNTER,
        "sensors": {"shunt": True},
        "protection": {"fault": {"battery_over_current": {"delay_s": 0, "latch": False}}},
    }
    link = {"listen": f"127.0.0.1:{free_port()}"}
    write_toml(folder / "bms.toml", {**settings, "state_dir": "state", "link": link})
    plant = Plant(structure(Scenario, {**settings, "duration_s": 1}), {}, loop, rng)
    bms = Daemon("amplease.bms_node", folder / "bms.toml", events.append)

    async def overload():
        while True:
            plant.set_draw("overload", 0.0 if plant.current_a else 2.5)
            await asyncio.sleep(0.11)

    async with AsyncExitStack() as cleanup:
        cleanup.callback((await bms.serve_board(plant.bms_board)).close)
        cleanup.callback(asyncio.create_task(overload()).cancel)
        cleanup.push_async_callback(bms.stop)
        counted_c = 0.0
        for turn in range(times):
            events.clear()
            await bms.start()
            kills.while_writing += await _await_the_moment(turn, rng, folder / "state", events)
            await bms.stop(kill=True)
            kills.count += 1
            if (folder / "state" / "history.db").exists() or kills.reported or events:
                counted_c = _judge(folder / "state", events, counted_c, kills)
    log = (folder / "bms.log").read_text()
    kills.complaints += re.findall(r".*(?:corrupt|unknown|cannot|Traceback).*", log)
    return kills


async def _await_the_moment(turn, rng, state_dir, events):
    """In turn: while it starts, at any time while it runs, and twice just as it commits."""
    if turn % 4 == 0:
        await asyncio.sleep(rng.uniform(0.1, 0.5))
        return False
    await until(lambda: any(event["event"] == "anomaly" for event in events))
    await asyncio.sleep(rng.uniform(0, 0.4))
    if turn % 4 == 1:
        return False
    log = state_dir / "history.db-wal"
    before = log.stat().st_mtime_ns
    await until(lambda: log.stat().st_mtime_ns != before, step_s=0)
    time.sleep(rng.uniform(0, 0.0005))
    return True


def _judge(state_dir, events, counted_c, kills):
    verdict, gauge, stored = inspect(state_dir)
    pulses = owed = 0
    for event in events:
        pulses += event["event"] == "pulse"
        if event["event"] == "anomaly":
            kills.reported.add(event["t_s"])
            owed = pulses
    expected_soc = BATTERY["soc"] - gauge["discharged_c"] / (3.6 * BATTERY["capacity_mah"])
    for wrong, words in (
        (verdict != "ok", verdict),
        (kills.reported - stored, "a reported anomaly is missing"),
        (gauge["discharged_c"] < counted_c + (owed - 0.5) * PULSE_C, "counted charge is missing"),
        (gauge["soc"] is None or abs(gauge["soc"] - expected_soc) > 1e-9, "the charge has jumped"),
    ):
        if wrong:
            kills.complaints.append(f"kill {kills.count}: {words}")
    return gauge["discharged_c"]


@dataclass
class Flood:
    flooder: dict
    outcomes: dict
    anomalies: list
    pulses_made: int
    pulses_lost: int
    pulses_saved: int
    peak_mib: float
    log_lines: int
    history_bytes: int
    exit_code: int


async def flood(folder, seconds, most=5_000_000):
    """One honest load is on before the flood begins, and another asks in the middle of it."""
    load = {"voltage_v": [0, 6], "current_a": [0.2, 0.4]}
    asks_s = 1 + seconds / 3
    loads = [
        {**load, "name": "before", "release_s": 0.2, "duration_s": seconds + 1},
        {**load, "name": "during", "release_s": asks_s, "request_s": asks_s}
        | {"duration_s": seconds / 3, "deadline_s": seconds + 30},
    ]
    scenario = structure(
        Scenario, {"duration_s": 1, "battery": BATTERY, "counter": COUNTER, "load": loads}
    )
    port, edges = free_port(), []
    links = [{"listen": f"127.0.0.1:{port}"}, {"bms": f"127.0.0.1:{port}"}]
    async with AsyncExitStack() as cleanup:
        rig = Rig(scenario, folder, 0, None)
        rig.plant.bms_board.listen(lambda *edge: edges.append(edge))
        await rig.start(cleanup, links, keep_state=True)
        result, bms = rig.recorder.result, rig.bms.process
        await until(lambda: result.loads["before"].on)
        flooder = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "tests.support.flooder"),
            *map(str, (port, folder / "link.key", seconds, most)),
            cwd=CHECKOUT,
            stdout=asyncio.subprocess.PIPE,
        )
        tally = json.loads((await flooder.communicate())[0])
        await until(lambda: all(load.runs for load in result.loads.values()))
        await asyncio.sleep(0.5)  # For the last pulse to arrive.
        memory_mib = peak_mib(bms.pid)
        await rig.bms.stop()
    return Flood(
        tally,
        {name: load.reason or load.outcome for name, load in result.loads.items()},
        result.anomalies,
        len(edges),
        rig.plant.counter.lost_pulses,
        round(inspect(folder / "state")[1]["discharged_c"] / PULSE_C),
        memory_mib,
        len((folder / "bms.log").read_text().splitlines()),
        (folder / "state" / "history.db").stat().st_size,
        bms.returncode,
    )
