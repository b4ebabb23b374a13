"""Each starter file works as it is, and with its commented examples switched on."""

import re
import shlex

import pytest

from amplease.base import toml_file
from amplease.bms_node.config import BmsConfig
from amplease.lms_node.config import LmsConfig
from amplease.sim.scenario.file import Scenario


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("kind", "more"), [("scenario", ()), ("search", ("--budget", 50)), ("plan", ())]
)
def test_the_step_that_it_suggests_succeeds(amplease, kind, more):
    _, *words = shlex.split(amplease("new", kind, "-o", "my first.toml", "--json").json["next"])
    ran = amplease(*words, *more)
    assert ran.code == 0, ran.err


@pytest.mark.parametrize(
    ("name", "kind"), [("bms", BmsConfig), ("lms", LmsConfig), ("scenario", Scenario)]
)
def test_its_commented_keys_are_valid_too(amplease, tmp_path, name, kind):
    assert amplease("new", name).code == 0
    path = tmp_path / f"{name}.toml"
    plain = toml_file.load(kind, path)
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    assert toml_file.load(kind, path) != plain


def test_a_file_is_replaced_only_when_asked(amplease, tmp_path):
    path = tmp_path / "bms.toml"
    path.write_text("mine")
    ran = amplease("new", "BMS")
    assert (ran.code, path.read_text()) == (2, "mine")
    assert "bms.toml: exists already" in ran.err
    assert amplease("new", "bms", "--force").code == 0
    assert "[battery]" in path.read_text()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("plan scenario.toml", "looks like another kind of file"),
        ("doe design --cell scenario.toml -o out.csv", "looks like another kind of file"),
        ("doe design --cell lg-m50 -o out.csv", "did you mean builtin:lg-m50?"),
        ("subset scenario.toml -o out.npy", "is no table of points"),
    ],
)
def test_the_wrong_kind_of_file_is_called_that(amplease, words, said):
    amplease("new", "scenario")
    ran = amplease(*words.split())
    assert (ran.code, said in ran.err) == (2, True), ran.err
