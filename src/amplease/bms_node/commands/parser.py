"""The options of `amplease-bms`. Each subcommand imports what it alone needs."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from amplease.node_runtime.command_line import CommandLine, print_json

if TYPE_CHECKING:
    from amplease.bms_node.config import BmsConfig
    from amplease.protocol.state import BmsState

_DEFAULT_CONFIG = Path("/etc/amplease/bms.toml")


def main() -> None:
    line = CommandLine("amplease-bms", "The battery's node.", _DEFAULT_CONFIG)
    line.add("run", _run, "Grant leases, count the charge and protect the battery.")
    line.add("check", _check, "Check the config, pins, sensors and link.", waits=True)
    line.add("status", _status, "Show the running BMS's gauge, leases and faults.", waits=True)
    reset = line.add(
        "reset", _reset, "Clear latched faults, and state the charge.", "--soc 0.8", waits=True
    )
    reset.add_argument("--soc", type=_fraction, metavar="X", help="the charge, as 0.8 or 80%%")
    line.add("off", _off, "Open the cut-off and the mode switches, as after the daemon was killed.")
    keygen = line.add("keygen", _keygen, "Make a key for the link.", "-o link.key", config=False)
    keygen.add_argument("-o", "--out", type=Path, metavar="FILE", help="default: print the key")
    keygen.add_argument("--force", action="store_true", help="replace a file that exists")
    line.run()


def _fraction(text: str) -> float:
    number = text.strip().replace(",", ".")
    try:
        value = float(number[:-1]) / 100 if number.endswith("%") else float(number)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not from 0 to 1, or from 0% to 100%")
    return value


def _config(options: argparse.Namespace) -> "BmsConfig":
    from amplease.base import toml_file
    from amplease.bms_node.config import BmsConfig

    return toml_file.load(BmsConfig, options.config)


def _run(options: argparse.Namespace) -> int:
    from amplease.node_runtime.quick_start import quick_imports

    with quick_imports():
        import asyncio

        from amplease.bms_node import daemon
        from amplease.node_runtime.event_log import daemon_log
        from amplease.node_runtime.off.claims import stamp_of

        stamp = stamp_of(str(options.config))  # First, so that no later edit goes unnoticed.
        config = _config(options)
    with daemon_log(as_json=options.json) as events:
        asyncio.run(daemon.serve(config, options.config, stamp, events))
    return 0


def _check(options: argparse.Namespace) -> int:
    from amplease.bms_node.commands.check import check
    from amplease.node_runtime.checks.results import report

    return report(check(_config(options), options.config, options.timeout_s), as_json=options.json)


def _status(options: argparse.Namespace) -> int:
    _show_state(options, reset=False)
    return 0


def _reset(options: argparse.Namespace) -> int:
    from amplease.base.errors import AmpleaseError

    state = _show_state(options, reset=True)
    if latched := [fault.fault for fault in state.faults if fault.latched]:
        raise AmpleaseError(f"still latched, as the cause remains: {', '.join(latched)}")
    if state.history and not state.history.writable:
        raise AmpleaseError("this reset may not outlast a restart: the history cannot be written")
    return 0


def _show_state(options: argparse.Namespace, *, reset: bool) -> "BmsState":
    import asyncio

    from amplease.base.json_form import to_json
    from amplease.bms_node.commands.status import describe_state
    from amplease.node_runtime.link import bms_client

    link = _config(options).link.from_outside()

    async def ask() -> "BmsState":
        async with bms_client.connect(link, options.timeout_s) as bms:
            if reset:
                await bms.reset(options.soc)
            return await bms.state()

    state = asyncio.run(ask())
    if options.json:
        print_json(to_json(state))
    else:
        print(describe_state(state, str(link)))
    return state


def _off(options: argparse.Namespace) -> int:
    from amplease.node_runtime.off.full import ActiveHigh, switch_off
    from amplease.node_runtime.pins import PinAccess

    def configured() -> tuple[PinAccess, ActiveHigh]:
        config = _config(options)
        access = PinAccess(config.pin_library, config.gpio_chip)
        return access, dict.fromkeys(config.output_pins, True)

    pins = switch_off("bms", options.config, configured)
    if options.json:
        print_json({"off": pins})
    return 0


def _keygen(options: argparse.Namespace) -> int:
    from amplease.base.text import printable
    from amplease.node_runtime.link import keys

    key = keys.new_key()
    mark = keys.fingerprint(key)
    result, text = {"key": key.hex()}, key.hex()
    if options.out:
        keys.write_key(options.out, key, replace=options.force)
        result = {"file": str(options.out)}
        text = f"{printable(str(options.out))} has a new key, with the fingerprint {mark}"
    if options.json:
        print_json({**result, "fingerprint": mark})
    else:
        print(text)
    return 0
