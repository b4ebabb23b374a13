"""The history as one boot of the BMS uses it. Every call here may wait for the disk."""

import fcntl
import logging
import os
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

from amplease.base.errors import AmpleaseError
from amplease.bms_node.history import file, layout
from amplease.bms_node.history.file import DamagedError, HistoryError, UnavailableError
from amplease.bms_node.history.pruning import make_room
from amplease.bms_node.saved import Saved
from amplease.bms_node.sensing.gauge import GaugeState

log = logging.getLogger(__name__)

_RESERVE_BYTES = 2**20
_KERNEL_BOOT = Path("/proc/sys/kernel/random/boot_id")
_PRAGMAS = (
    "journal_mode = WAL",  # A reader never holds up an anomaly.
    "synchronous = FULL",  # With NORMAL, a power cut can undo the latest commits.
    "wal_autocheckpoint = 1",  # So a copy of the file alone, without its log, is up to date.
    "journal_size_limit = 262144",
    "secure_delete = OFF",  # Zeroing forgotten rows would only wear the card.
    "cache_size = -256",
    "temp_store = MEMORY",
)


class Store:
    def __init__(self, folder: Path, max_bytes: int, booted_s: float) -> None:
        self.path = folder / layout.FILE_NAME
        self._max_bytes = max_bytes
        self._booted_s = booted_s
        self._database: sqlite3.Connection | None = None
        self._lock: int | None = None
        self._checked: tuple[int, int] | None = None  # Which file was found whole.
        self._boot: int | None = None

    def restore(self, first_soc: float) -> Saved:
        """The state to start from. Whatever is in doubt, the charge is unknown."""
        with suppress(OSError):  # The first commit meets the same error, and reports it.
            self._claim_folder()
        try:
            if file.exists(self.path):
                saved = file.read_saved(self.path)
                self._checked = self._identity()
                return saved
            if not file.had_predecessor(self.path):
                return Saved(GaugeState(first_soc))
            log.warning("%s is missing, though this is not the first start", self.path)
        except DamagedError as error:
            with suppress(UnavailableError):
                self._set_aside(error)
        except HistoryError as error:
            log.warning("%s cannot be read, and is left as it is: %s", self.path, error)
        return Saved(GaugeState(None))

    def commit(self, batch: layout.Batch) -> bool:
        """Raises `HistoryError`. False: for lack of space, only state and alarms were written."""
        try:
            return self._commit(batch)
        except DamagedError as error:
            self._disconnect()
            self._set_aside(error)
            return self._commit(batch)

    def close(self) -> None:
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _commit(self, batch: layout.Batch) -> bool:
        with file.history_errors():
            database = self._connect(batch.state)
            # The state is rewritten in place, so it can outlast the space for new rows.
            roomy = shutil.disk_usage(self.path.parent).free > _RESERVE_BYTES
            with database:
                database.execute("BEGIN IMMEDIATE")
                boot = self._note_boot(database, batch)
                database.execute(
                    "UPDATE state SET json = ?, crc = ?",
                    (batch.state, layout.checksum(batch.state)),
                )
                for table, rows in batch.rows.items():
                    if rows and (roomy or table == "alarms"):
                        marks = ", ?" * len(rows[0])
                        database.executemany(f"INSERT INTO {table} VALUES ({boot}{marks})", rows)
                make_room(database, self._max_bytes)
        self._boot = boot
        return roomy

    def _note_boot(self, database: sqlite3.Connection, batch: layout.Batch) -> int:
        """The latest offset labels the whole boot, as a Pi learns the date only after starting."""
        values = self._boot, _clock_name(), self._booted_s, batch.now_s, batch.wall_s - batch.now_s
        boot = database.execute("REPLACE INTO boots VALUES (?, ?, ?, ?, ?)", values).lastrowid
        assert boot is not None
        return boot

    def _connect(self, state: str) -> sqlite3.Connection:
        if self._checked is None or self._checked != self._identity():  # Deleted or replaced.
            self._disconnect()
            self._claim_folder()
            if file.exists(self.path):
                file.read_saved(self.path)
            else:
                file.create(self.path, state)
            self._checked, self._boot = self._identity(), None
        if self._database is None:
            database = sqlite3.connect(
                self.path, timeout=1, isolation_level=None, check_same_thread=False
            )
            try:
                for pragma in _PRAGMAS:
                    database.execute(f"PRAGMA {pragma}")
                # SQLite opens a file that it may not write as read-only, and it would stay so.
                database.executescript("BEGIN IMMEDIATE; UPDATE state SET crc = crc; ROLLBACK")
            except sqlite3.Error:
                database.close()
                raise
            self._database = database
        return self._database

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _claim_folder(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if self._lock is not None:
            return
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(folder)
            raise AmpleaseError(
                f"{self.path.parent}: another BMS is using this state_dir; give each its own"
            ) from None
        except OSError:  # Some network file systems cannot lock a folder.
            pass
        self._lock = folder

    def _identity(self) -> tuple[int, int] | None:
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return None
        return status.st_dev, status.st_ino

    def _set_aside(self, error: DamagedError) -> None:
        self._checked = None
        try:
            aside = file.set_aside(self.path)
        except UnavailableError as obstacle:
            raise UnavailableError(f"it is corrupt, and cannot be moved: {obstacle}") from error
        log.warning("%s is corrupt (%s), and was set aside as %s", self.path, error, aside.name)


def _clock_name() -> str:
    """Monotonic times compare only within one boot of the kernel."""
    try:
        return _KERNEL_BOOT.read_text().strip()
    except OSError:
        return ""
