"""Noting a daemon's outputs, and the whole of `off`: plug-ins, libraries and an edited config."""

import logging
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path

from amplease.base.errors import AmpleaseError, InputError
from amplease.base.text import describe
from amplease.node_runtime.off import claims
from amplease.node_runtime.off.quick import drive_off
from amplease.node_runtime.pins import PinAccess, PinFactory, chip_of, factory_name, load_factory
from amplease.node_runtime.plugins import Plugin
from amplease.node_runtime.switches import Output, Outputs, name_of, open_outputs

log = logging.getLogger(__name__)

ActiveHigh = Mapping[Output, bool]


def note_claims(
    node: str, config: Path, stamp: str, factory: PinFactory, active_high: ActiveHigh
) -> None:
    """Call this before claiming. What the last daemon had, and this one has not, goes off."""
    chip = chip_of(factory)
    if before := claims.read(node, str(config)):
        same_chip = before.chip == str(chip or "")
        kept = {each for each in active_high if same_chip or isinstance(each, Plugin)}
        left = {each: high for each, high in _outputs(before).items() if each not in kept}
        for failure in _switch_off(before, left):
            log.warning("from the last run: %s", failure)
    pins = {each: high for each, high in active_high.items() if isinstance(each, int)}
    plugins = _as_toml([each for each in active_high if isinstance(each, Plugin)])
    note = claims.Claims(stamp, factory_name(factory), str(chip or ""), pins, plugins)
    try:
        claims.write(node, str(config), note)
    except OSError as error:
        log.warning("`off` will be slow, as the pins cannot be noted: %s", describe(error))


def switch_off(
    node: str, config: Path, configured: Callable[[], tuple[PinAccess, ActiveHigh]]
) -> list[int]:
    """What the daemon claimed, and then whatever else the config names. Returns the pins."""
    claimed = claims.read(node, str(config))
    outputs = _outputs(claimed) if claimed else {}
    failures = _switch_off(claimed, outputs) if claimed else []
    if claimed is None or claimed.stamp != claims.stamp_of(str(config)):
        try:
            access, wanted = configured()
        except InputError as error:
            if claimed is None:
                raise
            log.warning("%s", error)
        else:
            done = outputs if claimed and claimed.library != "mock" else {}
            if rest := {each: high for each, high in wanted.items() if each not in done}:
                failures += _failure_of(lambda: open_outputs(access, rest))
                outputs |= rest
    if failures:
        raise AmpleaseError("; ".join(failures))
    if outputs:
        log.info("switched off %s", ", ".join(map(name_of, outputs)))
    return sorted(each for each in outputs if isinstance(each, int))


def _switch_off(claimed: claims.Claims, outputs: ActiveHigh) -> list[str]:
    """Some or all of what was claimed. One failure must not leave the rest on."""
    pins = {each: high for each, high in outputs.items() if isinstance(each, int)}
    failures = [
        f"cannot claim GPIO {pin}: {describe(error)}. Is it in use?"
        for pin, error in drive_off(claims.Claims("", "", claimed.chip, pins, "")).items()
    ]
    if pins and not claimed.chip and claimed.library != "mock":
        on_pins: ActiveHigh = dict(pins.items())
        failures += _failure_of(lambda: Outputs(load_factory(claimed.library), on_pins))
    plugins: ActiveHigh = {each: True for each in outputs if isinstance(each, Plugin)}
    return failures + _failure_of(lambda: Outputs(None, plugins))


def _failure_of(claim: Callable[[], Outputs]) -> list[str]:
    try:
        claim()  # An output starts off.
    except Exception as error:  # Each library fails in its own way.
        return [str(error)]
    return []


def _outputs(claimed: claims.Claims) -> dict[Output, bool]:
    plugins = [Plugin(**table) for table in tomllib.loads(claimed.plugins).get("switch", ())]
    return dict([*claimed.active_high.items(), *((plugin, True) for plugin in plugins)])


def _as_toml(plugins: list[Plugin]) -> str:
    if not plugins:
        return ""
    import tomli_w

    return tomli_w.dumps({"switch": [vars(plugin) for plugin in plugins]})
