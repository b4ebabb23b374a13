"""Sets up a bench in the mode asked for, and adds its timeline to a failed test's report."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn

import pytest
from gpiozero import Device

from amplease.base.text import printable
from amplease.node_runtime.loop_thread import loop_thread
from amplease.sim.bench.backend import Backend, VirtualBackend
from amplease.sim.bench.bench import Bench
from amplease.sim.bench.node_backend import NodeBackend
from amplease.sim.bench.process_backend import ProcessBackend
from amplease.sim.bench.wiring import Wiring
from amplease.sim.runners.result import Result
from amplease.sim.scenario.file import Scenario

__tracebackhide__ = True

_MOST_EVENTS = 150
_MOST_LOADS = 30
_TELLING = ("anomaly", "injected", "revoked", "refused", "fault")  # Shown however long ago.


class _Setting:
    """A plugin for the length of one test, so that other tests never meet its hook."""

    def __init__(self, config: pytest.Config, cleanup: ExitStack) -> None:
        self._mode: str = config.getoption("amplease_bench")
        self._seed: int = config.getoption("amplease_seed")
        nodes: Path | None = config.getoption("amplease_nodes")
        self._nodes = nodes and config.invocation_params.dir / nodes
        self._cleanup = cleanup
        self._backend: Backend | None = None
        self._skipped = False

    def open_backend(self, scenario: Scenario, stated: dict[str, Any]) -> Backend:
        if self._nodes:
            thread = self._cleanup.enter_context(loop_thread())
            self._backend = NodeBackend(scenario, stated, self._nodes, thread)
        elif self._mode == "processes":
            thread = self._cleanup.enter_context(loop_thread())
            self._backend = ProcessBackend(scenario, self._seed, thread)
        else:
            self._backend = VirtualBackend(scenario, self._seed)
        return self._backend

    def require_simulated_pins(self) -> None:
        if self._nodes:
            self.skip("on real nodes, a test's own devices have no simulated pins")

    def skip(self, reason: str) -> NoReturn:
        self._skipped = True
        pytest.skip(printable(reason))

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Generator[None, Any, None]:
        report = (yield).get_result()
        if self._skipped and isinstance(report.longrepr, tuple):  # Point at the test, not at us.
            report.longrepr = str(item.path), (item.location[1] or 0) + 1, report.longrepr[2]
        if report.failed and self._backend:
            mode = f"nodes of {self._nodes}" if self._nodes else f"{self._mode}, seed {self._seed}"
            report.sections.append((f"bench timeline ({mode})", timeline(self._backend.result())))


@contextmanager
def bench_for(config: pytest.Config) -> Iterator[Bench]:
    with ExitStack() as cleanup:
        setting = _Setting(config, cleanup.enter_context(ExitStack()))
        config.pluginmanager.register(setting)
        cleanup.callback(config.pluginmanager.unregister, setting)
        wiring = Wiring(setting.require_simulated_pins)
        cleanup.callback(setattr, Device, "pin_factory", Device.pin_factory)
        cleanup.callback(wiring.close)
        Device.pin_factory = wiring.factory
        yield Bench(setting.open_backend, setting.skip, wiring)


def timeline(result: Result) -> str:
    events = sorted(result.timeline, key=lambda event: event.t_s)
    telling = [event for event in events[:-_MOST_EVENTS] if event.event in _TELLING]
    shown = telling[:_MOST_EVENTS] + events[-_MOST_EVENTS:]
    lines = [f"({len(events) - len(shown)} earlier events left out)"] * (len(shown) < len(events))
    lines += [
        f"{event.t_s:8.2f} s  {'injected ' * (event.event == 'injected')}{event.text}"
        for event in shown
    ]
    lines += [f"{result.duration_s:8.2f} s  the test failed", ""]
    loads = result.notable_loads(_MOST_LOADS)
    for load in loads:
        reason = f" ({load.reason})" if load.reason else ""
        on = f"on {load.on_in_words()}" if load.on else "never on"
        lines.append(f"{load.name}: {load.outcome}{reason}, {on}")
    lines += [f"and {len(result.loads) - len(loads)} more loads"] * (len(loads) < len(result.loads))
    return "\n".join(map(printable, lines))
