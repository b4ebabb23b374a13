import json

import pytest

from amplease.host.simulate.sweep import parse_sweep
from tests.support.scenarios import PULSE_C

HOSTILE = ["<img src=x onerror=window.hit=1>", "</script><b>", "=1+1", "\x1b[2J", "a.b %{x} [red]"]
HEAD = "duration_s = 25\nbattery = { voltage_v = 4.8, capacity_mah = 1200, max_current_a = 1.2 }\n"
FIELD = "load.fan.actual.current_a"


def load(name, current_a="[0.1, 0.3]", more=""):
    return (
        f"[[load]]\nname = {json.dumps(name)}\nvoltage_v = [0, 6]\ncurrent_a = {current_a}\n"
        f"release_s = 1\nduration_s = 20\n{more}\n"
    )


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "fan.toml"
    path.write_text(HEAD + load("fan"))
    return path


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=0.1:0.6:6", (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)),
        ("a = 1 : -1 : 3", (1, 0, -1)),
        ("a=3, 1e-3,2", (3, 0.001, 2)),
        ("a=False,true", (0, 1)),
    ],
)
def test_the_values_of_a_sweep(text, values):
    sweep = parse_sweep(text)
    assert (sweep.field, sweep.values) == ("a", values)


def test_a_sweep_shows_where_a_load_begins_to_be_caught(amplease, path):
    ran = amplease("simulate", path, "--sweep", f"{FIELD}=0.2:0.8:4", "--json")
    assert (ran.code, ran.json["field"]) == (0, FIELD)
    honest, *cheats = ran.json["runs"]
    assert (honest["value"], honest["loads"][0]["outcome"]) == (0.2, "completed")
    assert [run["peak_current_a"] for run in cheats] == [0.4, 0.6, 0.8]
    for run in cheats:
        assert run["anomalies"][0]["t_s"] - 1 <= 4 * PULSE_C / run["value"] + 0.25


def test_a_switch_is_shown_as_it_is_written(amplease, path, tmp_path, browser):
    report, page = tmp_path / "report.html", browser.new_page()
    ran = amplease("simulate", path, "--sweep", "sensors.shunt=False,true", "--report", report)
    assert [row.split()[0] for row in ran.out.splitlines()[-3:-1]] == ["false", "true"]
    page.goto(report.as_uri())
    page.wait_for_selector(".xtick")
    assert set(page.locator(".xtick").all_text_contents()) == {"false", "true"}


def test_expectations_are_checked_at_every_value(amplease, path):
    path.write_text(HEAD + load("fan", more='expect = { outcome = "completed" }'))
    ran = amplease("simulate", path, "--sweep", f"{FIELD}=0.2,0.8")
    assert ran.code == 1
    assert 'At 0.8: load["fan"].expect.outcome: expected completed, found revoked' in ran.out
    assert "not met at 1 of 2 values" in ran.err


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        (FIELD, "give NAME=FROM:TO:COUNT"),
        (f"{FIELD}=0:1", "give NAME=FROM:TO:COUNT"),
        (f"{FIELD}=0:1:0.1", "whole number from 2 to 1000, not 0.1"),
        (f"{FIELD}=0:1:1e9", "from 2 to 1000"),
        (f"{FIELD}=0,1:0,6:3", '"0,1" is not a number'),
        (f"{FIELD}=0.1,nan", '"nan" is not a number'),
        (f"{FIELD}=0.1,-1", f"is negative (with {FIELD} = -1)"),
        ("load.pump.priority=1,2", 'fan.toml: --sweep load.pump.priority: no load is named "pump"'),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_run(amplease, path, sweep, cause):
    ran = amplease("simulate", path, "--sweep", sweep)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


def test_reports_of_many_and_hostile_names_stay_text(amplease, path, tmp_path, browser):
    cheats = [load(name, "[0, 0.01]", "actual = { current_a = 0.1 }") for name in HOSTILE]
    crowd = [load(f"load-{number}", "[0, 0.001]") for number in range(35)]
    path.write_text(HEAD + "".join(cheats + crowd))
    swept = f"load.{HOSTILE[0]}.actual.current_a=0,0.2"
    for words, plots in ((["--sweep", swept], 3), ([], 1)):
        ran = amplease("simulate", path, *words, "--report", tmp_path / "report.html")
        assert ran.code == 0
        assert "\x1b" not in ran.out
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_function(
            f"document.querySelectorAll('.plot .cartesianlayer').length >= {plots}"
        )
        assert HOSTILE[0] in page.inner_text("main")
        assert (page.locator("main img, main b").count(), page.evaluate("window.hit")) == (0, None)
        assert errors == []
