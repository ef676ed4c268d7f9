"""Flags for declared options."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from dnrm.core.flag_options import Option, Options
from dnrm.errors import InputError


def add_flags(parser: argparse.ArgumentParser, title: str, options: Options) -> None:
    """A flag that is not given stays None, so that the default is the library's own."""
    group = parser.add_argument_group(title)
    for name, option in options.items():
        help = option.help.replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", default=None, help=help, **_behaviour(option))
        if isinstance(option.opposite, tuple):
            flag, meaning = option.opposite
            group.add_argument(flag, dest=name, action="store_const", const=False, help=meaning)


def add_overwrite_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a file that dnrm did not write, or that changed"
    )


def add_no_text_flag(parser: argparse.ArgumentParser) -> None:
    help = "leave out excerpts, ids, metadata, labels of groups and single rows"
    parser.add_argument("--no-text", dest="text", action="store_false", help=help)


def _behaviour(option: Option) -> dict[str, Any]:
    if option.types[0] is bool:
        return {"action": argparse.BooleanOptionalAction if option.opposite is True else "store_true"}
    if option.several == "pairs":
        return {"metavar": option.metavar, "type": _pairs, "action": "extend"}
    if option.several == "commas":
        return {"metavar": option.metavar, "type": _names, "action": "extend"}
    parse = partial(_parsed, option.parse) if option.parse else option.types[0]
    action = "append" if option.several else "store"
    return {"metavar": option.metavar, "type": parse, "choices": option.choices, "action": action}


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _pairs(text: str) -> list[tuple[str, str | list[str]]]:
    """Read "a=x,b=y:z" as the items of {"a": "x", "b": ["y", "z"]}."""
    parts = [item.rpartition("=") for item in _names(text)]
    if not parts or not all(name and value for name, _, value in parts):
        raise argparse.ArgumentTypeError(f"each entry needs a column, an = and a value, which {text!r} lacks")
    return [(name.strip(), value.split(":") if ":" in value else value.strip()) for name, _, value in parts]


def _parsed(parse: Callable[[str], object], text: str) -> object:
    try:
        return parse(text)
    except InputError as error:  # argparse would put a message of its own in the place of ours
        raise argparse.ArgumentTypeError(str(error)) from None


def given(args: argparse.Namespace, options: Options) -> dict[str, Any]:
    """Those of these options that the user gave, as keywords."""
    values = {name: value for name in options if (value := getattr(args, name, None)) is not None}
    return {name: dict(value) if options[name].several == "pairs" else value for name, value in values.items()}
