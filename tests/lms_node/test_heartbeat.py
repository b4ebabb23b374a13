from itertools import pairwise

import pytest

from amplease.base.schema import BadValueError, structure
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.heartbeat import Heartbeat
from amplease.node_runtime.pins import PinAccess
from amplease.node_runtime.switches import open_outputs
from tests.support.gpio_libraries import pretend_pi

FAN = {"name": "fan", "pin": 17, "voltage_v": [0, 6], "current_a": [0, 1], "duration_s": 1}


def test_it_rises_five_times_a_second_from_before_the_first_load_until_the_last(mocker):
    header = pretend_pi(mocker, "gpiochip")
    outputs, loop, rises_s = open_outputs(PinAccess(), {17: True, 27: True}), header.loop, []
    Heartbeat(loop, outputs, 22)
    drive = header.drive

    def watch(pin, level):
        drive(pin, level)
        if pin == 22 and level:
            rises_s.append(loop.time() - 1000)

    header.drive = watch
    for at_s, pin, on in ((1, 17, True), (2, 27, True), (3, 17, False), (3.9, 27, False)):
        loop.run_until(1000 + at_s)
        outputs.set(pin, on)
    loop.run_until(1010)
    assert [pin for pin, level, _ in header.levels if level][:2] == [22, 17]
    assert (rises_s[0], rises_s[-1]) == pytest.approx((1, 3.8))
    assert {round(b - a, 6) for a, b in pairwise(rises_s)} == {0.2}
    assert header.board.driven[22] is False


def test_it_cannot_share_a_loads_pin():
    with pytest.raises(BadValueError, match='heartbeat_pin: 17 clashes with "fan"'):
        structure(LmsConfig, {"heartbeat_pin": 17, "load": [FAN]})
