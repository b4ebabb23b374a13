"""A recording, replayed, against the bench's own account of the same run."""

import asyncio

import pytest

from amplease.base.errors import AmpleaseError
from amplease.bms_node import journal
from amplease.host.recording import capture, saving
from amplease.node_runtime.link.bms_client import NoAnswerError
from amplease.sim.runners.virtual_nodes import STOP_COMMAND_S
from tests.support.recorded_runs import random_simulation, record_run
from tests.support.virtual_tools import BATTERY, connected, load, run_virtually, simulation_of

HALF_FULL = {**BATTERY, "soc": 0.5}
WIDE_START = {"current_a": [0, 0.9], "duration_s": 9}
FAN = load("fan", [0.3, 0.4], 1, 60)


def replayed_spans(recorded, name):
    tables = [x.name for x in recorded.scenario.load if (x.run_of or x.name) == name]
    spans = sorted(span for table in tables for span in recorded.replayed.loads[table].on)
    return [t_s + recorded.from_s for span in spans for t_s in span]


def true_spans(recorded, name):
    return [t_s for span in recorded.truth.loads[name].on for t_s in span]


def verdicts(recorded):
    return saving.judge_again(recorded.capture, recorded.scenario_path, recorded.pulses_path)


@pytest.mark.parametrize(
    ("more", "kind"),
    [
        ({"actual": {"current_a": 0.7}}, "over_current"),
        ({"actual": {"current_a": 0.1}}, "under_current"),
        ({"actual": {"current_a": 0}}, "under_current"),
        ({"actual": {"current_a": 0.1}, "charger": True}, "under_current"),
        ({"actual": {"current_a": 0.7}, "duty": {"period_s": 6, "on_s": 4}}, "over_current"),
        ({"shape": [WIDE_START], "actual": {"scale": 1.9}}, "over_current"),
        ({"energy_j": [0, 30]}, "load_mismatch"),
        ({"energy_j": [0, 30], "duty": {"period_s": 12, "on_s": 10}}, "load_mismatch"),
        ({"current_a": [0, 0.5], "energy_j": [110, 140]}, "load_mismatch"),
    ],
)
def test_a_cheat_gets_the_same_verdict_at_the_same_time(tmp_path, more, kind):
    simulation = simulation_of("", load=[{**FAN, **more}], battery=HALF_FULL)
    recorded = record_run(simulation, tmp_path, 70)
    assert recorded.live_verdicts == recorded.replayed_verdicts == [(kind, ["fan"])]
    (verdict,) = verdicts(recorded)
    assert verdict.live_s + recorded.from_s == pytest.approx(recorded.truth.anomalies[0].t_s)
    assert verdict.replay_s == pytest.approx(verdict.live_s, abs=1.1)


def test_honest_loads_keep_their_real_times_and_raise_no_alarm(tmp_path):
    loads = [
        load("first", [0.7, 0.8], 1, 10),
        load("put off", [0.7, 0.8], 2, 10, deadline_s=40),
        load("cycled", [0.2, 0.3], 25, 19, duty={"period_s": 2, "on_s": 0.7}, energy_j=[5, 12]),
        load("surge", [0.1, 0.2], 45, 5, inrush={"current_a": 1.0, "duration_s": 3}),
        load("charger", [0.4, 0.5], 52, 10, charger=True),
        load("again", [0.1, 0.15], 3, 4, period_s=20, count=3),
        load("paused", [0.5, 0.6], 65, 20, min_duty=0.3),
        load("urgent", [0.8, 0.9], 70, 5, priority=5, request_s=68),
        load("refused", [5, 6], 1, 5),
    ]
    recorded = record_run(simulation_of("", load=loads, battery=HALF_FULL), tmp_path, 90)
    assert recorded.live_verdicts == recorded.replayed_verdicts == []
    assert len(recorded.truth.loads["paused"].on) == 2
    for name in recorded.truth.loads:
        assert replayed_spans(recorded, name) == pytest.approx(true_spans(recorded, name), abs=0.03)
    assert [x.name for x in recorded.scenario.load].count("cycled") == 1
    assert [t_s + recorded.from_s for t_s, _ in recorded.replayed.pulses] == pytest.approx(
        [t_s for t_s, _ in recorded.truth.pulses], abs=1e-5
    )
    assert {charge_c > 0 for _, charge_c in recorded.replayed.pulses} == {False, True}


