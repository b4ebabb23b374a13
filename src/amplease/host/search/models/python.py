"""A function in a Python file."""

import inspect
import sys
import traceback
from pathlib import Path
from types import ModuleType

from amplease.base.errors import InputError
from amplease.host.search.models.model import Function, Model


def open_model(model: Model) -> tuple[Function, list[Path]]:
    before = set(sys.modules)
    module = _imported(model)
    function = getattr(module, model.function, None)
    if not callable(function):
        known = [name for name, each in vars(module).items() if inspect.isfunction(each)]
        raise InputError(
            f"{model.path}: has no function {model.function}; it has: {', '.join(known) or 'none'}"
        )
    try:
        inspect.signature(function).bind(**dict.fromkeys([*model.names, *model.fixed]))
    except TypeError as error:
        raise InputError(
            f"{model.spec_path}: parameters: do not fit {model.function}"
            f"{inspect.signature(function)}: {error}"
        ) from None
    except ValueError:  # Compiled functions may not say what they take.
        pass
    files = [getattr(sys.modules[name], "__file__", None) for name in set(sys.modules) - before]
    beside = [
        Path(file)
        for file in files
        if file and Path(file).is_relative_to(model.path.parent) and "site-packages" not in file
    ]
    return lambda arguments: function(**arguments), beside


def _imported(model: Model) -> ModuleType:
    """From the bytes that were sent, as a worker on another machine may not have the file."""
    name = model.path.stem
    module = ModuleType(f"_model_{name}" if name in sys.modules or "." in name else name)
    module.__file__ = str(model.path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(model.path.parent))
    try:
        exec(compile(model.content, module.__file__, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}: line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == module.__file__]
        place = f"{model.path}: line {lines[-1]}" if lines else model.path
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    return module
