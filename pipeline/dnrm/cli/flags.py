"""How a command says what it takes: arguments of its own, and the flags that follow from declared options."""

import argparse
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, get_args

from dnrm.core.options import Option, declared, descriptions
from dnrm.errors import InputError

_METAVARS = {int: "N", float: "X", str: "TEXT"}


class Argument:
    """What only a command has, such as where to write. It takes what `add_argument` does."""

    def __init__(self, *names: str, **settings: Any) -> None:
        self._names, self._settings = names, settings

    def add_to(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument(*self._names, **self._settings)


class Flags:
    """A flag for each option of these classes."""

    def __init__(self, title: str, *kinds: type) -> None:
        self._title, self._kinds = title, kinds
        self._options = {name: option for kind in kinds for name, option in declared(kind).items() if option.flag}

    def add_to(self, parser: argparse.ArgumentParser) -> None:
        # A flag that is not given is left out, so that the default is the library's own.
        group = parser.add_argument_group(self._title, argument_default=argparse.SUPPRESS)
        texts = {name: text for kind in self._kinds for name, text in descriptions(kind).items()}
        for name, option in self._options.items():
            group.add_argument(flag_of(name), help=_help(texts[name], option.default), **_behaviour(option))
            if option.opposite:
                flag, text = option.opposite
                group.add_argument(flag, dest=name, action="store_false", help=_help(text))

    def given(self, args: argparse.Namespace) -> dict[str, Any]:
        """Those that the user gave, as keywords."""
        return {
            name: _value(name, option, getattr(args, name)) for name, option in self._options.items() if name in args
        }


class Command(NamedTuple):
    arguments: tuple[Argument | Flags, ...]
    run: Callable[[argparse.Namespace], int | None]  # it may return an exit status


def command(*arguments: Argument | Flags) -> Callable[[Callable[[argparse.Namespace], int | None]], Command]:
    return partial(Command, arguments)


STORE = Argument("store", metavar="STORE")
INPUTS = Argument("inputs", nargs="+", metavar="INPUT", help="files, globs, URLs or a folder")
OVERWRITE = Argument("--overwrite", action="store_true", help="replace a file that dnrm did not write, or that changed")


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _help(description: str, default: object = None) -> str:
    """The first sentence, and the default unless that is to do nothing."""
    sentence = re.split(r"\.(?:\s|$)", description)[0].replace("`", "").replace("%", "%%")
    ending = f" (default: {'yes' if default is True else default})" if default else ""
    return sentence[0].lower() + sentence[1:] + ending


def _container(option: Option) -> type | None:
    """List or dict, if the flag takes several words. Where a file can stand for a list, it takes the file."""
    return (
        None if option.is_file or option.joined else next((each for each in option.types if each in (list, dict)), None)
    )


def _behaviour(option: Option) -> dict[str, Any]:
    first = option.types[0]
    if first is bool:
        return {"action": argparse.BooleanOptionalAction}
    if _container(option):
        return {"metavar": option.metavar, "type": partial(_items, option), "nargs": "+", "action": "extend"}
    if first is str and option.choices:
        return {"choices": option.choices}
    metavar = option.metavar or ("FILE" if option.is_file else _METAVARS[first])
    alone = {"nargs": "?", "const": True} if bool in get_args(option.hint) else {}
    return {"metavar": metavar, "type": partial(_single, option), **alone}


def _single(option: Option, word: str) -> object:
    kind = option.types[0]
    try:
        return word if word in option.choices else kind(word)
    except ValueError:
        wanted = " or ".join(["a whole number" if kind is int else "a number", *option.choices])
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {word!r}") from None


def _items(option: Option, word: str) -> list[Any]:
    """Read "a,b" as the items of ["a", "b"], and "a=x,b=y:z" as those of {"a": "x", "b": ["y", "z"]}."""
    if option.parse:
        try:
            return [option.parse(word)]
        except InputError as error:  # argparse would put a message of its own in the place of ours
            raise argparse.ArgumentTypeError(str(error)) from None
    names = [name.strip() for name in word.split(",") if name.strip()]
    if _container(option) is list:
        return names
    pairs = [name.rpartition("=") for name in names]
    if not pairs or not all(name and value for name, _, value in pairs):
        raise argparse.ArgumentTypeError(f"each entry needs a column, an = and a value, which {word!r} lacks")
    return [(name.strip(), value.split(":") if ":" in value else value.strip()) for name, _, value in pairs]


def _value(name: str, option: Option, parsed: Any) -> object:
    if (container := _container(option)) is None:
        return parsed
    items = [item for word in parsed for item in word]
    if container is dict and (twice := [key for key, count in Counter(key for key, _ in items).items() if count > 1]):
        raise InputError(f"Each entry of {flag_of(name)} needs a name of its own, and {twice[0]!r} comes twice.")
    return container(items)
