import pytest

from amplease.base.errors import InputError
from amplease.base.small_table import read_columns
from amplease.base.text import printable


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return [row for _, row in read_columns(tmp_path / "table.csv", ("time_s", "direction"))]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,direction\n[s],-\n1.5,-1\n2.25,1\n", "utf-8"),
        ("Time (s);Direction\r\n1,5;-1\r\n;\r\n2,25;+1\r\n", "utf-8-sig"),
        ("Bench run\n\nDIRECTION\tnote\tTIME_S\n\u22121\tx\t1.5\n\n1\t\t2.25", "utf-16"),
        ('"time_s,direction"\n"1.5,-1"\n"2.25,1"\n', "cp1252"),
        (
            '"time_s","direction",\n"1,5", "-1",\n# a note\n225e-2,1,\n',
            "utf-8",
        ),
    ],
)
def test_ordinary_savings_read_alike(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [(1.5, -1), (2.25, 1)]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("1,5,-1", "line 2: has 3 values under 2 headings"),
        ("1.5", "line 2: has 1 values under 2 headings"),
        ("#N/A,1", 'line 2, time_s: "#N/A" is not a number'),
        ("ms,", 'line 2, time_s: "ms" is not a number'),
        ("nan,1", 'line 2, time_s: "nan" is not a number'),
        ('1.5,1\n"1,234.5",1', "line 3, time_s: .* is ambiguous"),
    ],
)
def test_a_doubtful_row_is_named(tmp_path, rows, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, "time_s,direction\n" + rows)


def test_another_unit_is_not_taken_for_seconds(tmp_path):
    with pytest.raises(InputError, match="no header line with the columns time_s, direction"):
        read(tmp_path, "time_ms,direction\n1500,1\n")


def test_control_characters_are_spelled_out():
    assert printable("Lüfter\x1b[2J\n\u202e") == "Lüfter\\x1b[2J\\n\\u202e"
