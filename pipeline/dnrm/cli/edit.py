"""Rename, merge or hide topics, and list them. The draws stay as they are."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from dnrm.cli.topics import open_topics
from dnrm.errors import InputError, printable_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each flag may be repeated. They are applied in the order above, and all or none of them."
    parser.add_argument("store", metavar="STORE")
    parser.add_argument("--reset", action="store_true", help="undo all earlier edits")
    several: dict[str, Any] = {"action": "append", "default": []}
    parser.add_argument("--merge", type=_named_ids, metavar="ID,ID[=NAME]", help="show these as one", **several)
    parser.add_argument("--rename", type=_named_id, metavar="ID=NAME", help="name a topic", **several)
    parser.add_argument("--hide", type=_ids, metavar="ID[,ID]", help="leave these out of every result", **several)


def run(args: argparse.Namespace) -> None:
    from dnrm.run import posterior_of
    from dnrm.store.manifest import Edits
    from dnrm.topics.results import editing
    from dnrm.topics.results.posterior import TopicPosterior

    changes: list[Callable[[TopicPosterior], Edits]] = [lambda _: Edits()] * args.reset
    changes += [partial(editing.merged, topics=ids, name=name) for ids, name in args.merge]
    changes += [partial(editing.renamed, names=names) for names in args.rename]
    changes += [partial(editing.hidden, topics=ids) for ids in args.hide]
    if not changes:
        raise InputError("Say what to do: --rename, --merge, --hide or --reset.")
    posterior = posterior_of(open_topics(args.store))
    assert isinstance(posterior, TopicPosterior)
    posterior = editing.edit(posterior, *changes)
    for (topic, share), name in zip(posterior.overview()["share"].items(), posterior.names(), strict=True):
        print(f"{topic:>5} {share:6.1%}  {printable_line(name)}")


def _ids(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"topics go by their ids, such as 3,7, not {text!r}") from None


def _named_ids(text: str) -> tuple[list[int], str | None]:
    ids, is_named, name = text.partition("=")
    return _ids(ids), name if is_named else None


def _named_id(text: str) -> dict[int, str]:
    ids, name = _named_ids(text)
    if len(ids) > 1 or name is None:
        raise argparse.ArgumentTypeError(f"give one id and its name, such as 3=Iraq, not {text!r}")
    return {ids[0]: name}
