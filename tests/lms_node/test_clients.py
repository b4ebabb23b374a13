"""Programs that borrow a load from an LMS that is full or has stalled."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from amplease.lms_node import PowerRefusedError, client, power
from amplease.lms_node.client_server import MAX_CLIENTS
from amplease.node_runtime import unix_socket
from amplease.sim.runners.real_processes import running_rig
from tests.support.node_commands import FAN, PATIENCE_S, daemon
from tests.support.scenarios import honest, scenario

pytestmark = pytest.mark.processes

LMS = [sys.executable, "-m", "amplease.lms_node"]
# One child ignores SIGTERM, one has lost its parent, and one has left the process group.
FAMILY = """
(trap '' TERM; exec sleep 100) & echo $! >>pids
(sleep 100 & echo $! >>pids)
setsid sleep 100 & echo $! >>pids
touch ready; wait
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "lms.toml").write_text(f'[link]\nbms = "127.0.0.1:9"\n{FAN}')
    return tmp_path / "lms.toml"


def refusal(config):
    with pytest.raises(PowerRefusedError) as refused, power("fan", config=config):
        pass
    return refused.value.outcome, refused.value.reason


def test_a_client_too_many_is_told_busy_and_a_stalled_lms_hangs_none(config, mocker):
    connect = unix_socket.connect

    def connect_and_dawdle(path):
        (connection := connect(path)).recv(1, socket.MSG_PEEK)
        return connection

    with daemon(LMS, config) as lms:
        with ExitStack() as held:
            for _ in range(MAX_CLIENTS):
                held.enter_context(connect(config.with_suffix(".sock")))
            assert {refusal(config) for _ in range(10)} == {("rejected", "busy")}
            mocker.patch.object(unix_socket, "connect", connect_and_dawdle)
            assert refusal(config) == ("rejected", "busy")
            mocker.stopall()
        mocker.patch.object(client, "_FIRST_ANSWER_S", 0.2)
        lms.send_signal(signal.SIGSTOP)
        assert refusal(config) == ("expired", "no_answer")
        lms.send_signal(signal.SIGCONT)


def test_a_listener_whose_queue_is_full_hangs_no_caller(tmp_path, mocker):
    mocker.patch.object(unix_socket, "_CONNECT_S", 1)
    with unix_socket.listen(tmp_path / "s") as listener:
        listener.listen(0)
        with unix_socket.connect(tmp_path / "s"), pytest.raises(BlockingIOError):
            unix_socket.connect(tmp_path / "s")


def test_a_daemon_of_the_first_release_is_not_expected_to_answer_pings(config, mocker):
    mocker.patch.object(client, "_FIRST_ANSWER_S", 1.0)
    heard = []

    def serve():
        with listener.accept()[0] as connection:
            connection.recv(1024)
            connection.sendall(b'{"event": "switched", "on": true}\n')
            heard.append(connection.recv(1024))
            connection.sendall(b'{"event": "ended", "outcome": "completed"}\n')

    with unix_socket.listen(config.with_suffix(".sock")) as listener:
        threading.Thread(target=serve).start()
        with power("fan", config=config) as fan:
            assert fan.wait(1.5) is False
    assert heard == [b""]


def test_when_the_lms_stalls_the_command_ends_with_all_that_it_started(tmp_path):
    fan = honest("fan", 0.3, 1e6, 600, pin=17, request_s=1e6)

    async def main():
        async with running_rig(scenario(900, fan)) as rig, asyncio.timeout(PATIENCE_S):
            lms, seen = rig.lms["lms"], rig.recorder.result.loads["fan"]
            words = "request", "fan", "--json", "--wait-s", "30", "--config", lms.config
            caller = await asyncio.create_subprocess_exec(
                *LMS, *words, "--", "sh", "-c", FAMILY, cwd=tmp_path, stdout=subprocess.PIPE
            )
            while not (tmp_path / "ready").exists():
                await asyncio.sleep(0.05)
            os.kill(lms.process.pid, signal.SIGSTOP)
            told = json.loads((await caller.communicate())[0])
            assert (caller.returncode, told["reason"]) == (1, "lease_expired")
            os.kill(lms.process.pid, signal.SIGCONT)
            while not seen.runs:
                await asyncio.sleep(0.05)
            assert (seen.outcome, seen.reason) == ("expired", "lease_expired")

    asyncio.run(main())
    pids = (tmp_path / "pids").read_text().split()
    assert (len(pids), [pid for pid in pids if Path("/proc", pid).exists()]) == (3, [])
