"""The `dnrm` command. Each subcommand's module imports the library only when it runs."""

import argparse
import difflib
import importlib
import io
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from dnrm import __version__
from dnrm.errors import DataWarning, InputError, redacted

_COMMANDS = [
    "demo",
    "fit",
    "mixture",
    "resume",
    "update",
    "compact",
    "topics",
    "clusters",
    "effects",
    "correlations",
    "frex",
    "edit",
    "report",
    "diagnose",
    "export",
    "publish",
    "transform",
    "score",
    "forecast",
    "run",
]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    _escape_what_cannot_be_printed()
    parser = _parser(argv)
    if not argv:
        parser.print_help(sys.stderr)
        return 2
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        _refuse(args.command, unknown)
    logging.basicConfig(format="dnrm: %(message)s")
    with warnings.catch_warnings(), _terminating_like_ctrl_c():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = lambda message, *_, **__: _tell(str(message))
        try:
            status = args.run(args)
            sys.stdout.flush()
            return status or 0
        except InputError as error:
            _tell(f"error: {error}")
            return 2
        except KeyboardInterrupt as interrupt:
            _tell(" ".join(["interrupted.", *getattr(interrupt, "__notes__", [])]))
            return 130
        except BrokenPipeError:  # as in `dnrm topics run.zarr | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (OSError, MemoryError) as error:
            _tell(" ".join([f"error: {error}.", *getattr(error, "__notes__", [])]))
            return 1
    return 0


def _escape_what_cannot_be_printed() -> None:
    """A pipe on Windows has a code page such as cp1252, which lacks most of the world's letters."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """SIGTERM is how schedulers stop a job, and it may come while reading or writing as well as while sampling."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)


def _refuse(command: argparse.ArgumentParser, unknown: list[str]) -> None:
    """Left alone, argparse would show the usage of `dnrm` rather than of the command, and suggest nothing."""
    near = difflib.get_close_matches(unknown[0].partition("=")[0], re.findall(r"--[\w-]+", command.format_help()), n=1)
    command.error(f"unrecognized arguments: {' '.join(unknown)}" + (f". Did you mean {near[0]}?" if near else ""))


def _tell(message: str) -> None:
    print(f"dnrm: {redacted(message)}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(redacted(message))


def _parser(words: Sequence[str] = _COMMANDS) -> argparse.ArgumentParser:
    """Only the commands among `words` get their flags, since listing a model's options imports it."""
    parser = _Parser(
        prog="dnrm",
        description="Find topics and clusters through time.",
        epilog="Start with `dnrm demo`, or `dnrm fit FILE -o run.zarr`. `dnrm COMMAND --help` lists the options.",
    )
    parser.add_argument("--version", action="version", version=f"dnrm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = importlib.import_module(f"dnrm.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        if name in words:
            module.add_arguments(command)
        command.set_defaults(run=module.run, command=command)
    return parser
