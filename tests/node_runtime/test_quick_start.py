"""A dataclass made during a daemon's imports is the same as any other."""

import dataclasses
import gc
import inspect
from contextlib import nullcontext
from dataclasses import FrozenInstanceError, dataclass, field, replace

import pytest

from amplease.node_runtime.quick_start import quick_imports


def behaviour(context, slots):
    with context:

        @dataclass(frozen=True, slots=slots, order=True)
        class Base:
            name: str
            pins: tuple = field(default_factory=tuple, compare=False)

        @dataclass(frozen=True, slots=slots, kw_only=True)
        class Load(Base):
            amps: float = 0.5

        class Plain(Load):
            pass

    fan = Plain("fan", amps=1.0)
    for change in (lambda: setattr(fan, "name", "x"), lambda: delattr(fan, "amps")):
        with pytest.raises(FrozenInstanceError):
            change()
    with pytest.raises(TypeError, match="positional"):
        Load("fan", (), 1.0)
    return [
        (repr(fan), repr(Base("a")), repr(replace(Load("b"), amps=2.0))),
        (Base("a") == Base("a", (1,)), Base("a") < Base("b"), Load("a") == Base("a")),
        (hash(fan), len({Load("a"), Load("a"), Load("a", amps=1.0)})),
        (
            str(inspect.signature(Load)),
            Load.__match_args__,
            inspect.isfunction(vars(Load)["__init__"]),
        ),
    ]


@pytest.mark.parametrize("slots", [False, True])
def test_it_behaves_as_one_of_the_standard_library_does(slots):
    before = dict(vars(dataclasses))
    assert behaviour(quick_imports(), slots) == behaviour(nullcontext(), slots)
    gc.unfreeze()
    assert (vars(dataclasses), gc.isenabled()) == (before, True)
