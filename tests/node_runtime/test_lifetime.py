import asyncio
import os
import signal
import socket
from contextlib import suppress

import pytest

from amplease.node_runtime.lifetime import Lifetime
from amplease.sim.runners.virtual_time import VirtualLoop


@pytest.fixture(params=["path", "abstract"])
def notices(request, tmp_path, monkeypatch):
    """Listens as systemd would, and returns what has been said since the last call."""
    monkeypatch.chdir(tmp_path)
    address = "notify" if request.param == "path" else f"@amplease-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address.replace("@", "\0"))
        listener.setblocking(False)

        def said():
            words = []
            with suppress(BlockingIOError):
                while True:
                    words.append(listener.recv(100).decode())
            return words

        yield said


def live(action):
    async def main():
        loop = asyncio.get_running_loop()
        lifetime = Lifetime(loop)
        loop.call_soon(action, loop)
        await asyncio.wait_for(lifetime.run(), 30)

    asyncio.run(main())


def terminate(loop):
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGTSTP"])
def test_it_is_ready_until_a_signal_stops_it(notices, name):
    live(lambda loop: signal.raise_signal(signal.Signals[name]))
    assert notices() == ["READY=1", "STOPPING=1"]
    assert "NOTIFY_SOCKET" not in os.environ  # So a hook cannot speak for the service.


def test_the_watchdog_is_fed_by_the_working_loop_alone(notices, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "6000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    clock = VirtualLoop()

    async def main():
        loop = asyncio.get_running_loop()
        loop.time, loop.call_at = clock.time, clock.call_at
        running = asyncio.create_task((lifetime := Lifetime(loop)).run())
        await asyncio.sleep(0)
        assert notices() == ["READY=1", "WATCHDOG=1"]
        for half_periods in range(1, 20):  # systemd asks for one in every half of its period.
            assert notices() == []
            clock.run_until(3.0 * half_periods)
            assert set(notices()) == {"WATCHDOG=1"}
        lifetime.limit_watchdog(1.5)
        clock.run_until(clock.time() + 0.75)
        assert notices() == ["WATCHDOG_USEC=1500000", "WATCHDOG=1", "WATCHDOG=1"]
        lifetime.limit_watchdog(30)  # Never longer than the unit says.
        assert notices() == ["WATCHDOG_USEC=6000000", "WATCHDOG=1"]
        running.cancel()

    asyncio.run(main())


@pytest.mark.parametrize(("period", "pid"), [("6000000", "1"), ("soon", ""), ("", "")])
def test_a_watchdog_that_is_not_ours_is_not_fed(notices, monkeypatch, period, pid):
    monkeypatch.setenv("WATCHDOG_USEC", period)
    monkeypatch.setenv("WATCHDOG_PID", pid)
    live(terminate)
    assert notices() == ["READY=1", "STOPPING=1"]


def test_an_error_in_a_timer_ends_the_daemon(notices):
    with pytest.raises(ZeroDivisionError):
        live(lambda loop: 1 / 0)
    assert notices() == ["READY=1", "STOPPING=1"]


def test_an_error_while_serving_a_client_ends_the_daemon():
    class Faulty(asyncio.Protocol):
        def data_received(self, data):
            raise KeyError("a bug")

    ours, theirs = socket.socketpair()
    with ours, theirs, pytest.raises(KeyError, match="a bug"):  # noqa: PT012
        theirs.send(b"hello")
        live(lambda loop: loop.create_task(loop.create_unix_connection(Faulty, sock=ours)))


def test_a_failed_connection_is_only_logged(caplog, monkeypatch, tmp_path):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))

    def fail_to_accept(loop):
        loop.call_exception_handler({"message": "no accept", "exception": OSError(24, "Too many")})
        terminate(loop)

    live(fail_to_accept)
    assert "no accept" in caplog.text
