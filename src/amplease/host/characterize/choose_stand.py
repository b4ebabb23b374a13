"""From the command's options to a stand, and the keys that place the load on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.schema import BadValueError
from amplease.host.characterize.load_table import checked_name, switch_keys
from amplease.host.characterize.stand import SimulatedStand, Stand, real_stand
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.tool_lms import require_free_pins
from amplease.node_runtime.link.settings import LmsLink
from amplease.sim.scenario.file import Scenario

_MOST_NAMES = 20


@dataclass(frozen=True)
class Chosen:
    stand: Stand
    name: str
    placing: dict[str, Any]


@contextmanager
def simulated(path: Path, name: str | None, seed: int) -> Iterator[Chosen]:
    scenario = toml_file.load(Scenario, path)
    named = [load for load in scenario.load if name in (None, load.name)]
    if len(named) != 1:
        names = [load.name for load in scenario.load[:_MOST_NAMES]]
        raise InputError(f"{path}: --name must pick one of its loads: {', '.join(names) or 'none'}")
    (load,) = named
    try:
        stand = SimulatedStand(scenario, load, seed)
    except BadValueError as error:
        raise InputError(f"{path}: with a node more for the measurement, {error}") from None
    yield Chosen(
        stand, load.name, switch_keys(load.pin, load.active_high) | {"release_s": load.release_s}
    )


@contextmanager
def real(
    link: LmsLink, path: Path | None, pin: int | None, active_low: bool, name: str | None
) -> Iterator[Chosen]:
    if pin is None:
        raise InputError("give --pin for a real load, --scenario for a simulated one, or --log")
    name = None if name is None else checked_name(name)
    config = _lms_config(path) if path else LmsConfig()
    # The wrong polarity would leave the load on for good, so the config's word counts.
    active_high = config.active_high.get(pin, not active_low)
    if active_low and active_high:
        raise InputError(f"--active-low: {path} has GPIO {pin} as active high")
    if path:
        require_free_pins(config, path, {pin})
    known = next((load.name for load in config.load if load.pin == pin), f"gpio{pin}")
    with real_stand(link, config.pin_access, pin, active_high) as stand:
        yield Chosen(stand, name or known, switch_keys(pin, active_high))


def _lms_config(path: Path) -> LmsConfig:
    table = toml_file.read_toml(path)
    if "battery" in map(str.lower, table):  # Its pins, the counter's among them, are not ours.
        raise InputError(f"{path}: is a BMS's config; give the LMS's, or --bms and --key-file")
    return toml_file.load(LmsConfig, path, table)
