"""A program or command line that was written for an earlier release still means the same."""

import json
from pathlib import Path

import pytest

from releases.make_fixtures import surface

RELEASED = json.loads((Path(__file__).parent / "format_2" / "surface.json").read_text())
# The changelog gives the upgrade step for each of these.
CHANGED = {"MixtureRun.shares": ["of has another default"], "MixtureModel": ["epoch_layer has another default"]}


@pytest.fixture(scope="module")
def today():
    return surface()


def without_private_names(parameters):
    """A private parameter must keep its place, but not its name."""
    return [[f"_{at}" if name.startswith("_") else name, *rest] for at, (name, *rest) in enumerate(parameters)]


def breaks(old, new):
    """What a call that suited the `old` parameters could trip over in the `new`. Each is [name, kind, default]."""
    old, new = map(without_private_names, (old, new))
    by_name, old_names = {parameter[0]: parameter for parameter in new}, {name for name, *_ in old}
    for position, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            continue  # it may have been spelt out
        if name not in by_name:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and [each[:2] for each in new[position : position + 1]] != [[name, kind]]:
            yield f"{name} has moved"
        elif default is not None and by_name[name][2] != default:
            yield f"{name} has another default"
    for name, kind, default in new:
        if name not in old_names and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_every_name_keeps_its_parameters_and_their_defaults(today):
    assert not RELEASED["names"].keys() - today["names"].keys()
    broken = {name: list(breaks(old or [], today["names"][name] or [])) for name, old in RELEASED["names"].items()}
    assert {name: faults for name, faults in broken.items() if faults} == CHANGED


def test_every_command_keeps_its_flags(today):
    lost = {name: set(flags) - set(today["flags"][name]) for name, flags in RELEASED["flags"].items()}
    assert {name: flags for name, flags in lost.items() if flags} == {}


FIRST, SECOND = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([FIRST], "b is gone"),
        ([FIRST, ["b", "KEYWORD_ONLY", "1"]], "b has moved"),
        ([FIRST, ["c", "POSITIONAL_OR_KEYWORD", "0"], SECOND], "b has moved"),
        ([FIRST, [*SECOND[:2], "2"]], "b has another default"),
        ([FIRST, SECOND, ["c", "KEYWORD_ONLY", None]], "c is new and required"),
    ],
)
def test_each_kind_of_break_is_seen(new, fault):
    assert list(breaks([FIRST, SECOND], new)) == [fault]
