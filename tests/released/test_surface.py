"""Every released command, option, name and argument is still offered."""

import inspect
import json
import re
from importlib import import_module

import pytest

from tests.released.samples import V1
from tests.support.command_lines import host_commands, node_parser

RELEASED = json.loads((V1 / "surface.json").read_text())


def options():
    found = {
        name: sorted(flag for each in command.params for flag in each.opts if flag[0] == "-")
        for name, command in host_commands().items()
    }
    for program in ("amplease-bms", "amplease-lms"):
        for name, parser in node_parser(program)._subparsers._group_actions[0].choices.items():
            found[f"{program} {name}"] = sorted(set(re.findall(r"--[\w-]+", parser.format_usage())))
    return found


def arguments(dotted):
    module, _, name = dotted.rpartition(".")
    assert name in import_module(module).__all__
    try:
        return list(inspect.signature(getattr(import_module(module), name)).parameters)
    except ValueError:  # An exception with the arguments of any other.
        return []


def test_every_option_is_still_there():
    offered = options()
    gone = {name: set(flags) - set(offered[name]) for name, flags in RELEASED["commands"].items()}
    assert {name: flags for name, flags in gone.items() if flags} == {}


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_still_takes_its_arguments_in_their_order(name):
    released = RELEASED["names"][name]
    assert arguments(name)[: len(released)] == released
