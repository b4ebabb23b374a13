"""The search for Python callers, whose model takes an array for each parameter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from amplease.base.errors import InputError
from amplease.base.schema import BadValueError
from amplease.host.numerics.distributions import Distribution, Floats, parse_distribution
from amplease.host.search.methods.ask_tell import run_search
from amplease.host.search.methods.by_name import Method, start_search
from amplease.host.search.options import MAX_PARAMETERS
from amplease.host.search.regions import Indices, find_regions

ArrayModel = Callable[..., Any]


@dataclass(frozen=True)
class Failures:
    parameters: dict[str, Floats]  # Each has a value for every run.
    criticality: Floats
    regions: list[Indices]  # The critical runs of each, worst first.


def find_failures(
    model: ArrayModel,
    parameters: Mapping[str, Any],
    threshold: float = 0.8,
    *,
    budget: int = 4000,
    method: str = "cover",
    seed: int = 0,
) -> Failures:
    """Look for where `model(**arrays) >= threshold`. `parameters` is as in a spec."""
    names, distributions = list(parameters), parse_parameters(parameters)
    chosen = Method(method)
    search = start_search(chosen, len(names), [budget], threshold, seed)
    runs = run_search(search, lambda at: call(model, names, chosen.place(distributions, at)))
    columns = chosen.place(distributions, runs.points).T
    regions = find_regions(runs.points, runs.values >= threshold)
    return Failures(
        dict(zip(names, columns, strict=True)),
        runs.values,
        [own[np.argsort(-runs.values[own], kind="stable")] for own in regions],
    )


def parse_parameters(parameters: Mapping[str, Any]) -> list[Distribution]:
    if not 1 <= len(parameters) <= MAX_PARAMETERS:
        raise InputError(f"parameters: needs 1 to {MAX_PARAMETERS}, not {len(parameters)}")
    distributions = []
    for name, written in parameters.items():
        try:
            distributions.append(parse_distribution(written))
        except BadValueError as error:
            raise InputError(str(error.inside(f"parameters.{name}"))) from None
    return distributions


def call(model: ArrayModel, names: list[str], rows: Floats) -> Floats:
    """As in a campaign, a value that is not finite counts as none."""
    values = np.array(model(**dict(zip(names, rows.T, strict=True))), dtype=float, ndmin=1)
    if values.shape != (len(rows),):
        raise InputError(
            f"model: must give one value for each of {len(rows)} runs, not shape {values.shape}; "
            "numpy.vectorize adapts a model of single numbers"
        )
    return np.where(np.isfinite(values), values, np.nan)
