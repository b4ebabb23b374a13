import pickle

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from amplease.host.data.all_columns import read_numbers
from amplease.host.subset import select_subset

POINTS = np.random.default_rng(0).normal(size=(200, 3)).round(4)


def lines(separator=",", mark="."):
    return [separator.join(map(str, row)).replace(".", mark) for row in POINTS.tolist()]


SAVED = {
    "plain": (["a,b,c", *lines()], "utf-8"),
    "no header": (lines(), "utf-8"),
    "european": (["Messung 7", "", "a;b;c", "V;A;°C", *lines(";", ","), ";;"], "cp1252"),
    "tabs": (["a\tb\tc", *lines("\t")[:50], "", *lines("\t")[50:]], "utf-16"),
    "savetxt": (["# a b c", *lines(" ")], "utf-8"),
    "spaces and commas": (["a b c", *lines(" ", ",")], "utf-8"),
    "data frame": ([",0,1,2", *(f"{n},{line}" for n, line in enumerate(lines()))], "utf-8"),
    "unnamed": (["0,1,2", *lines()], "utf-8"),
    "words": (["day,a,b,c", *(f"2026-03-01 12:00,{x}" for x in lines()), "Total,1,2,3"], "utf-8"),
    "preamble": (["rate,10", "a,b,c", *lines()[:9], "a,b,c", *lines()[9:]], "utf-8-sig"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, name):
    rows, encoding = SAVED[name]
    (tmp_path / "t.csv").write_text("\r\n".join(rows) + "\r\n", encoding)
    assert read_numbers(tmp_path / "t.csv").values.tolist() == POINTS.tolist()


def test_workbooks_and_parquet_read_too(tmp_path):
    book = openpyxl.Workbook()
    for row in (["A title"], ["a", "b", "c"], *POINTS.tolist()):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    columns = {"name": ["x"] * len(POINTS), **dict(zip("abc", POINTS.T, strict=True))}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "t.parquet")
    for name in ("t.xlsx", "t.parquet"):
        table = read_numbers(tmp_path / name)
        assert (table.headings, table.values.tolist()) == (("a", "b", "c"), POINTS.tolist())


def test_rows_with_holes_keep_their_index(amplease, tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n1,\nnan,nan\n2,inf\n3,4\n5,6\n")
    ran = amplease("subset", tmp_path / "t.csv", "--count", 2, "-o", tmp_path / "o.csv")
    assert (tmp_path / "o.csv").read_text() == "index,x,y\n3,3,4\n4,5,6\n"
    assert "left out 3 of the rows" in ran.out


def test_an_array_and_chosen_columns_of_a_table_give_the_same_rows(amplease, tmp_path):
    np.save(tmp_path / "p.npy", POINTS[:, [0, 2]])
    (tmp_path / "p.csv").write_text("\n".join(SAVED["plain"][0]))
    expected = select_subset(POINTS[:, [0, 2]], 20, "lhs", seed=4)
    for given in (["p.npy"], ["p.csv", "--column", "A", "--column", 3]):
        words = ("--fraction", 0.1, "--method", "LHS", "--seed", 4, "-o", tmp_path / "i", "--json")
        ran = amplease("subset", tmp_path / given[0], *given[1:], *words)
        assert list(np.load(tmp_path / "i")) == list(expected.indices)
        assert (ran.json["selected"], ran.json["coverage"]) == (20, expected.coverage)


class Planted:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(amplease, tmp_path):
    np.save(tmp_path / "a.npy", np.array([Planted(tmp_path / "ran")]), allow_pickle=True)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Planted(tmp_path / "ran")))
    for name, cause in (("a.npy", "Python objects"), ("b.npy", "is not a .npy array")):
        ran = amplease("subset", tmp_path / name, "-o", tmp_path / "i.npy")
        assert (ran.code, cause in ran.err) == (2, True)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("text", "words", "cause"),
    [
        ("x,y\n1,2\n3,4\n5,six\n7,8\n", (), 'line 4: "six" under "y"'),
        ("x,y\n1,two\n3,4\n5,6\n7,8\n", (), 'line 2: "two" under "y"'),
        ("x,y\n1,2\n3,4,5\n6,7\n", (), "line 3: has 3 values"),
        ("x\ty\n1,234\t2\n3,456\t4\n", (), "--read decimal"),
        ("only words\n", (), "no table of numbers"),
        ("x,y\n1,2\n", ("--column", "z"), 'no column "z"'),
        ("x,y\n1,2\n", ("--fraction", "nan"), "--fraction"),
        ("x,y\n1,2\n", ("--fraction", 0.5, "--count", 1), "cannot be combined"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(amplease, tmp_path, text, words, cause):
    (tmp_path / "t.csv").write_text(text)
    ran = amplease("subset", tmp_path / "t.csv", *words, "-o", tmp_path / "i.npy")
    assert (ran.code, (tmp_path / "i.npy").exists()) == (2, False)
    assert cause in ran.err


def test_a_cut_off_array_is_refused(amplease, tmp_path):
    np.save(tmp_path / "p.npy", POINTS)
    (tmp_path / "p.npy").write_bytes((tmp_path / "p.npy").read_bytes()[:-100])
    assert "not a whole .npy" in amplease("subset", tmp_path / "p.npy", "-o", tmp_path / "i").err


def test_the_report_projects_the_columns_and_keeps_headings_as_text(amplease, tmp_path):
    (tmp_path / "t.csv").write_text("\n".join(["<img src=x>,b,c", *lines()]))
    amplease("subset", tmp_path / "t.csv", "-o", tmp_path / "i", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert page.count('<div class="plot"') == 3
    assert "<h2>b over &lt;img src=x&gt;</h2>" in page
    assert "<img src=x>" not in page
