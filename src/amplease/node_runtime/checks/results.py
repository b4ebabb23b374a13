"""What a `check` command finds, and how that is shown."""

import shutil
import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Literal

from amplease.base.errors import AmpleaseError
from amplease.base.text import printable
from amplease.node_runtime.command_line import print_json
from amplease.node_runtime.plugins import Group, Plugin

_SUBJECT_WIDTH = 12
_INDENT = " " * (9 + _SUBJECT_WIDTH)


@dataclass(frozen=True)
class CheckResult:
    level: Literal["ok", "warning", "error"]
    subject: str
    text: str
    fix: str | None


def ok(subject: str, text: str) -> CheckResult:
    return CheckResult("ok", subject, text, None)


def warning(subject: str, text: str, fix: str) -> CheckResult:
    return CheckResult("warning", subject, text, fix)


def error(subject: str, text: str, fix: str) -> CheckResult:
    """The node cannot do its job until this is put right."""
    return CheckResult("error", subject, text, fix)


def check_plugin(plugin: Plugin, group: Group) -> CheckResult:
    """It is not opened, as that would switch a load off, or disturb a daemon's sensor."""
    try:
        plugin.load(group)
    except AmpleaseError as cause:
        return error("driver", str(cause), "install its package beside amplease, or correct it")
    return ok("driver", f"{plugin} is installed, and takes its options")


def report(results: Iterable[CheckResult], *, as_json: bool) -> int:
    """Show each finding as it comes, and return the exit code."""
    seen = []
    for result in results:
        seen.append(result)
        if not as_json:
            print(_shown(result), flush=True)
    errors, warnings = (sum(f.level == level for f in seen) for level in ("error", "warning"))
    if as_json:
        print_json({"ok": not errors, "findings": [asdict(result) for result in seen]})
    else:
        print(f"\n{errors} error{'s' * (errors != 1)}, {warnings} warning{'s' * (warnings != 1)}")
    return 1 if errors else 0


def _shown(result: CheckResult) -> str:
    head = f"{result.level:<9}{result.subject:<{_SUBJECT_WIDTH}}"
    text = textwrap.fill(
        printable(result.text),
        max(60, shutil.get_terminal_size((100, 24)).columns),
        initial_indent=head,
        subsequent_indent=_INDENT,
        break_long_words=False,
        break_on_hyphens=False,
    )
    # A fix is not wrapped, so that its command can be copied.
    return f"{text}\n{_INDENT}fix: {printable(result.fix)}" if result.fix else text
