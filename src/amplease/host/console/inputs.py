"""Reads a command's data files, with a progress bar for each."""

from collections.abc import Mapping
from pathlib import Path

from amplease.host.console.terminal import progress
from amplease.host.data import ReadOptions, Recording, read_recording
from amplease.host.data.recording import read_log


def read_test(path: Path, options: ReadOptions, *, need_voltage: bool = True) -> Recording:
    with progress(f"reading {path.name}", 1.0) as advance_to:
        return read_recording(path, options, need_voltage=need_voltage, progress=advance_to)


def read_field_log(path: Path, options: ReadOptions) -> Recording:
    """Its voltage column may be empty, as that of a BMS with no shunt is."""
    with progress(f"reading {path.name}", 1.0) as advance_to:
        return read_log(path, options, advance_to)


def by_note(notes: Mapping[str, tuple[str, ...]]) -> list[str]:
    """Files from one cycler share their assumptions, so each is said once."""
    files: dict[str, list[str]] = {}
    for source, said in notes.items():
        for note in said:
            files.setdefault(note, []).append(Path(source).name)
    return [
        f"{'Every file' if len(names) == len(notes) else ', '.join(names)}: {note}"
        for note, names in files.items()
    ]
