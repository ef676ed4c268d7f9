"""An option's one declaration, from which its flag and its key in a workflow file follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

from dnrm.core.checks import number_in, one_of, switch, whole_number


def _as_given(name: str, value: object) -> object:
    return value


@dataclass(frozen=True)
class Option:
    """How an option is written outside Python, and which values it takes.

    Attributes
    ----------
    help, metavar
        What ``--help`` shows.
    types
        What a workflow file may give. A flag's value is converted to the first, unless `parse` reads it. If that
        is `bool`, the flag is a switch.
    several
        How a flag takes a list: by being given again, or with commas. With "pairs" it takes a dict.
    opposite
        The flag that turns a switch off, and its help. True stands for the flag's own name after ``--no-``.
    check
        Takes a name for messages and a value, and returns the value as it is kept or raises `InputError`.
    """

    help: str
    metavar: str | None = None
    types: tuple[type, ...] = (str,)
    several: Literal["repeated", "commas", "pairs"] | None = None
    opposite: tuple[str, str] | Literal[True] | None = None
    choices: tuple[str, ...] | None = None
    parse: Callable[[str], object] | None = None
    check: Callable[[str, object], object] = _as_given

    @classmethod
    def whole(cls, least: int, help: str, most: int | None = None) -> Self:
        return cls(help, "N", (int,), check=partial(whole_number, least=least, most=most))

    @classmethod
    def number(cls, interval: str, help: str, metavar: str = "X") -> Self:
        return cls(help, metavar, (float,), check=partial(number_in, interval=interval))

    @classmethod
    def switch(cls, help: str, opposite: tuple[str, str] | Literal[True] | None = True) -> Self:
        return cls(help, types=(bool,), opposite=opposite, check=switch)

    @classmethod
    def choice(cls, choices: tuple[str, ...], help: str) -> Self:
        return cls(help, choices=choices, check=partial(one_of, choices=choices))


Options = Mapping[str, Option]  # by keyword
