"""`amplease-bms check`: is this Pi ready to be the BMS, and is a running one well?"""

import asyncio
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from amplease.base.errors import AmpleaseError, HardwareError
from amplease.base.schema import unstructure
from amplease.bms_node.commands.check_hooks import check_hooks
from amplease.bms_node.commands.check_ranges import check_ranges
from amplease.bms_node.commands.check_sensors import check_shunts, check_thermometer
from amplease.bms_node.commands.status import remedy
from amplease.bms_node.config import BmsConfig
from amplease.bms_node.history import file
from amplease.bms_node.history.layout import FILE_NAME
from amplease.bms_node.settings import Settings
from amplease.node_runtime.checks.link import Visit, check_own_end, check_round_trip, visit
from amplease.node_runtime.checks.pins import PinUse, check_choice, check_library, check_owners
from amplease.node_runtime.checks.results import CheckResult, check_plugin, error, ok, warning
from amplease.node_runtime.checks.service import check_paths, service_for
from amplease.node_runtime.link.settings import BmsLink
from amplease.node_runtime.pins import find_factory
from amplease.protocol.state import RaisedFault

_I2C_PINS = {0: (0, 1), 1: (2, 3)}
_ONE_WIRE_PIN = 4
_LEAST_FREE_MIB = 10


def check(config: BmsConfig, path: Path, timeout_s: float) -> Iterator[CheckResult]:
    yield ok("config", f"{path} is valid")
    yield from check_ranges(config)
    yield _check_state_dir(config.state_dir)
    service = service_for("bms", path)
    yield from check_paths(service, [path], [config.state_dir] if config.state_dir else [])
    yield from check_hooks(config.hook, service)
    about_link = check_own_end(config.link)
    yield from about_link
    may_run = True  # Without a key or an adapter, there is no asking.
    if all(result.level != "error" for result in about_link):
        seen = asyncio.run(_call(config.link, timeout_s))
        may_run = isinstance(seen, Visit) or seen.level == "error"
        yield from _check_daemon(config, seen) if isinstance(seen, Visit) else [seen]
    yield from _check_hardware(config, daemon_runs=may_run)


def _check_state_dir(folder: Path | None) -> CheckResult:
    if folder is None:
        return warning(
            "history",
            "there is no state_dir, so each start takes the charge to be battery.soc",
            'set state_dir = "/var/lib/amplease"',
        )
    places = (folder.absolute(), *folder.absolute().parents)
    nearest = next(place for place in places if os.path.lexists(place))
    if not nearest.is_dir():
        return warning("history", f"{nearest} is not a folder", "choose another state_dir")
    if not os.access(nearest, os.W_OK | os.X_OK):
        text = f"this user cannot write to {nearest}"
        return warning("history", text, "run this command with sudo, or choose another state_dir")
    if (free_mib := shutil.disk_usage(nearest).free / 2**20) < _LEAST_FREE_MIB:
        return warning("history", f"{nearest} has only {free_mib:.1f} MiB free", "make room")
    try:
        if file.exists(path := folder / FILE_NAME):
            file.read_saved(path)
    except file.HistoryError as cause:
        text = f"{path} cannot be used, so the charge will be unknown: {cause}"
        return warning("history", text, "start the BMS, then run `amplease-bms reset --soc`")
    return ok("history", f"it is kept in {folder}")


async def _call(link: BmsLink, timeout_s: float) -> Visit | CheckResult:
    try:  # An address that is free tells at once that nothing runs.
        link.open(asyncio.get_running_loop()).close()
    except AmpleaseError as cause:
        obstacle = str(cause)
    else:
        return ok(
            "daemon", f"no BMS runs at {link}; `sudo systemctl start amplease-bms` starts one"
        )
    try:
        return await visit(link.from_outside(), timeout_s)
    except AmpleaseError as cause:
        return error(
            "daemon",
            f"{obstacle}; and {cause}",
            "if the key has changed, restart the BMS; otherwise correct the address in [link]",
        )


def _check_daemon(config: BmsConfig, seen: Visit) -> Iterator[CheckResult]:
    state = seen.state
    yield check_round_trip(config.link.from_outside(), seen)
    if state.settings != json.loads(json.dumps(unstructure(config, Settings))):
        text = "the running BMS has other settings than this file"
        yield warning("daemon", text, "sudo systemctl restart amplease-bms")
    if state.soc is None:
        refusing = config.protection.unknown_charge == "refuse"
        yield (error if refusing else warning)(
            "gauge", "the charge is unknown", "state it, as in `amplease-bms reset --soc 0.8`"
        )
    if trouble := state.history and state.history.trouble:
        yield warning("history", trouble, "check the disk, and who owns state_dir")
    yield from map(_fault_result, state.faults)
    if not state.faults:
        yield ok("daemon", "the BMS runs, and has no fault")


def _fault_result(fault: RaisedFault) -> CheckResult:
    stops = fault.level == "tripped" and fault.fault != "full_charge"
    text = f"{fault.fault}: {fault.evidence}"
    return (error if stops else warning)("fault", text, remedy(fault))


def _check_hardware(config: BmsConfig, *, daemon_runs: bool) -> Iterator[CheckResult]:
    uses = _pin_uses(config)
    yield from check_choice(uses)
    yield from _check_buses(config, uses)
    if config.sensors.plugin:
        yield check_plugin(config.sensors.plugin, "amplease.sensors")
    factory = None
    try:
        factory, _ = find_factory(config.pin_library, config.gpio_chip)
    except HardwareError as cause:
        if uses:
            yield error("pins", cause.cause, cause.fix)
    else:
        yield check_library(factory, needs_edges=config.sensors.counter)
        yield from check_owners(factory, uses, daemon_runs=daemon_runs)
    yield from check_shunts(config, factory, daemon_runs=daemon_runs)
    if config.sensors.thermometer:
        yield check_thermometer(config.sensors)


def _pin_uses(settings: Settings) -> list[PinUse]:
    uses = [PinUse(pin, name.upper()) for name, pin in settings.counter_pins.items()]
    if settings.protection.cutoff_pin is not None:
        uses.append(PinUse(settings.protection.cutoff_pin, "the cut-off", active_high=True))
    return uses + [PinUse(pin, "a mode", active_high=True) for pin in settings.battery.mode_pins]


def _check_buses(settings: Settings, uses: list[PinUse]) -> Iterator[CheckResult]:
    sensors = settings.sensors
    for use in uses:
        if sensors.chips and use.number in _I2C_PINS.get(sensors.i2c_bus, ()):
            yield error("pins", f"{use} is part of the shunt's I2C bus", "choose another pin")
        elif sensors.thermometer and use.number == _ONE_WIRE_PIN:
            fix = "choose another pin, unless the w1-gpio overlay names a different one"
            yield warning("pins", f"{use} is the thermometer's usual pin", fix)
