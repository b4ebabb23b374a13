"""Turns an LMS's configured loads into runs, as their times come."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from amplease.base.errors import InputError
from amplease.lms_node.core import LmsCore
from amplease.lms_node.load_run import LoadRun
from amplease.lms_node.loads.load import Load
from amplease.node_runtime.switches import Output
from amplease.protocol.events import TimetableStarted
from amplease.protocol.messages import MAX_SECONDS, MIN_DURATION_S

MAX_AHEAD = 128  # No more loads than this are asked for ahead of their release.
_HEAD_START_S = 3.0  # For the first requests, so that the BMS plans them all before any starts.
_ON_DEMAND_SLACK_S = 0.25  # So that the request's own journey does not shorten the run.


class Timetable:
    """Times count from `origin_s`, or else from shortly after the BMS first answers."""

    def __init__(
        self,
        core: LmsCore,
        loads: Sequence[Load],
        outputs: Mapping[str, Output],
        tokens: Mapping[str, int],
        now: float,
        origin_s: float | None = None,
    ) -> None:
        self._core = core
        self._loads = {load.name: load for load in loads}
        self._templates = {
            load.name: replace(load.request, token=tokens[load.name]) for load in loads
        }
        self._outputs = outputs
        self._origin_s = origin_s
        self._repeating: dict[LoadRun, tuple[Load, int]] = {}
        core.on_progress = self._ask_for_next_run
        if origin_s is None:
            core.on_ready = self._start_once
        else:
            self._start(now)

    def demand(self, name: str, duration_s: float | None, wait_s: float, now: float) -> LoadRun:
        """Run a load now, for a program."""
        if name not in self._loads:
            raise InputError(f'no load is named "{name[:64]}"; known: {", ".join(self._loads)}')
        template = self._templates[name]
        duration_s = template.duration_s if duration_s is None else duration_s
        if not MIN_DURATION_S <= duration_s <= template.duration_s:
            raise InputError(f'"{name}" may run for {MIN_DURATION_S} to {template.duration_s:g} s')
        if not 0 <= wait_s <= MAX_SECONDS:
            raise InputError(f"the wait must be from 0 to {MAX_SECONDS:g} s")
        deadline_s = now + duration_s + _ON_DEMAND_SLACK_S
        for other in self._core.load_runs:
            if other.output == self._outputs[name] and other.release_s < deadline_s + wait_s:
                raise PinBusyError(f'its pin is taken by "{other.template.name}"')
        template = replace(template, max_delay_s=wait_s)
        load_run = LoadRun(
            template, self._outputs[name], now, now, duration_s, deadline_s, floating=True
        )
        self._core.submit(load_run, now)
        return load_run

    def _start_once(self, now: float) -> None:
        if self._origin_s is None:
            self._origin_s = max(now + _HEAD_START_S, self._core.connection.ready_s)
            self._core.announce(TimetableStarted(now, "", self._origin_s))
            self._start(now)

    def _start(self, now: float) -> None:
        assert self._origin_s is not None
        elapsed_s = now - self._origin_s
        timed = [load for load in self._loads.values() if load.release_s is not None]
        releases_s = sorted((load.release_s or 0.0, load.name) for load in timed)
        not_before_s = {
            name: releases_s[i][0] for i, (_, name) in enumerate(releases_s[MAX_AHEAD:])
        }
        for load in timed:
            # Started late, it skips the runs that are over.
            late_s = elapsed_s - (load.release_s or 0.0) - load.reach_s
            run = math.floor(late_s / load.period_s) + 1 if load.period_s and late_s >= 0 else 0
            ask_s = max(load.request_s, not_before_s.get(load.name, 0.0))
            self._submit(load, run, self._origin_s + (ask_s or -_HEAD_START_S), now)

    def _submit(self, load: Load, run: int, ask_s: float, now: float) -> None:
        assert self._origin_s is not None
        if run >= (load.count or math.inf):
            return
        template = self._templates[load.name]
        release_s = self._origin_s + (load.release_s or 0.0) + run * (load.period_s or 0.0)
        deadline_s = release_s + template.deadline_s
        load_run = LoadRun(
            template,
            self._outputs[load.name],
            ask_s,
            release_s,
            template.duration_s,
            deadline_s,
            load.resume,
        )
        if load.period_s:
            self._repeating[load_run] = load, run
        self._core.submit(load_run, now)

    def _ask_for_next_run(self, load_run: LoadRun, now: float) -> None:
        if load_run in self._repeating:
            load, run = self._repeating.pop(load_run)
            # After a refusal, waiting for this run's time keeps it to one request a period.
            self._submit(load, run + 1, max(now, load_run.release_s), now)


class PinBusyError(Exception):
    """Another run of a load on the same pin is in the way."""
