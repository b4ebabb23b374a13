"""Many runs of one model: shared out, saved as they arrive, and resumed.

Each method is a function of its seed and of what it is told. So to resume, it starts again, and is
told the saved values until it asks for a run that was not made.
"""

import hashlib
import json
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.search.campaign.journal import Heading, Journal, Key, Run, journal_path, recall
from amplease.host.search.campaign.local_pools import InProcess, Workers
from amplease.host.search.campaign.pool import Pool
from amplease.host.search.campaign.worker import digest
from amplease.host.search.models.model import Outcome
from amplease.host.search.models.spec import Spec

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CampaignOptions:
    methods: tuple[str, ...]
    settings: str  # Whatever else decides which runs the methods ask for.
    budget: int
    out: Path | None = None
    restart: bool = False
    workers: int = 1
    scheduler: str | None = None
    extensible: bool = True  # Whether a larger budget carries on from a smaller one.


@dataclass
class Record:
    """One method's runs, in the order in which it asked for them."""

    batches: list[tuple[Floats, Floats]] = field(default_factory=list)
    remarks: dict[int, Outcome] = field(default_factory=dict)  # Those with more than a value.
    count: int = 0

    @property
    def rows(self) -> Floats:
        return np.concatenate([rows for rows, _ in self.batches])

    @property
    def values(self) -> Floats:
        return np.concatenate([values for _, values in self.batches])

    def runs(self) -> Iterator[Run]:
        for number, (row, value) in enumerate(zip(self.rows, self.values.tolist(), strict=True)):
            yield row.tolist(), self.remarks.get(number) or Outcome(value)


class Campaign:
    def __init__(
        self,
        pool: Pool,
        heading: Heading,
        saved: dict[Key, Run],
        journal: Journal | None,
        advance_to: Callable[[float], None],
    ) -> None:
        self.heading = heading
        self.records: dict[str, Record] = {}
        self.resumed = 0
        self._pool, self._saved, self._journal = pool, saved, journal
        self._advance_to, self._done = advance_to, 0

    def evaluate(self, method: str, rows: Floats) -> Floats:
        """The criticality of each row of parameter values, or NaN if its run gave none."""
        record = self.records.setdefault(method, Record())
        listed: list[list[float]] = rows.tolist()
        values = np.full(len(listed), math.nan)
        for index, outcome in self._outcomes(method, record.count, listed):
            values[index] = outcome.criticality
            if outcome.detail:
                record.remarks[record.count + index] = outcome
            self._done += 1
            self._advance_to(self._done)
        record.batches.append((rows, values))
        record.count += len(listed)
        return values

    def finish(self, weights: list[float] | None = None) -> None:
        if self._journal:
            runs = ((name, run) for name, each in self.records.items() for run in each.runs())
            self._journal.finish(runs, weights)

    def _outcomes(
        self, method: str, first: int, rows: list[list[float]]
    ) -> Iterator[tuple[int, Outcome]]:
        missing = []
        for index, row in enumerate(rows):
            saved = self._saved.get((method, first + index))
            if saved and saved[0] == row:
                self.resumed += 1
                yield index, saved[1]
            else:
                missing.append(index)
        for place, outcome in self._pool.run([rows[index] for index in missing]) if missing else ():
            index = missing[place]
            if self._journal:
                self._journal.add((method, first + index), (rows[index], outcome))
            yield index, outcome


@contextmanager
def open_campaign(
    spec: Spec, plan: CampaignOptions, advance_to: Callable[[float], None]
) -> Iterator[Campaign]:
    with ExitStack() as stack:
        pool = _pool_for(spec, plan)
        stack.enter_context(closing(pool))
        heading = Heading(_fingerprint(spec, plan, pool.open()), (plan.budget,), pool.width)
        saved: dict[Key, Run] = {}
        journal = None
        if plan.out:
            if not plan.restart:
                heading, saved = recall(plan.out, heading, extensible=plan.extensible)
            journal = Journal(plan.out, spec.model.names, heading, saved, len(plan.methods) > 1)
            stack.enter_context(closing(journal))
        try:
            yield Campaign(pool, heading, saved, journal, advance_to)
        except KeyboardInterrupt:
            if journal:
                log.warning("stopped; the same command, without --restart, resumes %s", plan.out)
            raise


def outputs_of(plan: CampaignOptions) -> list[Path | None]:
    return [plan.out, plan.out and journal_path(plan.out)]


def _pool_for(spec: Spec, plan: CampaignOptions) -> Pool:
    if plan.scheduler:
        from amplease.host.search.campaign.cluster import Cluster

        return Cluster(spec.model, spec.timeout_s, plan.scheduler)
    if spec.model.kind == "charging" and plan.workers == 1 and not spec.timeout_s:
        return InProcess(spec.model)
    return Workers(spec.model, spec.timeout_s, plan.workers)


def _fingerprint(spec: Spec, plan: CampaignOptions, other_files: str) -> str:
    """Of what the user gave, so that it outlasts a move to another folder or release."""
    given = spec.written, digest(list(spec.files)), other_files, spec.model.seed
    return hashlib.sha256(json.dumps([*given, plan.methods, plan.settings]).encode()).hexdigest()
