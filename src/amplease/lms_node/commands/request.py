"""`amplease-lms request`: power for a shell script."""

import ctypes
import logging
import os
import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from amplease.base.errors import InputError
from amplease.base.text import describe
from amplease.lms_node.client import Power

log = logging.getLogger(__name__)

_POLL_S = 0.02
_TIME_TO_QUIT_S = 5.0
_SET_CHILD_SUBREAPER = 36


def run_while_powered(running: Power, command: Sequence[str], *, quiet_stdout: bool) -> int:
    """Run a command, and end it and all that it started if the power ends first.

    Returns its exit status. A process group of its own would cut the command off from the terminal
    and miss what leaves the group, so this process adopts the command's orphans instead.
    """
    ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    try:
        child = subprocess.Popen(command, stdout=2 if quiet_stdout else None)
    except OSError as error:
        raise InputError(f"cannot run {command[0]}: {describe(error)}") from None
    try:
        while _reap(child) and child.returncode is None and not running.wait(_POLL_S):
            pass
    finally:
        if child.poll() is None:
            log.warning("the load's time is over or its lease is lost, so the command is ended")
            _end_descendants(child)
    status = child.wait()
    return 128 - status if status < 0 else status


def _end_descendants(child: subprocess.Popen[bytes]) -> None:
    """What they start in order to clean up gets the same time to quit, and no SIGTERM."""
    _signal_descendants(signal.SIGTERM)
    until_s = time.monotonic() + _TIME_TO_QUIT_S
    while _reap(child) and (time.monotonic() < until_s or _signal_descendants(signal.SIGKILL)):
        time.sleep(_POLL_S)


def _reap(child: subprocess.Popen[bytes]) -> bool:
    """Collect whichever children have ended. False if none is left."""
    try:
        while ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            if ended.si_pid == child.pid and child.returncode is None:
                child.wait()
            else:
                os.waitpid(ended.si_pid, 0)
    except ChildProcessError:
        return False
    return True


def _signal_descendants(number: int) -> bool:
    """False if there is none that this user may signal."""
    children = defaultdict(list)
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, parent = (path / "stat").read_bytes().rpartition(b")")[2].split()[:2]
            if state != b"Z":
                children[int(parent)].append(int(path.name))
    family, reached = children[os.getpid()], False
    for pid in family:  # It grows as it is read.
        family += children[pid]
        with suppress(OSError):
            os.kill(pid, number)
            reached = True
    return reached
