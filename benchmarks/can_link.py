"""The CAN transport on simulated slcan adapters, beside python-can with can-isotp's own stack."""

import asyncio
import json
import os
import queue
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import can
import isotp

from amplease.base.schema import structure
from amplease.base.toml_file import write_toml
from amplease.node_runtime.link import bms_client
from amplease.node_runtime.link.settings import LmsLink
from amplease.protocol.can.adapter import Wiring
from amplease.protocol.can.transport import CanTransport
from amplease.sim.hardware.slcan_bus import SerialBus
from tests.support.node_commands import daemon
from tests.support.scenarios import BATTERY

BITRATE = 500_000
PAGE, REVOCATION = bytes(1400), bytes(120)
DEMO_RESULTS = ["rejected"] * 3 + ["completed"] * 2 + ["revoked"] * 2

Pair = tuple[Callable[[bytes], None], Callable[[], bytes]]  # The BMS sends, and the LMS receives.


@contextmanager
def ours(bus: SerialBus) -> Iterator[Pair]:
    loop, arrived = asyncio.new_event_loop(), queue.SimpleQueue()
    thread = threading.Thread(target=loop.run_forever)
    bms, lms = (CanTransport(loop, Wiring("slcan", bus.channels[i], BITRATE), i) for i in (0, 1))
    with ExitStack() as cleanup:
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(loop.call_soon_threadsafe, loop.stop)
        for end in (bms, lms):
            end.start(lambda data, _: arrived.put(data))
            cleanup.callback(end.close)
        yield (
            lambda data: bms.send(data, 1, urgent=data == REVOCATION),
            lambda: arrived.get(timeout=10),
        )


@contextmanager
def peer(bus: SerialBus) -> Iterator[Pair]:
    stacks = []
    with ExitStack() as cleanup:
        for channel, ids in zip(bus.channels, ((1, 2), (2, 1)), strict=True):
            adapter = can.Bus(
                channel, "slcan", bitrate=BITRATE, sleep_after_open=0, ignore_config=True
            )
            address = isotp.Address(isotp.AddressingMode.Normal_29bits, *ids)
            stack = isotp.CanStack(
                cleanup.enter_context(adapter), address=address, params={"blocksize": 32}
            )
            stack.start()
            cleanup.callback(stack.stop)
            stacks.append(stack)
        yield stacks[0].send, lambda: bytes(stacks[1].recv(block=True, timeout=10))


def measure(pair: Callable[[SerialBus], object]) -> dict[str, float]:
    with SerialBus(2) as bus, pair(bus) as (send, receive):
        time.sleep(0.5)
        cpu_s = time.process_time()
        time.sleep(5)
        idle = (time.process_time() - cpu_s) / 5
        cpu_s, waits_s = time.process_time(), []
        for _ in range(30):
            send(PAGE)
            time.sleep(0.005)
            sent_s = time.perf_counter()
            send(REVOCATION)
            for _ in range(2):
                if receive() == REVOCATION:
                    waits_s.append(time.perf_counter() - sent_s)
        return {
            "idle CPU of both ends, % of a core": 100 * idle,
            "CPU for a page and a revocation, ms": 1000 * (time.process_time() - cpu_s) / 30,
            "revocation sent during a page, median ms": 1000 * statistics.median(waits_s),
        }


def status_under_loss(loss: float, tries: int = 100) -> None:
    """What `amplease-bms status` does, on an adapter of its own, against a real daemon."""

    async def answered(link: LmsLink) -> bool:
        try:
            async with bms_client.connect(link) as bms:
                return bool(await bms.state())
        except bms_client.NoAnswerError:
            return False

    with SerialBus(2, loss=loss) as bus, tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "bms.toml")
        write_toml(config, {"battery": BATTERY, "link": {**bus.link(0), "insecure": True}})
        link, took_s = structure(LmsLink, {**bus.link(1), "insecure": True}), []
        with daemon([sys.executable, "-m", "amplease.bms_node"], config):
            for _ in range(tries):
                began_s = time.perf_counter()
                if asyncio.run(answered(link)):
                    took_s.append(time.perf_counter() - began_s)
    print(
        f"status at {loss:.0%} loss: {len(took_s)} of {tries} (target 99), "
        f"median {statistics.median(took_s):.2f} s"
    )


def run_demo() -> None:
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as scratch:
        words = ["demo", "--transport", "can", "--json", "--out", out]
        started_s = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, "-m", "amplease.host", *words],
            stderr=subprocess.DEVNULL,
            env=os.environ | {"TMPDIR": scratch},
        )
        took_s, left = time.perf_counter() - started_s, len(list(os.scandir(scratch)))
    outcomes = [load["outcome"] for load in json.loads(printed)["loads"]]
    right = sum(map(str.__eq__, outcomes, DEMO_RESULTS))
    print(
        f"demo: {took_s:.1f} s (target 40), {right} right (target 7), {left} files left (target 0)"
    )


if __name__ == "__main__":
    theirs = measure(peer)
    for name, value in measure(ours).items():
        ratio = value / theirs[name]
        print(f"{name}: {value:.2f}, peer {theirs[name]:.2f}, ratio {ratio:.3f} (target below 1)")
    status_under_loss(0.03)
    run_demo()
    print(f"load average: {os.getloadavg()[0]:.1f}")
