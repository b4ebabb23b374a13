"""How often `amplease characterize` is right, how closely, and how long it needs the bench.

Run as `python -m benchmarks.characterize [LOADS_PER_FAMILY]`.
"""

import sys
from statistics import median

from amplease.base.errors import AmpleaseError
from tests.support.unknown_loads import FAMILIES, trial


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("Targets: at least 95 % of the intervals hold the truth, and no block raises an alarm.")
    print("family      covered  no result  alarms  within ±10 %  median ±  median s  longest s")
    for family in FAMILIES:
        trials = []
        for seed in range(count):
            try:
                trials.append(trial(seed, family))
            except AmpleaseError as error:
                print(f"{family} {seed}: {error}", file=sys.stderr)
        precisions = [each.found.estimate.precision for each in trials]
        took_s = [each.found.took_s for each in trials]
        print(
            f"{family:<11} {sum(each.covered for each in trials):>3}/{count:<4}"
            f"{count - len(trials):>10}{sum(not each.clean for each in trials):>8}"
            f"{sum(precision <= 0.1 for precision in precisions):>14}"
            f"{median(precisions):>10.1%}{median(took_s):>10.0f}{max(took_s):>11.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
