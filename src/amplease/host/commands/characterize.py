"""`amplease characterize`."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from amplease.base.errors import AmpleaseError, InputError
from amplease.base.ranges import MAX_AMPS
from amplease.base.text import printable
from amplease.host.console.link_options import BmsAddress, Config, KeyFile, choose_link
from amplease.host.console.options import AsJson, Report, Seed, check_outputs
from amplease.host.data.options import Read, ReadOptions

if TYPE_CHECKING:
    from amplease.host.characterize.from_log.summary import Learned
    from amplease.host.characterize.measure import Measurement

Pin = Annotated[
    int | None, typer.Option(metavar="N", min=0, max=27, help="The GPIO that switches the load.")
]
ActiveLow = Annotated[bool, typer.Option("--active-low", help="The load is on while it is low.")]
Simulated = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Measure a scenario's load, in virtual time.")
]
Log = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Learn the block from a log of its current.")
]
Name = Annotated[
    str | None, typer.Option(metavar="TEXT", help="The load's name; in a scenario, which load.")
]
Precision = Annotated[
    str | None,
    typer.Option(metavar="SHARE", help="Such as 7% or 0.07; exit 1 if missed. Default aim: 10%."),
]
GainError = Annotated[
    str | None,
    typer.Option(metavar="SHARE", help="Of the sensors. Default: the BMS's detector.gain_error."),
]
MaxCurrent = Annotated[
    float | None, typer.Option(metavar="A", help="The guard. Default: all that can be had.")
]
Voltage = Annotated[
    float | None, typer.Option(metavar="V", help="Which to use, if the battery has several.")
]
Settle = Annotated[float, typer.Option(metavar="S", help="The start-up, left out of the current.")]
RunTime = Annotated[float, typer.Option(metavar="S", help="The least length of each of two runs.")]
MaxTime = Annotated[float, typer.Option(metavar="S", help="The most time to take in all.")]

_LONGEST_S = 86_400.0


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease characterize --config lms.toml --pin 17")(characterize)


def characterize(
    pin: Pin = None,
    active_low: ActiveLow = False,
    config: Config = None,
    bms: BmsAddress = None,
    key_file: KeyFile = None,
    scenario: Simulated = None,
    name: Name = None,
    precision: Precision = None,
    gain_error: GainError = None,
    max_current_a: MaxCurrent = None,
    voltage_v: Voltage = None,
    settle_s: Settle = 2.0,
    run_time_s: RunTime = 10.0,
    max_time_s: MaxTime = 3600.0,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    log: Log = None,
    read: Read = None,
) -> None:
    """Measure an unknown load, or learn it from a log, and print its [[load]] block."""
    from amplease.host.characterize.load_table import switch_keys

    check_outputs([report], list(filter(None, (config, key_file, scenario, log))))
    if max_current_a is not None:
        _within("--max-current-a", max_current_a, 1e-3, 1e4)
    if log:
        if config or bms or key_file or scenario or precision or voltage_v is not None:
            raise InputError(
                "--log measures nothing, so it takes no config, address, key, scenario, "
                "precision or voltage"
            )
        learned = _learn(
            log,
            ReadOptions.parse(read),
            name,
            switch_keys(pin, not active_low),
            _share("--gain-error", gain_error, 0.0),
            max_current_a,
        )
        _show_learned(learned, report, as_json)
        return
    if read:
        raise InputError("--read says how to read a log, so it needs --log")

    from amplease.host.characterize import choose_stand
    from amplease.host.characterize.measure import MeasureOptions, measure

    options = MeasureOptions(
        precision=_share("--precision", precision, 0.001) or MeasureOptions.precision,
        guard_a=max_current_a,
        voltage_v=voltage_v,
        gain_error=_share("--gain-error", gain_error, 0.0),
        settle_s=_within("--settle-s", settle_s, 0.1, 3600),
        run_s=_within("--run-time-s", run_time_s, 1, _LONGEST_S / 4),
    )
    options = replace(
        options, max_s=_within("--max-time-s", max_time_s, options.shortest_s, _LONGEST_S)
    )
    if scenario and (pin is not None or active_low or config or bms or key_file):
        raise InputError("--scenario is simulated, so it takes no pin, config, address or key")
    choosing = (
        choose_stand.simulated(scenario, name, seed)
        if scenario
        else choose_stand.real(choose_link(config, bms, key_file), config, pin, active_low, name)
    )
    with choosing as chosen, _phases(quiet=bool(scenario)) as progress:
        found = measure(chosen.stand, replace(options, name=chosen.name), progress)
    _show(found, chosen.placing, report, as_json)
    if precision and found.limited_by:
        raise AmpleaseError(f"the precision of ±{100 * options.precision:g}% was not reached")


@contextmanager
def _phases(*, quiet: bool) -> Iterator[Callable[[str, float], None]]:
    """A bar for each phase. How long one takes depends on the load, so none has an end."""
    from amplease.host.console.terminal import progress, say

    with ExitStack() as bar:
        bars: dict[str, Callable[[float], None]] = {}

        def show(phase: str, taken_s: float) -> None:
            if phase not in bars:
                bar.close()
                bars.clear()
                if not quiet:
                    say(f"{phase.capitalize()}…", stderr=True)
                bars[phase] = bar.enter_context(progress(f"{phase}, seconds", None))
            bars[phase](round(taken_s))

        yield show


def _show(
    found: "Measurement", placing: dict[str, Any], report: Path | None, as_json: bool
) -> None:
    from amplease.host.characterize.load_table import load_block, load_table
    from amplease.host.characterize.summary import in_words, limit_in_words, to_json
    from amplease.node_runtime.command_line import print_json

    table = load_table(found, placing)
    block = load_block(table)
    if as_json:
        print_json(
            {**to_json(found), "load": table, "block": block, "report": report and str(report)}
        )
    else:
        limit = limit_in_words(found)
        _print([*in_words(found).items(), *([("Limit", limit)] if limit else [])], block)
    if report:  # Last, so that a bad path does not cost an hour's measurement.
        from amplease.host.characterize.report import write_measurement_report
        from amplease.host.console.terminal import say

        write_measurement_report(report, found, table)
        say(f"Wrote {report}", stderr=True)


def _learn(
    path: Path,
    options: ReadOptions,
    name: str | None,
    placing: dict[str, Any],
    gain_error: float | None,
    max_current_a: float | None,
) -> "Learned":
    from amplease.bms_node.settings import DetectorSettings
    from amplease.host.characterize.from_log.declaration import learn
    from amplease.host.characterize.from_log.reading import drawn_in
    from amplease.host.characterize.from_log.summary import Learned
    from amplease.host.characterize.load_table import checked_name
    from amplease.host.console.inputs import read_test

    name = checked_name(path.stem[:16] if name is None else name)
    detector = DetectorSettings() if gain_error is None else DetectorSettings(gain_error=gain_error)
    recording = read_test(path, options, need_voltage=False)
    log, notes = drawn_in(recording, sign_stated=bool(options.positive))
    declaration = learn(log, detector.gain_error, max_current_a or MAX_AMPS)
    if declaration.most_a < declaration.peak_a:
        raise AmpleaseError(
            f"{path}: the load draws up to {declaration.peak_a:g} A, which is above --max-current-a"
        )
    return Learned(name, placing, log, declaration, detector, notes)


def _show_learned(learned: "Learned", report: Path | None, as_json: bool) -> None:
    from amplease.host.characterize.from_log import summary
    from amplease.host.characterize.from_log.report import write_declaration_report
    from amplease.host.console.terminal import say
    from amplease.node_runtime.command_line import print_json

    if report:
        write_declaration_report(report, learned)
        say(f"Wrote {report}", stderr=True)
    if as_json:
        print_json({**summary.to_json(learned), "report": report and str(report)})
    else:
        notes = [("Note", note) for note in learned.notes]
        warnings = [("Warning", warning) for warning in summary.warnings(learned)]
        _print([*summary.findings(learned), *notes, *warnings], summary.block(learned))


def _print(findings: list[tuple[str, str]], block: str) -> None:
    """As comments, so that all of it can be appended to a config."""
    lines = (f"# {what + ':':<12}{printable(words)}\n" for what, words in findings)
    sys.stdout.write("".join(lines) + f"\n{block}")


def _share(option: str, text: str | None, least: float) -> float | None:
    if text is None:
        return None
    try:
        share = float(text.strip().removesuffix("%").replace(",", "."))
    except ValueError:
        share = math.nan
    share /= 100 if "%" in text else 1
    if not least <= share <= 0.5:
        raise InputError(f'{option}: must be {least:.1%} to 50%, as "7%" or 0.07, not "{text}"')
    return share


def _within(option: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise InputError(f"{option}: must be from {low:g} to {high:g}, not {value:g}")
    return value
