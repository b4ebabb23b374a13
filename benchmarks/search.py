"""Tables 2 to 5 of Grujic and others, and how much `cover` finds."""

import argparse
from collections import defaultdict
from itertools import repeat

import numpy as np
from scipy import stats

from amplease.host.console.terminal import print_table, progress, say
from amplease.host.search.methods.ask_tell import run_search
from amplease.host.search.methods.by_name import Method, start_search
from amplease.host.search.regions import find_regions
from tests.support.bumps import bumps
from tests.support.charging_case import BUDGET, coverage, criticality
from tests.support.landscapes import THRESHOLD, landscape, span

FIRST_UNSEEN = 5000  # Seeds below it were looked at while `cover` was written.
# The method, its ρ or ε, and the critical runs in the paper and in an independent implementation.
COUNTS = [
    ("mc", 0, 29.4, 29.9),
    *zip(
        repeat("hoo"),
        (0.1, 0.3, 0.5, 0.8, 0.9, 0.99),
        (2064, 1930, 1576, 422, 633, 2132),
        (2078, 1956, 1650, 449, 659, 2213),
    ),
    *zip(
        repeat("poo"),
        (0.1, 0.3, 0.5, 0.8, 0.99),
        (2023, 1676, 980, 811, 1036),
        (2072, 1854, 1501, 891, 1073),
    ),
    *zip(repeat("doo"), (0.1, 0.3, 0.8, 0.9), (3985, 3979, 3933, 3641), (3983, 3981, 3926, 3760)),
    *zip(repeat("soo"), (0.6, 0.7), (3163, 3177), (3153, 3167)),
]
# The rest of the paper's tables, which the independent implementation was not run on.
OTHER_COUNTS = [
    *zip(repeat("hoo"), (0.2, 0.4, 0.6, 0.7), (2041, 1874, 1008, 579), repeat(None)),
    *zip(repeat("poo"), (0.2, 0.4, 0.6, 0.7, 0.9), (1774, 1255, 905, 787, 801), repeat(None)),
    *zip(
        repeat("doo"),
        (0.2, 0.4, 0.5, 0.6, 0.7, 0.99),
        (3981, 3967, 3965, 3957, 3937, 3985),
        repeat(None),
    ),
    *zip(repeat("soo"), (0.8, 0.9), (3177, 3177), repeat(None)),
]


def tables(cases: list, seeds: int) -> None:
    rows = []
    with progress("tables", len(cases)) as advance_to:
        for name, setting, paper, reference in cases:
            method = Method(name, rho=setting, epsilon=setting)
            repeats = {"mc": 4 * seeds, "doo": 1, "soo": 1}.get(name, seeds)
            searches = (start_search(method, 2, [BUDGET], THRESHOLD, n) for n in range(repeats))
            runs = [run_search(search, criticality) for search in searches]
            counts = [np.sum(each.values >= THRESHOLD) for each in runs]
            ours, digits = np.mean(counts), int(name == "mc")
            error = f" ± {stats.sem(counts):.{digits}f}" if repeats > 1 else ""
            off = [f"{ours / other - 1:+.1%}" if other else "" for other in (paper, reference)]
            covered = f"{np.mean([coverage(each) for each in runs]):.0%}"
            given = [str(each or "") for each in (setting, paper, reference)]
            rows.append([name, *given, f"{ours:.{digits}f}{error}", *off, covered])
            advance_to(len(rows))
    headings = ["Paper", "Reference", "Ours", "Off paper", "Off reference", "Coverage"]
    print_table(["Method", "ρ or ε", *headings], rows)


def cover_charging(seeds: int) -> None:
    searches = (start_search(Method(), 2, [BUDGET], THRESHOLD, seed) for seed in range(seeds))
    least = min(coverage(run_search(search, criticality)) for search in searches)
    say(f"cover, charging: at least {least:.1%} of the critical cells in {seeds} seeds (97 %)")


def cover_unseen(family, count: int) -> None:
    groups = defaultdict(list)
    with progress(family.__name__, count) as advance_to:
        for index in range(count):
            hills = family(FIRST_UNSEEN + index)
            runs = run_search(start_search(Method(), 4, [BUDGET], THRESHOLD, index), hills)
            inside = zip(hills.regions, hills.inside(runs.points), strict=True)
            spans = [span(hill, own) for hill, own in inside if len(own)]
            found, there = len(spans), len(hills.regions)
            named = len(find_regions(runs.points, runs.values >= THRESHOLD))
            for group in (hills.background, "all"):
                groups[group].append((found == there, found, there, named == found, sum(spans)))
            advance_to(index + 1)
    rows = []
    for group, results in sorted(groups.items()):
        whole, found, regions, counted, spanned = np.sum(results, axis=0)
        size = len(results)
        figures = (f"{whole:g} of {size}", f"{found:g} of {regions:g}", f"{counted:g} of {size}")
        rows.append([group, *figures, f"{spanned / found:.0%}"])
    headings = ["Every region found (all)", "Regions found", "Told apart rightly", "Width spanned"]
    print_table([family.__name__, *headings], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--whole", action="store_true", help="every row of the paper's tables")
    parser.add_argument("--functions", type=int, default=60, help="of each family")
    parser.add_argument("--only", choices=["tables", "cover"])
    options = parser.parse_args()
    if options.only != "cover":
        cases = sorted(COUNTS + OTHER_COUNTS, key=lambda case: case[:2])
        tables(cases if options.whole else COUNTS, options.seeds)
    if options.only != "tables":
        cover_charging(options.seeds)
        for family in (bumps, landscape):
            cover_unseen(family, options.functions)


if __name__ == "__main__":
    main()
