"""The options of `amplease-lms`. Each subcommand imports what it alone needs."""

import argparse
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from amplease.lms_node.client import DEFAULT_CONFIG, PowerError, power
from amplease.node_runtime.command_line import CommandLine, print_json

if TYPE_CHECKING:
    from amplease.lms_node.config import LmsConfig


def main() -> None:
    words, command = sys.argv[1:], []
    if "--" in words:
        words, command = words[: words.index("--")], words[words.index("--") + 1 :]
    line = CommandLine("amplease-lms", "The load management node.", DEFAULT_CONFIG)
    line.add("run", _run, "Request the configured loads, and switch them under their leases.")
    line.add("check", _check, "Check the config, the pins and the link to the BMS.", waits=True)
    line.add("off", _off, "Switch every pin off, as after the daemon was killed.")
    request = line.add(
        "request",
        _request,
        "Power one load of the running daemon: for its duration, or while a command runs.",
        example="fan --duration-s 60 -- ./measure.sh",
    )
    request.add_argument("load", help="the load's name in the config")
    request.add_argument("--duration-s", type=float, metavar="S", help="less than its duration_s")
    request.add_argument(
        "--wait-s", type=float, default=0.0, metavar="S", help="wait this long for room"
    )
    request.set_defaults(command=command)
    line.run(words)


def _config(path: Path) -> "LmsConfig":
    from amplease.base import toml_file
    from amplease.lms_node.config import LmsConfig

    return toml_file.load(LmsConfig, path)


def _run(options: argparse.Namespace) -> int:
    from amplease.node_runtime.quick_start import quick_imports

    with quick_imports():
        import asyncio

        from amplease.lms_node import daemon
        from amplease.node_runtime.event_log import daemon_log
        from amplease.node_runtime.off.claims import stamp_of

        stamp = stamp_of(str(options.config))  # First, so that no later edit goes unnoticed.
        config = _config(options.config)
    with daemon_log(as_json=options.json) as events:
        asyncio.run(daemon.serve(config, options.config, stamp, events))
    return 0


def _check(options: argparse.Namespace) -> int:
    from amplease.lms_node.commands.check import check
    from amplease.node_runtime.checks.results import report

    findings = check(_config(options.config), options.config, options.timeout_s)
    return report(findings, as_json=options.json)


def _off(options: argparse.Namespace) -> int:
    from amplease.node_runtime.off.full import ActiveHigh, switch_off
    from amplease.node_runtime.pins import PinAccess

    def configured() -> tuple[PinAccess, ActiveHigh]:
        config = _config(options.config)
        return config.pin_access, config.active_high

    pins = switch_off("lms", options.config, configured)
    if options.json:
        print_json({"off": pins})
    return 0


def _request(options: argparse.Namespace) -> int:
    from amplease.lms_node.commands.request import run_while_powered

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    result = {"name": options.load, "outcome": "completed", "reason": None, "detail": ""}
    status = 0
    try:
        with power(
            options.load,
            config=options.config,
            duration_s=options.duration_s,
            wait_s=options.wait_s,
        ) as running:
            if options.command:
                status = run_while_powered(running, options.command, quiet_stdout=options.json)
            else:
                running.wait()
    except PowerError as error:
        result.update(outcome=error.outcome, reason=error.reason, detail=error.detail)
        if options.json:
            print_json(result)
        raise
    if options.json:
        print_json(result)
    return status
