"""What the commands that sample share: the flags for the model, for how long, and for where."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import dnrm
from dnrm.cli.flags import add_flags, given
from dnrm.core.flag_options import Option
from dnrm.core.sampling_options import CLUSTER, FIT
from dnrm.core.workers import execution

if TYPE_CHECKING:
    from distributed import Client

    from dnrm.process.options import Model

_Model = TypeVar("_Model", bound="Model")
_EXECUTION = CLUSTER | {"progress": Option.switch("show a bar (default: on a terminal)")}


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="STORE", help="path or URL of the new store")
    parser.add_argument("--overwrite", action="store_true", help="replace the run that STORE holds")


def add_fit_options(parser: argparse.ArgumentParser, kind: "type[Model]") -> None:
    from dnrm.process.options import declared_options

    add_flags(parser, "model", declared_options(kind))
    add_flags(parser, "sampling", FIT)
    add_execution_options(parser)


def chosen_model(args: argparse.Namespace, kind: type[_Model]) -> _Model:
    from dnrm.process.options import declared_options

    return kind(**given(args, declared_options(kind)))


def add_execution_options(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, "execution", _EXECUTION)


def execution_options(args: argparse.Namespace) -> AbstractContextManager[dict[str, Any]]:
    return execution(**given(args, _EXECUTION))


def fit_and_store(
    args: argparse.Namespace, store: str | Path, model: Any, read: "Callable[[Client | None], Any]"
) -> Any:
    """Fit as the flags say. `read` may take long, so the store is checked first."""
    from dnrm.store.access import check_replaceable
    from dnrm.store.store import Store, resolve

    check_replaceable(Store(resolve(store)), args.overwrite)
    with execution_options(args) as options:
        data = read(options.get("client"))
        return dnrm.fit(model, data, store=store, overwrite=args.overwrite, **given(args, FIT), **options)
