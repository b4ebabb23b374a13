"""Every released command, option, name, member and argument is still offered."""

import json
import re

import pytest

from tests.released.members import broken_calls, exported, members
from tests.released.samples import INTERFACES, V1
from tests.support.command_lines import host_commands, node_parser

RELEASED = json.loads((V1 / "surface.json").read_text())
MEMBERS = json.loads((INTERFACES / "members.json").read_text())
# Only amplease makes these, so their constructors were never offered.
HANDED_OUT = ("Power", "Bench", "BenchLoad")


def options():
    found = {
        name: sorted(flag for each in command.params for flag in each.opts if flag[0] == "-")
        for name, command in host_commands().items()
    }
    for program in ("amplease-bms", "amplease-lms"):
        for name, parser in node_parser(program)._subparsers._group_actions[0].choices.items():
            found[f"{program} {name}"] = sorted(set(re.findall(r"--[\w-]+", parser.format_usage())))
    return found


def test_every_option_is_still_there():
    offered = options()
    gone = {name: set(flags) - set(offered[name]) for name, flags in RELEASED["commands"].items()}
    assert {name: flags for name, flags in gone.items() if flags} == {}


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_still_has_its_members_and_takes_their_arguments(name):
    released, today = dict(MEMBERS[name]), members(exported(name))
    if name.rpartition(".")[2] in HANDED_OUT:
        del released["()"]
    assert released.keys() - today.keys() == set()
    broken = {key: broken_calls(released[key], today[key]) for key in released}
    assert {key: names for key, names in broken.items() if names} == {}


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        (["a", "b=", "*c=", "*d="], []),
        (["a=", "b=", "c="], []),
        (["b=", "a", "*c="], ["a", "b="]),
        (["a", "b", "*c="], ["b="]),
        (["a", "*b=", "*c="], ["b="]),
        (["a", "b="], ["*c="]),
        (["a", "b=", "*c=", "*d"], ["*d"]),
    ],
)
def test_what_counts_as_a_broken_call(today, broken):
    assert broken_calls(["a", "b=", "*c="], today) == broken
