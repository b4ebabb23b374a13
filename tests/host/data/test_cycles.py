import numpy as np
import openpyxl
import pytest

from amplease.base.errors import InputError
from amplease.host.data import ReadOptions, read_recording, write_csv
from amplease.host.data.health import measures
from tests.support.cycled_cell import OHM, cycled


def test_each_figure_has_its_closed_form(amplease, tmp_path):
    words = "--json", "--report", tmp_path / "r.html", "-o", tmp_path / "out.csv"
    found = amplease("data", "cycles", cycled(tmp_path / "log.csv"), *words).json
    expected = {"cycle": 2, "discharge_ah": 1.9, "charge_ah": 1.9, "discharge_wh": 1.9 * 3.45}
    expected |= {"energy_efficiency": 3.45 / 3.6, "cut_off_v": 2.95}
    expected |= {"resistance_after_s": 0.1, "resistance_ohm": OHM + 0.1 / 3600 / 1.9}
    assert {key: found["cycles"][1][key] for key in expected} == pytest.approx(expected)
    assert found["fade"]["ah_per_cycle"] == pytest.approx(-0.1)
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert table["charge_ah"] == pytest.approx([2, 1.9, 1.8, 1.7])
    assert "Ah/V" in (tmp_path / "r.html").read_text()


def test_dq_dv_of_a_straight_ocv_is_the_capacity_a_volt(tmp_path):
    recording = read_recording(cycled(tmp_path / "log.csv"), ReadOptions(cycles="3"))
    (part,) = measures.split(recording)
    for sign in (-1, 1):
        assert measures.dq_dv(recording, part, sign)[1] == pytest.approx(sign * 1.8)


@pytest.mark.parametrize(
    ("choice", "kept_ah"),
    [
        ("2", [1.9]),
        ("Last", [1.7]),
        ("3-", [1.8, 1.7]),
        ("4, first", [2, 1.7]),
        ("1;data/log.csv:2..3", [1.9, 1.8]),
        ("other.csv:9", [2, 1.9, 1.8, 1.7]),
    ],
)
def test_any_command_takes_chosen_cycles(amplease, tmp_path, choice, kept_ah):
    path = cycled(tmp_path / "log.csv")
    words = [word for part in choice.split(";") for word in ("--read", f"cycles={part}")]
    found = amplease("data", "cycles", path, *words, "--json").json["cycles"]
    assert [cycle["discharge_ah"] for cycle in found] == pytest.approx(kept_ah)
    whole = amplease("data", "info", path, *words, "--json").json
    assert whole["duration_s"] == pytest.approx(sum(1200 + 5400 * ah for ah in kept_ah), abs=16)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ("5", "no cycle 5: it has cycles 1 to 4"),
        ("3-2", "earlier"),
        ("x", "look like"),
        ("1;2", "twice"),
    ],
)
def test_a_bad_choice_names_its_cause(tmp_path, choice, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(cycled(tmp_path / "log.csv"), ReadOptions(cycles=choice))


@pytest.mark.parametrize(
    ("counting", "numbers"),
    [
        (lambda n: n // 2 + 7, [7, 8]),
        (lambda n: n % 2, [1, 2, 3, 4]),
        (lambda n: n * 0, [1, 2, 3, 4]),
        (lambda n: n // 2 / 4, [1, 2, 3, 4]),
    ],
)
def test_the_cyclers_numbers_are_kept_if_they_count_cycles(tmp_path, counting, numbers):
    path = cycled(tmp_path / "log.csv", Cycle_Index=counting)
    assert [n for _, n in read_recording(path, ReadOptions(cycles="all")).cycles] == numbers


@pytest.mark.parametrize("amps", [0, -1])
@pytest.mark.parametrize("rows", [1, 2, 50])
def test_a_log_with_no_whole_cycle_has_one_and_no_fade(amplease, tmp_path, amps, rows):
    time_s = np.arange(rows) * 36.0
    columns = {"time_s": time_s, "current_a": time_s * 0 + amps, "voltage_v": 4 - time_s / 1e4}
    write_csv(tmp_path / "log.csv", columns)
    words = "--json", "--report", tmp_path / "r.html"
    found = amplease("data", "cycles", tmp_path / "log.csv", *words).json
    assert [c["discharge_ah"] for c in found["cycles"]] == pytest.approx([-amps * (rows - 1) / 100])
    assert found["fade"] is None


@pytest.fixture(scope="module")
def arbin_counts(real_data):
    book = openpyxl.load_workbook(real_data / "aged_cell/worn.xlsx", read_only=True)
    totals = [row[5:9] for row in book["Statistics_1-008"].iter_rows(min_row=2, values_only=True)]
    book.close()
    return np.diff(totals, axis=0, prepend=0)


@pytest.mark.parametrize("without", [(), ("--read", "counter=none", "--read", "cycle_column=none")])
def test_a_worn_cell_agrees_with_the_cyclers_statistics(amplease, real_data, arbin_counts, without):
    found = amplease("data", "cycles", real_data / "aged_cell/worn.xlsx", "--json", *without).json
    keys = "charge_ah", "discharge_ah", "charge_wh", "discharge_wh"
    figures = np.array([[cycle[key] for key in keys] for cycle in found["cycles"]])
    assert figures[:-1] == pytest.approx(arbin_counts, rel=0.005)
    assert found["fade"]["cycles"] == list(range(1, 37))
    # Its first row of each discharge is logged at a drop of 0.2 V, whatever the resistance.
    assert found["cycles"][35]["resistance_ohm"] > 1.05 * found["cycles"][0]["resistance_ohm"]


@pytest.mark.parametrize(
    ("name", "count"),
    [("lfp/a123_26650_drive_25c", 1), ("lfp/plateau_25c", 4), ("lead_acid/ten_days", 8)],
)
def test_drives_and_unlike_discharges_show_no_fade(amplease, real_data, name, count):
    found = amplease("data", "cycles", real_data / f"{name}.csv", "--json").json
    assert (len(found["cycles"]), found["fade"]) == (count, None)
