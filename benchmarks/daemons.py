"""The daemons as real processes. Name any of latency, idle, kills, flood and report, or none."""

import asyncio
import os
import random
import select
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from amplease.base.toml_file import write_toml
from amplease.protocol.messages import Grant, Reason, Refusal, Release, Released, Welcome
from amplease.sim.runners.real_processes import free_port
from tests.support import ordeals
from tests.support.flooder import Peer
from tests.support.histories import record_scenario

KEY = bytes(range(32))
ECHO = """
import socket, sys
echo = socket.socket(type=socket.SOCK_DGRAM)
echo.bind(("127.0.0.1", int(sys.argv[1])))
print(flush=True)
while True:
    echo.sendto(*echo.recvfrom(2048))
"""


def show(label, figure, target="", met=True):
    print(f"{label:<46}{figure:>24}   {target}{'' if met else '   MISSED'}", flush=True)
    return met


@contextmanager
def process(*words, stream, ready):
    with subprocess.Popen(
        [sys.executable, *map(str, words)],
        env=os.environ | {"GPIOZERO_PIN_FACTORY": "mock"},
        **{stream: subprocess.PIPE},
    ) as started:
        try:
            if not any(ready in line for line in getattr(started, stream)):
                raise SystemExit(f"{words} did not start")
            yield started
        finally:
            started.terminate()
            started.communicate()


def daemon(folder, node, port):
    """With a key, and for the BMS with history."""
    (folder / "link.key").write_text(KEY.hex())
    link = {"key_file": "link.key", "listen" if node == "bms" else "bms": f"127.0.0.1:{port}"}
    own = {"battery": ordeals.BATTERY, "state_dir": "state"} if node == "bms" else {}
    write_toml(folder / f"{node}.toml", {**own, "link": link})
    words = "-m", f"amplease.{node}_node", "run", "--config", folder / f"{node}.toml"
    return process(*words, stream="stderr", ready=str(port).encode())


def ask(peer, message, awaited):
    """The milliseconds until its answer, and the answer. News of other grants may come first."""
    data = peer.seal(message)
    began_s = time.perf_counter()
    peer.send(data)
    while select.select([peer.socket], [], [], 1.0)[0]:
        for answer in peer.answers():
            if isinstance(answer, awaited) and (not message or answer.serial == message.serial):
                return 1000 * (time.perf_counter() - began_s), answer
    return 1000.0, None


def latency(folder, requests=2000):
    """Each is decided beside up to 15 other grants. A bare echo shows the machine's own delay."""
    port, echo_port, rng = free_port(), free_port(), random.Random(0)
    taken_ms, echoes_ms, granted = [], [], 0
    with (
        daemon(folder, "bms", port),
        process("-c", ECHO, echo_port, stream="stdout", ready=b"\n"),
        socket.socket(type=socket.SOCK_DGRAM) as echo,
    ):
        echo.settimeout(1.0)
        peers = [Peer(port, KEY, node, rng) for node in range(16)]
        for peer in peers:
            ask(peer, None, Welcome)
        for turn in range(requests):
            peer = peers[turn % len(peers)]
            ask(peer, Release(peer.serial, Reason.NONE, False, 0.0), Released)
            time.sleep(0.004)
            request = peer.request(rng.uniform(0.05, 0.4), rng.uniform(60, 90), 20.0)
            ms, answer = ask(peer, request, Grant | Refusal)
            taken_ms.append(ms)
            granted += isinstance(answer, Grant)
            time.sleep(0.004)
            began_s = time.perf_counter()
            echo.sendto(bytes(240), ("127.0.0.1", echo_port))
            echo.recv(2048)
            echoes_ms.append(1000 * (time.perf_counter() - began_s))
    ours, bare = (statistics.quantiles(each, n=100) for each in (taken_ms, echoes_ms))
    show(f"request, median ({granted} of {requests} granted)", f"{ours[49]:.2f} ms")
    show("bare UDP echo, median and 99th percentile", f"{bare[49]:.2f}, {bare[98]:.2f} ms")
    show(
        "request over echo, median and 99th",
        f"{ours[49] / bare[49]:.1f}, {ours[98] / bare[98]:.1f}",
    )
    return show("request, 99th percentile", f"{ours[98]:.2f} ms", "at most 5", ours[98] <= 5)


