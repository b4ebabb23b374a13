"""All commands speak with one voice."""

import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from tests.support.command_lines import host_commands, node_parser, parse
from tests.support.node_commands import command  # noqa: F401

COMMANDS = host_commands()
LEAVES = {name: each for name, each in COMMANDS.items() if not hasattr(each, "commands")}
HEAVY = ("numpy", "scipy", "numba", "pydantic", "rich", "asyncio", "plotly", "casadi", "jax")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_the_command_takes(amplease, name):
    ran = amplease(*name.split()[1:], "--help")
    (example,) = re.findall(r"Example: (.*)", ran.out)
    assert ran.code == 0
    assert parse(example, COMMANDS).startswith(name)


@pytest.mark.parametrize("node", ["bms", "lms"])
def test_a_nodes_help_has_examples_too(command, node):  # noqa: F811
    names = re.findall(r"(?m)^    (\w+) ", node_parser(f"amplease-{node}").format_help())
    assert {"run", "check"} < set(names)
    for name in names:
        (example,) = re.findall(r"Example: (.*)", command(node, name, "--help").out)
        assert parse(example, COMMANDS) == f"amplease-{node} {name}"


def test_an_option_has_one_spelling_and_carries_its_unit():
    spellings = defaultdict(set)
    for each in LEAVES.values():
        assert any("--json" in option.opts for option in each.params)
        for option in each.params:
            for flag in option.opts:
                spellings[flag].add(frozenset(option.opts))
            if option.metavar in ("S", "A", "V"):
                assert option.opts[0].endswith(f"-{option.metavar.lower()}")
    assert [flag for flag, ways in spellings.items() if len(ways) > 1] == []


@pytest.mark.processes
def test_help_loads_no_heavy_library():
    script = f"""
import contextlib, sys
from amplease.host.cli import run
for name in {list(COMMANDS)!r}:
    with contextlib.suppress(SystemExit):
        run([*name.split()[1:], "--help"])
sys.exit(", ".join(name for name in {HEAVY!r} if name in sys.modules) or 0)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr, ran.stdout.count("Usage:")) == (0, "", len(COMMANDS))


@pytest.mark.processes
def test_bash_completes_commands_and_options():
    script = """
eval "$(_AMPLEASE_COMPLETE=source_bash amplease)"
offer() {
    COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
    _amplease_completion "$1"; echo "${COMPREPLY[@]}"
}
offer amplease sim
offer amplease cell fit --cap
COMP_LINE="amplease-bms re" COMP_POINT=15 amplease-bms
COMP_LINE="amplease-lms request --con fan" COMP_POINT=26 amplease-lms
"""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ran = subprocess.run(
        ["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert ran.stdout.split() == ["simulate", "--capacity-ah", "reset", "--config"], ran.stderr
