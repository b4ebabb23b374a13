import random
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import pytest

from amplease.base.errors import AmpleaseError
from amplease.bms_node.history import file
from amplease.bms_node.history.layout import EventRow, SampleRow
from amplease.bms_node.history.store import Store
from amplease.bms_node.saved import Saved
from amplease.bms_node.sensing.gauge import GaugeState
from tests.support.histories import batch

MIB = 2**20
UNKNOWN = Saved(GaugeState(None))
SAMPLE = SampleRow(1.5, 10.01, 0.31, 0.2, 0.4, 0.1, 0.5, 4.81, 20.5, 0.51, 3.1)


def entry(number, text="x"):
    return EventRow(number, float(number), "anomaly", text, "{}")


def boot(folder, *batches, max_bytes=4 * MIB):
    with closing(Store(folder, max_bytes, 0.0)) as store:
        saved = store.restore(1.0)
        for each in batches:
            store.commit(each)
    return saved


def query(path, sql):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(sql).fetchall()


def test_only_the_first_start_takes_the_configured_charge(tmp_path):
    folder = tmp_path / "new" / "odd ?#% name"
    assert boot(folder, batch(0.37, latched=("cut_off",))) == Saved(GaugeState(1.0))
    assert boot(folder, batch(None)) == Saved(GaugeState(0.37), ("cut_off",))
    assert boot(folder) == UNKNOWN
    assert query(folder / "history.db", "SELECT boot FROM boots") == [(1,), (2,)]


