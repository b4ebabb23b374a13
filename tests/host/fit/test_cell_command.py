from dataclasses import replace

import numpy as np
import pytest

from amplease.cell.file import load_cell, save_cell
from amplease.host.data import write_csv
from tests.support.cells import GASSING, OCV_V, PLAIN, SOC, plain_recording, plain_voltage_v, pulses


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = plain_recording(0)
    columns = {"time_s": test.time_s, "current_a": test.current_a, "voltage_v": test.voltage_v}
    write_csv(tmp_path / "<b>test.csv", columns)
    write_csv(tmp_path / "ocv.csv", {"soc": SOC, "voltage_v": OCV_V})
    write_csv(tmp_path / "drive.csv", {"time_s": np.arange(2000), "current_a": pulses(5, 2000)})
    return tmp_path


def test_fit_then_predict_with_default_options(amplease, folder, browser):
    words = ("<b>test.csv", "--ocv", "ocv.csv", "-o", "cell.toml", "--report", "fit.html")
    ran = amplease("cell", "fit", *words, "--json")
    assert ran.json["tests"][0]["soc0"] == pytest.approx(0.9, abs=0.03)
    assert load_cell("cell.toml").source.files == ("<b>test.csv", "ocv.csv")
    ran = amplease("cell", "predict", "cell.toml", "drive.csv", "--soc0", 0.9, "-o", "out.csv")
    assert ran.code == 0
    out = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert out.dtype.names == ("time_s", "current_a", "voltage_v", "soc")
    assert abs(out["voltage_v"] - plain_voltage_v(pulses(5, 2000), 0.9)).mean() < 2e-3

    page = browser.new_page()
    page.goto((folder / "fit.html").as_uri())
    assert page.locator("h2").first.inner_text().startswith("<b>test.csv")
    assert page.locator(".plot .heatmaplayer image").count() == 1


def test_the_summary_leads_with_what_was_left_out_and_never_tested(amplease, folder):
    words = ("<b>test.csv", "<b>test.csv", "--ambient-c", 5, "--ambient-c", 30, "--constant")
    lines = amplease("cell", "fit", *words, "--ocv", "ocv.csv", "-o", "c.toml").out.splitlines()
    assert lines[0].startswith("Error on data left out: ")
    assert "below 5 °C or above 30 °C; below 2" in lines[1]


@pytest.mark.parametrize(
    ("words", "voltage_v", "currents_a", "note"),
    [
        ("--ocv ocv.csv", (3.0, 4.2), (2.0, 1.0), "ocv.csv. The current limits are cautious"),
        ("--ocv like.toml", (3.0, 4.25), (5.0, 2.5), "current limits are those of like.toml"),
        (
            "--ocv like.toml --min-voltage-v 2.5 --max-current-a 7 --max-charge-current-a 0",
            (2.5, 4.25), (7.0, 0.0), "but for the one given. The current limits are as given",
        ),
    ],
)  # fmt: skip
def test_limits_are_ratings_and_not_the_tests_peaks(
    amplease, folder, words, voltage_v, currents_a, note
):
    save_cell(folder / "like.toml", replace(PLAIN, capacity_ah=4.0))
    known = ("--capacity-ah", 2, "--constant", "-o", "c.toml")
    assert amplease("cell", "fit", "<b>test.csv", *words.split(), *known).code == 0
    cell = load_cell("c.toml")
    assert (cell.limits.voltage_v, note in cell.source.note) == (voltage_v, True)
    assert (cell.limits.max_current_a, cell.limits.max_charge_current_a) == currents_a
    assert cell.tested.discharge[0].current_a[0] == pytest.approx(-pulses(0).min(), rel=0.02)


def test_a_like_cell_is_put_in_series_to_match_the_tests(amplease, folder):
    save_cell(folder / "like.toml", GASSING)
    test = plain_recording(0)
    columns = {"time_s": test.time_s, "current_a": test.current_a, "voltage_v": 3 * test.voltage_v}
    write_csv(folder / "pack.csv", columns)
    ran = amplease("cell", "fit", "pack.csv", "--ocv", "like.toml", "--constant", "-o", "c.toml")
    assert "3 of these in series" in ran.out
    cell = load_cell("c.toml")
    assert (*cell.limits.voltage_v, cell.capacity_ah) == pytest.approx((9, 12.75, 2), rel=0.02)
    assert (cell.charging, cell.rc[-1].charge_only) == (GASSING.charging, True)


def test_predict_warns_of_a_limit_and_still_gives_every_row(amplease, folder):
    save_cell(folder / "cell.toml", PLAIN)
    (folder / "p.csv").write_text("time_s,current_a\n0,-2\n1800,-2\n1800,-4\n3000,-4\n")
    ran = amplease(
        "cell", "predict", "cell.toml", "p.csv", "-o", "o.csv", "--report", "r.html", "--json"
    )
    assert (ran.json["rows"], ran.json["end_soc"]) == pytest.approx((4, -1 / 6))
    assert "state of charge leaves the cell's limits" in ran.json["warnings"][0]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("predict builtin:nope drive.csv -o out", "builtin:lg-m50, "),
        ("predict builtin:lg-m50 drive.csv --soc0 80 -o out", "--soc0: must be from 0 to 1"),
        ("predict builtin:lg-m50 drive.csv -o drive.csv", "already an input"),
        ("predict builtin:lg-m50 drive.csv --ambient-c 5 --ambient-c 9 -o out", "given 2 times"),
        ("fit <b>test.csv --ocv ocv.csv --ocv drive.csv -o out", "--ocv: is given 2 times"),
        ("fit <b>test.csv --ocv ocv.csv --ambient-c 5 --ambient-c 9 -o out", "each of the 1 tests"),
        ("fit <b>test.csv --ocv ocv.csv --soc0 1 --soc0 0.9 -o out", "each of the 1 tests"),
        ("fit <b>test.csv --ocv ocv.csv --constant --max-voltage-v 3.2 -o out", "leave out the"),
        ("fit <b>test.csv -o out", "no test holds a slow, steady discharge"),
        ("fit drive.csv --ocv ocv.csv -o out", "voltage"),
        ("fit <b>test.csv --ocv drive.csv -o out", "no table of soc,voltage_v"),
        ("fit <b>test.csv --ocv ocv.csv --rc 99 -o out", "--rc: must be from 0 to 8"),
        ("fit <b>test.csv --ocv ocv.csv --capacity-ah nan -o out", "--capacity-ah"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(amplease, folder, words, cause):
    ran = amplease("cell", *words.split())
    assert (ran.code, cause in ran.err, (folder / "out").exists()) == (2, True, False), ran.err


def test_a_real_log_with_no_current_is_refused(amplease, folder, real_data):
    test = real_data / "cyclers" / "digatron_rest_only.csv"
    ran = amplease("cell", "fit", test, "--ocv", "ocv.csv", "-o", "out")
    assert (ran.code, "no excitation" in ran.err) == (2, True)
