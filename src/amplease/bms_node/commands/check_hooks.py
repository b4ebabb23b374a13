"""Whether each hook can run, here and inside the service. None is run."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from amplease.bms_node.hooks import Hook
from amplease.node_runtime.checks.results import CheckResult, warning
from amplease.node_runtime.checks.service import Service

_RUN = os.R_OK | os.X_OK
_HEAD_BYTES = 2**16
# As a command of a shell script: at the start of a line, or after a pipe or the like.
_PRIVILEGED = re.compile(rb"(?m)^(?:[^#\n]*[|;&(])?[ \t]*(?:/\S*/)?(sudo|mailx?|sendmail)\s")


def check_hooks(hooks: Sequence[Hook], service: Service | None) -> Iterator[CheckResult]:
    for hook in hooks:
        if obstacle := hook.obstacle():
            yield warning("hook", f"{hook.command} cannot run: {obstacle}", "correct hook.command")
        elif service:
            yield from _check_in_service(hook.command, service)


def _check_in_service(command: Path, service: Service) -> Iterator[CheckResult]:
    try:
        with command.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        head = b""
    interpreter = re.match(rb"#![ \t]*([^\s\0]+)", head)
    for program in (command, *([Path(os.fsdecode(interpreter[1]))] if interpreter else [])):
        if obstacle := service.obstacle(program, _RUN):
            fix = f"keep {program.name} in /etc/amplease or /usr/local/bin, with chmod 755"
            yield warning("hook", f"{command} cannot run under systemd: {obstacle}", fix)
            return
    used = _PRIVILEGED.search(head) if interpreter else None
    name = used[1].decode() if used else command.name
    if service.no_new_privileges and _PRIVILEGED.match(os.fsencode(name) + b" "):
        yield warning(
            "hook",
            f"{command} uses {name}, which gains no rights inside the service",
            "talk to a server instead, as the manual's hook does over SMTP",
        )
