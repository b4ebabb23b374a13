"""The failure probability of a spec's model, as a campaign of runs, or of a Python caller's."""

from collections.abc import Callable, Mapping
from typing import Any

from amplease.base.errors import InputError
from amplease.host.numerics.distributions import Floats, from_normal
from amplease.host.probability.estimate import Estimate, estimate_probability
from amplease.host.search.campaign.campaign import CampaignOptions, open_campaign
from amplease.host.search.findings import Findings
from amplease.host.search.models.spec import Spec
from amplease.host.search.options import MAX_BUDGET
from amplease.host.search.python_api import ArrayModel, call, parse_parameters


def failure_probability(
    model: ArrayModel,
    parameters: Mapping[str, Any],
    threshold: float = 0.8,
    *,
    budget: int = 10_000,
    seed: int = 0,
) -> Estimate:
    """How likely it is that `model(**arrays) >= threshold`. `parameters` is as in a spec."""
    names, distributions = list(parameters), parse_parameters(parameters)
    if not 1 <= budget <= MAX_BUDGET:
        raise InputError(f"budget: must be 1 to {MAX_BUDGET:,} runs")

    def evaluate(points: Floats) -> Floats:
        return call(model, names, from_normal(distributions, points))

    return estimate_probability(evaluate, len(names), threshold, budget, seed)


def estimate_spec(
    spec: Spec, plan: CampaignOptions, advance_to: Callable[[float], None]
) -> tuple[Estimate, Findings]:
    model = spec.model
    with open_campaign(spec, plan, advance_to) as campaign:

        def evaluate(points: Floats) -> Floats:
            return campaign.evaluate(plan.methods[0], from_normal(spec.distributions, points))

        estimate = estimate_probability(
            evaluate, len(model.names), model.threshold, plan.budget, model.seed
        )
        campaign.finish([0.0] * (plan.budget - len(estimate.weights)) + estimate.weights.tolist())
    return estimate, Findings(spec, campaign.records, campaign.resumed)
