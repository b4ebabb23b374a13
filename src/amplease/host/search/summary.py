"""A search's findings as JSON, as text, and as scenarios to replay."""

import shlex
from pathlib import Path
from typing import Any

from amplease.base.errors import AmpleaseError
from amplease.base.files import write_text
from amplease.base.text import printable
from amplease.host.console.terminal import print_table, say
from amplease.host.search.findings import MOST_REGIONS, Findings

MOST_SCENARIOS = 10
_MOST_LISTED = 10
_MARK = "# Found by amplease search."


def scenario_paths(out: Path) -> list[Path]:
    return [out.with_name(f"{out.stem}-critical-{n}.toml") for n in range(1, MOST_SCENARIOS + 1)]


def write_scenarios(findings: Findings, out: Path) -> list[dict[str, Any]]:
    """The worst run of each region, as a file that `amplease simulate` replays."""
    model = findings.spec.model
    if model.kind != "scenario" or not out.is_file():
        return []
    from amplease.host.search.models.scenario import as_toml, scenario_of

    written = []
    for index, path in enumerate(scenario_paths(out)):
        if index < len(findings.regions):
            run = int(findings.regions[index][0])
            scenario, seed = scenario_of(model, model.arguments(findings.rows[run].tolist()))
            words = f"{_MARK} Replay it with --seed {seed}.\n# {printable(findings.detail(run))}\n"
            write_text(path, words + as_toml(scenario))
            written.append({"file": str(path), "seed": seed})
        elif path.is_file() and path.read_bytes().startswith(_MARK.encode()):
            path.unlink()  # An earlier search's, which would pass for this one's.
    return written


def as_json(findings: Findings, scenarios: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "evaluations": len(findings.values),
        "critical": len(findings.critical),
        "threshold": findings.spec.model.threshold,
        "methods": findings.critical_by_method(),
        "broken": {status: len(runs) for status, runs in findings.broken.items()},
        "resumed": findings.resumed,
        "regions": [
            {"runs": len(runs), "extent": findings.extent(runs), "worst": findings.case(runs[0])}
            for runs in findings.regions[:MOST_REGIONS]
        ],
        "worst": [findings.case(run) for run in findings.worst(_MOST_LISTED)],
        "scenarios": scenarios,
    }


def span_in_words(low: float, high: float) -> str:
    """With enough digits to tell the ends apart."""
    digits = next((n for n in range(3, 12) if f"{low:.{n}g}" != f"{high:.{n}g}"), 5) + 1
    return f"{low:.{digits}g} to {high:.{digits}g}" if low < high else f"{low:.6g}"


def case_in_words(findings: Findings, run: int) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in findings.parameters(run).items())


def headline(findings: Findings) -> str:
    count, regions = len(findings.values), len(findings.regions)
    if not regions:
        return f"None of {count:,} runs is critical. That is no proof that no such run exists."
    where = "1 region" if regions == 1 else f"{regions:,} regions"
    return f"{len(findings.critical):,} of {count:,} runs are critical, in {where}."


def broken_in_words(findings: Findings) -> list[str]:
    return [
        f"{len(runs):,} of the runs gave no value ({status}). The first, at "
        f"{case_in_words(findings, runs[0])}: {findings.detail(runs[0])}"
        for status, runs in findings.broken.items()
    ]


def show_notes(findings: Findings) -> None:
    """Raises if no run at all gave a value."""
    if findings.resumed:
        say(f"{findings.resumed:,} saved runs were used; --restart makes them again.", stderr=True)
    if sum(map(len, findings.broken.values())) == len(findings.values):
        raise AmpleaseError(broken_in_words(findings)[0])
    for words in broken_in_words(findings):
        say(("Warning:", "yellow"), words, stderr=True)


def show(findings: Findings, scenarios: list[dict[str, Any]]) -> None:
    say((headline(findings), "bold"))
    if len(findings.records) > 1:
        counts = findings.critical_by_method()
        print_table(["Method", "Critical runs"], [[name, f"{n:,}"] for name, n in counts.items()])
    for number, runs in enumerate(findings.regions[:_MOST_LISTED], start=1):
        worst = int(runs[0])
        say("")
        say(
            (f"Region {number}:", "bold"),
            f"{len(runs):,} critical, up to {findings.values[worst]:.4g}.",
            findings.detail(worst),
        )
        rows = [
            [name, span_in_words(*ends), f"{findings.parameters(worst)[name]:.6g}"]
            for name, ends in findings.extent(runs).items()
        ]
        print_table(["Parameter", "Extent", "Worst run"], rows)
        for each in scenarios[number - 1 : number]:
            say(f"Replay: amplease simulate {shlex.quote(each['file'])} --seed {each['seed']}")
    if not findings.regions:
        for run in findings.worst(1):
            say("")
            say(("The nearest:", "bold"), f"{findings.values[run]:.4g}.")
            rows = [[name, f"{value:.6g}"] for name, value in findings.parameters(run).items()]
            print_table(["Parameter", "Value"], rows)
    say("")
