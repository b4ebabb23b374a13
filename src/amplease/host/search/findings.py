"""A search of a spec from start to end, and what it found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.search.campaign.campaign import Campaign, CampaignOptions, Record, open_campaign
from amplease.host.search.methods.ask_tell import run_search
from amplease.host.search.methods.by_name import Method, start_search
from amplease.host.search.models.model import Outcome
from amplease.host.search.models.spec import Spec
from amplease.host.search.regions import Indices, find_regions

MOST_REGIONS = 50


@dataclass(frozen=True)
class Findings:
    """The runs of all methods, one method after another."""

    spec: Spec
    records: dict[str, Record]
    resumed: int

    @cached_property
    def rows(self) -> Floats:
        return np.concatenate([record.rows for record in self.records.values()])

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([record.values for record in self.records.values()])

    @cached_property
    def critical(self) -> Indices:
        return np.flatnonzero(self.values >= self.spec.model.threshold)

    @cached_property
    def remarks(self) -> dict[int, Outcome]:
        remarks: dict[int, Outcome] = {}
        first = 0
        for record in self.records.values():
            remarks |= {first + number: each for number, each in sorted(record.remarks.items())}
            first += record.count
        return remarks

    @cached_property
    def broken(self) -> dict[str, list[int]]:
        """The runs that gave no value, by their status."""
        runs: dict[str, list[int]] = {}
        for run, outcome in self.remarks.items():
            if outcome.status != "ok":
                runs.setdefault(outcome.status, []).append(run)
        return runs

    @cached_property
    def shares(self) -> Floats:
        """Each run's place along each parameter's searched range, from 0 to 1."""
        grid = np.linspace(0, 1, 1025)
        columns = zip(self.spec.distributions, self.rows.T, strict=True)
        return np.column_stack([np.interp(each, by.across(grid), grid) for by, each in columns])

    @cached_property
    def regions(self) -> list[Indices]:
        """The runs of each, with its worst first."""
        regions = find_regions(self.shares, self.values >= self.spec.model.threshold)
        return [runs[np.argsort(-self.values[runs], kind="stable")] for runs in regions]

    def worst(self, count: int) -> list[int]:
        """The worst of each region come first, so that one region cannot fill the list."""
        ranked = np.argsort(-self.values, kind="stable")[:count].tolist()
        heads = [int(runs[0]) for runs in self.regions[:count]]
        heads.sort(key=lambda run: -self.values[run])
        return [run for run in dict.fromkeys(heads + ranked) if np.isfinite(self.values[run])][
            :count
        ]

    def parameters(self, run: int) -> dict[str, float]:
        return dict(zip(self.spec.model.names, self.rows[run].tolist(), strict=True))

    def extent(self, runs: Indices) -> dict[str, list[float]]:
        ends = np.column_stack([self.rows[runs].min(axis=0), self.rows[runs].max(axis=0)])
        return dict(zip(self.spec.model.names, ends.tolist(), strict=True))

    def detail(self, run: int) -> str:
        return self.remarks[run].detail if run in self.remarks else ""

    def case(self, run: int) -> dict[str, Any]:
        value = float(self.values[run])
        return {
            "parameters": self.parameters(run),
            "criticality": value,
            "detail": self.detail(run),
        }

    def critical_by_method(self) -> dict[str, int]:
        threshold = self.spec.model.threshold
        return {name: int(np.sum(each.values >= threshold)) for name, each in self.records.items()}


def search_spec(
    spec: Spec,
    methods: Sequence[Method],
    plan: CampaignOptions,
    advance_to: Callable[[float], None],
) -> Findings:
    with open_campaign(spec, plan, advance_to) as campaign:
        for method in methods:
            _search(spec, replace(method, width=campaign.heading.width), campaign)
        campaign.finish()
    return Findings(spec, campaign.records, campaign.resumed)


def _search(spec: Spec, method: Method, campaign: Campaign) -> None:
    def evaluate(points: Floats) -> Floats:
        return campaign.evaluate(method.name, method.place(spec.distributions, points))

    model, budgets = spec.model, campaign.heading.budgets
    run_search(
        start_search(method, len(model.names), budgets, model.threshold, model.seed), evaluate
    )
