import logging
import os
from pathlib import Path

import pytest
from gpiozero import devices

from amplease.base.errors import AmpleaseError
from amplease.node_runtime.pins import library_of, open_factory
from amplease.node_runtime.switches import Outputs
from tests.support.gpio_libraries import LIBRARIES, pretend_pi


@pytest.fixture(params=LIBRARIES)
def header(request, mocker):
    return pretend_pi(mocker, request.param)


@pytest.mark.parametrize(
    ("installed", "chosen", "logged"),
    [
        (LIBRARIES, "auto", "gpiochip (/"),
        (LIBRARIES, "lgpio", "lgpio (LGPIOFactory)"),
        (["lgpio", "rpigpio"], "auto", "lgpio (LGPIOFactory)"),
        (LIBRARIES, "rpigpio", "RPi.GPIO (RPiGPIOFactory)"),
        (["rpigpio"], "auto", "RPi.GPIO (RPiGPIOFactory)"),
    ],
)
def test_the_library_is_chosen_or_found_and_logged(mocker, caplog, installed, chosen, logged):
    pretend_pi(mocker, *installed)
    with caplog.at_level(logging.INFO, "amplease"):
        open_factory(chosen)
    assert caplog.messages[-1].startswith(f"pins: {logged}")
    assert ("passing over lgpio" in caplog.text) == ("lgpio" not in installed)


@pytest.mark.parametrize(
    ("wanted", "number"), [(None, 15), ("ftdi-cbus", 2), ("gpiochip10", 10), ("pinctrl-rp1", 15)]
)
def test_the_chip_is_found_by_its_label_and_not_its_number(mocker, wanted, number):
    header = pretend_pi(mocker, "lgpio")
    for each in ((2, "ftdi-cbus"), (10, "gpio-brcmstb@107d508500"), (15, "pinctrl-rp1")):
        header.kernel.add_chip(*each)
    assert open_factory("auto", wanted).path.name == f"gpiochip{number}"
    open_factory("lgpio", wanted)
    assert header.lgpio.chip == number


def test_a_chip_that_is_not_there_is_never_replaced_by_another(mocker):
    pretend_pi(mocker, *LIBRARIES)
    with pytest.raises(AmpleaseError, match=r'is "rp2"; there is gpiochip0 \(pinctrl-bcm2835\)'):
        open_factory("auto", "rp2")


def test_rpi_lgpio_is_told_from_the_library_it_replaces(mocker):
    header = pretend_pi(mocker, *LIBRARIES)
    header.rpigpio.lgpio = header.lgpio
    assert library_of(open_factory("rpigpio")) == "rpi-lgpio"


@pytest.mark.parametrize(("installed", "chosen"), [([], "auto"), (["rpigpio"], "lgpio")])
def test_nothing_falls_back_to_mock_pins_or_an_unchosen_library(mocker, installed, chosen):
    pretend_pi(mocker, *installed)
    with pytest.raises(AmpleaseError, match=r"no GPIO library works \(.*lgpio: .*group gpio"):
        open_factory(chosen)


def test_an_empty_build_of_lgpio_is_passed_over(mocker):
    pretend_pi(mocker, "rpigpio")
    mocker.patch.dict("sys.modules", {"lgpio": type(os)("lgpio")})
    assert library_of(open_factory("auto")) == "RPi.GPIO"


def test_the_environment_can_ask_for_mock_pins(mocker):
    pretend_pi(mocker, "lgpio")
    os.environ["GPIOZERO_PIN_FACTORY"] = "Mock"
    assert library_of(open_factory("lgpio")) == "mock"


def test_lgpio_gets_a_directory_of_its_own_for_its_pipe(mocker, monkeypatch, tmp_path):
    header = pretend_pi(mocker, "lgpio")
    monkeypatch.chdir(tmp_path)
    os.environ["LG_WD"] = str(tmp_path)
    pipes = []

    def make_pipe(chip):
        pipes.append(Path(os.environ.get("LG_WD", "."), ".lgd-nfy0").absolute())
        os.mkfifo(pipes[-1])

    header.lgpio.gpiochip_open = make_pipe
    open_factory("lgpio")
    open_factory("lgpio")
    assert len(set(pipes)) == 2
    assert not any(pipe.parent.exists() for pipe in pipes)
    assert (Path.cwd(), os.environ["LG_WD"]) == (tmp_path, str(tmp_path))


def test_gpiozero_alone_would_blip_an_active_low_load(mocker):
    header = pretend_pi(mocker, "lgpio")
    open_factory("auto").pin(5).output_with_state(True)
    assert header.levels_of(5) == [None, False, True]


@pytest.mark.parametrize("active_high", [True, False])
def test_an_output_shows_its_on_level_only_while_it_is_on(header, active_high):
    outputs = Outputs(open_factory("auto"), {17: active_high})
    assert active_high not in header.levels_of(17)
    assert header.board.driven[17] is (not active_high)
    outputs.set(17, True)
    assert header.board.driven[17] is active_high
    outputs.all_off()
    assert header.board.driven[17] is (not active_high)


def test_off_undoes_a_killed_process_and_stays_driven_through_exit(header):
    header.board.driven.update({17: True, 5: False})
    Outputs(open_factory("auto"), {17: True, 5: False})
    devices._shutdown()  # What gpiozero runs at exit.
    assert header.board.driven == {17: False, 5: True}


def test_a_busy_pin_is_named_and_the_others_still_go_off(mocker):
    header = pretend_pi(mocker, "lgpio")
    header.lgpio.holders[17] = "lg"
    header.board.driven[27] = True
    with pytest.raises(AmpleaseError, match="GPIO 17: GPIO busy"):
        Outputs(open_factory("auto"), {17: True, 27: True})
    assert header.board.driven[27] is False


def test_a_pin_that_fails_does_not_leave_the_next_one_on(mocker, caplog):
    header = pretend_pi(mocker, "rpigpio")
    outputs = Outputs(open_factory("auto"), {17: True, 27: True})
    outputs.set(27, True)
    header.board.driven[17] = None  # Another program has made it an input.
    outputs.all_off()
    assert header.board.driven[27] is False
    assert "GPIO 17 could not be switched off" in caplog.text
