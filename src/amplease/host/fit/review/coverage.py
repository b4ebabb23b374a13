"""The range that the tests covered, and in words what lies beyond it."""

from collections.abc import Iterator, Sequence

from amplease.cell.compiling import Floats
from amplease.cell.limits.from_tests import combined, range_of_test
from amplease.cell.limits.tested import CONTINUOUS_S, TestedRange
from amplease.host.fit.estimation.trial import Trial

_UNSEEN_SOC = 0.1


def tested_range(trials: Sequence[Trial], socs: Sequence[Floats]) -> TestedRange:
    return combined([_range_of(trial, soc) for trial, soc in zip(trials, socs, strict=True)])


def _range_of(trial: Trial, soc: Floats) -> TestedRange:
    """By the logged rows, since the current that bridges a gap in a log is only a guess."""
    experiment = trial.experiment
    recording, volts = experiment.recording, experiment.recording.voltage_v
    assert volts is not None
    return range_of_test(
        recording.time_s.tolist(),
        recording.current_a.tolist(),
        (volts.min(), volts.max()),
        trial.temperature_c[experiment.rows].tolist(),
        (soc.min(), soc.max()),
        hold=experiment.between == "hold",
    )


def untested(tested: TestedRange) -> Iterator[str]:
    for what, charging in (("charging", True), ("discharging", False)):
        amps = tested.continuous_a(charging)
        yield f"{what} above {amps:.2g} A for {CONTINUOUS_S / 60:g} minutes" if amps else what
    low_c, high_c = (round(celsius) for celsius in tested.temperature_c)
    if low_c == high_c:
        yield f"any temperature but {low_c} °C"
    else:
        yield f"below {low_c} °C or above {high_c} °C"
    if tested.soc.low > _UNSEEN_SOC:
        yield f"below {tested.soc.low:.0%} of charge"
    if tested.soc.high < 1 - _UNSEEN_SOC:
        yield f"above {tested.soc.high:.0%} of charge"
