"""The three programs' commands, and a way to check a command line without running it."""

import shlex
import sys
from importlib import import_module
from unittest import mock

from amplease.host.cli import build_command
from amplease.node_runtime.command_line import CommandLine


def host_commands(command=None, path=("amplease",)):
    """Each group and command, by the words that lead to it."""
    command = command or build_command()
    found = {" ".join(path): command}
    for name, child in getattr(command, "commands", {}).items():
        found |= host_commands(child, (*path, name))
    return found


def node_parser(program):
    with mock.patch.object(CommandLine, "run", autospec=True) as run:
        import_module(f"amplease.{program.removeprefix('amplease-')}_node.cli").main()
    return run.call_args.args[0]._parser


def parse(line, commands):
    """Raises if the program would refuse these words. Returns the command that they name."""
    words = shlex.split(line, comments=True)
    words = words[: words.index("--")] if "--" in words else words
    if words[0] != "amplease":
        with mock.patch.object(sys, "argv", words):
            node_parser(words[0]).parse_args(words[1:])
        return " ".join(words[:2])
    length = max(n for n in (1, 2, 3) if " ".join(words[:n]) in commands and n <= len(words))
    name = " ".join(words[:length])
    assert not hasattr(commands[name], "commands"), f"{line}: names no command"
    commands[name].make_context(name, words[length:])
    return name
