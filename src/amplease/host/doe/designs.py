"""From a cell to a profile, by any of the four methods."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

import numpy as np

from amplease.base.errors import AmpleaseError, InputError
from amplease.cell.compiling import Floats
from amplease.host.doe.learning.agent import Agent, load_agent
from amplease.host.doe.learning.episode import Episode
from amplease.host.doe.methods.inputs import DesignInputs, Progress
from amplease.host.doe.methods.optimal import optimal_pulses
from amplease.host.doe.methods.pulses import random_pulses
from amplease.host.doe.methods.traditional import WEEK_HOURS, traditional_plan
from amplease.host.doe.random_streams import Stream, generator
from amplease.host.doe.steps import Steps, joined, whole_steps
from amplease.host.fit.estimation.trial import start_state
from amplease.sim.cell import Cell, CellModel, Conditions, Run

Method = Literal["agent", "optimal", "random", "traditional"]
METHODS: tuple[Method, ...] = get_args(Method)

USUAL_HOURS = 8.0
_REST_S = 10.0  # At the start, where a fit looks for the rested voltage, and at the end.
_FEWEST_STEPS = 10
_DEEP_ENOUGH = 0.15


@dataclass(frozen=True)
class DesignOptions:
    method: Method = "agent"
    hours: float | None = None  # 8, or 170 for the traditional plan.
    shortest_step_s: float = 1.0
    max_rows: int = 100_000
    ambient_c: float | None = None  # The cell's reference_c.
    seed: int = 0
    agent: Agent | None = None  # The one that comes with amplease.
    beyond_tested: bool = False  # Keep only to the cell's ratings.

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"--method: must be one of {', '.join(METHODS)}, not {self.method!r}")
        for flag, value, low, high in (
            ("--hours", self.hours, 0.05, 1000),
            ("--shortest-step-s", self.shortest_step_s, 0.001, 3600),
            ("--max-rows", self.max_rows, 4 * _FEWEST_STEPS, 1_000_000),
            ("--ambient-c", self.ambient_c, -100, 300),
            ("--seed", self.seed, 0, math.inf),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{flag}: must be from {low:,} to {high:,}, not {value:,}")
        if self.duration_s < _FEWEST_STEPS * self.shortest_step_s:
            raise InputError(
                f"--shortest-step-s: {self.duration_s / 3600:g} h has room for fewer than "
                f"{_FEWEST_STEPS} steps of {self.shortest_step_s:g} s"
            )

    @property
    def duration_s(self) -> float:
        return 3600 * (self.hours or (WEEK_HOURS if self.method == "traditional" else USUAL_HOURS))


@dataclass(frozen=True)
class Design:
    """The current is a straight line between rows, and a repeated time is a step."""

    method: Method
    steps: Steps
    ambient_c: float
    expected: Run  # Of the cell as its file has it, at each row.
    warnings: tuple[str, ...]

    @property
    def time_s(self) -> Floats:
        return self.expected.time_s

    @property
    def current_a(self) -> Floats:
        return self.expected.current_a

    @property
    def hours(self) -> float:
        return float(self.time_s[-1]) / 3600


_USUAL = DesignOptions()


def design(
    cell: Cell, options: DesignOptions = _USUAL, progress: Progress = lambda share: None
) -> Design:
    """A test of the cell that starts full and rested, and stays within its limits."""
    ambient_c = cell.reference_c if options.ambient_c is None else options.ambient_c
    shortest_s = math.ceil(1000 * options.shortest_step_s - 1e-9) / 1000
    pack = replace(cell.pack, tested=None) if options.beyond_tested else cell.pack
    asked = DesignInputs(pack, options.duration_s, shortest_s, options.max_rows // 2 - 2, ambient_c)
    steps, used_s = _within_rows(asked, options, progress)
    if not steps.current_a.any():
        raise AmpleaseError(
            "no current is safe for this cell from full: check its limits against its OCV and R0"
        )
    model = CellModel(cell)
    time_s, current_a = steps.rows(steps.finest_spacing_s(shortest_s, options.max_rows))
    run = model.run(time_s, current_a, start_state(model, 1.0, ambient_c), Conditions(ambient_c))
    return Design(options.method, steps, ambient_c, run, tuple(_warnings(asked, used_s, run)))


def agent_pulses(
    terms: DesignInputs, rng: np.random.Generator, progress: Progress, agent: Agent
) -> Steps:
    episode = Episode([terms.cell], terms.draw_steps_s(rng), terms.ambient_c)
    played_a = []
    while not episode.done:
        episode.step(agent.act(episode.observe()))
        played_a.append(episode.current_a[0])
        progress(episode.taken / len(episode.steps_s))
    return joined(episode.steps_s, played_a)


def _within_rows(
    asked: DesignInputs, options: DesignOptions, progress: Progress
) -> tuple[Steps, float]:
    """Lengthens the shortest step until the steps are few enough. Returns it too."""
    if options.method == "agent":
        method = partial(agent_pulses, agent=options.agent or load_agent())
    else:
        rivals = {"optimal": optimal_pulses, "random": random_pulses}
        method = partial(rivals.get(options.method, traditional_plan))
    unit_s, multiple = asked.shortest_s, 1
    rest_s = unit_s * math.ceil(_REST_S / unit_s)
    work_s = unit_s * whole_steps(asked.duration_s, unit_s) - 2 * rest_s
    while True:
        terms = replace(asked, duration_s=work_s, shortest_s=multiple * unit_s)
        rng = generator(options.seed, Stream.DESIGN)
        # Counting first spares a long run that would only be thrown away.
        count = 0 if options.method == "traditional" else len(terms.draw_steps_s(rng))
        if count <= asked.max_steps:
            work = method(terms, generator(options.seed, Stream.DESIGN), progress)
            if (count := len(work.current_a)) <= asked.max_steps:
                break
        multiple = math.ceil(multiple * min(2.0, max(1.2, count / asked.max_steps)))
    last_s = rest_s + work_s - work.duration_s.sum()
    steps = joined([rest_s, *work.duration_s, last_s], [0.0, *work.current_a, 0.0])
    return steps, terms.shortest_s


def _warnings(asked: DesignInputs, shortest_s: float, run: Run) -> Iterator[str]:
    if shortest_s > asked.shortest_s:
        yield f"to stay within --max-rows, the pulses last {shortest_s:g} s or more"
    if (lowest := run.soc_range[0]) > _DEEP_ENOUGH:
        yield (
            f"the test goes down to only {lowest:.0%} charge, so a fit will know nothing below "
            "that; give it more --hours, unless the cell's voltage or heat is what stops it"
        )
    if not (run.current_a > 0).any():
        yield "the test never charges: the cell's limits, its temperature or the time forbid it"
    if asked.cell.tested:
        yield (
            "the design stays within what the cell's earlier tests covered; --beyond-tested lets "
            "it explore up to the ratings in the file's [limits]"
        )
    if asked.cell.thermal is None:
        yield "the cell file has no [thermal] table, so nothing guards its temperature"
