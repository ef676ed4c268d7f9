"""The `dnrm` command. A subcommand is imported only when it is named, and imports the library only when it runs."""

import argparse
import gc
import importlib
import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager

from dnrm import __version__
from dnrm.cli.parser import CommandParser, Parser, tell
from dnrm.errors import DataWarning, InputError

# By name: the module that has a command of that name, and what it does.
_COMMANDS = {
    "demo": ("demo", "Fit the State of the Union addresses since 1790, by paragraph and decade."),
    "fit": ("fitting", "Fit a topic model to dated documents."),
    "mixture": ("fitting", "Cluster the rows of a table, with or without times."),
    "resume": ("fitting", "Continue a run from its checkpoint."),
    "update": ("fitting", "Add new documents or rows to a run, keeping its topics or clusters."),
    "compact": ("fitting", "Join the parts of the data that updates added to a store."),
    "topics": ("listing", "List a run's topics."),
    "clusters": ("listing", "List a mixture's clusters, their members, and who moved."),
    "shares": ("outputs", "List each topic's or cluster's share of each epoch, with its band."),
    "events": ("outputs", "List when each topic or cluster took off, peaked and faded."),
    "effects": ("outputs", "Estimate how the shares of topics or clusters differ with a metadata column."),
    "regress": ("outputs", "Regress those shares on a formula, with interactions, weights and further columns."),
    "correlations": ("outputs", "List the pairs of topics by how much they occur in the same documents."),
    "frex": ("outputs", "List each topic's best words by frequency and exclusivity."),
    "edit": ("listing", "Rename, merge or hide topics, and list them. The draws stay as they are."),
    "report": ("outputs", "Write a run's report: one HTML file that works offline."),
    "diagnose": ("listing", "Say what has converged, what has not, and what to do."),
    "export": ("outputs", "Write a run's main tables as CSV or Parquet files."),
    "publish": ("outputs", "Write a topic model that can be passed on, with nothing about any one document."),
    "transform": ("outputs", "Give the topic shares of unseen documents, or the clusters of unseen rows."),
    "score": ("outputs", "Score unseen data: perplexity beside a unigram baseline, or a mixture's mean log density."),
    "forecast": ("listing", "Forecast the next epochs' shares, with intervals."),
    "run": ("fitting", "Run a workflow file: fit at first, and later take in what is new."),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    is_program, argv = argv is None, sys.argv[1:] if argv is None else argv
    _escape_what_cannot_be_printed()
    parser = _parser(argv)
    if not argv:
        parser.print_help(sys.stderr)
        return 2
    args = parser.parse_args(argv)
    logging.basicConfig(format="dnrm: %(message)s")
    with warnings.catch_warnings(), _terminating_like_ctrl_c():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = lambda message, *_, **__: tell(str(message))
        try:
            if is_program:
                _load_library()
            status = args.run(args)
            sys.stdout.flush()
            return status or 0
        except InputError as error:
            tell(f"error: {error}")
            return 2
        except KeyboardInterrupt as interrupt:
            tell(" ".join(["interrupted.", *getattr(interrupt, "__notes__", [])]))
            return 130
        except BrokenPipeError:  # as in `dnrm topics run.zarr | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (OSError, MemoryError) as error:
            tell(" ".join([f"error: {error}.", *getattr(error, "__notes__", [])]))
            return 1
    return 0


def _load_library() -> None:
    """Modules are never garbage, yet the collector would go through them again and again, and once more at exit."""
    gc.disable()
    try:
        importlib.import_module("dnrm.api.fitting")
    finally:
        gc.freeze()
        gc.enable()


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


def _parser(words: Container[str] = _COMMANDS) -> argparse.ArgumentParser:
    """Only the commands among `words` get their flags."""
    parser = Parser(
        prog="dnrm",
        description="Find topics and clusters through time.",
        epilog="Start with `dnrm demo`, or `dnrm fit FILE -o run.zarr`. `dnrm COMMAND --help` lists the options.",
    )
    parser.add_argument("--version", action="version", version=f"dnrm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True, parser_class=CommandParser)
    for name, (module, summary) in _COMMANDS.items():
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words:
            command = getattr(importlib.import_module(f"dnrm.cli.{module}"), name)
            for argument in command.arguments:
                argument.add_to(own)
            own.describe()
            own.set_defaults(run=command.run)
    return parser
