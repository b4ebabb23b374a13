"""Experiment design: the fitted models' errors, the agent's reward, and the guard.

Usage: python -m benchmarks.doe [errors] [others] [reward] [limits] [--udds FILE] [--cells N]

FILE is the EPA's UDDS speed trace, from which FTP-75 is made. Without it, the validation cycle is
the synthetic one.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from amplease.host.console.terminal import progress
from amplease.host.doe import DesignOptions, compare, design, load_agent
from amplease.host.doe.comparison import entries
from amplease.host.doe.designs import METHODS
from amplease.host.doe.learning.episode import points, random_episode
from amplease.host.doe.learning.network import act
from amplease.host.doe.population import random_cell
from amplease.host.doe.random_streams import Stream, generator
from amplease.host.doe.report import HEADINGS, score_rows, score_warnings
from amplease.sim.cell import load_cell
from tests.support.designs import ftp75, limits_left_when_off

SEED = 1  # Of the cells that are judged.


def errors(given):
    """Siblings of the M50."""
    with progress("comparing", 1.0) as advance_to:
        found = compare(
            load_cell("builtin:lg-m50"),
            entries(hours=given.hours),
            cells=given.cells,
            cycle=given.cycle,
            seed=SEED,
            progress=advance_to,
        )
    print(f"LG M50, {given.cells} cells, {found.cycle.name}")
    for row in (HEADINGS, ["---"] * len(HEADINGS), *score_rows(found)):
        print(f"| {' | '.join(row)} |")
    by_name = {(score.method, score.hours): score.mean_error_v for score in found.scores}
    agent_v, week_v = by_name["agent", max(given.hours)], by_name["traditional", 170]
    print(
        f"agent, {max(given.hours):g} h: {1e3 * agent_v.mean():.2f} mV (target 2.8, and the week's "
        f"{1e3 * week_v.mean():.2f}); below the week's on {(agent_v <= week_v).sum()} of the cells",
        *score_warnings(found),
        sep="\n",
    )


def others(given):
    """Random cells of every chemistry, each with designs of its own, for the usual 8 hours."""
    designs, found = [DesignOptions(method, 8) for method in METHODS], []
    for n in range(given.cells):
        cell = random_cell(generator(SEED, Stream.HELD_OUT, 1000 + n))
        scores = compare(cell, designs, cells=1, cycle=given.cycle, seed=SEED + n).scores
        found.append([(score.mean_error_v[0], score.worst_error_v[0]) for score in scores])
    mean_mv, worst_mv = 1e3 * np.array(found).T
    wins = Counter(mean_mv.argmin(axis=0).tolist())
    print(f"{given.cells} random cells, 8 h\n| Method | Mean error | Worst error | Best on |")
    for n, method in enumerate(METHODS):
        print(f"| {method} | {mean_mv[n].mean():.2f} mV | {worst_mv[n].max():.1f} mV | {wins[n]} |")


def reward(_):
    from amplease.host.doe.learning import td3
    from amplease.host.doe.training import actor_of

    agent, rng = load_agent(), np.random.default_rng(0)
    untrained = actor_of(td3.new_learner(generator(agent.history.seed, Stream.WEIGHTS), 43))
    for name, policy in (
        ("trained", agent.act),
        ("untrained", lambda seen: act(untrained, seen)),
        ("random actions", lambda seen: rng.uniform(-1, 1, len(seen))),
    ):
        episodes = (random_episode(generator(SEED, Stream.HELD_OUT, n), 20) for n in range(5))
        each = np.concatenate([points(episode, policy) for episode in episodes])
        print(f"reward, {name}: {each.mean():.1f}, from {each.min():.1f} to {each.max():.1f}")


def limits(given):
    """Each design is played on its cell, on the eight corners, and on eight cells between."""
    left = Counter()
    with progress("designing", given.guarded) as advance_to:
        for n in range(given.guarded):
            rng = generator(SEED, Stream.HELD_OUT, 10_000 + n)
            cell, hours, ambient_c = random_cell(rng), rng.uniform(0.5, 1.5), rng.uniform(-10, 50)
            for method in METHODS if given.every_method else ["agent", METHODS[1 + n % 3]]:
                made = design(cell, DesignOptions(method, hours, 30, ambient_c=ambient_c, seed=n))
                if passed := limits_left_when_off(cell, made, rng):
                    print(f"cell {n}, {method}: left its limits of {passed}", flush=True)
                left[method, bool(passed)] += 1
            advance_to(n)
    for method in METHODS:
        count = left[method, True] + left[method, False]
        print(f"{method}: {left[method, True]} of {count} designs left the limits (target 0)")


if __name__ == "__main__":
    parts = {"errors": errors, "others": others, "reward": reward, "limits": limits}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--udds", type=Path)
    parser.add_argument("--cells", type=int, default=10)
    parser.add_argument("--hours", type=float, nargs="+", default=[8])
    parser.add_argument("--guarded", type=int, default=1000, help="cells for limits")
    parser.add_argument("--every-method", action="store_true", help="and not the rivals in turn")
    given = parser.parse_args()
    given.cycle = given.udds and ftp75(given.udds)
    for part in given.parts or parts:
        parts[part](given)
