import datetime as dt

import pytest

from amplease.base.errors import InputError
from tests.support.exports import ROWS, assert_is_the_test, clock, day_clock, lines, read

EPOCH = dt.datetime(1970, 1, 1)


def timed(heading, time):
    return lines(
        f"{heading};Current (A);Voltage (V)", lambda r: (time(r), r.current_a, r.voltage_v), ";"
    )


def at_times(*times, heading="time_s"):
    return f"{heading},current_a,voltage_v\n" + "".join(f"{t},0,{n}\n" for n, t in enumerate(times))


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%H:%M:%S",
    ],
)
def test_dates_in_the_time_column(tmp_path, style):
    assert_is_the_test(read(tmp_path, timed("Time", lambda r: f"{r.stamp:{style}}")))


@pytest.mark.parametrize(
    ("heading", "time"),
    [
        ("Total Time", lambda r: clock(r.time_s)),
        ("TestTime", lambda r: f"  {day_clock(r.time_s, 'd ')}.00"),
        ("Test Time", lambda r: f":{day_clock(r.time_s, ':')}"),
        ("Time", lambda r: day_clock(r.time_s, ".")),
        ("elapsed", lambda r: dt.timedelta(seconds=r.time_s)),
        ("Time (hh:mm)", lambda r: clock(r.time_s)[:-3]),
        ("Time (min)", lambda r: 500 + r.time_s / 60),
        ("timestamp", lambda r: (r.stamp - EPOCH).total_seconds()),
        ("timestamp", lambda r: int((r.stamp - EPOCH).total_seconds()) * 1000),
        ("DateTime", lambda r: 45355.5 + r.time_s / 86400),
        ("Date;Time", lambda r: f"{r.stamp:%Y-%m-%d;%H:%M:%S}"),
        ("Step;Step Time (s)", lambda r: f"{r.step};{r.step_s}"),
        ("Step;Time (s)", lambda r: f"{r.step};{r.step_s}"),
        ("Time;Realtime", lambda r: f"{clock(r.step_s)};{r.stamp}"),
        ("Prog Time;Time Stamp", lambda r: f"{clock(r.time_s)[3:]}.0;{r.stamp:%Y-%m-%d %H:%M}"),
        ("Steps;Date", lambda r: f"{r.step};{r.stamp}"),
    ],
)
def test_spellings_of_time(tmp_path, heading, time):
    assert_is_the_test(read(tmp_path, timed(heading, time)))


def test_a_change_of_time_zone_is_no_jump(tmp_path):
    text = at_times("2024-10-27T02:59:00+02:00", "2024-10-27T02:01:00+01:00")
    assert read(tmp_path, text).time_s.tolist() == [0, 120]


def test_step_time_keeps_a_pause_that_the_dates_show(tmp_path):
    stamps = [f"2024-01-01 00:{minute:02}:05" for minute in (0, 1, 30, 31)]
    times = [f"{step_s},{stamp}" for step_s, stamp in zip((0, 60, 0, 60), stamps, strict=True)]
    recording = read(tmp_path, at_times(*times, heading="Step Time (s),Date"))
    assert recording.time_s.tolist() == [0, 60, 1800, 1860]


def test_a_step_shorter_than_the_next_ones_first_row(tmp_path):
    text = at_times("1,10", "1,20", "2,1", "3,10", heading="Step,Step Time (s)")
    assert read(tmp_path, text).time_s.tolist() == [0, 10, 11, 21]


@pytest.mark.parametrize(
    ("times", "place", "settings"),
    [
        (
            ("01/02/2024 10:00", "03/02/2024 10:00"),
            "line 3",
            {"dates=dmy": [0, 2 * 86400], "dates=mdy": [0, 60 * 86400]},
        ),
        (("10:00", "10:30"), "line 2", {"clock=h:m": [0, 1800], "clock=m:s": [0, 30]}),
        ((45355.0, 45355.001), "line 2", {"time_unit=d": [0, 86.4], "time_unit=s": [0, 0.001]}),
        (
            (0, 10, 20, 5, 30),
            "line 5",
            {
                "backward_time=join": [0, 10, 20, 25, 50],
                "backward_time=sort": [0, 5, 10, 20, 30],
                "backward_time=drop": [0, 10, 20, 30],
            },
        ),
    ],
)
def test_ambiguous_time_names_the_option_that_settles_it(tmp_path, times, place, settings):
    text = at_times(*times, heading="Time")
    with pytest.raises(
        InputError, match=f"{place}: .*--read {next(iter(settings)).split('=')[0]}="
    ):
        read(tmp_path, text)
    for setting, expected in settings.items():
        assert read(tmp_path, text, setting).time_s == pytest.approx(expected, abs=1e-5)


def test_newest_first(tmp_path):
    recording = read(tmp_path, at_times(30, 10, 0))
    assert (recording.time_s.tolist(), recording.voltage_v.tolist()) == ([0, 10, 30], [2, 1, 0])


@pytest.mark.parametrize("bad", ["2024-02-31 10:00:00", "2024-02-01 10:75:00", "12.5"])
def test_an_impossible_time_is_refused(tmp_path, bad):
    text = at_times("2024-02-01 10:00:00", bad, "2024-02-01 11:00:00")
    with pytest.raises(InputError, match="line 3"):
        read(tmp_path, text)


def test_a_counter_that_disproves_an_assumed_unit(tmp_path):
    text = lines(
        "Time,Current (A),Voltage (V),Net Capacity (Ah)",
        lambda r: (r.time_s / 3600, r.current_a, r.voltage_v, r.net_ah),
    )
    with pytest.raises(InputError, match="--read time_unit=h"):
        read(tmp_path, text)
    assert read(tmp_path, text, "time_unit=h").net_ah[-1] == pytest.approx(ROWS[-1].net_ah)
