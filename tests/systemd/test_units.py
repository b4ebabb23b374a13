import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from amplease.base import toml_file
from amplease.bms_node.config import BmsConfig
from amplease.lms_node.config import LmsConfig
from amplease.node_runtime.link.settings import CREDENTIAL

FOLDER = Path(__file__).parents[2] / "systemd"
both_nodes = pytest.mark.parametrize("node", ["bms", "lms"])
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd")


def settings_of(node):
    settings = defaultdict(list)
    for line in (FOLDER / f"amplease-{node}.service").read_text().splitlines():
        if "=" in line and not line.startswith("#"):
            key, value = line.split("=", 1)
            settings[key] += value.split()
    return settings


def analyze(node, folder, *words):
    """On a copy of the unit that runs the programs of this environment."""
    unit = folder / f"amplease-{node}.service"
    text = (FOLDER / unit.name).read_text()
    unit.write_text(text.replace("/opt/amplease/bin", str(Path(sys.executable).parent)))
    return subprocess.run(["systemd-analyze", *words, unit], capture_output=True, text=True)


@pytest.mark.processes
@needs_systemd
@both_nodes
def test_systemd_has_no_complaint(node, tmp_path):
    ran = analyze(node, tmp_path, "verify")
    assert ran.returncode == 0
    assert "amplease" not in ran.stderr  # An unknown key is only a warning.


@pytest.mark.processes
@needs_systemd
@both_nodes
def test_systemd_rates_the_exposure_below_3_of_10(node, tmp_path):
    ran = analyze(node, tmp_path, "security", "--offline=true", "--threshold=29")
    assert ran.returncode == 0, ran.stdout


@both_nodes
def test_no_hardening_shuts_out_the_pins_or_the_link(node):
    settings = settings_of(node)
    assert not {"PrivateDevices", "ProtectClock", "PrivateNetwork", "ProcSubset"} & set(settings)
    assert {"AF_UNIX", "AF_INET", "AF_INET6", "AF_CAN"} <= set(settings["RestrictAddressFamilies"])
    drivers = ("gpiochip", "ttyACM", "ttyUSB", "ttyAMA", "ttyS")
    assert {f"char-{driver}" for driver in drivers} <= set(settings["DeviceAllow"])
    assert "gpio" in settings["SupplementaryGroups"]
    assert settings["PrivateTmp"] == ["yes"]  # Where lgpio's pipe is made.


@both_nodes
def test_the_stop_command_opens_the_switches_of_the_same_config(node):
    settings = settings_of(node)
    assert settings["ExecStopPost"] == ["off" if w == "run" else w for w in settings["ExecStart"]]
    assert (settings["Type"], settings["Restart"]) == (["notify"], ["always"])


def test_the_starter_configs_fit_their_units_and_each_other():
    bms = toml_file.load(BmsConfig, FOLDER / "bms.toml")
    lms = toml_file.load(LmsConfig, FOLDER / "lms.toml")
    assert bms.state_dir == Path("/var/lib", *settings_of("bms")["StateDirectory"])
    assert lms.socket.parent == Path("/run", *settings_of("lms")["RuntimeDirectory"])
    assert lms.link.bms.port == bms.link.listen.port
    assert [load.release_s for load in lms.load] == [None]  # Nothing comes on by itself.
    for node, config in (("bms", bms), ("lms", lms)):
        key_file = Path("/etc/amplease", config.link.key_file.relative_to(FOLDER))
        assert settings_of(node)["LoadCredential"] == [f"{CREDENTIAL}:{key_file}"]


def test_the_daemon_takes_its_key_from_the_credential(monkeypatch, tmp_path):
    (tmp_path / CREDENTIAL).write_text("0f" * 16)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert toml_file.load(BmsConfig, FOLDER / "bms.toml").link.key() == b"\x0f" * 16
