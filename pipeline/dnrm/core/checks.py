"""Checks on options, with errors that name the option and its range."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

from dnrm.errors import InputError


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {int(value):,}.")
    return int(value)


def number_in(name: str, value: object, interval: str) -> float:
    """`value` as a float, if it lies in an interval written like "[0, 1)" or "(0, inf)"."""
    low, high = (float(end) for end in interval[1:-1].split(","))
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (low < number < high or (number == low and interval[0] == "[") or (number == high and interval[-1] == "]")):
        raise InputError(f"{name} must be a number in {interval}, not {value!r}.")
    return number


def switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        hint = did_you_mean(str(value), choices)
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}")
    return value


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to follow a message, if one of the known words is near."""
    return "".join(f" Did you mean {near!r}?" for near in difflib.get_close_matches(word, list(known), n=1))
