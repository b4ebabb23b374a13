"""Events and state come back from their JSON as they were, and their page is up to date."""

import json
import runpy

from amplease.base.json_form import from_json, to_json
from amplease.protocol.events import BMS_EVENTS, Anchored, read_event
from amplease.protocol.state import BmsState
from amplease.sim.runners.simulation import Simulation
from tests.support.manual import ROOT
from tests.support.scenarios import load, scenario


def test_a_runs_events_and_state_survive_json():
    loads = (
        load("cheat", (0, 0.1), 1, 9, 0.5),
        load("huge", (0, 9), 1, 9),
        load("late", (0, 1), 50, 9),
    )
    world = scenario(20, *loads, sensors={"shunt": True}, parasite=[{"current_a": 0.2}])
    simulation, events = Simulation(world), []
    simulation.bms.on_event = events.append
    simulation.run_until(20)
    assert len({event.event for event in events}) >= 10
    for event in events:
        assert (
            read_event(json.loads(json.dumps(event.to_json())), BMS_EVENTS, world.pulse_c) == event
        )
    state = simulation.bms.service.core.state(simulation.bms.loop.time())
    assert state.grants
    assert from_json(BmsState, json.loads(json.dumps(to_json(state)))) == state


def test_what_a_later_release_adds_is_passed_over():
    head = {"t_s": 1.0, "text": "words", "novel": [1]}
    assert read_event({**head, "event": "anchored", "soc": 1}, BMS_EVENTS) == Anchored(
        1, "words", 1
    )
    assert read_event({**head, "event": "novel"}, BMS_EVENTS).text == "words"


def test_the_reference_page_is_what_the_definitions_give():
    writer = runpy.run_path(ROOT / "docs" / "write_events_page.py")
    assert writer["PAGE"].read_text(encoding="utf-8") == writer["page"]()