def test_a_rhythm_that_the_bms_chose_is_recorded(tmp_path):
    simulation = simulation_of(
        "", load=[{**FAN, "min_duty": 0.2}], battery={**BATTERY, "capacity_mah": 4}
    )
    recorded = record_run(simulation, tmp_path, 65)
    assert len(recorded.truth.loads["fan"].on) == 6
    assert replayed_spans(recorded, "fan") == pytest.approx(true_spans(recorded, "fan"), abs=0.03)
    assert recorded.replayed_verdicts == []


def test_a_profile_that_charges_and_draws_is_not_flagged(tmp_path):
    (tmp_path / "p.csv").write_text("time_s,current_a\n0,-0.8\n30,0.8\n45,0.2\n60,-0.5\n")
    cycler = {"name": "cycler", "voltage_v": [0, 6], "release_s": 1, "profile": tmp_path / "p.csv"}
    recorded = record_run(simulation_of("", load=[cycler], battery=HALF_FULL), tmp_path, 65)
    assert [x.charger for x in recorded.scenario.load] == [False, True]
    assert len(recorded.replayed.pulses) > 20
    assert recorded.live_verdicts == recorded.replayed_verdicts == []


def test_every_run_of_a_load_is_blamed_by_its_own_name(tmp_path):
    name = '"=1+1"\n\x1b[2J' + "é" * 26
    cheat = load(name, [0.1, 0.2], 1, 15, period_s=20, count=3, actual={"current_a": 0.6})
    recorded = record_run(simulation_of("protection.back_off_s = 0", load=[cheat]), tmp_path, 65)
    assert recorded.live_verdicts == recorded.replayed_verdicts == [("over_current", [name])] * 3
    assert "\x1b" not in recorded.scenario_path.read_text()


def test_a_hidden_load_is_found_from_an_earlier_run(tmp_path):
    wide = load("wide", [0, 0.9], 1, 20, period_s=30, count=2, actual={"current_a": 0.4})
    parasite = {"current_a": 0.2, "from_s": 31, "to_s": 51}
    recorded = record_run(simulation_of("", load=[wide], parasite=[parasite]), tmp_path, 55)
    assert recorded.live_verdicts == recorded.replayed_verdicts == [("load_mismatch", [])]


def test_a_run_that_is_already_on_keeps_what_is_left_of_its_shape(tmp_path):
    shape = [
        {"current_a": [0.1, 0.2], "duration_s": 10},
        {"current_a": [0.7, 0.8], "duration_s": 20},
    ]
    oven = {**FAN, "shape": shape, "energy_j": [100, 200]}
    recorded = record_run(simulation_of("", load=[oven]), tmp_path, 60, from_s=16)
    (table,) = recorded.scenario.load
    (stage,) = table.shape
    assert (table.release_s, stage.current_a) == (0, (0.7, 0.8))
    assert stage.duration_s == pytest.approx(31 - recorded.from_s, abs=0.03)
    assert recorded.replayed_verdicts == []


