"""Each command's JSON still has every released key, with the same type."""

import json

import pytest

from tests.released.documents import HOST_COMMANDS, write_inputs
from tests.released.samples import INTERFACES
from tests.released.shapes import lost, shape

RELEASED = json.loads((INTERFACES / "json-keys.json").read_text())


@pytest.mark.parametrize("name", HOST_COMMANDS)
def test_a_command_prints_every_released_key(amplease, v1, monkeypatch, name):
    monkeypatch.chdir(v1)
    write_inputs(v1)
    for line in HOST_COMMANDS[name]:
        ran = amplease(*line.split(), "--json")
        assert ran.code == 0, ran.err
    assert lost(RELEASED[name], ran.json) == []


def test_a_missing_key_and_a_changed_type_are_noticed():
    released = shape({"loads": [{"name": "fan", "reason": None, "on": [[1, 2]]}]})
    assert lost(released, {"loads": [{"name": "", "reason": "", "on": [[0.5]], "new": 1}]}) == []
    changed = lost(released, {"loads": [{"name": 1, "on": [[0.5]]}]})
    assert changed == [".loads[].name", ".loads[].reason"]
