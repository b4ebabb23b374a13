"""`demo`, `simulate` and `replay`, as a script or a person meets them."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

PAPER = Path(__file__).parents[2] / "examples" / "paper.toml"
SEVEN_RESULTS = {
    0xDED1: ("rejected", "under_voltage"),
    0xDED2: ("rejected", "over_voltage"),
    0xDED3: ("rejected", "over_current"),
    0x0217: ("completed", None),
    0x3770: ("completed", None),
    0xBAD1: ("revoked", "under_current"),
    0xBAD2: ("revoked", "over_current"),
}
HOSTILE = "</script><img src=x onerror=\"document.title='hit'\">\\u001b[2J[b]"


def check_seven_results(document):
    assert {
        each["token"]: (each["outcome"], each["reason"]) for each in document["loads"]
    } == SEVEN_RESULTS
    found = [(each["kind"], each["loads"]) for each in document["anomalies"]]
    assert found == [("under_current", ["fan-overstated"]), ("over_current", ["fan-understated"])]


def start_demo(folder):
    command = [sys.executable, "-m", "amplease.host", "demo", "--json", "--out", folder / "out"]
    (folder / "tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(folder / "tmp")}
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment, text=True
    )


def daemons_of(folder):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [path] * (bytes(folder / "tmp") in path.read_bytes())
        except OSError:  # It has just ended.
            continue
    return found


def test_the_papers_scenario_and_its_seed(amplease):
    first = amplease("simulate", PAPER, "--json", "--seed", 3).json
    check_seven_results(first)
    assert first["loads"][3]["on"] == [pytest.approx([10, 20], abs=0.02)]
    assert amplease("simulate", PAPER, "--json", "--seed", 3).json == first
    assert amplease("simulate", PAPER, "--json", "--seed", 4).json != first


@pytest.mark.processes
def test_the_demo_gives_the_seven_results_finds_the_stall_and_leaves_only_its_report(tmp_path):
    output, _ = start_demo(tmp_path).communicate(timeout=200)
    check_seven_results(json.loads(output))
    stall = json.loads(output)["stall"]
    assert [(each["kind"], each["loads"]) for each in stall["anomalies"]] == [
        ("over_current", ["pump"])
    ]
    assert [each["outcome"] for each in stall["loads"]] == ["completed", "revoked", "completed"]
    assert [path.name for path in tmp_path.glob("*/*")] == ["report.html"]
    assert daemons_of(tmp_path) == []


@pytest.mark.processes
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(tmp_path, number):
    demo = start_demo(tmp_path)
    next(line for line in demo.stderr if "listens" in line)
    assert len(daemons_of(tmp_path)) == 2
    demo.send_signal(number)
    _, complaints = demo.communicate(timeout=60)
    for _ in range(300 * (number == signal.SIGKILL)):  # Orphans have to notice by themselves.
        time.sleep(0.1 * bool(daemons_of(tmp_path)))
    assert (demo.returncode, daemons_of(tmp_path)) == (130 if number == signal.SIGINT else -9, [])
    assert "Traceback" not in complaints


def test_bad_input_exits_2_with_one_line_and_keeps_an_old_report(amplease, tmp_path):
    (tmp_path / "bad.toml").write_text(PAPER.read_text().replace("[0.45, 0.5]", "[0.55, 0.5]"))
    (tmp_path / "report.html").write_text("old")
    ran = amplease(
        "simulate", tmp_path / "bad.toml", "--json", "--report", tmp_path / "report.html"
    )
    assert (ran.code, ran.out, (tmp_path / "report.html").read_text()) == (2, "", "old")
    (line,) = ran.err.splitlines()
    assert 'bad.toml: load["fan-overstated"].current_a: the minimum' in line
    assert amplease("simulate", PAPER, "--report", PAPER).code == 2
    assert amplease("replay", PAPER, "--pulses", tmp_path / "none.csv").code == 2


def test_a_name_stays_text_in_the_terminal_and_the_offline_report(amplease, browser, tmp_path):
    quoted = HOSTILE.replace('"', '\\"')
    (tmp_path / "run.toml").write_text(PAPER.read_text().replace("fan-understated", quoted))
    ran = amplease(
        "simulate", tmp_path / "run.toml", "--timeline", "--report", tmp_path / "run.html"
    )
    shown = HOSTILE.replace("\\u001b", "\\x1b")
    assert shown in ran.out
    assert "\x1b" not in ran.out
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "run.html").as_uri())
    page.wait_for_selector(".annotation-text")
    assert any(shown in text for text in page.locator(".annotation-text").all_text_contents())
    assert page.locator("td", has_text=shown).count() == 2
    assert page.locator("td", has_text="1.84 C flowed in 5.0 s").count() == 2
    assert (page.title() != "hit", len(requests)) == (True, 1)
