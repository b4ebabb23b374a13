"""Workbooks, MATLAB and Parquet."""

import datetime as dt

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io

from amplease.base.errors import InputError
from amplease.host.data import ReadOptions, read_recording
from tests.support.exports import ROWS, assert_is_the_test, read

HEADER = ["Test_Time(s)", "Current(A)", "Voltage(V)"]
PLAIN = [[r.time_s, r.current_a, r.voltage_v] for r in ROWS]


def workbook(tmp_path, sheets, first_format=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"] if first_format else ():
            cell.number_format = first_format
    book.save(path := tmp_path / "book.xlsx")
    return path


def test_records_on_later_sheets_beside_a_summary(tmp_path):
    sheets = {
        "Global_Info": [["Test", "Cell 7"]],
        "Statistics_1-008": [HEADER, *PLAIN[::50]],
        "Channel_1-008": [["Exported today"], [], HEADER, *PLAIN[:100]],
        "Channel_1-008_1": [HEADER, *PLAIN[100:], [], ["End of data"]],
        "idle": [HEADER],
    }
    recording = read_recording(workbook(tmp_path, sheets))
    assert_is_the_test(recording)
    assert '"Channel_1-008", then "Channel_1-008_1"' in recording.assumptions[0]


@pytest.mark.parametrize("names", [("Drive cycle", "OCV"), ("Cell 1", "Cell 2")])
def test_two_tests_in_a_workbook_need_a_choice(tmp_path, names):
    path = workbook(tmp_path, {names[0]: [HEADER, *PLAIN[:9]], names[1]: [HEADER, *PLAIN]})
    with pytest.raises(InputError, match="--read sheet=NAME"):
        read_recording(path)
    assert_is_the_test(read_recording(path, ReadOptions(sheet=names[1].lower())))


@pytest.mark.parametrize("style", ["[h]:mm:ss", "h:mm:ss", "mm:ss.0", "yyyy-mm-dd hh:mm:ss"])
@pytest.mark.parametrize("first_day", [0, 45355.9])
def test_time_cells_in_any_format(tmp_path, style, first_day):
    rows = [[first_day + t / 86400, i, v] for t, i, v in PLAIN]
    sheets = {"record": [["Total Time", *HEADER[1:]], *rows]}
    assert_is_the_test(read_recording(workbook(tmp_path, sheets, style)))


def test_step_time_cells_a_header_in_two_rows_and_numbers_kept_as_text(tmp_path):
    rows = [
        [
            r.step,
            dt.timedelta(seconds=r.step_s),
            f"{r.current_a * 1e3}".replace(".", ","),
            r.voltage_v,
        ]
        for r in ROWS
    ]
    header = [["Steps", "Relative", "Cur", "Voltage"], [None, "Time", "(mA)", "(V)"]]
    assert_is_the_test(read_recording(workbook(tmp_path, {"Detail": header + rows})))


def test_a_bad_cell_is_placed_by_sheet_and_row(tmp_path):
    path = workbook(tmp_path, {"Data": [HEADER, [0, 1, 3.7], [1, "#DIV/0!", 3.7], [2, 1, 3.7]]})
    with pytest.raises(InputError, match='sheet "Data", row 3: "#DIV/0!"'):
        read_recording(path)


def test_matlab_vectors_loose_or_in_a_struct(tmp_path):
    time, current, voltage = np.array(PLAIN).T
    vectors = {"t": time, "I": current[:, None], "V": voltage, "gain": 3, "name": "cell"}
    for content in (vectors, {"test": {"data": vectors}}):
        scipy.io.savemat(path := tmp_path / "log.mat", content, do_compression=True)
        assert_is_the_test(read_recording(path))
    scipy.io.savemat(path, vectors | {"V": voltage[1:]})
    with pytest.raises(InputError, match=r'differ in length.*"V" has 169'):
        read_recording(path)


def test_parquet(tmp_path):
    names = ["test_time_second", "current_ampere", "voltage_volt"]
    pyarrow.parquet.write_table(pa.table(list(np.array(PLAIN).T), names), tmp_path / "a.parquet")
    assert_is_the_test(read_recording(tmp_path / "a.parquet"))


MATLAB = b"MATLAB 5.0".ljust(124) + b"\0\1IM"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04 cut short", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(200), "old .xls"),
        (b"BIO-LOGIC MODULAR FILE\x1a", "binary .mpr"),
        (b"MATLAB 7.3".ljust(126) + b"IM", "-v7"),
        (MATLAB + b"\x0e\0\0\0\x40\0\0\0cut", "damaged MATLAB"),
        (MATLAB + b"\x0e\0\0\0\xff\xff\xff\xff", "limit of 2 GiB"),
        (b"\x1f\x8b\x08 cut short", "cannot be read"),
        (b"PAR1\x15 cut short", "cannot be read"),
        (bytes(range(256)) * 50, "is not text"),
        (b"", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_or_foreign_file_is_named_for_what_it_is(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
