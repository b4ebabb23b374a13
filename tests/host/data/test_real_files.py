import csv
import gzip
import io
import json
import re

import numpy as np
import pytest
import scipy.io

from amplease.base.errors import InputError
from amplease.host.data import Column, ReadOptions, read_columns, read_recording


def figures(recording):
    current, voltage = recording.current_a, recording.voltage_v
    return {
        "rows": len(current),
        "duration_s": recording.time_s[-1],
        "i_min_a": current.min(),
        "i_max_a": current.max(),
        "v_min_v": voltage.min(),
        "v_max_v": voltage.max(),
        "net_ah": np.trapezoid(current, recording.time_s) / 3600,
    }


def separated(text, separator, cell=str, **style):
    old = "\t" if text.splitlines()[-1].count("\t") > 3 else ","
    out = io.StringIO()
    rows = csv.reader(io.StringIO(text), delimiter=old)
    csv.writer(out, delimiter=separator, **style).writerows(map(cell, row) for row in rows)
    return out.getvalue().encode()


def decimal_comma(cell):
    return cell.replace(".", ",") if re.fullmatch(r"[-\d\s:d]*\.[\dEe+-]+", cell) else cell


SAVINGS = {
    "as exported": None,
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252", errors="replace"),
    "capitals, empty rows": lambda text: text.upper().replace("\n", "\n\n").encode(),
    "decimal commas": lambda text: separated(text, ";", decimal_comma),
    "quoted, with bars": lambda text: separated(text, "|", quoting=csv.QUOTE_ALL),
    "title, gzip": lambda text: gzip.compress(f"Cell 7\n\n{text.lower()}".encode(), 1),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_cycler_export_gives_its_expected_values(real_data, tmp_path, saving):
    cases = json.loads((real_data / "cyclers/expected.json").read_text())
    assert len(cases) >= 13
    for case in cases:
        path = real_data / "cyclers" / case["name"]
        if save := SAVINGS[saving]:
            text = path.read_text("utf-8-sig")
            (path := tmp_path / case["name"]).write_bytes(save(text))
        expected = pytest.approx(case["expected"], rel=1e-9, abs=0)
        assert figures(read_recording(path)) == expected, case["name"]


def test_an_unsigned_counter_that_resets_and_counts_down_in_pulses(real_data):
    path = real_data / "cyclers/maccor_camp_hppc.062"
    rows = list(csv.DictReader(path.read_text().splitlines()[1:], delimiter="\t"))
    counted = [float(row["Amp-hr"]) for row in rows]
    net_ah = read_recording(path).net_ah
    first_reset = next(at for at in range(1, len(rows)) if counted[at] < counted[at - 1])
    assert net_ah[first_reset] == pytest.approx(counted[0] - counted[first_reset - 1], abs=1e-6)
    assert [row["State"] for row in rows[192:195]] == ["C"] * 3
    assert net_ah[194] - net_ah[192] == pytest.approx(counted[192] - counted[194])


def test_a_test_at_rest_reads(real_data):
    recording = read_recording(real_data / "cyclers/digatron_rest_only.csv")
    assert not recording.current_a.any()
    assert recording.time_s[-1] == pytest.approx(600.007)


def test_the_counter_of_a_pulse_test_spans_its_gaps(real_data):
    path = real_data / "panasonic_18650pf/0c_hppc.mat"
    meas = scipy.io.loadmat(path)["meas"][0, 0]
    recording = read_recording(path)
    np.testing.assert_allclose(recording.net_ah, meas["Ah"].ravel(), atol=1e-9)
    np.testing.assert_array_equal(recording.current_a, meas["Current"].ravel())
    np.testing.assert_array_equal(recording.temperature_c, meas["Battery_Temp_degC"].ravel())
    assert recording.ambient_c is None


def test_one_of_many_structs_is_chosen_by_name(real_data):
    path = real_data / "lg_m50/rate_tests.mat"
    with pytest.raises(InputError, match=r"holds 16 tables.*T25\.cRate_1C.*--read sheet="):
        read_recording(path)
    recording = read_recording(path, ReadOptions(sheet="T25.cRate_1C"))
    assert len(recording.time_s) == 29295
    assert (recording.voltage_v[0], recording.temperature_c[0]) == (4.17955, 24.6)


def test_an_ocv_table_and_a_speed_trace(real_data):
    ocv = read_columns(real_data / "lg_m50/ocv.mat", ["soc", "voltage_v"]).values
    assert ocv["soc"] == pytest.approx(np.linspace(0, 1, 101))
    assert ocv["voltage_v"][0] == pytest.approx(2.87226667)
    speed = Column("speed", ("cyc",), {"mps": 3.6})
    trace = read_columns(real_data / "drive_cycles/wltc_3b.csv", ["time_s", speed]).values
    assert (trace["time_s"][-1], trace["speed"].max()) == pytest.approx((1800, 131.3), abs=0.01)


@pytest.mark.parametrize("heading", ["soc", "SoC (%)"])
def test_a_share_may_have_a_percent_sign_in_each_cell(tmp_path, heading):
    path = tmp_path / "ocv.csv"
    path.write_text(f"{heading};OCV\n0%;3,0\n1,5 %;3,2\n100%;4,2\n")
    assert read_columns(path, ["soc", "voltage_v"]).values["soc"] == pytest.approx([0, 0.015, 1])
