import numpy as np
import pytest

from amplease.cell.file import load_cell, save_cell
from amplease.host.data import write_csv
from tests.support.cells import OCV_V, PLAIN, SOC, plain_recording, plain_voltage_v, pulses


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


def test_the_panasonic_cell_is_predicted_on_a_cycle_it_never_saw(amplease, folder, real_data):
    data = real_data / "panasonic_18650pf"
    tests = [data / f"25c_{name}.mat" for name in ("hppc", "cycle_1", "cycle_2", "cycle_3")]
    ran = amplease(
        "cell", "fit", *tests, "--ocv", data / "25c_ocv_c20.mat", "-o", "c.toml", "--json"
    )
    assert ran.json["capacity_ah"] == pytest.approx(2.997, abs=0.005)  # The cycler's counter.
    cell = load_cell("c.toml")  # The pulses drop by 25 mΩ within 0.1 s, and by 5 more in the next.
    assert np.interp(0.5, cell.r0.soc, cell.r0.ohm) == pytest.approx(0.021, abs=0.003)
    assert cell.uncertainty.r0_scale < 0.2
    ran = amplease("cell", "predict", "c.toml", data / "25c_us06.mat", "-o", "out.csv", "--json")
    assert ran.json["rmse_v"] < 0.017
