"""Both daemons with the example's sensor and switch, and with no counter and no GPIO library."""

import pytest

from amplease.base.errors import AmpleaseError
from amplease.base.toml_file import write_toml
from amplease.node_runtime.plugins import Plugin
from amplease.sim.runners.real_processes import free_port
from tests.released.nodes import Release
from tests.support.plugin import EXAMPLE, install_example, set_hwmon
from tests.support.scenarios import BATTERY, load


@pytest.mark.processes
def test_a_load_on_the_examples_switch_is_caught_by_its_sensor(tmp_path, monkeypatch):
    install_example(tmp_path, monkeypatch)
    set_hwmon(tmp_path, 0.0)
    address = f"127.0.0.1:{free_port()}"
    hwmon = {"driver": "hwmon", "options": {"folder": str(tmp_path), "range_a": 3}}
    bms = {"battery": BATTERY, "sensors": {"counter": False, "plugin": hwmon}}
    write_toml(tmp_path / "bms.toml", {**bms, "link": {"listen": address}})
    fan = load("fan", (0, 0.3), 0, 60, switch={"driver": "led", "options": {"folder": "."}})
    write_toml(tmp_path / "lms.toml", {"link": {"bms": address}, "load": [fan]})
    nodes, seen = Release(tmp_path, pins="no such library"), {}
    assert [nodes.ask(f"{x}_node", f"check --config {x}.toml")["ok"] for x in ("bms", "lms")] == [
        True
    ] * 2
    with nodes.daemon("bms", seen), nodes.daemon("lms", seen) as wait_for:
        wait_for(event="switched", on=True)
        assert (tmp_path / "brightness").read_text() == "1"
        set_hwmon(tmp_path, 0.6)
        wait_for(event="ended", outcome="revoked", reason="over_current")
        assert (tmp_path / "brightness").read_text() == "0"
        set_hwmon(tmp_path, 0.0)
        assert nodes.ask("bms_node", "status --config bms.toml")["gauge"]["discharged_mah"] > 0


def test_the_example_is_short():
    files = (EXAMPLE / "amplease_sysfs.py", EXAMPLE / "pyproject.toml")
    assert sum(len(path.read_text().splitlines()) for path in files) < 60


@pytest.mark.parametrize(
    ("plugin", "cause"),
    [
        (Plugin("hwmom"), "is not installed; amplease.sensors has hwmon"),
        (Plugin("hwmon", {"folder": "."}), "options: missing a required argument: 'range_a'"),
        (Plugin("hwmon", {"folder": 3, "range_a": 1}), "cannot start: .*not int"),
    ],
)
def test_a_wrong_name_or_option_is_explained(tmp_path, monkeypatch, plugin, cause):
    install_example(tmp_path, monkeypatch)
    with pytest.raises(AmpleaseError, match=cause):
        plugin.open("amplease.sensors")
