"""The sections and keys of a workflow file, and the check of their names and types."""

import difflib
from dataclasses import fields
from typing import Any

from dnrm.api.families import FAMILIES
from dnrm.core.flag_options import Option, Options
from dnrm.core.sampling_options import CLUSTER, FIT, UPDATE
from dnrm.data.readers.options import CorpusOptions, ObservationOptions, workflow_keys
from dnrm.errors import InputError

Keys = dict[str, tuple[type, ...]]

# The sections whose keys are declared options.
DECLARED: dict[str, Options] = {
    "fit": FIT,
    "update": UPDATE,
    "cluster": CLUSTER,
    "backtest": {"initial_epochs": Option.whole(1, "epochs to fit before the first prediction")},
}
_TYPE_NAMES = {str: "text", bool: "true or false", int: "a whole number", float: "a number", list: "a list of texts"}


def _keys(names: str, *types: type) -> Keys:
    return dict.fromkeys(names.split(), types)


_INPUT = {
    "topics": _keys("paths", str, list) | _keys("example", str) | workflow_keys(CorpusOptions),
    "mixture": _keys("paths", str, list) | workflow_keys(ObservationOptions),
}
_EFFECT = _keys("column cluster table plot", str) | _keys("reference", str, bool, float) | _keys("controls", list)
_EFFECT |= _keys("by_epoch", bool) | _keys("interval", float)


def model_keys(kind: str) -> Keys:
    """The models check their own values."""
    return {field.name: (object,) for field in fields(FAMILIES[kind].model)}


def sections(kind: str) -> dict[str, Keys]:
    return {
        "input": _INPUT[kind],
        "model": _keys("kind", str) | model_keys(kind),
        **{name: {key: option.types for key, option in options.items()} for name, options in DECLARED.items()},
        "output": _keys("store report summary tables title", str) | _keys("text texts", bool),
        "publish": _keys("path by", str) | _keys("interval", float),
        "diagnostics": _keys("require", str),
        "alert": _keys("command when", list) | _keys("timeout", float),
        "edits": _keys("merge rename hide", object),
        "effects": {},
        "compare": {},
    }


def check_file(document: dict[str, Any], kind: str) -> None:
    """Refuse unknown sections and keys, with the nearest known one, and values of the wrong type."""
    known = sections(kind)
    homes = {key: name for name, keys in reversed(known.items()) for key in keys}
    for name, section in document.items():
        if name not in known:
            hint = f" It belongs under [{homes[name]}]." if name in homes else _nearest(name, known)
            raise InputError(f"Unknown {'section' if isinstance(section, dict) else 'key'} {name!r}.{hint}")
        if not isinstance(section, dict):
            raise InputError(f"{name} must be a section, written [{name}].")
        if name not in ("compare", "effects"):
            _check_section(name, section, known[name], homes)
    for name, variant in document.get("compare", {}).items():
        if not isinstance(variant, dict):
            raise InputError(f"Each model to compare is a section such as [compare.{name}], with keys of [model].")
        _check_section(f"compare.{name}", variant, model_keys(kind), homes)
    for name, question in document.get("effects", {}).items():
        if not isinstance(question, dict):
            raise InputError(f"Each table of effects is a section such as [effects.party], which holds {name}.")
        _check_section(f"effects.{name}", question, _EFFECT, {})


def _check_section(name: str, section: dict[str, Any], keys: Keys, homes: dict[str, str]) -> None:
    for key, value in section.items():
        if key not in keys:
            hint = f" It belongs under [{homes[key]}]." if key in homes else _nearest(key, keys)
            raise InputError(f"Unknown key {key!r} in [{name}].{hint}")
        if not any(_is_a(value, wanted) for wanted in keys[key]):
            raise InputError(
                f"[{name}] {key} must be {' or '.join(map(_TYPE_NAMES.__getitem__, keys[key]))}, not {value!r}."
            )


def _is_a(value: object, wanted: type) -> bool:
    if wanted is list:
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    return wanted in (object, type(value)) or (wanted is float and type(value) is int)


def _nearest(name: str, known: Any) -> str:
    near = difflib.get_close_matches(name.lower(), list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else f" Known: {', '.join(known)}."
