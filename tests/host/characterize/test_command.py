import json
import sys
import time
import tomllib

import pytest

from tests.support.real_nodes import real_nodes
from tests.support.scenarios import load, scenario

HEAD = "duration_s = 30\nbattery = { voltage_v = 4.8, capacity_mah = 1200, max_current_a = 1.2 }\n"
NAME = '</script><img src=x onerror=hit=1> "\x1b[2J\x9b\u202e\n'
COMMAND = sys.executable, "-m", "amplease.host", "characterize"


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "unknown.toml"
    path.write_text(f"""{HEAD}sensors = {{ shunt = true }}
        [[load]]
        name = {json.dumps(NAME)}
        pin = 5
        active_high = false
        voltage_v = [0, 6]
        current_a = [0, 0]
        release_s = 1
        duration_s = 1
        actual = {{ current_a = 0.25, inrush = {{ current_a = 0.9, duration_s = 0.3 }} }}
    """)
    return path


def test_all_that_is_printed_can_be_appended_to_a_scenario(amplease, path):
    ran = amplease("characterize", "--scenario", path)
    assert ran.code == 0
    assert ran.out.replace("\n", "").isprintable()
    (table,) = tomllib.loads(ran.out)["load"]
    assert (table["name"], table["pin"], table["active_high"]) == (NAME, 5, False)
    path.write_text(HEAD + "sensors = { shunt = true }\n" + ran.out, encoding="utf-8")
    again = amplease("simulate", path, "--json").json
    assert (again["loads"][0]["outcome"], again["anomalies"]) == ("completed", [])


def test_json_and_the_report(amplease, path, tmp_path, browser):
    found = amplease(
        "characterize", "--scenario", path, "--json", "--report", tmp_path / "r.html"
    ).json
    assert found["interval_a"] == pytest.approx([0.25 / 1.05, 0.25 / 0.95], rel=0.001)
    assert found["surge"]["current_a"] == pytest.approx(0.9, abs=0.001)
    assert found["energy_j"] == pytest.approx(0.25 * 4.94 * found["on_s"], rel=0.005)
    assert tomllib.loads(found["block"])["load"] == [found["load"]]
    page = browser.new_page()
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_function("document.querySelectorAll('.plot .cartesianlayer').length == 2")
    assert "<img src=x" in page.inner_text("h1")
    assert page.locator("img").count() == 0


def test_a_precision_that_cannot_be_had_is_explained_and_the_result_kept(amplease, path):
    ran = amplease("characterize", "--scenario", path, "--precision", "2 %")
    assert ran.code == 1
    assert "gain is known only to ±5%" in ran.out
    assert "[[load]]" in ran.out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--precision", "5"], 'as "7%" or 0.07'),
        (["--max-time-s", "nan"], "--max-time-s: must be from"),
        (["--max-current-a", "5"], "can guard 1.2 A at most"),
        (["--voltage-v", "12"], "the battery gives 4.8 V"),
        (["--name", "pump"], "--name must pick one of its loads"),
        (["--pin", "4"], "takes no pin"),
    ],
)
def test_a_wrong_option_gets_its_cause(amplease, path, words, cause):
    ran = amplease("characterize", "--scenario", path, *words)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


@pytest.mark.processes
def test_a_real_bms_and_a_signal_in_the_middle_of_a_run():
    fan = load("fan", (0, 1), 5000, 5, 0.4, pin=17, request_s=4990, active_high=False)
    tables = {"counter": {"sense_ohm": 0.25}, "parasite": [{"current_a": 0.45}], "lease_s": 2}
    with real_nodes(scenario(6000, fan, **tables)) as nodes:
        words = (
            *COMMAND,
            "--config",
            nodes.config,
            "--pin",
            17,
            "--run-time-s",
            1,
            "--settle-s",
            0.2,
        )
        _, err = nodes.start(*words).communicate(timeout=100)
        assert "holds GPIO 17: stop it first" in err
        nodes.stop_lms()

        out, err = nodes.start(*words, "--json").communicate(timeout=200)
        assert out, err
        found = json.loads(out)
        assert found["interval_a"][0] < 0.4 < found["interval_a"][1] < 0.8
        assert (found["load"]["name"], found["load"]["active_high"]) == ("fan", False)

        plant, process = nodes.rig.plant, nodes.start(*words)
        while not plant.switched_on and process.poll() is None:
            time.sleep(0.01)
        process.terminate()
        process.communicate(timeout=100)
        assert (process.returncode, plant.switched_on) == (130, {})
