"""A Functional Mock-up Unit, run by FMPy."""

import io
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import fmpy

from amplease.base.errors import InputError
from amplease.base.text import printable
from amplease.host.search.models.model import Function, Model

MAX_UNPACKED_BYTES = 4 * 2**30


def open_model(model: Model) -> tuple[Function, list[Path]]:
    folder = tempfile.mkdtemp()  # Inside the worker's own folder, which goes when it does.
    description = _unpack(model, folder)
    variables = {variable.name: variable for variable in description.modelVariables}
    settable = [
        name for name, each in variables.items() if each.causality in ("parameter", "input")
    ]
    for name in (*model.names, *model.fixed):
        if name not in settable:
            raise InputError(
                f"{model.spec_path}: {name}: is no parameter or input of {model.path.name}; "
                f"it has: {', '.join(settable[:30]) or 'none'}"
            )
    outputs = _outputs(model, variables)
    if not (model.fmu.stop_s or getattr(description.defaultExperiment, "stopTime", None)):
        words = f"{model.path.name} names no stop time, so it runs for 1 s; fmu.stop_s sets one"
        print(f"warning: {printable(words)}", file=sys.stderr)  # A worker has no log of its own.

    def run(arguments: dict[str, Any]) -> Any:
        rows = fmpy.simulate_fmu(
            folder,
            validate=False,
            model_description=description,
            stop_time=model.fmu.stop_s,
            output_interval=model.fmu.step_s,
            start_values={name: _typed(variables[name], each) for name, each in arguments.items()},
            output=outputs,
            remote_platform=None,
        )
        if not model.requirements:
            return rows[outputs[0]].max()
        return {
            name: rows[name].min() if requirement.at_most is None else rows[name].max()
            for name, requirement in model.requirements.items()
        }

    return run, []


def _unpack(model: Model, folder: str) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(model.content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to over {MAX_UNPACKED_BYTES // 2**30} GiB")
            archive.extractall(folder)
        description = fmpy.read_model_description(folder, validate=False)
        platforms = fmpy.supported_platforms(folder)
    except Exception as error:  # FMPy raises nothing narrower.
        raise InputError(f"{model.path}: cannot be read as an FMU: {error}") from None
    if fmpy.platform not in platforms:
        offered = ", ".join(platforms) or "none"
        raise InputError(f"{model.path}: has no binary for {fmpy.platform}; it has: {offered}")
    return description


def _outputs(model: Model, variables: dict[str, Any]) -> list[str]:
    offered = [name for name, each in variables.items() if each.causality == "output"]
    wanted = list(model.requirements) or (offered if len(offered) == 1 else ["criticality"])
    for name in wanted:
        if name not in variables:
            raise InputError(
                f"{model.spec_path}: requirements: {model.path.name} has no variable {name}; "
                f"give limits on its outputs: {', '.join(offered[:30]) or 'none'}"
            )
    return wanted


def _typed(variable: Any, value: Any) -> Any:
    if variable.type == "Boolean":
        return value >= 0.5
    whole = variable.type == "Enumeration" or "Int" in variable.type
    return round(value) if whole else value
