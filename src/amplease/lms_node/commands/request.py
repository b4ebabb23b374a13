"""`amplease-lms request`: power for a shell script."""

import logging
import os
import select
import signal
import subprocess
from collections.abc import Sequence

from amplease.base.errors import InputError
from amplease.base.text import describe
from amplease.lms_node.client import Power

log = logging.getLogger(__name__)

_POLL_S = 0.02
_TIME_TO_QUIT_S = 5.0


def run_while_powered(running: Power, command: Sequence[str], *, quiet_stdout: bool) -> int:
    """Run a command, and end it if the power ends first. Returns its exit status."""
    try:
        child = subprocess.Popen(command, stdout=2 if quiet_stdout else None)
    except OSError as error:
        raise InputError(f"cannot run {command[0]}: {describe(error)}") from None
    try:
        while child.poll() is None and not running.wait(0):
            select.select([running], [], [], _POLL_S)
    finally:
        if child.poll() is None:
            log.warning("the load's time is over or its lease is lost, so the command is ended")
            child.terminate()
            try:
                child.wait(_TIME_TO_QUIT_S)
            except subprocess.TimeoutExpired:
                os.kill(child.pid, signal.SIGKILL)
    status = child.wait()
    return 128 - status if status < 0 else status
