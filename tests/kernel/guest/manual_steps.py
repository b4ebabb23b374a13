"""docs/raspberry-pi.md, from `check` to the fan, and the parts and tools that it adds."""

import json
import re
import socket
import threading
import time
from pathlib import Path

import pytest
from header import FAN, FAN_A, PULSE_C
from services import (
    ETC,
    PYTHON,
    append,
    as_on_a_pi,
    edit,
    log_of,
    override,
    prepend,
    problems,
    request,
    seconds_until,
    sh,
    start,
    status,
)

BENCH_TEST = """
def test_the_fan_completes(bench):
    fan = bench.load("fan", voltage_v=[0, 6], current_a=[0.3, 0.5], release_s=1, duration_s=6)
    bench.run()
    assert (fan.outcome, bench.anomalies) == ("completed", [])
"""


def test_the_fan_turns_for_ten_seconds_and_is_counted(header):
    assert problems("bms") == []
    sh("systemctl enable --now amplease-bms")
    assert problems("lms") == []
    sh("systemctl enable --now amplease-lms")
    assert "pins: gpiochip (/dev/gpiochip1)" in log_of("bms")
    caller = request()
    seconds_until(lambda: header.level(FAN))
    assert seconds_until(lambda: not header.level(FAN)) == pytest.approx(10, abs=0.2)
    assert json.loads(caller.communicate()[0])["outcome"] == "completed"
    state = status()
    assert (1 - state["soc"]) * 1.2 * 3600 == pytest.approx(10 * FAN_A, abs=0.62)
    assert (state["faults"], problems("bms"), problems("lms")) == ([], [], [])


def test_check_names_who_holds_a_pin():
    start("bms")
    edit("lms", "pin = 17", "pin = 13")
    assert problems("lms") == ["pins: GPIO 13 (fan) is held by another program"]


def test_a_shunt_on_the_kernels_i2c():
    sh("modprobe i2c-dev && modprobe i2c-stub chip_addr=0x40 && udevadm settle")
    bus = re.search(r"i2c-(\d+).*stub", sh("i2cdetect -l"))[1]
    # An INA219 at power-on, with no current at 5 V. SMBus swaps each word's bytes.
    sh(f"i2cset -y {bus} 0x40 0 0x9f39 w && i2cset -y {bus} 0x40 2 0x1227 w")
    edit("bms", "shunt = false", f"i2c_bus = {bus}\nshunt = true")
    assert problems("bms") == []
    start("bms")
    state = status()
    assert (state["voltage_v"], state["faults"]) == (pytest.approx(5.0, abs=0.01), [])


def test_lgpio_still_counts_and_switches(header):
    edit("lms", "duration_s = 10", "duration_s = 600")
    for node in ("bms", "lms"):
        prepend(node, 'pin_library = "lgpio"')
        override(node, as_on_a_pi())
    start("bms", "lms")
    assert "pins: lgpio" in log_of("bms")
    caller = request()
    seconds_until(lambda: header.level(FAN))
    seconds_until(lambda: status()["soc"] < 1)
    assert header.level(FAN)
    sh("systemctl kill --kill-whom main -s KILL amplease-lms")
    seconds_until(lambda: not header.level(FAN), within_s=3)
    assert caller.wait() == 1


def test_the_bench_fixture_runs_on_real_nodes(header, tmp_path):
    (tmp_path / "test_fan.py").write_text(BENCH_TEST)
    start("bms")
    ran = sh(f"cd {tmp_path} && {PYTHON} -m pytest --amplease-nodes={ETC}/lms.toml")
    assert "1 passed" in ran
    assert status()["soc"] < 1


def test_check_warns_of_just_the_hooks_that_the_service_cannot_run(header):
    hooks = {"/home/pi/hook": 0o755, "/tmp/hook": 0o755, "/opt/root": 0o700, "/opt/good": 0o755}
    for name, mode in hooks.items():
        Path(name).parent.mkdir(exist_ok=True)
        # A serial port that is not USB's must be open to the service as well.
        Path(name).write_text("#!/bin/sh\nstty -F /dev/ttyS1 && touch /var/lib/amplease/ran\n")
        Path(name).chmod(mode)
        append("bms", f'[[hook]]\ncommand = "{name}"')
    warned = {problem.split()[1] for problem in problems("bms")}
    start("bms")
    draw_unasked(header, until=Path("/var/lib/amplease/ran").exists)
    time.sleep(1)
    failed = set(re.findall(r"hook (\S+) (?:cannot run|exited)", log_of("bms")))
    assert warned == failed == set(hooks) - {"/opt/good"}


def test_the_manuals_hook_sends_mail_from_inside_the_service(header):
    manual = Path("/clone/docs/history.md").read_text()
    (ETC / "notify.py").write_text(re.search(r"(?s)```python\n(#!.*?)```", manual)[1])
    (ETC / "notify.py").chmod(0o755)
    append("bms", '[[hook]]\ncommand = "notify.py"\nargs = ["ops@localhost"]')
    assert problems("bms") == []
    heard = []
    with socket.create_server(("127.0.0.1", 25)) as server:
        threading.Thread(target=take_one_mail, args=(server, heard), daemon=True).start()
        start("bms")
        draw_unasked(header, until=lambda: "." in heard)
    assert "rcpt to:<ops@localhost>" in map(str.lower, heard)
    assert any(line.startswith("Subject: battery: load_mismatch") for line in heard)


def draw_unasked(header, until):
    for _ in range(30):
        header.pulse()
        time.sleep(PULSE_C / FAN_A)
        if until():
            return
    pytest.fail("no hook ran")


def take_one_mail(server, heard):
    with server.accept()[0] as client:
        client.sendall(b"220 ready\r\n")
        for line in client.makefile():
            heard.append(line.strip())
            if heard[-1] == "data":
                client.sendall(b"354 go on\r\n")
            elif "data" not in heard or "." in heard:
                client.sendall(b"221 bye\r\n" if heard[-1].lower() == "quit" else b"250 ok\r\n")
