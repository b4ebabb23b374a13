"""What the two nodes' commands share: options, logging, and errors as one line."""

import argparse
import io
import json
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from amplease.base.errors import AmpleaseError
from amplease.base.extras import missing_extra_as_error
from amplease.base.text import printable

INTERRUPTED = 130
_LONGEST_TIMEOUT_S = 600

Handler = Callable[[argparse.Namespace], int]


class PlainFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return prefix + printable(record.message)


def log_to_stderr(level: int = logging.INFO) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must not crash an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(PlainFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("amplease").setLevel(level)


@contextmanager
def errors_as_exit_codes() -> Iterator[None]:
    try:
        yield
    except AmpleaseError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:  # As with `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)


def print_json(document: object) -> None:
    print(json.dumps(document, allow_nan=False), flush=True)


def _timeout(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= _LONGEST_TIMEOUT_S:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not above 0 and up to {_LONGEST_TIMEOUT_S} s")


class CommandLine:
    def __init__(self, program: str, summary: str, default_config: Path) -> None:
        self._program = program
        self._default_config = default_config
        self._parser = argparse.ArgumentParser(
            program,
            description=summary,
            epilog=f"Example: {program} run --config {default_config.name}",
        )
        self._commands = self._parser.add_subparsers(metavar="COMMAND", required=True)

    def add(
        self,
        name: str,
        handler: Handler,
        summary: str,
        example: str = "",
        *,
        config: bool = True,
        waits: bool = False,
    ) -> argparse.ArgumentParser:
        words = [self._program, name, f"--config {self._default_config.name}" * config, example]
        parser = self._commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog="Example: " + " ".join(filter(None, words)),
            formatter_class=argparse.RawDescriptionHelpFormatter,  # Keeps the example on one line.
            allow_abbrev=False,  # Or a new option would break a script that shortens an old one.
        )
        if config:
            parser.add_argument(
                "--config",
                type=Path,
                default=self._default_config,
                metavar="FILE",
                help="default: %(default)s",
            )
        if waits:
            parser.add_argument(
                "--timeout-s",
                type=_timeout,
                default=3.0,
                metavar="S",
                help="how long to wait for each answer of the BMS; default: %(default)g",
            )
        parser.add_argument("--json", action="store_true", help="print JSON on standard output")
        parser.set_defaults(handler=handler)
        return parser

    def run(self, words: Sequence[str] | None = None) -> None:
        if os.environ.get("COMP_POINT", "").isdecimal():  # Bash asks, after `complete -C`.
            typed = os.environ.get("COMP_LINE", "")[: int(os.environ["COMP_POINT"])]
            sys.stdout.writelines(f"{word}\n" for word in self._completions(typed))
            sys.exit(0)
        options = self._parser.parse_args(words)
        log_to_stderr()
        with errors_as_exit_codes(), missing_extra_as_error():
            sys.exit(options.handler(options))

    def _completions(self, typed: str) -> list[str]:
        """With none, the shell offers file names."""
        *before, begun = re.split(r"\s+", typed.lstrip())
        parsers = self._commands.choices
        offered = list(parsers) if len(before) == 1 else []
        if len(before) > 1 and before[1] in parsers and begun.startswith("-"):
            offered = re.findall(
                r"(?m)^  (?:-\w[^,\n]*, )?(--[\w-]+)", parsers[before[1]].format_help()
            )
        return [word for word in offered if word.startswith(begun)]
