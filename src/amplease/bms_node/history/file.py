"""Checking, creating and setting aside the history file."""

import itertools
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from amplease.base.errors import InputError
from amplease.base.files import replacing
from amplease.base.text import describe
from amplease.bms_node.history import layout
from amplease.bms_node.saved import Saved

_NOT_THE_FILES_FAULT = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}


class HistoryError(Exception):
    """Why the file cannot be used."""


class DamagedError(HistoryError):
    """Its contents are not a whole history."""


class NewerError(HistoryError):
    """A later version of amplease wrote it."""


class UnavailableError(HistoryError):
    """The disk, the permissions or another program are in the way, perhaps not for long."""


@contextmanager
def history_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnavailableError(describe(error)) from error
    except InputError as error:
        raise UnavailableError(str(error).rpartition(": ")[2]) from error
    except (sqlite3.Error, ValueError, TypeError, KeyError) as error:
        passing = getattr(error, "sqlite_errorcode", 0) & 0xFF in _NOT_THE_FILES_FAULT
        raise (UnavailableError if passing else DamagedError)(str(error)[:200]) from error


def open_to_read(path: Path) -> sqlite3.Connection:
    """A connection that cannot change the file, which is a history of a version known here."""
    with history_errors():
        if not path.is_file():
            raise UnavailableError("it is not a file")
        if not path.stat().st_size:  # SQLite would take it as new, and delete its log.
            raise DamagedError("it is empty")
        if not os.access(path, os.R_OK):
            raise UnavailableError("permission denied")
    try:
        return _connect(path, "mode=ro")
    except UnavailableError as error:
        # Reading the log takes a scratch file, which a full or read-only disk refuses.
        if _log_size(path):
            raise
        try:
            return _connect(path, "immutable=1")
        except UnavailableError:
            raise error from None


def read_saved(path: Path) -> Saved:
    with closing(open_to_read(path)) as database:
        return checked_state(database)


def checked_state(database: sqlite3.Connection) -> Saved:
    """Check the whole file, and return the state in it."""
    with history_errors():
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise DamagedError(verdict.splitlines()[-1])
        (row,) = database.execute("SELECT json, crc FROM state").fetchall()
        return layout.decode_state(*row)


def exists(path: Path) -> bool:
    """Unlike `Path.exists`, this takes neither an error nor a dangling link for absence."""
    with history_errors():
        try:
            path.lstat()
        except (FileNotFoundError, NotADirectoryError):
            return any(folder.is_symlink() and not folder.exists() for folder in path.parents)
    return True


def had_predecessor(path: Path) -> bool:
    """Whether an absent file has left traces, so that this is not a first start."""
    with history_errors():
        return bool(_log_size(path)) or any(path.parent.glob(f"{path.stem}.corrupt-*"))


def create(path: Path, state: str) -> None:
    """The file appears whole, so an empty or partial one is always damage."""
    if _log_size(path):  # SQLite would replay another file's log into the new one.
        set_aside(path)
    with history_errors():
        _beside(path, "-shm").unlink(missing_ok=True)
        with replacing(path) as scratch, closing(sqlite3.connect(scratch)) as database:
            database.executescript(f"PRAGMA auto_vacuum = FULL; BEGIN; {layout.SCHEMA} COMMIT;")
            database.execute("INSERT INTO state VALUES (?, ?)", (state, layout.checksum(state)))
            database.commit()
        _sync_folder(path.parent)


def set_aside(path: Path) -> Path:
    """The file goes before its log: left without its log, it could pass for whole."""
    with history_errors():
        names = (path.with_stem(f"{path.stem}.corrupt-{n}") for n in itertools.count(1))
        aside = next(n for n in names if not (exists(n) or exists(_beside(n, "-wal"))))
        with suppress(FileNotFoundError):
            path.rename(aside)
        if _log_size(path):
            _beside(path, "-wal").rename(_beside(aside, "-wal"))
        _sync_folder(path.parent)
    return aside


def _connect(path: Path, how: str) -> sqlite3.Connection:
    with history_errors():
        database = sqlite3.connect(f"{path.absolute().as_uri()}?{how}", uri=True, timeout=2)
        try:
            database.execute("PRAGMA cache_size = -256")
            if database.execute("PRAGMA application_id").fetchone()[0] != layout.APPLICATION_ID:
                raise DamagedError("it is another program's database")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > layout.VERSION:
                raise NewerError(
                    f"it has version {version}, and this amplease reads version "
                    f"{layout.VERSION}; upgrade amplease"
                )
        except BaseException:
            database.close()
            raise
    return database


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def _log_size(path: Path) -> int:
    try:
        return _beside(path, "-wal").stat().st_size
    except OSError:
        return 0


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
