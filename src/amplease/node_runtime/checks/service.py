"""What a node's systemd service may use. `check` runs as root, which may use far more."""

import grp
import os
import pwd
import shlex
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from amplease.node_runtime.checks.results import CheckResult, error

UNITS = Path("/etc/systemd/system")
_HOMES = (Path("/home"), Path("/root"), Path("/run/user"))
_SCRATCH = (Path("/tmp"), Path("/var/tmp"))
_USER = "amplease"
_VERBS = {os.R_OK: "read", os.R_OK | os.X_OK: "run", os.W_OK | os.X_OK: "write to"}


@dataclass(frozen=True)
class Service:
    user: str = _USER
    groups: tuple[str, ...] = ()
    hidden: tuple[Path, ...] = _HOMES
    shown: tuple[Path, ...] = ()  # Inside those.
    own: tuple[Path, ...] = ()  # systemd makes these for it.
    writable: tuple[Path, ...] | None = None  # None: the whole file system.
    no_new_privileges: bool = True
    installed: bool = False

    def obstacle(self, path: Path, mode: int) -> str | None:
        """Why the service could not use a path as `os.access` names it, if it could not."""
        written, real = Path(os.path.normpath(path.absolute())), path.resolve()
        if _within(real, self.own):
            return None
        for each in (written, real):
            if (top := _within(each, self.hidden)) and not _within(each, self.shown):
                return f"the service cannot see {top}"
        if mode & os.W_OK and self.writable is not None and not _within(real, self.writable):
            return f"the service sees {path} as read-only"
        # Where a config is only a draft, its folders say nothing of where it will be.
        for folder in reversed(real.parents) if self.installed else ():
            if not self._permits(folder, os.X_OK):
                return f"the service's user, {self.user}, may not enter {folder}"
        if not self._permits(real, mode):
            return f"the service's user, {self.user}, may not {_VERBS[mode]} {real}"
        return None

    def _permits(self, path: Path, mode: int) -> bool:
        try:
            status = path.stat()
        except OSError:  # What is absent is another check's finding.
            return True
        uid, gids = -1, []
        with suppress(KeyError):
            account = pwd.getpwnam(self.user)
            uid, gids = account.pw_uid, os.getgrouplist(self.user, account.pw_gid)
        gids += [group.gr_gid for group in grp.getgrall() if group.gr_name in self.groups]
        shift = 6 if uid in (0, status.st_uid) else 3 if status.st_gid in gids else 0
        return status.st_mode >> shift & mode == mode


def service_for(node: str, config: Path) -> Service | None:
    """The installed unit if it runs this config, and else the one that the installer brings.

    None for a config in a home folder, which can only be meant for running by hand.
    """
    unit = _read_unit(f"amplease-{node}.service")
    words = unit["ExecStart"]
    named = words[words.index("--config") + 1 :] if "--config" in words else []
    its_config = Path(named[0] if named else f"/etc/amplease/{node}.toml")
    if not words or its_config.resolve() != config.resolve():
        return None if _within(config.resolve(), _HOMES) else Service()

    def last(key: str) -> str:
        return (unit[key] or ["no"])[-1].lower()

    def paths(*keys: str) -> tuple[Path, ...]:
        return tuple(Path(word.lstrip("-+").split(":")[0]) for key in keys for word in unit[key])

    yes = ("yes", "true", "on", "1")
    writable = paths("ReadWritePaths", "BindPaths")
    return Service(
        user=(unit["User"] or ["root"])[-1],
        groups=(*unit["Group"], *unit["SupplementaryGroups"]),
        hidden=_HOMES * (last("ProtectHome") in (*yes, "tmpfs"))
        + _SCRATCH * (last("PrivateTmp") in yes),
        shown=paths("BindPaths", "BindReadOnlyPaths"),
        own=(
            *(Path("/var/lib", name) for name in unit["StateDirectory"]),
            *(Path("/run", name) for name in unit["RuntimeDirectory"]),
        ),
        writable=writable if last("ProtectSystem") == "strict" else None,
        no_new_privileges=last("NoNewPrivileges") in yes,
        installed=True,
    )


def check_paths(
    service: Service | None, read: list[Path], written: list[Path]
) -> Iterator[CheckResult]:
    """Of the files and folders that a config names."""
    if service is None or not service.installed:
        return
    for path in dict.fromkeys(read):
        if obstacle := service.obstacle(path, os.R_OK):
            fix = "keep it in /etc/amplease, and let everyone read it (chmod 644)"
            yield error("service", f"{path} cannot be read: {obstacle}", fix)
    for path in written:
        if obstacle := service.obstacle(path, os.W_OK | os.X_OK):
            fix = (
                f"use {' or '.join(map(str, service.own))}; or give the folder to {service.user}, "
                "and name it in ReadWritePaths= with `sudo systemctl edit`"
            )
            yield error("service", f"{path} cannot be written: {obstacle}", fix)


def _read_unit(name: str) -> dict[str, list[str]]:
    """Each key's words, with those of `systemctl edit`. An empty value clears the ones before."""
    settings: dict[str, list[str]] = defaultdict(list)
    for path in (UNITS / name, *sorted(UNITS.glob(f"{name}.d/*.conf"))):
        with suppress(OSError):
            for line in path.read_text(errors="replace").replace("\\\n", " ").splitlines():
                key, _, value = map(str.strip, line.partition("="))
                with suppress(ValueError):  # A comment may have an open quote.
                    settings[key] = settings[key] + shlex.split(value) if value else []
    return settings


def _within(path: Path, folders: tuple[Path, ...]) -> Path | None:
    return next((folder for folder in folders if path.is_relative_to(folder)), None)
