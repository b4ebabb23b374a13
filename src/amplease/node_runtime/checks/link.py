"""Checks of a node's link: its key, the Wi-Fi or CAN adapter under it, and the BMS at its end."""

import asyncio
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from amplease.base.errors import InputError
from amplease.node_runtime.checks.results import CheckResult, error, ok, warning
from amplease.node_runtime.link import bms_client
from amplease.node_runtime.link.can_settings import CanBus
from amplease.node_runtime.link.keys import fingerprint
from amplease.node_runtime.link.settings import BmsLink, Link, LmsLink
from amplease.protocol.messages import Topic
from amplease.protocol.state import BmsState

INTERFACES = Path("/sys/class/net")
PROBES = 5
PAUSE_S = 0.2  # Long enough for a power-saving radio to doze off.
# A renewal leaves after a third of the lease, and the clock's doubt costs one more round trip.
_ROUND_TRIPS_PER_LEASE = 4
_NO_POWER_SAVING = (
    r"printf '[connection]\nwifi.powersave = 2\n' | "
    "sudo tee /etc/NetworkManager/conf.d/wifi-powersave.conf"
)


@dataclass(frozen=True)
class Visit:
    state: BmsState
    round_trips_s: list[float]  # A lost frame's retry counts, as it would for a renewal.


def check_own_end(link: BmsLink | LmsLink) -> list[CheckResult]:
    """After an error among these, the other end cannot be asked."""
    return [*([_check_adapter(link.can)] if link.can else _check_wifi()), *_check_key(link)]


def _check_key(link: Link) -> list[CheckResult]:
    path = link.key_file
    if path is None and link.insecure:
        fix = "run `amplease-bms keygen -o FILE`, and set link.key_file on both nodes"
        return [warning("key", "there is none, so anyone on the network can take leases", fix)]
    if path is None:
        return []
    quoted = shlex.quote(str(path))
    try:
        results = [ok("key", f"{path} has the fingerprint {fingerprint(link.key())}")]
    except InputError as cause:
        fix = f"copy the other node's key there, or run `amplease-bms keygen --force -o {quoted}`"
        if os.path.exists(path) and not os.access(path, os.R_OK):  # noqa: PTH110  It never raises.
            fix = "run this command with sudo"
        return [error("key", str(cause), fix)]
    if path.exists() and path.stat().st_mode & 0o006:
        results.append(warning("key", f"{path} is open to every user", f"sudo chmod 600 {quoted}"))
    return results


def _check_adapter(bus: CanBus) -> CheckResult:
    if missing := [name for name in ("can", "isotp", "serial") if not find_spec(name)]:
        fix = 'run install.sh again with --can, or pip install ".[can]" in a clone of amplease'
        return error("can", f"CAN needs the Python module {missing[0]}", fix)
    port, state = bus.channel.partition("@")[0], INTERFACES / bus.channel / "operstate"
    if bus.interface == "slcan" and not os.access(port, os.R_OK | os.W_OK):
        fix = "plug the adapter in, and join the group dialout"
        return error("can", f"{port} is absent, or closed to this user", fix)
    if bus.interface == "socketcan" and not state.exists():
        fix = "plug the adapter in, or add its overlay to config.txt and reboot"
        return error("can", f"there is no interface {bus.channel}", fix)
    if bus.interface == "socketcan" and state.read_text().strip() == "down":
        fix = f"sudo ip link set {bus.channel} up type can bitrate {bus.bitrate} restart-ms 100"
        return error("can", f"{bus.channel} is down", fix)
    return ok("can", f"{bus} is present")


def _check_wifi() -> Iterator[CheckResult]:
    for folder in sorted(INTERFACES.glob("*/wireless")):
        name = folder.parent.name
        if (folder.parent / "operstate").read_text().strip() == "down":
            continue
        saving = _power_saving(name)
        if saving is None:
            text = f"cannot tell whether {name} saves power, which delays frames"
            yield warning("wifi", text, "sudo apt install iw")
        elif saving:
            yield warning(
                "wifi",
                f"{name} saves power, which can delay a frame by seconds and let a lease run out",
                f"run `{_NO_POWER_SAVING}`, and reboot",
            )
        else:
            yield ok("wifi", f"{name} does not save power")


def _power_saving(interface: str) -> bool | None:
    program = shutil.which("iw") or shutil.which("iw", path="/usr/sbin:/sbin") or "iw"
    try:
        words = [program, "dev", interface, "get", "power_save"]
        answer = subprocess.run(words, capture_output=True, timeout=5, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    return {b"Power save: on": True, b"Power save: off": False}.get(answer.strip())


async def visit(link: LmsLink, timeout_s: float) -> Visit:
    """Ask only questions, in a session of its own, so that no lease is touched."""
    loop = asyncio.get_running_loop()
    async with bms_client.connect(link, timeout_s) as bms:
        state = await bms.state()
        round_trips_s = []
        for _ in range(PROBES):
            await asyncio.sleep(PAUSE_S)
            sent_s = loop.time()
            await bms.end_of(Topic.EVENTS)
            round_trips_s.append(loop.time() - sent_s)
    return Visit(state, round_trips_s)


def check_round_trip(link: LmsLink, seen: Visit) -> CheckResult:
    slowest_s, lease_s = max(seen.round_trips_s), seen.state.lease_s
    text = f"the BMS at {link} answers within {slowest_s * 1000:.0f} ms"
    if (needed_s := slowest_s * _ROUND_TRIPS_PER_LEASE) <= lease_s:
        return ok("link", f"{text}, and a lease lasts {lease_s:g} s")
    return warning(
        "link",
        f"{text}, which is too slow to keep a lease of {lease_s:g} s alive",
        f"turn off Wi-Fi power saving on both nodes, or set lease_s = {int(needed_s) + 1} "
        "on the BMS",
    )
