"""A battery, its BMS and some loads, for one test."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.json_form import Json, to_json
from amplease.base.schema import BadValueError, structure
from amplease.base.text import printable
from amplease.protocol.events import Anomaly
from amplease.sim.bench.backend import Backend, UnsupportedError
from amplease.sim.bench.load import BenchLoad
from amplease.sim.bench.wiring import Wiring
from amplease.sim.runners.expectation_checks import check_expectations
from amplease.sim.runners.result import Result
from amplease.sim.scenario.file import MAX_DURATION_S, InjectedFault, Parasite, Scenario, SimLoad

__tracebackhide__ = True  # A failure is shown at the test's own line.

_DEFAULTS = {
    "duration_s": MAX_DURATION_S,
    "battery": {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.2},
}
_TABLES = ("lease_s", "counter", "sensors", "detector", "protection", "network", "hardware")
_ANY_VOLTAGE = (0, 1e4)
_GLANCE_S = 0.01
_LAST_WORDS_S = 0.25  # For what the BMS makes of a load's end.
_OVERDUE_S = 10.0

OpenBackend = Callable[[Scenario, Json], Backend]


class Bench:
    """Declare first. The nodes start, at time zero, when the test first advances or looks."""

    def __init__(
        self, open_backend: OpenBackend, skip: Callable[[str], NoReturn], wiring: Wiring
    ) -> None:
        self._open_backend = open_backend
        self._skip = skip
        self._wiring = wiring
        self._stated: Json = {"load": [], "parasite": [], "fault": []}
        self._running: tuple[Scenario, Backend] | None = None

    def battery(self, **keys: Any) -> None:
        """Set keys of `[battery]`. Left alone, it has 4.8 V and 1200 mAh, and gives 1.2 A."""
        self._declare({"battery": keys})

    def configure(self, **tables: Any) -> None:
        """Set a scenario's other tables, as in `configure(sensors={"shunt": True})`."""
        if unknown := tables.keys() - set(_TABLES):
            raise InputError(f"bench: {min(unknown)}: unknown table; known: {', '.join(_TABLES)}")
        self._declare(tables)

    def load(self, name: str, *, draws_a: float | None = None, **keys: Any) -> BenchLoad:
        """Declare a load by the keys of `[[load]]`. `draws_a` is its `actual.current_a`.

        Unless told otherwise, it is released at zero and takes any voltage.
        """
        self._require_not_started()
        if "expect" in keys:
            raise InputError(f'bench: load["{name}"].expect: is for files; here, use assert')
        table = {"name": name, "voltage_v": _ANY_VOLTAGE, "release_s": 0, **keys}
        if draws_a is not None:
            table["actual"] = {**table.get("actual", {}), "current_a": draws_a}
        _checked(SimLoad, table := _given(table), f'load["{name}"]')
        self._stated["load"].append(table)
        return BenchLoad(name, lambda name: self._result().loads[name], self._is_on)

    def fault(
        self,
        kind: str,
        *,
        after_s: float = 0.0,
        for_s: float | None = None,
        node: str | None = None,
        temperature_c: float | None = None,
    ) -> None:
        """Inject one of a scenario's faults, from now or `after_s` later; for good by default."""
        table = {"kind": kind, "for_s": for_s, "node": node, "temperature_c": temperature_c}
        table = _given({**table, "at_s": self._later(after_s)})
        injected = _checked(InjectedFault, table, "fault")
        if self._running is None:
            self._stated["fault"].append(table)
            return
        if node is not None and node not in self._running[0].nodes:
            raise InputError(f'bench: fault.node: no load is on a node "{node}"')
        with self._backend() as backend:
            backend.inject(injected)

    def parasite(self, current_a: float, *, after_s: float = 0.0, for_s: float = 1e8) -> None:
        """Draw current without asking."""
        from_s = self._later(after_s)
        table = {"current_a": current_a, "from_s": from_s, "to_s": from_s + _seconds(for_s)}
        parasite, source = _checked(Parasite, table, "parasite"), object()
        if self._running is None:
            self._stated["parasite"].append(table)
            return
        with self._backend() as backend:
            backend.set_draw(source, parasite.current_a, parasite.from_s)
            backend.set_draw(source, 0.0, parasite.to_s)

    def wire(self, pin: int, *, draws_a: float, active_high: bool = True) -> None:
        """Put a draw behind a pin, for the test's own gpiozero devices to switch."""
        _checked(Parasite, {"current_a": draws_a}, "wire")
        self._wiring.wire(pin, draws_a, active_high)

    def set_input(self, pin: int, level: bool) -> None:
        """Put a level on a pin, for the test's own gpiozero devices to read."""
        self._wiring.factory.set_input(pin, bool(level))

    def advance(self, seconds: float) -> None:
        with self._backend() as backend:
            backend.run_until(backend.now_s + _seconds(seconds))

    def wait_until(self, condition: Callable[[], object], *, within_s: float) -> None:
        """Advance until `condition()` holds, and fail the test if that takes too long."""
        with self._backend() as backend:
            from_s = backend.now_s
            until_s = from_s + _seconds(within_s)
            while not condition():
                if (now := backend.now_s) >= until_s:
                    raise AssertionError(f"the condition did not hold within {within_s:g} s")
                backend.run_until(min(until_s, now + max(_GLANCE_S, (now - from_s) / 1000)))

    def run(self) -> None:
        """Advance until every load has ended."""
        result, loads = self._result(), self._scenario().load
        ends_s = [
            (load.release_s or 0.0) + (load.runs - 1) * (load.period_s or 0.0) + load.reach_s
            for load in loads
        ]
        if (last_s := max(ends_s, default=0.0)) > MAX_DURATION_S:
            raise InputError("bench: run() needs loads that end, so give a count, or use advance()")
        overdue_s = last_s + _OVERDUE_S

        def over() -> bool:
            ended = all(result.loads[load.name].runs >= load.runs for load in loads)
            return ended or self.now_s >= overdue_s  # As when an LMS stays down.

        self.wait_until(over, within_s=MAX_DURATION_S)
        self.advance(_LAST_WORDS_S)

    def play(self, path: str | PathLike[str]) -> None:
        """Run a scenario file, and fail the test unless it meets the file's expectations."""
        self._require_not_started()
        if any(self._stated.values()):
            raise InputError("bench: play() takes the whole scenario from its file")
        table = toml_file.read_toml(Path(path))
        self._start(toml_file.load(Scenario, Path(path), table), table)
        with self._backend() as backend:
            backend.run_until(self._scenario().duration_s)
        checks = check_expectations(self._scenario(), self._result())
        if unmet := [printable(str(check)) for check in checks if not check.met]:
            raise AssertionError("\n".join([f"{path}: expectations not met:", *unmet]))

    @property
    def now_s(self) -> float:
        return self._running[1].now_s if self._running else 0.0

    @property
    def anomalies(self) -> list[Anomaly]:
        """Each has `t_s`, `kind`, `loads` and `evidence`."""
        return list(self._result().anomalies)

    @property
    def leases(self) -> list[str]:
        """The names of the loads that the BMS has under lease, sorted."""
        with self._backend() as backend:
            state = backend.status()
        return sorted(
            grant.name
            for grant in (state.grants if state else ())
            if state and grant.state != "revoking"
            if grant.start_s <= state.t_s < (grant.lease_until_s or -math.inf)
        )

    @property
    def status(self) -> Json | None:
        """The BMS's gauge, faults and grants, or None while the BMS is down."""
        with self._backend() as backend:
            status: Json | None = to_json(backend.status())
        return status

    def pin(self, number: int, node: str | None = None) -> bool:
        """Whether a load's `pin`, or one of the test's own, is high."""
        scenario = self._scenario()
        for load in scenario.load:
            if load.pin == number and node in (None, load.node):
                with self._backend() as backend:
                    return bool(backend.level(load.node, number))
        return self._wiring.is_high(number)

    def _is_on(self, name: str) -> bool:
        load = next(load for load in self._scenario().load if load.name == name)
        with self._backend() as backend:
            level = backend.level(load.node, backend.pins[name] if load.pin is None else load.pin)
            result = backend.result()
        spans = result.loads[name].on  # They tell apart loads that share a pin.
        return level is load.active_high and bool(spans) and spans[-1][1] >= result.duration_s

    def _result(self) -> Result:
        with self._backend() as backend:
            return backend.result()

    def _later(self, after_s: float) -> float:
        return self.now_s + _seconds(after_s)

    def _declare(self, tables: Json) -> None:
        self._require_not_started()
        for key, value in tables.items():
            before = self._stated.get(key)
            merge = isinstance(before, dict) and isinstance(value, dict)
            self._stated[key] = before | value if merge else value

    def _require_not_started(self) -> None:
        if self._running:
            raise InputError("bench: declare everything before the first advance or assertion")

    def _scenario(self) -> Scenario:
        with self._backend():
            assert self._running
            return self._running[0]

    def _start(self, scenario: Scenario, stated: Json) -> None:
        with self._skipping():
            backend = self._open_backend(scenario, stated)
            self._running = scenario, backend
            backend.run_until(0.0)
            self._wiring.connect(scenario, backend)

    @contextmanager
    def _backend(self) -> Iterator[Backend]:
        if self._running is None:
            battery = _DEFAULTS["battery"] | self._stated.get("battery", {})
            table = {**_DEFAULTS, **self._stated, "battery": battery}
            self._start(_checked(Scenario, table, ""), self._stated)
        assert self._running
        with self._skipping():
            yield self._running[1]

    @contextmanager
    def _skipping(self) -> Iterator[None]:
        try:
            yield
        except UnsupportedError as error:
            self._skip(str(error))


def _checked(kind: Any, table: Json, place: str) -> Any:
    try:
        return structure(kind, table)
    except BadValueError as error:
        raise InputError(f"bench: {error.inside(place) if place else error}") from None


def _given(table: Json) -> Json:
    return {key: value for key, value in table.items() if value is not None}


def _seconds(seconds: float) -> float:
    if not 0 <= seconds <= 1e8:
        raise InputError(f"bench: a time must be from 0 to 1e8 s, not {seconds}")
    return seconds
