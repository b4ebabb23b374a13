"""The nodes' files and frames from earlier releases still open, and mean what they meant."""

import dataclasses
import json
import tomllib

import pytest

from amplease.base import toml_file
from amplease.bms_node.config import BmsConfig
from amplease.bms_node.history.layout import SampleRow
from amplease.bms_node.history.store import Store
from amplease.lms_node.config import LmsConfig
from amplease.protocol.can.identifiers import Route
from amplease.protocol.can.status import status_frames
from amplease.protocol.frames import decode, encode
from amplease.protocol.state import Vitals
from amplease.sim.scenario.file import Scenario
from tests.released.samples import V1, assert_kept
from tests.support.histories import NOON_S, batch


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("bms.toml", BmsConfig),
        ("bms-can.toml", BmsConfig),
        ("lms.toml", LmsConfig),
        ("lms-can.toml", LmsConfig),
        ("scenario.toml", Scenario),
        ("recording.toml", Scenario),
    ],
)
def test_a_config_or_scenario_keeps_every_value(v1, name, kind):
    written, read = tomllib.loads((v1 / name).read_text()), toml_file.load(kind, v1 / name)
    written.pop("version", None)
    if written.get("battery", {}).pop("cell", None):
        assert (read.battery.voltage_v, read.battery.capacity_mah) == (9.6, 2400)
    assert_kept(written, read)


def test_a_scenario_still_meets_its_expectations(amplease, v1):
    ran = amplease("simulate", v1 / "scenario.toml")
    assert (ran.code, ran.out.splitlines()[-1]) == (0, "Expectations met: 10 of 10.")


def test_a_recording_still_convicts_its_cheat(amplease, v1):
    ran = amplease(
        "replay", v1 / "recording.toml", "--pulses", v1 / "recording-pulses.csv", "--json"
    )
    assert [(a["kind"], a["loads"]) for a in ran.json["anomalies"]] == [("over_current", ["fan"])]


def test_a_history_opens_whole_and_takes_new_records(amplease, v1):
    store = Store(v1, 2**24, 0.0)
    gauge = store.restore(first_soc=1.0).gauge
    assert (gauge.soc, gauge.discharged_c) == pytest.approx((0.796871, 13.517665))
    before = amplease("history", v1, "--json").json
    assert (before["boots"], before["samples"], before["events"]) == (1, 15, 11)
    assert before["counted_mah"] == pytest.approx(-13.517665 / 3.6)
    assert [(a["utc"], a["kind"], a["loads"]) for a in before["anomalies"]] == [
        ("2026-03-01T12:00:40.065Z", "over_current", ["heater"]),
        ("2026-03-01T12:01:35.215Z", "load_mismatch", []),
    ]
    sample = SampleRow(100.0, 10.0, 0.1, 0.1, 0.1, 0.0, 0.2, None, None, 0.5, 1.0)
    assert store.commit(batch(soc=0.5, wall_s=NOON_S + 3600, samples=[sample]))
    store.close()
    after = amplease("history", v1, "--json").json
    assert (after["boots"], after["samples"], after["gauge"]["soc"]) == (2, 16, 0.5)
    assert after["anomalies"] == before["anomalies"]


@pytest.mark.parametrize(
    "sample",
    [json.loads(line) for line in (V1 / "frames.jsonl").read_text().splitlines()],
    ids=lambda sample: sample["kind"],
)
def test_a_frame_is_read_and_written_as_it_was(sample):
    key, data = bytes.fromhex((V1 / "link.key").read_text()), bytes.fromhex(sample["bytes"])
    frame = decode(data, key)
    assert type(frame.message).__name__ == sample["kind"]
    assert_kept(sample["frame"], dataclasses.asdict(frame))
    assert encode(frame, key) == data


def test_can_identifiers_and_status_frames_are_as_they_were():
    routes = Route(True, 7, 0), Route(False, 7, 0), Route(False, 0, 7)
    assert [route.identifier for route in routes] == [0x04EF0700, 0x14EF0700, 0x18EF0007]
    vitals = {"current_a": 0.5, "voltage_v": 4.8, "granted_a": (0.25, 1), "soc": 0.5}
    vitals |= {"temperature_c": None, "leases": 2, "anomalies": 3, "fault_level": 1}
    frames = status_frames(Vitals(**vitals, may_charge=False, may_discharge=True), count=5)
    assert {identifier: data.hex() for identifier, data in frames} == {
        0x14FF5000: "f4010000c0120000",
        0x14FF5100: "fa000000e8030000",
        0x14FF5200: "8813008002000356",
    }
