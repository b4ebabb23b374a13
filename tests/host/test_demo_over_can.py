"""`amplease demo --transport can`, on a short timetable. `benchmarks/can_link.py` runs it whole."""

import tempfile
import threading
from pathlib import Path

import pytest

from amplease.base.toml_file import write_toml
from amplease.host.simulate import demo


@pytest.mark.processes
def test_loads_are_refused_served_and_revoked_and_nothing_is_left(amplease, monkeypatch, tmp_path):
    load = {"voltage_v": [0, 6], "current_a": [0, 0.3], "release_s": 0, "duration_s": 60}
    loads = [
        {**load, "name": "needs-12-volts", "voltage_v": [12, 24]},
        {**load, "name": "honest", "duration_s": 0.5, "max_delay_s": 30, "priority": 1},
        {**load, "name": "cheat", "release_s": 1, "max_delay_s": 30, "actual": {"current_a": 4}},
    ]
    battery = {"voltage_v": 4.8, "capacity_mah": 12_000, "max_current_a": 12}
    monkeypatch.setattr(demo, "SCENARIO", tmp_path / "short.toml")
    write_toml(demo.SCENARIO, {"duration_s": 60, "lease_s": 2, "battery": battery, "load": loads})
    threads = set(threading.enumerate())

    with tempfile.TemporaryDirectory() as scratch:  # A short path, as it will hold sockets.
        monkeypatch.setattr(tempfile, "tempdir", scratch)
        ran = amplease("demo", "--transport", "can", "--json", "--out", tmp_path)
        assert not list(Path(scratch).iterdir())

    assert ran.code == 0, ran.err
    assert "slcan" in ran.err
    assert [(load["outcome"], load["reason"]) for load in ran.json["loads"]] == [
        ("rejected", "under_voltage"),
        ("completed", None),
        ("revoked", "over_current"),
    ]
    assert set(threading.enumerate()) <= threads
