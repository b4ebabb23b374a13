import json
import logging
import os
import sys
from pathlib import Path

import pytest

from amplease.node_runtime.event_log import EventLog, daemon_log
from amplease.node_runtime.spool import MOST_BYTES, Spool, spooled_log
from amplease.protocol.events import CountInDoubt, Problem, Started


@pytest.fixture
def pipe():
    reading, writing = os.pipe()
    with os.fdopen(reading) as reader, os.fdopen(writing, "w") as writer:
        yield reader, writer


def test_routine_lines_are_limited_and_crowd_out_no_alarm(caplog, capfd):
    caplog.set_level(logging.INFO, "amplease")
    with daemon_log(as_json=True) as log:
        for number in range(1000):
            log.write(Started(number / 100, "no"))
        log.write(Problem(11.0, "too much"))
        log.write(CountInDoubt(61.0, ""))
    out, err = capfd.readouterr()
    left_out = "warning: 700 lines were left out of this log in the last minute"
    assert err.splitlines() == ["no"] * 300 + ["warning: too much", left_out]
    assert len([json.loads(line) for line in out.splitlines()]) == 1002


def test_a_full_disk_under_the_json_stream_stops_nothing(caplog):
    with Path("/dev/full").open("w") as full:
        stream = Spool(full)
        log = EventLog(stream)
        for text in ("first", "second", "third"):
            log.write(Problem(1.0, text))
            stream.drain(60)
    assert "events cannot be printed: No space left on device" in caplog.messages
    assert [text for text in caplog.messages if " " not in text] == ["first", "second", "third"]
    assert len(caplog.messages) == 4


def test_the_daemon_ends_once_the_reader_of_its_events_has_gone(pipe):
    reader, writer = pipe
    reader.close()
    stream = Spool(writer)
    stream.put("{}")
    stream.drain(60)
    with pytest.raises(BrokenPipeError):
        EventLog(stream).write(CountInDoubt(1.0, ""))
    stream.drain(60)


def test_a_log_that_nothing_reads_holds_up_nothing_and_counts_its_losses(pipe, monkeypatch):
    reader, writer = pipe
    monkeypatch.setattr(sys, "stderr", writer)
    log, count = logging.getLogger("amplease"), 4 * MOST_BYTES // 1000
    with spooled_log():
        for number in range(count):
            log.warning("%d %s", number, "x" * 1000)
        lines = [reader.readline() for _ in range(200)]  # More than the pipe holds.
        log.warning("the end")
        lines += iter(reader.readline, "warning: the end\n")
    lost = sum(int(line.split()[1]) for line in lines if "were lost" in line)
    kept = [int(line.split()[1]) for line in lines if "were lost" not in line]
    assert kept == sorted(kept)
    assert count / 2 < lost == count - len(kept)