def cpu_s(pid):
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def idle(folder, seconds=40):
    port, met = free_port(), True
    with ExitStack() as cleanup:
        pids = {n: cleanup.enter_context(daemon(folder, n, port)).pid for n in ("bms", "lms")}
        time.sleep(4)
        before_s = {node: cpu_s(pid) for node, pid in pids.items()}
        time.sleep(seconds)
        for node, pid in pids.items():
            percent, mib = 100 * (cpu_s(pid) - before_s[node]) / seconds, ordeals.peak_mib(pid)
            met &= show(
                f"idle {node}, share of a core", f"{percent:.2f} %", "under 0.5", percent < 0.5
            )
            met &= show(f"idle {node}, peak memory", f"{mib:.1f} MiB", "at most 40", mib <= 40)
    return met


def kills(folder):
    print("killing the BMS 100 times, which takes a minute or two", file=sys.stderr)
    outcome = asyncio.run(ordeals.kill_repeatedly(folder, 100))
    show("kills, and those aimed at a commit", f"{outcome.count}, {outcome.while_writing}")
    show("anomalies reported between them", f"{len(outcome.reported)}")
    for complaint in outcome.complaints:
        print(complaint)
    return show("damaged or lost", f"{len(outcome.complaints)}", "0", not outcome.complaints)


def flood(folder, seconds=60):
    print(f"flooding the BMS for {seconds} s", file=sys.stderr)
    run = asyncio.run(ordeals.flood(folder, seconds))
    sent = sum(run.flooder["sent"].values())
    show("datagrams sent, and in each second", f"{sent:,}, {sent / run.flooder['seconds']:,.0f}")
    show("history file", f"{run.history_bytes / 2**20:.1f} MiB")
    show("honest loads", ", ".join(run.outcomes.values()))
    due = run.pulses_made + run.pulses_lost
    done = list(run.outcomes.values()).count("completed")
    return all(
        [
            show("pulses in the history", f"{run.pulses_saved}", f"{due}", run.pulses_saved == due),
            show("honest loads completed", f"{done}", "2", done == 2),
            show("anomalies", f"{len(run.anomalies)}", "0", not run.anomalies),
            show("peak memory", f"{run.peak_mib:.1f} MiB", "at most 40", run.peak_mib <= 40),
            show("log lines", f"{run.log_lines}", "300 a minute", run.log_lines <= 620),
            show("exit code on SIGTERM", f"{run.exit_code}", "0", run.exit_code == 0),
        ]
    )


def record_a_day(folder):
    """Six loads that repeat, and a parasite now and then."""
    loads = [
        {"name": name, "voltage_v": [0, 6], "current_a": [0.9 * amps, 1.1 * amps]}
        | {"release_s": 20 + 7 * index, "duration_s": on_s, "period_s": period_s}
        for index, (name, amps, on_s, period_s) in enumerate(
            [
                ("radio", 0.15, 20, 300),
                ("camera", 0.2, 45, 900),
                ("pump", 0.35, 240, 7200),
                ("fan", 0.1, 600, 3600),
                ("heater", 0.25, 1200, 21_600),
                ("sensor", 0.03, 30, 600),
            ]
        )
    ]
    parasites = [{"current_a": 0.2, "from_s": t, "to_s": t + 60} for t in (19_000, 62_500)]
    table = {"duration_s": 86_400, "battery": ordeals.BATTERY, "parasite": parasites}
    record_scenario(folder, {**table, "load": loads})


def report(folder):
    from playwright.sync_api import sync_playwright

    print("simulating 24 hours", file=sys.stderr)
    record_a_day(folder)
    show("history of 24 hours", f"{(folder / 'history.db').stat().st_size / 2**20:.2f} MiB")
    began_s = time.perf_counter()
    words = "-m", "amplease.host", "history", folder, "--report", folder / "day.html"
    subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
    show("writing its report", f"{time.perf_counter() - began_s:.1f} s")
    with sync_playwright() as playwright:
        offline = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[*offline, "--disable-gpu"]
        )
        page = browser.new_page()
        began_s = time.perf_counter()
        page.goto((folder / "day.html").as_uri())
        page.wait_for_function("[...document.querySelectorAll('.plot')].every(p => p.calcdata)")
        page.evaluate("new Promise(requestAnimationFrame)")
        open_s = time.perf_counter() - began_s
    return show("opening its report", f"{open_s:.1f} s", "at most 3", open_s <= 3)


def main():
    parts = {part.__name__: part for part in (latency, idle, kills, flood, report)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown: {', '.join(unknown)}; known: {', '.join(parts)}")
    met = True
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory(prefix="amplease-") as folder:
            met &= parts[name](Path(folder))
    show("load average", f"{os.getloadavg()[0]:.1f}")
    sys.exit(not met)


if __name__ == "__main__":
    main()
