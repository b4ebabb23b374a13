"""An algebra whose values are Python source, so that equations can be written out as code."""

from collections.abc import Callable
from dataclasses import dataclass


def _operator(form: str) -> Callable[["Expression", object], "Expression"]:
    return lambda self, other: Expression(form.format(self, other))


@dataclass(frozen=True, repr=False)
class Expression:
    source: str

    def __repr__(self) -> str:
        return self.source

    __add__, __radd__ = _operator("({0} + {1})"), _operator("({1} + {0})")
    __sub__, __truediv__ = _operator("({0} - {1})"), _operator("({0} / {1})")
    __mul__, __rmul__ = _operator("({0} * {1})"), _operator("({1} * {0})")


def call(function: str) -> Callable[..., Expression]:
    return lambda *arguments: Expression(f"{function}({', '.join(map(repr, arguments))})")
