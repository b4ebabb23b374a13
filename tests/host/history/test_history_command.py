import csv
import json
import sqlite3
import time
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.base.toml_file import write_toml
from amplease.bms_node.history.layout import EventRow, SampleRow
from amplease.bms_node.history.store import Store
from amplease.host.history.archive import open_archive
from amplease.host.history.period import Period, parse_period
from amplease.host.history.report import as_result
from amplease.host.history.summary import summarise
from tests.support.histories import NOON_S, batch, record_scenario
from tests.support.scenarios import PULSE_C

BATTERY = {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.2}
MARKUP = "<script>document.title='run'</script>"


def load(name, release_s, duration_s, actual_a, volts=(0, 6)):
    times = {"release_s": release_s, "request_s": release_s - 1, "duration_s": duration_s}
    limits = {"voltage_v": list(volts), "current_a": [0.2, 0.4]}
    return {"name": name, **times, **limits, "actual": {"current_a": actual_a}}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    loads = [
        load("fan", 10, 120, 0.3),
        load("=1+1", 150, 20, 0.8),
        load(MARKUP, 180, 20, 0.8),
        load("\x1b[2Jé;@x", 210, 20, 0.8),
        load("lamp", 240, 10, 0.3, volts=(12, 24)),
    ]
    table = {"duration_s": 260, "battery": BATTERY, "sensors": {"shunt": True}, "load": loads}
    write_toml(folder / "bms.toml", {"state_dir": "state", "battery": BATTERY})
    return folder, record_scenario(folder / "state", table)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("source", ["bms.toml", "state", "state/history.db"])
def test_the_summary_agrees_with_the_simulation(amplease, recorded, source):
    folder, truth = recorded
    summary = amplease("history", folder / source, "--json").json
    assert [each["loads"] for each in summary["anomalies"]] == [a.loads for a in truth.anomalies]
    assert summary["anomaly_count"] == 3
    assert summary["counted_mah"] == pytest.approx(-len(truth.pulses) * PULSE_C / 3.6)
    assert summary["gauge"]["soc"] == truth.gauge.soc


def test_measurements_are_cell_data(amplease, recorded, tmp_path):
    period = "--since", "2026-03-01 12:00Z", "--until", "2026-03-01 12:02:25Z"
    assert amplease("history", recorded[0] / "state", "-o", tmp_path / "m.csv", *period).code == 0
    rows = rows_of(tmp_path / "m.csv")
    assert list(rows[0])[:5] == ["time_s", "current_a", "voltage_v", "temperature_c", "soc"]
    assert float(rows[5]["current_a"]) == pytest.approx(-0.3, abs=1e-3)
    assert 4 < float(rows[5]["voltage_v"]) < 6
    assert rows[5]["temperature_c"] == ""
    assert sum(10 * float(row["current_a"]) for row in rows) == pytest.approx(-0.3 * 120, rel=0.01)
    assert float(rows[-1]["net_ah"]) == pytest.approx(-0.010, abs=0.0002)


def test_without_a_shunt_the_current_adds_up_to_the_charge_drawn(amplease, tmp_path):
    bursts = [{"current_a": 0.25, "from_s": t, "to_s": t + 40} for t in range(20, 500, 100)]
    record_scenario(tmp_path, {"duration_s": 600, "battery": BATTERY, "parasite": bursts})
    amplease("history", tmp_path, "-o", tmp_path / "m.csv")
    rows = rows_of(tmp_path / "m.csv")
    times_s, currents_a = ([float(row[key]) for row in rows] for key in ("time_s", "current_a"))
    assert np.trapezoid(currents_a, times_s) == pytest.approx(-0.25 * 200, abs=0.7)
    steady_a = [
        float(row["current_a"]) for row in rows if "12:00:35" < row["utc"][11:] < "12:00:50"
    ]
    idle_a = [float(row["current_a"]) for row in rows if "12:01:15" < row["utc"][11:] < "12:01:45"]
    assert idle_a == pytest.approx([-0.614 / 62.5] * 3, abs=0.001)  # One pulse, over its gap.
    assert steady_a
    assert steady_a == pytest.approx([-0.25] * len(steady_a))


