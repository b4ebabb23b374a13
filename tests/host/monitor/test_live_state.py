"""What the monitor knows, against the bench's own account."""

import asyncio
import json
from dataclasses import replace

import pytest

from amplease.base import toml_file
from amplease.bms_node import journal
from amplease.bms_node.core import BmsCore
from amplease.host.monitor import demo, live_state, plot_history
from amplease.host.monitor.live_state import LiveState, keep_up
from amplease.lms_node.core import LmsCore
from amplease.protocol.frames import decode
from amplease.protocol.messages import Hello, Query, Topic
from amplease.sim.runners.simulation import simulate
from amplease.sim.runners.virtual_nodes import KEY
from amplease.sim.runners.virtual_time import VirtualLoop
from amplease.sim.scenario.file import Scenario
from tests.support.virtual_tools import load, run_virtually, simulation_of
from tests.support.watching import EPOCH_S, Watching, bytes_held_by

NODES = (BmsCore, LmsCore, VirtualLoop)  # Their memory is not the monitor's.
FAN = load("fan", [0.3, 0.4], 1, 100)
CHEAT = load("cheat", [0.1, 0.2], 10, 20, actual={"current_a": 0.7})


def states(now):
    return {lease["name"]: lease["state"] for lease in now["leases"]}


def test_it_shows_the_leases_the_envelope_and_the_gauge():
    simulation = simulation_of("", load=[FAN, load("later", [0.1, 0.2], 32, 5)])
    with Watching(simulation) as watching:
        now = watching.until(31)
        assert states(now) == {"fan": "on", "later": "scheduled"}
        assert now["leases"][1]["start_s"] - EPOCH_S == pytest.approx(32, abs=0.05)
        assert now["granted_a"] == [0.3, 0.4]
        assert now["current_a"] == pytest.approx(0.35, rel=0.01)
        assert now["soc"] == pytest.approx(1 - 0.35 * 30 / 4320, abs=1.0 / 4320)
        assert states(watching.until(32.4)) == {"fan": "on", "later": "on"}
        assert states(watching.until(37.4)) == {"fan": "on"}
        json.dumps(now, allow_nan=False)


def test_an_anomaly_arrives_within_a_third_of_a_second():
    scenario = {"load": [CHEAT]}
    (truth,) = simulation_of("", **scenario).run_until(30).anomalies
    with Watching(simulation_of("", **scenario)) as watching:
        assert watching.until(truth.t_s - 0.05)["anomalies"] == []
        (seen,) = watching.until(truth.t_s + 0.33)["anomalies"]
    assert (seen["kind"], seen["loads"]) == ("over_current", ["cheat"])
    assert seen["time_s"] - EPOCH_S == pytest.approx(truth.t_s, abs=0.05)


def test_it_starts_with_the_past_that_the_bms_still_has():
    simulation = simulation_of("", load=[CHEAT, {**FAN, "release_s": 30}])
    with Watching(simulation, from_s=50) as watching:
        (seen,) = watching.until(53)["anomalies"]
        past = watching.live.history.between(EPOCH_S, EPOCH_S + 53, 1000)
    cheat, fan = past["spans"]
    truth = simulation.run_until(53).loads["cheat"].on[0]
    assert [cheat["from_s"] - EPOCH_S, cheat["to_s"] - EPOCH_S] == pytest.approx(truth, abs=0.05)
    assert (seen["loads"], cheat["revoked"], fan["to_s"]) == (["cheat"], True, None)
    with_fan = [t_s - EPOCH_S for t_s, *granted in past["granted_a"] if granted == [0.3, 0.4]]
    assert with_fan == pytest.approx([30, 53], abs=0.35)
    assert watching.live.anomaly_counts.total() == 0


def test_on_a_slow_link_it_reads_little_of_the_past():
    simulation = simulation_of("network.delay_s = [0.04, 0.04]", load=[{**FAN, "duration_s": 3000}])
    with Watching(simulation, from_s=500) as watching:
        now = watching.until(504)
        (span,) = watching.live.history.spans
    assert (now["stale"], states(now)) == (False, {"fan": "on"})
    assert span.from_s - EPOCH_S == pytest.approx(1, abs=0.2)
    assert watching.tap.bytes < 40_000  # The journal holds over 80 kB.