DAMAGE = {
    "emptied": lambda data: b"",
    "zeroed": lambda data: bytes(len(data)),
    "noise": lambda data: random.Random(0).randbytes(len(data)),
    "cut short": lambda data: data[: len(data) // 2],
    "last page": lambda data: data[:-4096] + b"\xff" * 4096,
    "one digit": lambda data: data.replace(b'"soc": 0.37', b'"soc": 0.97'),
    "not text": lambda data: data.replace(b'"soc": 0.37', b'"soc": \xff.37'),
    "foreign": lambda data: data.replace(b"AMPL", b"\0\0\0\0"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_corrupt_file_is_set_aside_whole_and_the_charge_is_unknown(tmp_path, damage, caplog):
    path = tmp_path / "history.db"
    for number in (1, 2):
        boot(tmp_path, batch(0.37, samples=[SAMPLE] * 500))
        path.write_bytes(damaged := DAMAGE[damage](path.read_bytes()))
        assert boot(tmp_path) == UNKNOWN
        assert (tmp_path / f"history.corrupt-{number}.db").read_bytes() == damaged
        assert not path.exists()
        assert boot(tmp_path) == UNKNOWN  # As after a crash just then.
    assert "set aside as history.corrupt-2.db" in caplog.text


def test_no_changed_byte_gives_a_wrong_charge(tmp_path):
    boot(tmp_path / "whole", batch(0.37))
    whole, rng = (tmp_path / "whole" / "history.db").read_bytes(), random.Random(0)
    places = [index for index, byte in enumerate(whole) if byte or index < 100]
    socs = set()
    for trial, place in enumerate(rng.sample(places, 150)):
        data = bytearray(whole)
        data[place] ^= 1 << rng.randrange(8)
        (tmp_path / str(trial)).mkdir()
        (tmp_path / str(trial) / "history.db").write_bytes(data)
        socs.add(boot(tmp_path / str(trial)).gauge.soc)
    assert socs == {0.37, None}


def test_a_log_without_its_file_is_kept_and_not_replayed(tmp_path):
    (tmp_path / "history.db-wal").write_bytes(b"the last commit")
    assert boot(tmp_path, batch(0.2)) == UNKNOWN
    assert (tmp_path / "history.corrupt-1.db-wal").read_bytes() == b"the last commit"
    assert boot(tmp_path).gauge.soc == 0.2


def test_a_newer_file_is_left_untouched(tmp_path, caplog):
    boot(tmp_path, batch())
    query(tmp_path / "history.db", "PRAGMA user_version = 2")
    before = (tmp_path / "history.db").read_bytes()
    assert boot(tmp_path) == UNKNOWN
    with pytest.raises(file.NewerError):
        boot(tmp_path, batch())
    assert (tmp_path / "history.db").read_bytes() == before
    assert "it has version 2, and this amplease reads version 1" in caplog.text


@pytest.mark.parametrize("link", ["state", "state/history.db"])
def test_a_link_to_a_missing_disk_is_no_first_start(tmp_path, link):
    (tmp_path / link).parent.mkdir(exist_ok=True)
    (tmp_path / link).symlink_to(tmp_path / "unmounted")
    assert boot(tmp_path / "state") == UNKNOWN
    assert (tmp_path / link).is_symlink()


def test_two_daemons_cannot_share_a_folder(tmp_path):
    with closing(Store(tmp_path, MIB, 0.0)) as first:
        first.restore(1.0)
        with pytest.raises(AmpleaseError, match="another BMS"):
            boot(tmp_path)


def test_a_file_deleted_while_running_comes_back_with_the_present_charge(tmp_path):
    with closing(Store(tmp_path / "state", MIB, 0.0)) as store:
        store.commit(batch(0.5))
        shutil.rmtree(tmp_path / "state")
        store.commit(batch(0.4))
    assert boot(tmp_path / "state").gauge.soc == 0.4


def test_damage_met_while_running_is_set_aside_and_loses_no_alarm(tmp_path):
    with closing(Store(tmp_path, MIB, 0.0)) as store:
        store.commit(batch(0.5))
        query(store.path, "DROP TABLE alarms")
        store.commit(batch(0.4, alarms=[entry(7)]))
    assert (tmp_path / "history.corrupt-1.db").exists()
    assert query(store.path, "SELECT boot, number FROM alarms") == [(1, 7)]
    assert boot(tmp_path).gauge.soc == 0.4


def test_a_copy_of_the_file_alone_is_current_and_a_reader_blocks_nothing(tmp_path):
    with closing(Store(tmp_path / "state", MIB, 0.0)) as store:
        store.commit(batch(0.5))
        store.commit(batch(0.4))
        shutil.copy(store.path, tmp_path)
        with closing(sqlite3.connect(store.path)) as reader:
            reader.executescript("BEGIN; SELECT * FROM alarms;")
            assert store.commit(batch(0.3, alarms=[entry(1)]))
    assert boot(tmp_path).gauge.soc == 0.4


def test_a_nearly_full_disk_keeps_gauge_and_alarms(tmp_path, mocker):
    mocker.patch("shutil.disk_usage", return_value=SimpleNamespace(free=100_000))
    with closing(Store(tmp_path, MIB, 0.0)) as store:
        assert not store.commit(batch(0.4, samples=[SAMPLE], alarms=[entry(1)]))
    counts = "SELECT (SELECT count(*) FROM samples), count(*) FROM alarms"
    assert query(store.path, counts) == [(0, 1)]
    assert boot(tmp_path).gauge.soc == 0.4


def test_the_size_is_bounded_and_routine_rows_displace_no_alarm(tmp_path):
    path, sizes = tmp_path / "history.db", []
    boot(tmp_path, batch(events=[entry(-1)]))
    boot(tmp_path, batch(alarms=[entry(0)]))
    for turn in range(30):
        events = [entry(turn * 200 + n, "é" * 300) for n in range(200)]
        boot(tmp_path, batch(samples=[SAMPLE] * 1000, events=events), max_bytes=MIB)
        sizes.append(path.stat().st_size)
    assert 0.8 * MIB < min(sizes[10:]) <= max(sizes) <= MIB
    assert query(path, "SELECT boot, number FROM alarms") == [(2, 0)]
    numbers = [number for (number,) in query(path, "SELECT number FROM events")]
    assert numbers == list(range(numbers[0], 6000))
    assert query(path, "SELECT min(boot), count(*) < 12 FROM boots") == [(2, True)]
    boot(tmp_path, batch(), max_bytes=MIB // 4)
    assert path.stat().st_size <= MIB // 4