def test_a_run_older_than_the_journal_is_recorded_by_its_outline(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_KEPT_BYTES", 2000)
    late = {**FAN, "duration_s": 300, "actual": {"then": [{"after_s": 210, "current_a": 0.8}]}}
    recorded = record_run(simulation_of("", load=[late]), tmp_path, 30, from_s=200)
    assert recorded.live_verdicts == recorded.replayed_verdicts == [("over_current", ["fan"])]
    assert "Granted too long ago" in recorded.scenario_path.read_text()


@pytest.mark.parametrize("duration_s", [13.4, 30])
def test_a_dead_lms_does_not_make_its_load_a_cheat(tmp_path, duration_s):
    crash = {"kind": "lms_crash", "at_s": 10.1}
    simulation = simulation_of(
        "counter.sense_ohm = 0.5", load=[load("big", [0.9, 1], 1, 60)], fault=[crash]
    )
    recorded = record_run(simulation, tmp_path, duration_s)
    assert recorded.truth.loads["big"].on[0][1] == pytest.approx(10.1 + STOP_COMMAND_S)
    assert recorded.live_verdicts == recorded.replayed_verdicts == []


@pytest.mark.parametrize("seed", range(4))
def test_random_runs_over_a_lossy_link(tmp_path, seed):
    recorded = record_run(random_simulation(seed, loss=0.1), tmp_path, 150)
    assert sorted(recorded.replayed_verdicts) == sorted(recorded.live_verdicts)
    assert len(recorded.replayed.pulses) > 20


def test_what_only_a_probe_could_tell_is_named_as_a_difference(tmp_path):
    pump = load("pump", [0.2, 0.3], 1, 60, actual={"then": [{"after_s": 20, "current_a": 0.6}]})
    recorded = record_run(simulation_of("", load=[FAN, pump]), tmp_path, 65)
    assert recorded.live_verdicts == [("over_current", ["pump"])]
    differences = {verdict.why for verdict in verdicts(recorded)} - {None}
    assert differences == {"the BMS paused loads to measure each, and replay judges only their sum"}


def test_what_only_the_shunt_saw_is_named_as_a_difference(tmp_path):
    cheat = {**FAN, "actual": {"current_a": 0.7}}
    recorded = record_run(simulation_of("sensors.shunt = true", load=[cheat]), tmp_path, 5)
    (verdict,) = verdicts(recorded)
    assert (verdict.kind, verdict.replay_s) == ("over_current", None)
    assert "shunt" in verdict.why


def test_a_channel_whose_load_has_not_run_does_not_spoil_a_recording(tmp_path):
    late = load("late", [0.1, 0.2], 500, 5)
    simulation = simulation_of('sensors.channel = [{load = "late"}]', load=[FAN, late])
    assert verdicts(record_run(simulation, tmp_path, 5)) == []


def test_stopping_keeps_what_there_is(tmp_path):
    recorded = record_run(simulation_of("", load=[FAN]), tmp_path, None, 0.5, stop_after_s=20)
    assert recorded.capture.cut_short is None
    assert recorded.scenario.duration_s == pytest.approx(20, abs=0.1)
    assert len(recorded.replayed.pulses) == 11  # 0.35 A for 19.5 s, at 0.614 C a pulse.
    assert recorded.replayed_verdicts == []


def test_a_silence_loses_nothing(tmp_path):
    simulation = simulation_of("", load=[FAN])
    simulation.loop.call_at(10, simulation.link.outages.update, ["tool"])
    simulation.loop.call_at(50, simulation.link.outages.clear)
    recorded = record_run(simulation, tmp_path, 70)
    assert recorded.capture.cut_short is None
    assert len(recorded.replayed.pulses) == len(recorded.truth.pulses) > 30


@pytest.mark.parametrize(("for_s", "cause"), [(2, "restarted"), (1e6, "fell silent")])
def test_it_ends_where_the_bms_did_and_says_so(tmp_path, for_s, cause):
    crash = {"kind": "bms_crash", "at_s": 20, "for_s": for_s}
    recorded = record_run(simulation_of("", load=[FAN], fault=[crash]), tmp_path, 60)
    assert recorded.from_s + recorded.scenario.duration_s == pytest.approx(19.85, abs=0.15)
    assert f"the BMS {cause}" in recorded.scenario_path.read_text()
    assert recorded.replayed_verdicts == []


def test_it_ends_where_entries_were_lost_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_KEPT_BYTES", 1500)
    simulation = simulation_of("", load=[FAN])
    simulation.loop.call_at(10, simulation.link.outages.update, ["tool"])
    simulation.loop.call_at(60, simulation.link.outages.clear)
    recorded = record_run(simulation, tmp_path, 70)
    assert "forgot some events" in recorded.capture.cut_short
    assert recorded.from_s + recorded.scenario.duration_s == pytest.approx(9.85, abs=0.15)


def test_it_ends_at_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(capture, "MOST_PULSES", 5)
    recorded = record_run(simulation_of("", load=[FAN]), tmp_path, 60)
    assert (recorded.capture.cut_short, len(recorded.replayed.pulses)) == (
        "a recording holds about 5 pulses",
        6,
    )


def test_an_empty_recording_replaces_no_file(tmp_path):
    (tmp_path / "run.toml").write_text("earlier")
    with pytest.raises(AmpleaseError, match="nothing was recorded"):
        record_run(simulation_of(""), tmp_path, None, from_s=-4, stop_after_s=0.5)
    assert (tmp_path / "run.toml").read_text() == "earlier"


def test_no_bms_is_an_error():
    simulation = simulation_of("")
    simulation.bms.kill()

    async def job():
        await capture.record(connected(simulation)[0], 5, asyncio.Event())

    with pytest.raises(NoAnswerError):
        run_virtually(job(), simulation.loop)
