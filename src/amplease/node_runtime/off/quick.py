"""`off`, before anything else is imported: after a kill, a load is on for as long as this takes."""

import os
import sys

from amplease.node_runtime.gpio import device
from amplease.node_runtime.off import claims


def exit_if_done(node: str, default_config: str) -> None:
    """Switch the claimed pins off. Returns if there is more to do, or anything to complain of."""
    words = sys.argv[1:]
    rest = [word for word in words[1:] if word != "--json"]
    match words[:1] + rest:
        case ["off"]:
            config = default_config
        case ["off", "--config", config]:
            pass
        case ["off", option] if option.startswith("--config="):
            config = option.partition("=")[2]
        case _:
            return
    claimed = None if "COMP_POINT" in os.environ else claims.read(node, config)
    if claimed is None or not (claimed.chip or _dies_with_its_process(claimed)):
        return
    if drive_off(claimed) or claimed.plugins or claimed.stamp != claims.stamp_of(config):
        return
    pins = sorted(claimed.active_high)
    if pins:
        print("switched off", ", ".join(f"GPIO {pin}" for pin in pins), file=sys.stderr)
    if "--json" in words:
        print(f'{{"off": {pins}}}')
    sys.exit(0)


def drive_off(claimed: claims.Claims) -> dict[int, OSError]:
    """Through the character device, if the pins are on one. Returns those that failed."""
    failures = {}
    for pin, active_high in claimed.active_high.items() if claimed.chip else ():
        try:
            os.close(device.request_output(claimed.chip, pin, not active_high))
        except OSError as error:
            failures[pin] = error
    return failures


def _dies_with_its_process(claimed: claims.Claims) -> bool:
    return claimed.library == "mock" or not claimed.active_high
