"""`characterize --log`, from the file to a block that runs."""

import tomllib

import numpy as np
import pytest

from amplease.bms_node.settings import DetectorSettings
from amplease.host.characterize.from_log.summary import Learned, load_table
from tests.support.appliances import (
    TARGETS_S,
    as_log,
    fault_currents,
    learned_from,
    made_up,
    simulated,
    starts_s,
    with_fault,
    write_trace,
)

NAME = '</script><img src=x onerror=hit=1> "\x1b[2J\n'


@pytest.fixture(scope="module")
def fridge(tmp_path_factory):
    return write_trace(tmp_path_factory.mktemp("logs") / "fridge.csv", made_up("fridge", 0, 3))


def pump_log(path, header, row):
    """A pump that draws 4 A for one minute in three."""
    rows = [row(t_s, 4.0 * (t_s % 180 < 60)) for t_s in range(1800)]
    path.write_text("\n".join([header, *rows]))
    return path


def test_all_that_is_printed_runs_on_a_vans_battery(amplease, fridge, tmp_path):
    ran = amplease("characterize", "--log", fridge, "--name", NAME, "--pin", 5, "--active-low")
    assert ran.code == 0
    assert ran.out.replace("\n", "").isprintable()
    (table,) = tomllib.loads(ran.out)["load"]
    assert (table["name"], table["pin"], table["active_high"]) == (NAME, 5, False)
    assert (table["interruptible"], table["duration_s"]) == (False, 86_400)
    assert table["current_a"][1] * 24 > 1000  # In Ah, but for its limits on the mean.
    scenario = tmp_path / "van.toml"
    scenario.write_text(
        "duration_s = 20\n"
        "battery = { voltage_v = 12.8, capacity_mah = 125000, max_current_a = 100 }\n"
        "sensors = { counter = false, shunt = true, shunt_ohm = 0.0005 }\n"
        f"{ran.out}actual = {{ current_a = 6 }}\n",
        encoding="utf-8",
    )
    result = amplease("simulate", scenario, "--json").json
    assert (result["anomalies"], result["loads"][0]["on"]) == (
        [],
        [pytest.approx([0, 20], abs=0.1)],
    )


def test_json_and_the_report(amplease, fridge, tmp_path, browser):
    report = tmp_path / "r.html"
    found = amplease(
        "characterize", "--log", fridge, "--name", NAME, "--json", "--report", report
    ).json
    assert tomllib.loads(found["block"])["load"] == [found["load"]]
    assert found["mean_a"] == pytest.approx(made_up("fridge", 0, 3).mean())
    assert found["cycles"]["period_s"] == pytest.approx(600 + 1500, rel=0.05)
    assert found["warnings"] == []
    page = browser.new_page()
    page.goto(report.as_uri())
    page.wait_for_function("document.querySelectorAll('.js-plotly-plot').length == 3")
    assert page.evaluate("window.hit") is None
    assert "<img src=x" in page.inner_text("h1")


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time_s,current_a", lambda t, a: f"{t},{a}", []),
        ("time_s,current_a", lambda t, a: f"{t},{-a}", []),
        ("time_s,current_a", lambda t, a: f"{t},{a or -0.02}", []),
        ("time_s,current_a", lambda t, a: f"{t},{a}", ["--read", "positive=discharge"]),
        ("Time (ms);Current (mA)", lambda t, a: f"{1000 * t + 5};{1000 * a:.0f}", []),
        ("time_s,current_a,voltage_v", lambda t, a: f"{t},{a},12.8", []),
        ("time_s,current_a,voltage_v", lambda t, a: f"{t},{a},{12.8 - a / 20}", []),
        ("Test Time / s,Current / A,Voltage / V", lambda t, a: f"{t},{-a},{12.8 - a / 20}", []),
    ],
)
def test_either_sign_gives_the_same_load_and_says_so(amplease, tmp_path, header, row, options):
    path = pump_log(tmp_path / "pump.csv", header, row)
    found = amplease("characterize", "--log", path, "--json", *options).json
    assert (found["name"], found["running_a"], found["load"]["current_a"]) == ("pump", 4, [0, 8])
    assert found["mean_a"] == pytest.approx(4 / 3, rel=0.001)
    assert any("draws" in note for note in found["assumptions"])


@pytest.mark.parametrize(
    ("header", "row", "options", "words"),
    [
        ("time_s,current_a,voltage_v", lambda t, a: f"{t},{a},{12.8 + a / 20}", [], "charges"),
        ("time_s,current_a", lambda t, a: f"{t},{a}", ["--read", "positive=charge"], "charges"),
        ("time_s,current_a", lambda t, a: f"{t},{a - 2}", [], "flows both ways"),
        ("time_s,current_a", lambda t, a: f"{t},0", [], "no current flows"),
        ("time_s,current_a", lambda t, a: f"{t / 1000},{a}", [], "must cover 10 s"),
        ("time_s,current_a", lambda t, a: f"{t},{a * 1e4}", [], "at most 10000 A"),
        ("time_s,current_a", lambda t, a: f"{t},{a}", ["--bms", "127.0.0.1:1"], "takes no"),
    ],
)
def test_a_log_that_is_not_a_loads_is_refused(amplease, tmp_path, header, row, options, words):
    ran = amplease("characterize", "--log", pump_log(tmp_path / "x.csv", header, row), *options)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_the_maximum_can_be_held_to_the_batterys(amplease, fridge):
    found = amplease("characterize", "--log", fridge, "--max-current-a", 40, "--json").json
    assert found["load"]["current_a"] == [0, 40]
    ran = amplease("characterize", "--log", fridge, "--max-current-a", 20)
    assert (ran.code, ran.out) == (1, "")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda a: a[:40_000], "less than a day"),
        (lambda a: np.repeat(a[::60], 60), "can miss a surge"),
        (lambda a: np.where(abs(np.arange(len(a)) - 1e5) < 2e4, 6.0, a), "logger was off"),
        (lambda a: np.where(np.arange(len(a)) == 5000, 999.0, a), "at 5000 s"),
    ],
)
def test_a_doubtful_log_gets_its_warning(amplease, tmp_path, spoil, words):
    path = write_trace(tmp_path / "log.csv", spoil(made_up("fridge", 0, 3).ravel()))
    (warning,) = amplease("characterize", "--log", path, "--json").json["warnings"]
    assert words in warning


@pytest.fixture(scope="module")
def learned():
    days_a = made_up("fridge", 0, 4)
    log, seconds_a = as_log(days_a[:3]), days_a[3]
    table = load_table(Learned("fridge", {}, log, learned_from(days_a[:3]), DetectorSettings(), ()))
    return table, seconds_a[starts_s(seconds_a, 6)[0] - 5 :], fault_currents(days_a)


def test_the_nodes_leave_an_honest_fridge_on(learned, tmp_path):
    table, seconds_a, _ = learned
    result = simulated(table, seconds_a[:3000], tmp_path)
    assert (result.loads["fridge"].outcome, result.anomalies) == ("completed", [])
    assert result.loads["fridge"].on == [pytest.approx([0, 3000], abs=0.1)]


@pytest.mark.parametrize("fault", TARGETS_S)
def test_the_nodes_revoke_each_fault_in_time(learned, tmp_path, fault):
    table, seconds_a, currents_a = learned
    faulty_a = with_fault(seconds_a, 20, fault, currents_a)[: 30 + TARGETS_S[fault]]
    load = simulated(table, faulty_a, tmp_path).loads["fridge"]
    assert (load.outcome, load.reason) == ("revoked", "over_current")
    assert 20 < load.on[-1][1] <= 20 + TARGETS_S[fault]