def test_names_stay_text_in_csv_and_terminal(amplease, recorded, tmp_path):
    ran = amplease("history", recorded[0] / "state", "--events", tmp_path / "e.csv")
    rows = [row for row in rows_of(tmp_path / "e.csv") if row["event"] == "anomaly"]
    assert [row["load"] for row in rows] == ["'=1+1", MARKUP, "\\x1b[2Jé;'@x"]
    names = [json.loads(row["data"])["loads"][0] for row in rows]
    assert names == ["=1+1", MARKUP, "\x1b[2Jé;@x"]
    text = (tmp_path / "e.csv").read_text(encoding="utf-8")
    for separator in ",;":
        cells = [cell for row in csv.reader(text.splitlines(), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert "\\x1b[2J" in ran.out
    assert "\x1b" not in ran.out + text


def result_of(folder, period):
    with open_archive(folder / "history.db", period) as archive:
        return as_result(archive, summarise(archive)), archive.start.wall_s - NOON_S


def test_the_report_has_the_simulations_lanes_and_outcomes(recorded):
    folder, truth = recorded
    result, start_s = result_of(folder / "state", Period())
    assert list(result.loads) == list(truth.loads)
    for mine, true in zip(result.loads.values(), truth.loads.values(), strict=True):
        assert (mine.outcome, mine.reason) == (true.outcome, true.reason)
        ends_s = [t_s + start_s for span in mine.on for t_s in span]
        assert ends_s == pytest.approx([t_s for span in true.on for t_s in span], abs=0.05)


def test_a_load_that_is_on_throughout_the_period_has_a_lane(recorded):
    result, _ = result_of(recorded[0] / "state", Period(NOON_S + 40, NOON_S + 100))
    assert {name: load.on for name, load in result.loads.items()} == {
        "fan": [[0.0, result.duration_s]]
    }


def test_the_report_draws_and_keeps_names_as_text(amplease, recorded, tmp_path, browser):
    assert amplease("history", recorded[0] / "state", "--report", tmp_path / "r.html").code == 0
    page = browser.new_page()
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_selector(".plot .scatterlayer path.js-line", state="attached")
    assert page.title().startswith("History from 2026-03-01")
    assert MARKUP in page.inner_text("main")


def write_boot(folder, mocker, clock, first_s, walls_s):
    """Two commits 100 s apart, each with a sample, labelled by `walls_s`."""
    mocker.patch("amplease.bms_node.history.store._clock_name", return_value=clock)
    with closing(Store(folder, 2**22, first_s)) as store:
        for t_s, wall_s in zip((first_s, first_s + 100), walls_s, strict=True):
            sample = SampleRow(t_s, 1, 0, 0, 0, 0, 0, None, None, None, 0)
            events = [EventRow(int(t_s), t_s, "started", "x", "{}")]
            store.commit(batch(now_s=t_s, wall_s=wall_s, samples=[sample], events=events))


def test_exports_stay_in_order_whatever_the_wall_clock_does(amplease, tmp_path, mocker):
    write_boot(tmp_path, mocker, "a", 500, (NOON_S - 9000, NOON_S + 100))  # It learns the date.
    write_boot(tmp_path, mocker, "a", 630, (NOON_S + 7000, NOON_S + 7100))  # Only restarted.
    write_boot(tmp_path, mocker, "b", 20, (NOON_S + 7700, NOON_S + 7800))  # Off for 600 s.
    write_boot(tmp_path, mocker, "c", 20, (20, 120))  # It never learns the date.
    write_boot(tmp_path, mocker, "d", 20, (NOON_S + 9000, NOON_S + 9100))
    amplease("history", tmp_path, "-o", tmp_path / "m.csv", "--events", tmp_path / "e.csv")
    for rows in map(rows_of, (tmp_path / "m.csv", tmp_path / "e.csv")):
        times_s = [float(row["time_s"]) for row in rows]
        assert times_s == [0, 100, 130, 230, 830, 930, 931, 1031, 1032, 1132]
        assert rows[0]["utc"] == "2026-03-01T12:00:00.000Z"
    assert amplease("history", tmp_path, "--last", "150s", "--json").json["samples"] == 3
    assert amplease("history", tmp_path, "--report", tmp_path / "r.html").code == 0


@pytest.fixture
def two_hours_east(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EET-2")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("two_hours_east")
def test_dates_and_lengths_as_people_type_them():
    for text in ("2026-03-01 14:00", "2026/3/1  14:00:00", "2026-03-01t12:00z", "2026.03.01 14:00"):
        assert parse_period(text, None, None).since_s == NOON_S
    for text in ("2026-03-01 12:00:00 UTC", "2026-03-01 7:00-05:00", "2026-03-01T12:00:00.000Z"):
        assert parse_period(text, None, None).since_s == NOON_S
    day = parse_period("2026-03-01", "2026-03-01", None)
    assert day.since_s == datetime.fromisoformat("2026-03-01T00:00+02:00").timestamp()
    assert day.until_s - day.since_s == 86400
    for text in ("36h", "1.5 Days", "1,5d", "2160min", "2160m", "129600s", "36 H"):
        assert parse_period(None, None, text).last_s == 129_600


@pytest.mark.parametrize(
    "texts",
    [
        *[(since, None, None) for since in ("01/02/2026", "2026-02-30", "2026-03-01 2:00 PM")],
        *[(None, None, last) for last in ("24", "0h", "-1h", "1M", "5ms", "1,000s", "")],
        ("2026-03-02", "2026-03-01", None),
        ("2026-03-02", None, "1h"),
    ],
)
def test_an_unclear_period_is_refused(texts):
    with pytest.raises(InputError, match=r"^--(since|until|last): "):
        parse_period(*texts)


def test_bad_sources_are_named_and_left_alone(amplease, recorded, tmp_path):
    whole = (recorded[0] / "state" / "history.db").read_bytes()
    (tmp_path / "cut.db").write_bytes(whole[:9000])
    (tmp_path / "newer.db").write_bytes(whole)
    with closing(sqlite3.connect(tmp_path / "newer.db")) as database:
        database.execute("PRAGMA user_version = 9")
    write_toml(tmp_path / "bms.toml", {"battery": BATTERY})
    for source, words in {
        "cut.db": "cut.db: is not a whole amplease history",
        "newer.db": "it has version 9",
        "bms.toml": "has no state_dir",
        ".": "history.db: does not exist",
        "nowhere": "nowhere: cannot be read",
    }.items():
        ran = amplease("history", tmp_path / source, "-o", tmp_path / "m.csv")
        assert (ran.code, words in ran.err) == (2, True), ran.err
    assert (tmp_path / "cut.db").read_bytes() == whole[:9000]
    assert not (tmp_path / "m.csv").exists()


def test_no_output_replaces_the_history_or_comes_of_an_empty_period(amplease, recorded, tmp_path):
    state = recorded[0] / "state"
    for name in ("history.db", "history.db-wal"):
        assert amplease("history", state, "-o", state / name).code == 2
    ran = amplease("history", state, "--until", "2020-01-01", "-o", tmp_path / "m.csv")
    assert (ran.code, list(tmp_path.iterdir())) == (1, [])


def test_each_run_of_a_repeating_load_keeps_its_own_outcome(tmp_path):
    then = [{"after_s": 0, "current_a": 0.8}]
    runs = [load("fan", 10, 10, 0.3), {**load("again", 40, 20, 0.3), "actual": {"then": then}}]
    record_scenario(tmp_path, {"duration_s": 70, "battery": BATTERY, "load": runs})
    with closing(sqlite3.connect(tmp_path / "history.db")) as database, database:
        database.execute("UPDATE events SET data = replace(data, 'again', 'fan')")
    with open_archive(tmp_path / "history.db", Period()) as archive:
        fan = as_result(archive, summarise(archive)).loads["fan"]
    assert (fan.outcome, fan.outcome_of_each_span()) == ("revoked", ["completed", "revoked"])
