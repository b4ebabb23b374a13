"""The manual's files load, its key tables are complete, and its links lead somewhere."""

import dataclasses
import re
import tomllib

import pytest

from amplease.base.schema import BadValueError, structure
from amplease.bms_node.battery import Battery
from amplease.bms_node.config import BmsConfig
from amplease.bms_node.drivers.ltc4150 import CounterSettings
from amplease.bms_node.fault_table import ProtectionSettings, fault_table
from amplease.bms_node.settings import DetectorSettings, SensorSettings
from amplease.host.plan import Problem
from amplease.host.search.models.spec import SpecFile
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.loads.load import Load
from amplease.sim.cell import Cell
from amplease.sim.scenario.file import Actual, Hardware, Network, Scenario
from tests.support.manual import PAGES, ROOT, blocks
from tests.support.scenarios import BATTERY


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


# A page may show part of a file. These are the least that each kind of file must have.
LEAST = {
    BmsConfig: {"battery": BATTERY},
    LmsConfig: {},
    Scenario: {"duration_s": 60, "battery": BATTERY},
    Cell: {},
    Problem: {},
    SpecFile: {"model": "fuse.py:melting", "parameters": {"x": [0, 1]}},
}


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, (_, text) in enumerate(blocks(page, "toml"))
        if page.stem != "tutorial"
    ],
)
def test_each_file_shown_is_valid(text):
    table, complaints = tomllib.loads(text), []
    table.pop("version", None)
    for kind, least in LEAST.items():
        try:
            structure(kind, least | table, ROOT / "examples/search")
        except BadValueError as error:
            complaints.append(f"as {kind.__name__}: {error}")
    assert len(complaints) < len(LEAST), complaints


@pytest.mark.parametrize(
    ("page", "kinds"),
    [
        ("docs/configuration.md", [Battery, CounterSettings, SensorSettings, Load, LmsConfig]),
        ("docs/detection.md", [DetectorSettings]),
        ("docs/scenarios.md", [Actual, Hardware, Network]),
    ],
)
def test_every_key_is_in_the_manual(page, kinds):
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", text_of(page)))))
    keys = {field.name for kind in kinds for field in dataclasses.fields(kind) if field.init}
    assert keys - words == set()


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\w+/[\w/]+\.py)`", text_of("docs/architecture.md"))
    assert len(named) > 20
    assert [
        x for x in named if not ((ROOT / x).exists() or (ROOT / "src/amplease" / x).exists())
    ] == []


def test_the_fault_table_is_as_documented():
    for fault in fault_table(structure(Battery, BATTERY), ProtectionSettings()):
        (row,) = re.findall(rf"^\| `{fault.name}` .*", text_of("docs/protection.md"), re.MULTILINE)
        *_, latched, stops, _ = (cell.strip() for cell in row.split("|"))
        assert (latched == "yes", stops) == (fault.latch, fault.stops.name.lower())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_each_page(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page.name == "README.md" or f"(docs/{page.name})" in text_of("README.md")
