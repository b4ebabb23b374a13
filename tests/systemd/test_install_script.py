"""The install script, under a scratch root. No real system command is on its PATH."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from amplease.base import toml_file
from amplease.lms_node.config import LmsConfig
from amplease.node_runtime.link.settings import read_key

pytestmark = pytest.mark.processes

FOLDER = Path(__file__).parents[2] / "systemd"
KEY = "0123456789abcdef" * 4
HARMLESS = "cat chmod cksum cmp cp dirname grep head ln mkdir mv sed touch tr"
RESTART = ["systemctl daemon-reload", "systemctl try-restart amplease-lms.service"]
STAND_INS = {
    "id": 'echo "${USER_ID:-0}"',
    "dpkg-query": '[ -e "$FACTS/$4" ] && echo install ok installed',
    "dpkg": 'echo "${ARCHITECTURE:-arm64}"',
    "getent": '[ -e "$FACTS/$1-$2" ]',
    "apt-get": 'log "$@"; for word; do touch "$FACTS/$word"; done',
    "groupadd": 'log "$@"; touch "$FACTS/group-$2"',
    "useradd": 'log "$@"; touch "$FACTS/passwd-amplease"',
    "systemctl": 'log "$@"; [ "$1" != "$SYSTEMCTL_FAILS" ]',
    "python3": """[ "$1" != -c ] || exit 0
        log "$@"; mkdir -p "$4/bin"; cp "${0%/*}/python" "$4/bin" """,
    "python": f"""[ "$3" != --version ] || exit 0
        log "$@"; [ -z "$PIP_FAILS" ] || exit 1
        record=${{0%/*}}/../lib/python3.11/site-packages/amplease-1.dist-info
        mkdir -p "$record"; echo "$CODE" >"$record/RECORD"
        cp '{Path(sys.executable).with_name("amplease-bms")}' "${{0%/*}}" """,
}


class Pi:
    def __init__(self, folder):
        self.root, self._facts, self._bin = folder / "a root", folder / "facts", folder / "bin"
        self.etc = self.root / "etc/amplease"
        for place in (self.root / "etc/systemd/system", self.root / "usr/local/bin"):
            place.mkdir(parents=True)
        self._facts.mkdir()
        self._bin.mkdir()
        for fact in ("group-gpio", "group-dialout", "python3-gpiozero"):
            (self._facts / fact).touch()
        for name in HARMLESS.split():
            (self._bin / name).symlink_to(shutil.which(name))
        for name, body in STAND_INS.items():
            log = f'log() {{ echo "{name} $*" >>"$FACTS/log"; }}'
            (self._bin / name).write_text(f"#!/bin/sh\n{log}\n{body}\n")
            (self._bin / name).chmod(0o755)

    def install(self, *words, typed="", **more):
        """Run the script. `self.calls` are then the commands that would change the system."""
        (self._facts / "log").write_text("")
        places = {"PATH": self._bin, "AMPLEASE_TEST_ROOT": self.root, "FACTS": self._facts}
        ran = subprocess.run(
            [FOLDER / "install.sh", *words],
            env=places | more,
            input=typed,
            capture_output=True,
            text=True,
        )
        self.calls = (self._facts / "log").read_text().splitlines()
        return ran

    def files(self):
        return {
            path: (path.lstat().st_mode, path.lstat().st_mtime_ns)
            for path in self.root.rglob("*")
            if not path.is_relative_to(self.root / "opt")
        }


@pytest.fixture
def pi(tmp_path):
    return Pi(tmp_path)


def test_a_bms_is_installed_and_a_second_run_changes_nothing(pi):
    assert pi.install("bms").returncode == 0
    apt = "apt-get install -y --no-install-recommends python3-venv python3-smbus2 iw"
    assert pi.calls[1:4] == [apt, "groupadd --system amplease", "groupadd --system i2c"]
    assert f"python3 -m venv --system-site-packages {pi.root}/opt/amplease" in pi.calls
    assert "systemctl daemon-reload" in pi.calls
    for name, place in (
        ("bms.toml", pi.etc),
        ("amplease-bms.service", pi.root / "etc/systemd/system"),
    ):
        assert (place / name).read_bytes() == (FOLDER / name).read_bytes()
        assert (place / name).stat().st_mode & 0o777 == 0o644
    assert len(read_key(pi.etc / "link.key")) == 32
    assert (pi.etc / "link.key").stat().st_mode & 0o777 == 0o600
    assert (pi.root / "usr/local/bin/amplease-bms").resolve().is_file()

    before = pi.files()
    assert pi.install("bms").returncode == 0
    assert pi.files() == before
    assert [call.split()[:4] for call in pi.calls] == [["python", "-m", "pip", "install"]]


def test_an_upgrade_restarts_the_service_and_keeps_the_config(pi):
    pi.install("lms", typed=KEY)
    (pi.etc / "lms.toml").write_text("# mine")
    ran = pi.install("lms", "--can", "--bench", "--bms", "other", CODE="newer")
    assert pi.calls[0].endswith(f"{FOLDER.parent}[can,bench]")
    assert (pi.etc.parents[1] / "usr/local/bin/amplease").is_symlink()
    assert pi.calls[1:] == RESTART
    assert (pi.etc / "lms.toml").read_text() == "# mine"
    assert "set link.bms there yourself" in ran.stdout


@pytest.mark.parametrize("node", ["bms", "lms"])
def test_a_dry_run_needs_no_root_and_changes_nothing(pi, node):
    before = pi.files()
    ran = pi.install(node, "--dry-run", USER_ID="1000")
    assert (ran.returncode, pi.calls, pi.files()) == (0, [], before)
    assert not (pi.root / "opt").exists()
    for step in ("+ apt-get install", "+ useradd", f"{node}.toml", "link.key", f"-{node}.service"):
        assert step in ran.stdout


@pytest.mark.parametrize(
    ("written", "address"),
    [
        ("pack.local", ("pack.local", 5219)),
        ("127.0.0.2:6000", ("127.0.0.2", 6000)),
        ("::1", ("::1", 5219)),
        ("[::1]:6000", ("::1", 6000)),
    ],
)
def test_an_lms_gets_the_address_and_the_pasted_key(pi, written, address):
    assert pi.install("lms", "--bms", written, typed=f" {KEY.upper()}\r\n").returncode == 0
    link = toml_file.load(LmsConfig, pi.etc / "lms.toml").link
    assert (link.bms, link.key().hex()) == (address, KEY)
    assert (pi.etc / "link.key").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_new_key_never_destroys_the_old_one(pi, tmp_path, encoding):
    pi.install("lms", typed="ff" * 16)
    (tmp_path / "new.key").write_text(f"{KEY}\r\n", encoding)
    for _ in range(2):
        assert pi.install("lms", "--key", tmp_path / "new.key").returncode == 0
    keys = {path.name: read_key(path).hex() for path in pi.etc.glob("link.key*")}
    assert keys == {"link.key": KEY, "link.key.old": "ff" * 16}


@pytest.mark.parametrize(
    ("words", "more", "code", "cause"),
    [
        ([], {}, 2, "bms or lms"),
        (["bms", "--dryrun"], {}, 2, "unknown argument: --dryrun"),
        (["lms", "--bms"], {}, 2, "--bms needs a value"),
        (["lms", "--bms", "a/b"], {}, 2, "not a host name"),
        (["lms", "--bms", "pack:port"], {}, 2, "not a host name"),
        (["lms", "--key", "absent.key"], {}, 2, "absent.key: cannot be read"),
        (["lms"], {"typed": KEY[:-1]}, 2, "hexadecimal digits"),
        (["lms"], {}, 2, "hexadecimal digits"),
        (["bms"], {"USER_ID": "1000"}, 1, "sudo"),
    ],
)
def test_a_mistake_stops_it_before_any_change(pi, words, more, code, cause):
    before = pi.files()
    ran = pi.install(*words, **more)
    assert (ran.returncode, pi.calls, pi.files()) == (code, [], before)
    assert cause in ran.stderr


def test_a_failed_step_stops_it_and_the_next_run_carries_on(pi):
    assert pi.install("lms", typed=KEY, PIP_FAILS="yes").returncode == 1
    assert not pi.etc.exists()
    assert pi.install("lms", typed=KEY).returncode == 0
    assert (pi.root / "etc/systemd/system/amplease-lms.service").exists()


@pytest.mark.parametrize("step", ["daemon-reload", "try-restart"])
def test_a_failed_upgrade_leaves_no_restart_undone(pi, step):
    pi.install("lms", typed=KEY)
    assert pi.install("lms", CODE="newer", SYSTEMCTL_FAILS=step).returncode == 1
    assert pi.install("lms", CODE="newer").returncode == 0
    assert pi.calls[1:] == RESTART
    pi.install("lms", CODE="newer")
    assert pi.calls[1:] == []


@pytest.mark.parametrize(
    ("architecture", "words", "needed"),
    [("armhf", ["--bench", "--can"], True), ("armhf", [], False), ("arm64", ["--bench"], False)],
)
def test_numpy_gets_openblas_on_32_bit_systems(pi, architecture, words, needed):
    assert pi.install("bms", *words, ARCHITECTURE=architecture).returncode == 0
    assert pi.calls[1].endswith(" libopenblas0") == needed
