"""Takes the two largest needless costs out of a daemon's imports."""

import dataclasses
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make no garbage, so none is looked for: neither now, nor among them later."""
    gc.disable()
    try:
        with _methods_compiled_on_use():
            yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _methods_compiled_on_use() -> Iterator[None]:
    """Python 3.11 and 3.12 compile six methods for each dataclass, and a daemon calls few of them.

    That was a third of its start. Both versions get only security fixes, so these two private
    names stay as they are. Python 3.13 compiles a class's methods together, and is left alone.
    """
    if sys.version_info >= (3, 13):
        yield
        return
    names = vars(dataclasses)
    create, process = names["_create_fn"], names["_process_class"]

    def create_later(name: str, *arguments: Any, **options: Any) -> _Method:
        return _Method(name, partial(create, name, *arguments, **options))

    def process_with_docstring(kind: type, *arguments: Any) -> Any:
        kind.__doc__ = kind.__doc__ or kind.__name__  # Making one up would compile `__init__`.
        return process(kind, *arguments)

    names.update(_create_fn=create_later, _process_class=process_with_docstring)
    try:
        yield
    finally:
        names.update(_create_fn=create, _process_class=process)


class _Method:
    """Puts the real method in its own place when that is first looked up."""

    def __init__(self, name: str, make: Callable[[], Callable[..., Any]]) -> None:
        self.__name__ = name
        self._make = make

    def __get__(self, instance: object, kind: type) -> Any:
        method = self._make()
        for owner in kind.__mro__:
            if vars(owner).get(self.__name__) is self:
                setattr(owner, self.__name__, method)
        return method.__get__(instance, kind)

    def __call__(self, *arguments: Any) -> Any:
        """`__repr__` is wrapped, and so is called without being looked up."""
        method = self._make()
        self._make = lambda: method
        return method(*arguments)
