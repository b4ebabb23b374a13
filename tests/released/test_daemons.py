"""Either released node works with today's other node, and so do the tools."""

import io
import json
import subprocess
import tarfile

import pytest

from tests.released.nodes import Release, work_together
from tests.released.samples import COMMIT, INTERFACES
from tests.released.shapes import lost

pytestmark = pytest.mark.processes
RELEASED = json.loads((INTERFACES / "node-json-keys.json").read_text())


@pytest.fixture
def released(tmp_path):
    archive = ["git", "-C", INTERFACES.parents[2], "archive", COMMIT, "src"]
    try:
        packed = subprocess.run(archive, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("the release is not in this checkout's history")
    with tarfile.open(fileobj=io.BytesIO(packed)) as files:
        files.extractall(tmp_path, filter="data")
    return Release(tmp_path, tmp_path / "src")


def check(seen):
    endings = [(e["name"], e["outcome"], e["reason"]) for e in seen["lms event ended"]]
    assert endings == [
        ("huge", "rejected", "over_current"),
        ("lamp", "completed", None),
        ("dead", "revoked", "under_current"),
        *[("fan", "completed", None)] * 2,
        ("pump", "completed", None),
    ]
    assert [state["soc"] for state in seen["reset"]] == [0.5, 0.5]
    for picture in seen["monitor"]:
        assert [anomaly["loads"] for anomaly in picture["anomalies"]] == [["dead"]]
    assert [report["ok"] for report in seen["bms check"] + seen["lms check"]] == [True] * 4


@pytest.mark.parametrize("older", ["bms", "lms"])
def test_a_released_node_works_with_the_other_of_today(tmp_path, released, older):
    today = Release(tmp_path)
    pair = (released, today) if older == "bms" else (today, released)
    check(work_together(tmp_path, *pair))


def test_the_nodes_and_their_tools_print_every_released_key(tmp_path):
    seen = work_together(tmp_path, Release(tmp_path), Release(tmp_path))
    check(seen)
    missing = {name: lost(keys, seen[name]) for name, keys in RELEASED.items()}
    assert {name: paths for name, paths in missing.items() if paths} == {}
