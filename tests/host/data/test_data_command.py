import csv
import subprocess
import sys

import numpy as np
import pytest

from amplease.host.data import write_csv
from tests.support.exports import ROWS, lines

NET_AH = (-0.2 * 59 + 0.1 * 89) / 6


@pytest.fixture
def export(tmp_path):
    (path := tmp_path / "export.csv").write_text(
        lines(
            "Time (min),Current,Voltage (V),Ah,Temp (C)",
            lambda r: (r.time_s / 60, r.current_a, r.voltage_v, r.net_ah, r.temperature_c),
        )
    )
    return path


def test_info(amplease, export):
    summary = amplease("data", "info", export, "--json").json
    assert (summary["rows"], summary["duration_s"]) == (170, 166 * 600)
    assert (summary["current_a"], summary["voltage_v"]) == ([-0.2, 0.1], [3.39, 4])
    assert (summary["net_ah"], summary["counter_ah"]) == pytest.approx((NET_AH, NET_AH))
    assert '"Current" has no unit' in amplease("data", "info", export).out


def test_no_charge_is_counted_while_the_logger_was_off(amplease, tmp_path):
    rows = [f"{7200 * boot + 360 * n},-1,{4 - n / 50},{boot}" for boot in (0, 1) for n in range(11)]
    (path := tmp_path / "log.csv").write_text("\n".join(["time_s,current_a,voltage_v,boot", *rows]))
    assert amplease("data", "info", path, "--json").json["net_ah"] == pytest.approx(-2)


def test_convert_writes_battery_data_format_that_reads_back(amplease, export, tmp_path):
    out = tmp_path / "out.csv"
    assert amplease("data", "convert", export, "-o", out).code == 0
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert list(rows[0])[:3] == ["Test Time / s", "Voltage / V", "Current / A"]
    assert [float(row["Voltage / V"]) for row in rows] == [row.voltage_v for row in ROWS]
    before, after = (amplease("data", "info", path, "--json").json for path in (export, out))
    for key in ("rows", "duration_s", "current_a", "temperature_c", "net_ah", "counter_ah"):
        assert after[key] == pytest.approx(before[key])
    assert after["assumptions"] == []


def test_a_failed_conversion_destroys_nothing(amplease, export, tmp_path):
    text = export.read_text()
    assert amplease("data", "convert", export, "-o", export).code == 2
    assert amplease("data", "convert", tmp_path / "absent.csv", "-o", export).code == 2
    assert export.read_text() == text


def test_the_history_of_a_bms_without_a_shunt(amplease, tmp_path):
    (path := tmp_path / "history.csv").write_text(
        "time_s,current_a,voltage_v,temperature_c,soc,grants\n"
        "1700000000,-1,,,0.9,2\n1700000001,,,,,\n1700003600,-1,,21.5,0.4,\n"
    )
    summary = amplease("data", "info", path, "--json").json
    assert (summary["rows"], summary["voltage_v"], summary["net_ah"]) == (2, None, -1)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("curent=2", "did you mean current"),
        ("current_unit=volts", "must be one of nA"),
        ("sheet", "needs a value"),
        ("time=none", "needs the time"),
        ("temperature=Probe", "no column of temperature"),
    ],
)
def test_a_wrong_setting(amplease, export, setting, cause):
    ran = amplease("data", "info", export, "--read", setting)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


def test_a_heading_stays_text(amplease, tmp_path):
    (path := tmp_path / "a.csv").write_text("time_s,<b>\x1b[2J,voltage_v\n0,1,3.7\n1,1,3.7\n")
    ran = amplease("data", "info", path, "--read", "current=2", "--report", tmp_path / "a.html")
    assert "<b>\\x1b[2J" in ran.out
    assert "&lt;b&gt;\\x1b[2J" in (tmp_path / "a.html").read_text()


def test_written_numbers_are_exact_and_headings_are_no_formulas(tmp_path):
    values = np.random.default_rng(0).normal(size=5)
    write_csv(path := tmp_path / "a.csv", {"=x": values, "a,b": [np.nan, -0.0, 1, 2, 3]})
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == ["'=x", "a,b"]
    assert [float(row[0]) for row in rows] == values.tolist()
    assert [row[1] for row in rows] == ["", "0", "1", "2", "3"]


@pytest.mark.processes
def test_the_options_import_without_numpy():
    code = "import sys; from amplease.host.data.options import Read; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "amplease.host.data.options" in loaded
    assert "numpy" not in loaded
