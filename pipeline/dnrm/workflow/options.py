"""The sections and keys of a workflow file. Most are the options of a function, and those declared here are its own."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias, TypedDict, get_args

from dnrm.api.families import FAMILIES
from dnrm.api.options import ClusterOptions, FitOptions, UpdateOptions
from dnrm.core.checks import did_you_mean, one_of
from dnrm.core.options import Option, declared
from dnrm.data.options import CorpusOptions, ObservationOptions
from dnrm.errors import InputError
from dnrm.output.options import PublishOptions, ReportOptions
from dnrm.posterior.changes import LISTS
from dnrm.posterior.options import EffectOptions

Verdict: TypeAlias = Literal["not converged", "unconfirmed", "rough", "converged"]
VERDICTS = get_args(Verdict)
_TYPE_NAMES = {
    str: "text",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    list: "a list of texts",
    dict: "a table such as {name = value}",
}


class _Paths(TypedDict, total=False):
    paths: str | Sequence[str]
    """Files, patterns, folders or URLs."""


class _DocumentInput(_Paths, CorpusOptions, total=False):
    example: Literal["sotu"]
    """Add the State of the Union addresses."""


class _RowInput(_Paths, ObservationOptions, total=False):
    pass


INPUT_KEYS: dict[str, type] = {"topics": _DocumentInput, "mixture": _RowInput}


class OutputKeys(ReportOptions, total=False):
    store: str
    summary: str
    report: str
    tables: str
    texts: bool
    """Read the input files that are still there again, so that the report's passages are whole."""


class _PublishKeys(PublishOptions, total=False):
    path: str


class _EffectKeys(EffectOptions, total=False):
    column: str
    formula: str
    """In place of a column, for `regress`."""
    table: str
    plot: str


class _BacktestKeys(TypedDict, total=False):
    initial_epochs: Annotated[int, Option(within="[1, inf)")]
    """Epochs to fit before the first prediction."""


class DiagnosticsKeys(TypedDict, total=False):
    require: Annotated[Verdict, Option("not converged")]
    """With a worse verdict, the exit status is 1."""


class AlertKeys(TypedDict, total=False):
    command: Sequence[str]
    when: Annotated[Sequence[str], Option(("emerging", "born"))]
    """The lists of the summary that make it run if they have an entry that is not repeated, or "always"."""
    timeout: Annotated[float, Option(60.0, within="(0, 86400]")]
    """Seconds after which it is stopped."""


def _checked_ids(name: str, value: object) -> object:
    if not _are_ids(value):
        raise InputError(f"{name} must be a list of ids, such as [12], not {value!r}.")
    return value


def _checked_merges(name: str, value: object) -> object:
    if not isinstance(value, dict) or not all(map(_are_ids, value.values())):
        raise InputError(f"{name} must give the ids for each name, such as {{War = [3, 7]}}, not {value!r}.")
    return value


def _checked_names(name: str, value: object) -> object:
    if not isinstance(value, dict) or not all(map(str.isdecimal, value)):
        raise InputError(f'{name} must give a name for each id, such as {{3 = "Iraq"}}, not {value!r}.')
    return value


def _are_ids(value: object) -> bool:
    return isinstance(value, list) and all(type(item) is int for item in value)


class _EditKeys(TypedDict, total=False):
    merge: Annotated[Mapping[str, Sequence[int]], Option(check=_checked_merges)]
    rename: Annotated[Mapping[str, str], Option(check=_checked_names)]
    hide: Annotated[Sequence[int], Option(check=_checked_ids)]
    themes: Annotated[int, Option(within="[1, inf)")]


def check_keys(document: dict[str, Any], kind: str) -> None:
    """Refuse unknown sections and keys, with the nearest known one, and values that their options do not take."""
    model = FAMILIES[kind].model
    classes: dict[str, type] = {
        "input": INPUT_KEYS[kind],
        "model": model,
        "fit": FitOptions,
        "update": UpdateOptions,
        "cluster": ClusterOptions,
        "backtest": _BacktestKeys,
        "output": OutputKeys,
        "publish": _PublishKeys,
        "diagnostics": DiagnosticsKeys,
        "alert": AlertKeys,
        "edits": _EditKeys,
    }
    known = {name: declared(each) for name, each in classes.items()}
    known |= {"effects": {}, "compare": {}}
    known["model"]["kind"] = Option(hint=str)
    section_of = {key: name for name, keys in reversed(known.items()) for key in keys}
    for name, section in document.items():
        if name not in known:
            noun = "section" if isinstance(section, dict) else "key"
            raise InputError(f"Unknown {noun} {name!r}.{_advice(name, known, section_of)}")
        if not isinstance(section, dict):
            raise InputError(f"{name} must be a section, written [{name}].")
        if name not in ("compare", "effects"):
            _check_section(name, section, known[name], section_of)
    for name, variant in document.get("compare", {}).items():
        if not isinstance(variant, dict):
            raise InputError(f"Each model to compare is a section such as [compare.{name}], with keys of [model].")
        _check_section(f"compare.{name}", variant, declared(model), section_of)
    for name, question in document.get("effects", {}).items():
        if not isinstance(question, dict):
            raise InputError(f"Each table of effects is a section such as [effects.party], which holds {name}.")
        _check_section(f"effects.{name}", question, declared(_EffectKeys), {})
    if "alert" in document:
        _check_alert(document["alert"])


def _check_section(name: str, section: dict[str, Any], keys: Mapping[str, Option], section_of: dict[str, str]) -> None:
    for key, value in section.items():
        if key not in keys:
            raise InputError(f"Unknown key {key!r} in [{name}].{_advice(key, keys, section_of)}")
        option = keys[key]
        if not (option.check or any(_is_a(value, wanted) for wanted in option.types)):
            wanted = " or ".join(_TYPE_NAMES[each] for each in option.types)
            raise InputError(f"[{name}] {key} must be {wanted}, not {value!r}.")
        if not name.startswith(("model", "compare")):  # a model checks itself, once its files are located
            option.checked(f"[{name}] {key}", value)


def _is_a(value: object, wanted: type) -> bool:
    if wanted is list:
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    return wanted is type(value) or (wanted is float and type(value) is int)


def _advice(name: str, known: Iterable[str], section_of: dict[str, str]) -> str:
    if name in section_of:
        return f" It belongs under [{section_of[name]}]."
    return did_you_mean(name.lower(), known) or f" Known: {', '.join(known)}."


def _check_alert(alert: dict[str, Any]) -> None:
    command = alert.get("command")
    if not command or not command[0].strip() or any("\0" in part for part in command):
        raise InputError('[alert] needs a program and its arguments, such as command = ["python", "notify.py"].')
    if alert.get("when") == []:
        raise InputError(f"[alert] when is empty, so the command would never run. Choose from {', '.join(LISTS)}.")
    for kind in alert.get("when", ()):
        one_of("[alert] when", kind, [*LISTS, "always"])
