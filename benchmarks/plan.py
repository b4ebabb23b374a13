"""`amplease plan` against exact optima, its time limits, and a plain Monte Carlo."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

from amplease.host.console.terminal import print_table, progress, say
from amplease.host.plan import load_problem, plan_charge
from amplease.sim.cell import CellModel, Conditions
from tests.support.plans import REFERENCE, distribution_of, paper_peak_c, paper_problem

EXAMPLES = Path(__file__).parents[1] / "examples" / "plan"
BATCH = 20_000


def reference() -> None:
    rows = []
    with progress("reference cases", 2 * len(REFERENCE)) as advance_to:
        for factor, reliability, *optima_s in REFERENCE:
            for cycle, optimum_s in enumerate(optima_s):
                plan = plan_charge(paper_problem(factor, reliability, cycle))
                peak_c = paper_peak_c(plan.profile, distribution_of(factor).ppf(reliability))
                rows.append(
                    [
                        f"{next(iter(factor))}, {('charge', 'cycle')[cycle]}",
                        f"{plan.problem.risk:g}",
                        f"{'< ' * plan.check.is_bound}{plan.failure_probability:.3g}",
                        f"{plan.duration_s:.1f}",
                        f"{plan.duration_s / optimum_s - 1:+.2%}",
                        f"{peak_c:.3f}",
                    ]
                )
                advance_to(len(rows))
    targets = ["Over the optimum (2 %)", "°C at the true quantile (40.01)"]
    print_table(["Case", "Allowed", "Checked", "Seconds", *targets], rows)


def speed() -> None:
    """The whole command, with its imports, its check and its baseline."""
    for name, target_s in (("charge", 10), ("cycle", 30)):
        began_s = time.perf_counter()
        command = [sys.executable, "-m", "amplease.host", "plan", str(EXAMPLES / f"{name}.toml")]
        subprocess.run(command, check=True, capture_output=True)
        say(f"{name}.toml: {time.perf_counter() - began_s:.1f} s (target {target_s} s)")


def monte_carlo(path: Path, runs: int) -> None:
    """Of a single charge. The draws share nothing with the planner's samplers."""
    began_s, problem = time.perf_counter(), load_problem(path)
    plan, model, (leg,) = plan_charge(problem), CellModel(problem.pack), problem.legs
    took_s, rng, failed = time.perf_counter() - began_s, np.random.default_rng(2024), 0
    with progress("Monte Carlo", runs) as advance_to:
        for done in range(0, runs, BATCH):
            drawn = {
                name: getattr(rng, each.kind)(*each.numbers, min(BATCH, runs - done))
                for name, each in problem.uncertainty.distributions.items()
            }
            conditions = Conditions(**problem.uncertainty.fixed | drawn)
            start_c = problem.start.temperature_c
            start = model.rested(
                problem.start.soc, conditions.ambient_c if start_c is None else start_c
            )
            run = model.run(*vars(plan.profile).values(), start, conditions, last_row_only=True)
            coldest_c, hottest_c = run.temperature_range_c.T
            failed += np.count_nonzero(
                (run.voltage_range_v[:, 1] > leg.voltage_v)
                | (run.soc_range[:, 1] > leg.soc)
                | (coldest_c < leg.temperature_c.low)
                | (hottest_c > leg.temperature_c.high)
            )
            advance_to(done + BATCH)
    low, high = stats.binomtest(failed, runs).proportion_ci()
    say(
        f"{path.name}, {problem.uncertainty.dimensions} uncertain parameters: a plan of "
        f"{plan.duration_s:.0f} s in {took_s:.0f} s, checked at {plan.failure_probability:.3g}, "
        f"which saves {plan.time_saved_s or 0:.0f} s. {failed} of {runs:,} plain runs fail "
        f"(95 %: {low:.3g} to {high:.3g}; target {problem.risk:g})."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["reference", "speed", "monte-carlo"])
    parser.add_argument("--problem", type=Path, default=EXAMPLES / "lg-m50.toml")
    parser.add_argument("--runs", type=int, default=1_000_000)
    options = parser.parse_args()
    if options.only in (None, "reference"):
        reference()
    if options.only in (None, "speed"):
        speed()
    if options.only in (None, "monte-carlo"):
        monte_carlo(options.problem, options.runs)


if __name__ == "__main__":
    main()
