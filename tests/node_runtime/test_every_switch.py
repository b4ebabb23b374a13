"""One suite for every switch: through each GPIO library, on simulated pins, and from a plug-in."""

import pytest

from amplease.node_runtime.pins import open_factory
from amplease.node_runtime.plugins import Plugin
from amplease.node_runtime.switches import Outputs
from amplease.sim.hardware.board import Board
from amplease.sim.hardware.pins import WiredFactory
from tests.support.gpio_libraries import LIBRARIES, pretend_pi
from tests.support.plugin import install_example

KINDS = [(name, high) for name in (*LIBRARIES, "simulated") for high in (True, False)]


@pytest.fixture(params=[*KINDS, ("plugin", True)], ids=str)
def switch(request, mocker, tmp_path, monkeypatch):
    """Its output, a way to own it anew, and whether the load has power."""
    name, high = request.param
    if name == "plugin":
        install_example(tmp_path, monkeypatch)
        led = Plugin("led", {"folder": tmp_path})
        brightness = tmp_path / "brightness"
        return led, lambda: Outputs(None, {led: True}), lambda: brightness.read_text() == "1"
    board = Board(lambda: 0.0) if name == "simulated" else pretend_pi(mocker, name).board
    factory = WiredFactory(board) if name == "simulated" else open_factory("auto")
    return 17, lambda: Outputs(factory, {17: high}), lambda: board.driven[17] is high


def test_it_starts_off_and_follows_each_command_however_often_given(switch):
    output, own, powered = switch
    outputs = own()
    assert not powered()
    for on in (True, True, False, False, True):
        outputs.set(output, on)
        assert powered() == on
    outputs.all_off()
    assert not powered()


def test_after_its_owner_has_died_the_next_one_switches_it_off(switch):
    output, own, powered = switch
    own().set(output, True)
    assert powered()
    own()
    assert not powered()