@pytest.mark.parametrize("down_s", [0.1, 1, 40])
def test_it_recovers_from_a_restart(down_s):
    crash = {"kind": "bms_crash", "at_s": 20, "for_s": down_s}
    late = {**CHEAT, "release_s": 70, "request_s": 68}
    with Watching(simulation_of("", load=[CHEAT, {**late, "name": "late"}], fault=[crash])) as w:
        assert w.until(19.9 + down_s)["stale"] == (down_s > 2)
        now = w.until(21.5 + down_s)
        assert (now["stale"], now["problem"], now["restarts"]) == (False, None, 1)
        assert now["uptime_s"] == pytest.approx(1.5, abs=0.3)
        anomalies = w.until(90)["anomalies"]
    assert [anomaly["loads"] for anomaly in anomalies] == [["cheat"], ["late"]]
    assert [anomaly["time_s"] - EPOCH_S for anomaly in anomalies] == pytest.approx(
        [anomaly.t_s for anomaly in w.simulation.run_until(90).anomalies], abs=0.05
    )


def test_a_restart_whose_journal_has_outgrown_the_old_cursor():
    crash = {"kind": "bms_crash", "at_s": 6, "for_s": 1}
    simulation = simulation_of("", load=[FAN], fault=[crash])
    simulation.loop.call_at(5, simulation.link.outages.update, ["tool"])
    simulation.loop.call_at(60, simulation.link.outages.clear)
    with Watching(simulation) as watching:
        now = watching.until(62)
    assert (now["stale"], now["restarts"]) == (False, 1)


@pytest.mark.parametrize("kept_bytes", [512 * 1024, 1500])
def test_after_a_long_silence_it_catches_up_or_says_what_is_missing(monkeypatch, kept_bytes):
    monkeypatch.setattr(journal, "_KEPT_BYTES", kept_bytes)
    simulation = simulation_of("", load=[CHEAT, {**FAN, "release_s": 30}])
    simulation.loop.call_at(5, simulation.link.outages.update, ["tool"])
    simulation.loop.call_at(90, simulation.link.outages.clear)
    with Watching(simulation) as watching:
        assert "no answer" in watching.until(80)["problem"]
        now = watching.until(93)
    lost = any(event["event"] == "lost" for event in now["events"])
    assert (now["restarts"], states(now)) == (0, {"fan": "on"})
    assert (lost, len(now["anomalies"])) == ((True, 0) if kept_bytes == 1500 else (False, 1))


def test_it_only_asks_and_asks_little():
    asked = []
    with Watching(simulation_of("", load=[FAN])) as watching:
        watching.until(1)
        watching.tap.on_send = lambda data: asked.append(decode(data, KEY).message)
        watching.until(61)
    assert {type(message) for message in asked} <= {Hello, Query}
    assert 10 <= asked.count(Query(Topic.STATE, 0)) <= 13
    assert watching.tap.bytes / 61 < 1600


def test_memory_stands_still_in_the_demo(monkeypatch):
    """The lists are made short, so that they are full before the measurement starts."""
    monkeypatch.setattr(live_state, "MOST_ANOMALIES", 2)
    monkeypatch.setattr(plot_history, "MOST_SPANS", 5)
    scenario = toml_file.load(Scenario, demo.SCENARIO)
    scenario = replace(scenario, sensors=replace(scenario.sensors, shunt=False))

    async def job():
        seen = LiveState("demo", asyncio.get_running_loop().time)
        async with demo.running_demo(0, scenario) as client:
            following = asyncio.create_task(keep_up(client, seen))
            await asyncio.sleep(90)
            before = bytes_held_by(*asyncio.all_tasks(), beyond=NODES)
            await asyncio.sleep(270)
            grown = bytes_held_by(*asyncio.all_tasks(), beyond=NODES) - before
            following.cancel()
            return grown, seen

    grown_bytes, seen = run_virtually(job())
    assert seen.anomaly_counts.total() >= 4
    assert grown_bytes < 4000  # Keeping one number for each second would take 8,600.


def test_the_demo_blames_only_its_cheats_and_gains_charge():
    scenario = replace(toml_file.load(Scenario, demo.SCENARIO), duration_s=180)
    result = simulate(scenario)
    assert {(a.kind, *a.loads) for a in result.anomalies} == {
        ("over_current", "heater"),
        ("under_current", "lamp"),
    }
    assert result.gauge.charged_mah > result.gauge.discharged_mah
