"""Numbers, damaged rows, units and the current's sign."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amplease.base.errors import InputError
from amplease.host.data import Column, read_columns, table
from amplease.host.data.sources import text
from tests.support.exports import ROWS, assert_is_the_test, lines, read

HEAD = "time_s,current_a,voltage_v\n"
SEMI = HEAD.replace(",", ";")
PLAIN = lines(HEAD.strip(), lambda r: (r.time_s, r.current_a, r.voltage_v))


@pytest.mark.parametrize(
    "text",
    [
        f"{SEMI}0;0;3,712\n1.234,5;−1,5;3,601\n",
        f'{HEAD}0,0,3.712\n"1,234.5",-1.5,3.601\n',
        f"{SEMI}0;0;3,712\n1 234,5;-1,5E+000;3,601\n",
        f"{HEAD} 0 , +0 , 3.712 \r\r1234.5, -1.5, 3.601,,\r",
        f"# {HEAD}0,0,3.712\n# paused, then\n,,\n{HEAD}1234.5,-1.5,3.601\nMean,-0.7,3.6\n\x1a",
        'time_s,note,current_a,voltage_v\n0,"two\nlines",0,3.712\n1234.5,,-1.5,3.601',
        'time_s,current_a,voltage_v,note\n0,0,3.712,"5 inch\n1234.5,-1.5,3.601,a, b\n',
        "time (s)   I (A)  V (V)\n  0  0  3.712\n1234.5  -1.5  3.601\n",
        f"{HEAD}0,0,3.712\n9,,3.7\n10,1,NaN\n1234.5,-1.5,3.601\n1240,-1.",
    ],
)
def test_ways_to_write_the_same_two_rows(tmp_path, text):
    recording = read(tmp_path, text)
    columns = [recording.time_s, recording.current_a, recording.voltage_v]
    assert np.array(columns).tolist() == [[0, 1234.5], [0, -1.5], [3.712, 3.601]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}0,0,3.7\n1,oops,3.7\n2,0,3.7\n", 'line 3: "oops" under "current_a"'),
        (f"{HEAD}0,0,3.7\n1,0,inf\n", 'line 3: "inf"'),
        (f"{HEAD}0,0,3.7\n1,1e300,3.7\n", 'line 3: "1e300"'),
        (f"{HEAD}0,0,3.7\nlater,0,3.7\n2,0,3.7\n", 'line 3: "later"'),
        (f"{HEAD}0,0,3,7\n1,0,3,8\n", "line 2: has 4 values under 3 headings"),
        (f"{HEAD}0,0,3.7\n1;0;3.7\n", "line 3"),
        (f"{SEMI}0;0;3.71\n1;0;3,712\n", 'line 3: "3,712"'),
        (f"{HEAD}0,0,3.7\ntime_s,current_ma,voltage_v\n1,5,3.7\n", "line 3: starts a second table"),
        ("Time,Current,Voltage\ns,C-rate,V\n0,1,3.7\n", '"C-rate" is no unit of current'),
        ("time_s,I[A/kg],voltage_v\n0,1,3.7\n", r"no column of current among .*I\[A/kg\]"),
        ("time_s,current_a\n0,1\n", "no column of voltage"),
        (f"{HEAD}0,1,\n", "voltage column is empty"),
        (HEAD, "no rows"),
        ("We log time and current and voltage\nof one cell at a fixed rate\n", "no column of"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "setting", "current_a"),
    [
        ('time_s,current_ma,voltage_v\n0,"1,250",4\n', "decimal=comma", [0.00125]),
        ('time_s,current_ma,voltage_v\n0,"1,250",4\n', "decimal=point", [1.25]),
        ("time,current,voltage\n0,1500,3.7\n", "current_unit=mA", [1.5]),
        ("time,current,voltage\n0,150,3700\n", "current_unit=mA", [0.15]),
        ("time,current,voltage\n0,1,1250\n", "voltage_unit=mV", [1]),
        ("time_s,current_a,current_a,voltage_v\n0,1,2,3.7\n", "current=3", [2]),
        ("time_s,Shunt (mA),voltage_v\n0,20,3.7\n", "current=shunt (ma)", [0.02]),
        ("time_s,Shunt,voltage_v\n,mA,\n0,20,3.7\n", "current=Shunt", [0.02]),
        (f"{HEAD}0,1,3.7\n1,oops,3.7\n2,2,3.7\n", "bad_rows=skip", [1, 2]),
        (
            f"{HEAD}0,0,3.7\n1,1,3.6\n2,1,3.7\n3,1,3.8\n4,1,3.9\n",
            "positive=charge",
            [0, 1, 1, 1, 1],
        ),
    ],
)
def test_the_message_names_an_option_that_works(tmp_path, text, setting, current_a):
    with pytest.raises(InputError, match=f"--read {setting.split('=')[0]}="):
        read(tmp_path, text)
    assert read(tmp_path, text, setting).current_a == pytest.approx(current_a)


def test_a_file_with_no_header_is_read_by_column_numbers(tmp_path):
    text = lines("logger 2", lambda r: (r.voltage_v, r.time_s, r.current_a))
    assert_is_the_test(read(tmp_path, text, "time=2", "current=3", "voltage=1"))


def test_unsigned_current_needs_a_mode(tmp_path):
    text = lines(
        f"{HEAD.strip()},what",
        lambda r: (r.time_s, abs(r.current_a), r.voltage_v, r.mode("CC_Chg", "CC_DChg", "Rest")),
    )
    with pytest.raises(InputError, match=r"never changes sign.*--read mode="):
        read(tmp_path, text)
    assert_is_the_test(read(tmp_path, text, "mode=what"))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shape", ["steady", "wave", "noise"])
def test_the_voltage_gives_the_sign_unless_the_user_does(tmp_path, sign, shape):
    time = np.arange(2000.0)
    current = {
        "steady": np.full(2000, -2.0),
        "wave": 2 * np.sin(time / 50),
        "noise": np.random.default_rng(1).normal(-1, 2, 2000),
    }[shape]
    voltage = 4 + 0.05 * current + np.cumsum(current) / 10800
    text = HEAD + "".join(
        f"{t},{sign * i},{v}\n" for t, i, v in zip(time, current, voltage, strict=True)
    )
    recording = read(tmp_path, text)
    assert recording.current_a == pytest.approx(current)
    assert ("Reversed" in " ".join(recording.assumptions)) == (sign < 0)
    assert read(tmp_path, text, "positive=discharge").current_a == pytest.approx(-sign * current)


def test_a_little_relaxation_does_not_reverse_the_sign(tmp_path):
    recording = read(tmp_path, f"{HEAD}0,0.1,4.02\n1,0.1,4.01\n2,0.1,4.0\n")
    assert recording.current_a.tolist() == [0.1] * 3
    assert "does not confirm" in recording.assumptions[0]


def test_a_profile_keeps_every_row(tmp_path):
    text = "time_s,current_a,temperature_c\n5,1,0\n5,-2,\n7,0,0\n"
    recording = read(tmp_path, text, need_voltage=False)
    assert (recording.time_s.tolist(), recording.current_a.tolist()) == ([0, 0, 2], [1, -2, 0])
    assert (recording.voltage_v, recording.temperature_c.tolist()) == (None, [0, 0, 0])


def test_temperatures_are_converted_and_gaps_filled(tmp_path):
    text = f"{HEAD.strip()},Temp (°F),Chamber Temp\n0,0,4,32,0\n1,0,4,-9999,0\n4,0,4,104,0\n"
    recording = read(tmp_path, text)
    assert recording.temperature_c == pytest.approx([0, 10, 40])
    assert recording.ambient_c is None
    assert read(tmp_path, text, "ambient=5", "temperature=none").ambient_c.tolist() == [0, 0, 0]


def test_a_counter_that_is_something_else_is_left_out(tmp_path):
    text = lines(f"{HEAD.strip()},Capacity (Ah)", lambda r: (r.time_s, r.current_a, r.voltage_v, 5))
    recording = read(tmp_path, text)
    assert recording.net_ah is None
    assert "does not follow the current" in recording.assumptions[0]


def test_blocks_join_without_loss_and_report_progress(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 100)
    done = []
    assert_is_the_test(read(tmp_path, PLAIN.replace("\n", "\n\n"), progress=done.append))
    assert len(done) > 20
    assert done == sorted(done)
    assert done[-1] == 1
    with pytest.raises(InputError, match="line 172"):
        read(tmp_path, f"{PLAIN}1e6,x,4\n")


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="line 172: is longer than the limit"):
        read(tmp_path, PLAIN + "9" * 6 * 2**20)
    monkeypatch.setattr(table, "MAX_ROWS", len(ROWS) - 1)
    with pytest.raises(InputError, match="limit of 169 rows"):
        read(tmp_path, PLAIN)


def test_named_columns(tmp_path):
    (path := tmp_path / "table.csv").write_text(
        "OCV (mV);SoC [%];Speed\n;;km/h\n4200;100;3,6\n3000;0;\n"
    )
    speed = Column("speed_mps", ("speed",), {"m/s": 1, "km/h": 1 / 3.6}, required=False)
    values = read_columns(path, ["soc", "voltage_v", speed, Column("slope", required=False)]).values
    assert {key: column.tolist() for key, column in values.items()} == {
        "soc": [1, 0],
        "voltage_v": [4.2, 3],
        "speed_mps": pytest.approx([1, np.nan], nan_ok=True),
    }


@settings(max_examples=80)
@given(
    st.lists(
        st.sampled_from([*',,,;\n\n\n"-.: e\t#\0', "1", "20", "3.5", "1:02:03", "2024-01-02 "])
    )
)
def test_any_body_gives_sound_arrays_or_an_input_error(tmp_path, pieces):
    try:
        recording = read(tmp_path, f"Time,Current,Voltage\n{''.join(pieces)}\n7,1,3\n")
    except InputError as error:
        message = str(error)
    else:
        assert np.isfinite([recording.time_s, recording.current_a, recording.voltage_v]).all()
        assert (np.diff(recording.time_s, prepend=0) >= 0).all()
        return
    assert "cannot be read" not in message
