"""`amplease-lms check`: is this Pi ready to switch its loads, and does the BMS answer?"""

import asyncio
from collections.abc import Iterator
from pathlib import Path

from amplease.base.errors import AmpleaseError, HardwareError
from amplease.base.json_form import to_json
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.loads.load import Load
from amplease.node_runtime import unix_socket
from amplease.node_runtime.checks.link import check_own_end, check_round_trip, visit
from amplease.node_runtime.checks.pins import PinUse, check_choice, check_library, check_owners
from amplease.node_runtime.checks.results import CheckResult, check_plugin, error, ok, warning
from amplease.node_runtime.checks.service import check_paths, service_for
from amplease.node_runtime.link.bms_client import NoAnswerError
from amplease.node_runtime.pins import find_factory
from amplease.node_runtime.plugins import Plugin
from amplease.protocol.state import BmsState

_MOST_NAMED = 20


def check(config: LmsConfig, path: Path, timeout_s: float) -> Iterator[CheckResult]:
    count = len(config.load)
    yield ok("config", f"{path} is valid, with {count} load{'s' * (count != 1)}")
    if not count:
        yield warning("loads", "there are none", "add a [[load]] table")
    read = [path, *(load.profile for load in config.load if load.profile)]
    yield from check_paths(service_for("lms", path), read, [config.socket_path(path).parent])
    runs, result = _check_daemon(config.socket_path(path))
    yield result
    yield from _check_pins(config, daemon_runs=runs)
    about_link = check_own_end(config.link)
    yield from about_link
    if all(result.level != "error" for result in about_link):
        yield from _check_bms(config, timeout_s, daemon_runs=runs)


def _check_daemon(socket_path: Path) -> tuple[bool, CheckResult]:
    try:
        unix_socket.connect(socket_path).close()
    except PermissionError:
        text = f"this user may not use {socket_path}, and so cannot request a load"
        return True, warning("daemon", text, "run `sudo adduser $USER amplease`, and log in again")
    except OSError:
        return False, ok("daemon", "no LMS runs; `sudo systemctl start amplease-lms` starts one")
    return True, ok("daemon", f"the LMS runs, and takes requests at {socket_path}")


def _check_pins(config: LmsConfig, *, daemon_runs: bool) -> Iterator[CheckResult]:
    first_names = {pin: name for name, pin in reversed(config.outputs.items())}
    uses = []
    for output, high in config.active_high.items():
        if isinstance(output, Plugin):
            yield check_plugin(output, "amplease.switches")
        else:
            uses.append(PinUse(output, first_names[output], high))
    if config.heartbeat_pin is not None:
        uses.append(PinUse(config.heartbeat_pin, "the heartbeat"))
    if config.load and not uses:
        return
    yield from check_choice(uses)
    try:
        factory, _ = find_factory(config.pin_library, config.gpio_chip)
    except HardwareError as cause:
        yield error("pins", cause.cause, cause.fix)
    else:
        yield check_library(factory, needs_edges=False)
        yield from check_owners(factory, uses, daemon_runs=daemon_runs)


def _check_bms(config: LmsConfig, timeout_s: float, *, daemon_runs: bool) -> Iterator[CheckResult]:
    try:
        seen = asyncio.run(visit(config.link.for_tool(), timeout_s))
    except NoAnswerError as cause:  # While nothing runs yet, that is only to be expected.
        fix = "run `amplease-bms check` there, and compare the address and the key's fingerprint"
        yield (error if daemon_runs else warning)("link", str(cause), fix)
        return
    except AmpleaseError as cause:
        yield error("link", str(cause), "correct the [link] table")
        return
    yield check_round_trip(config.link, seen)
    supplies = _supplies(seen.state)
    misfits = [result for load in config.load if (result := _misfit(load, supplies))]
    yield from misfits[:_MOST_NAMED]
    if more := len(misfits[_MOST_NAMED:]):
        yield warning("loads", f"{more} more do not suit the battery", "see the ones above")
    if config.load and not misfits:
        yield ok("loads", "each suits the battery's voltage and current")


def _supplies(state: BmsState) -> dict[float, float]:
    modes = state.settings["battery"].get("mode") or [to_json(state.battery)]
    return {mode["voltage_v"]: mode["max_current_a"] for mode in modes}


def _misfit(load: Load, supplies: dict[float, float]) -> CheckResult | None:
    low_v, high_v = load.voltage_v
    usable_a = [amps for volts, amps in supplies.items() if low_v <= volts <= high_v]
    if not usable_a:
        offered = " or ".join(f"{volts:g}" for volts in supplies)
        text = f"{load.name} needs {low_v:g} to {high_v:g} V, and the battery gives {offered} V"
        return warning("loads", text, "correct its voltage_v, or put a converter before it")
    request = load.request
    peak_a = max(each.high for each in (request.current_a, *(s.current_a for s in request.steps)))
    if peak_a > max(usable_a):
        text = f"{load.name} draws up to {peak_a:g} A, and the battery gives {max(usable_a):g} A"
        return warning("loads", text, "correct its current, or the BMS's battery.max_current_a")
    return None
