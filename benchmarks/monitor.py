"""The monitor's delay and memory, and how often a recording replays to the same verdicts.

Run `python -m benchmarks.monitor [delay] [memory] [recordings]`.
"""

import asyncio
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import sync_playwright

from amplease.base import toml_file
from amplease.host.monitor import demo, web_server
from amplease.host.monitor.live_state import LiveState, keep_up
from amplease.host.monitor.metrics import metrics_text
from amplease.sim.scenario.file import Scenario
from tests.support.live_system import rig_in_thread, web_monitor
from tests.support.recorded_runs import random_simulation, record_run
from tests.support.virtual_tools import load, run_virtually

ANOMALIES = 12
HOURS = 4
RECORDINGS = 60

_NOTE_ARRIVALS = """
window.arrivals = [];
new MutationObserver(() => {
  const count = document.querySelectorAll("#anomalies li").length;
  while (arrivals.length < count) arrivals.push(Date.now() / 1000);
}).observe(document.getElementById("anomalies"), {childList: true});
"""


def delay() -> None:
    """From the BMS's own time stamp of an anomaly until the page in Chromium holds it."""
    raised_s = []
    cheat = load("cheat", [0, 0.1], 12, 2, period_s=2.37, actual={"current_a": 0.6})

    def note(event):
        if event.event == "anomaly":
            raised_s.append(event.t_s + rig.plant.origin_s + time.time() - time.monotonic())

    with (
        rig_in_thread(note, load=[cheat], sensors={"shunt": True}, lease_s=3) as (rig, _),
        web_monitor("--config", rig.bms.config) as (_, address),
        sync_playwright() as playwright,
    ):
        offline = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[*offline, "--disable-gpu"]
        )
        page = browser.new_page()
        page.goto(address)
        page.wait_for_selector("#battery .main-svg")
        page.evaluate(_NOTE_ARRIVALS)
        skipped = len(raised_s) + 1
        page.wait_for_selector(f"#anomalies li >> nth={skipped + ANOMALIES - 1}", timeout=90_000)
        pairs = list(zip(raised_s, page.evaluate("arrivals"), strict=False))[skipped:]
    delays_s = [shown - raised for raised, shown in pairs]
    print(
        f"anomaly to page: median {statistics.median(delays_s):.2f} s, worst {max(delays_s):.2f} s "
        f"of {len(delays_s)} (target: 1 s)"
    )


def memory() -> None:
    """The demo and the monitor in one process, in virtual time. No shunt, for speed."""
    scenario = toml_file.load(Scenario, demo.SCENARIO)
    scenario = replace(scenario, sensors=replace(scenario.sensors, shunt=False))

    async def job():
        live = LiveState("demo", asyncio.get_running_loop().time)
        async with demo.running_demo(0, scenario) as client:
            following = asyncio.create_task(keep_up(client, live))
            for hour in range(1, HOURS + 1):
                for _ in range(60):
                    await asyncio.sleep(60)
                    metrics_text(live)
                    web_server.for_plotting(live, live.clock() - 7200, live.clock())
                pages = int(Path("/proc/self/statm").read_text().split()[1])
                print(f"hour {hour}: {pages / 256:.1f} MiB (target: no growth)", flush=True)
            following.cancel()

    run_virtually(job())


def recordings() -> None:
    for loss in (0.0, 0.1):
        same_runs = live_count = reproduced = extra = 0
        for seed in range(1000, 1000 + RECORDINGS):
            with tempfile.TemporaryDirectory() as folder:
                recorded = record_run(random_simulation(seed, loss), Path(folder), 150)
            live, replayed = (
                Counter((kind, *loads) for kind, loads in verdicts)
                for verdicts in (recorded.live_verdicts, recorded.replayed_verdicts)
            )
            same_runs += live == replayed
            live_count += live.total()
            reproduced += (live & replayed).total()
            extra += (replayed - live).total()
        print(
            f"{loss:.0%} loss: {same_runs} of {RECORDINGS} runs replay alike (target: all); "
            f"{reproduced} of {live_count} anomalies with the same kind and suspects, "
            f"and {extra} others"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (delay, memory, recordings)}
    for name in sys.argv[1:] or parts:
        parts[name]()
