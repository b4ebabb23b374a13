import shutil
import time
from pathlib import Path

import pytest
from header import CUTOFF, FAN, Header
from services import ETC, PYTHON, UNITS, cpu_s_of, sh

FAILED = set()


@pytest.fixture(scope="session")
def header():
    return Header()


@pytest.fixture(scope="session")
def bare_start_s():
    return min(cpu_s_of(PYTHON, "-c", "pass") for _ in range(3))


@pytest.fixture
def figure(capsys):
    def show(text):
        with capsys.disabled():
            print(f"\n    {text}")

    return show


@pytest.fixture(autouse=True)
def as_installed(header):
    """Each step begins with the install script's files, both services stopped, and no history."""
    files = {path: path.read_text() for path in (*ETC.glob("*.toml"), *UNITS.glob("amplease*ce"))}
    header.keep_levels(True)
    since_s = time.time()
    yield
    sh("systemctl stop amplease-lms amplease-bms")
    print(
        sh(
            f"journalctl -o short-monotonic --since @{since_s:.3f} -u 'amplease*' -n 40",
            check=False,
        )
    )
    drop_ins = list(UNITS.glob("amplease*.d"))
    changed = [path for path, text in files.items() if path.read_text() != text]
    for path in changed:
        path.write_text(files[path])
    for folder in (*drop_ins, Path("/var/lib/amplease")):
        shutil.rmtree(folder, ignore_errors=True)
    if drop_ins or any(path.parent == UNITS for path in changed):
        sh("systemctl daemon-reload")
    for pin in (FAN, CUTOFF):
        header.pull(pin, False)


def pytest_runtest_logreport(report):
    """At once, as the summary may be many minutes away."""
    if report.failed:
        FAILED.add(report.nodeid)
        print(f"\n{report.longreprtext}")
    if report.when == "teardown" and report.nodeid in FAILED:
        print(report.capstdout)
