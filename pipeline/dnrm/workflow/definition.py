"""A workflow file, read and checked in full before anything runs."""

import logging
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, cast

from dnrm.api.families import FAMILIES
from dnrm.core.checks import one_of
from dnrm.core.options import declared, defaults
from dnrm.core.workers import execution
from dnrm.data.epochs import epoch_setting
from dnrm.data.options import SETTLED
from dnrm.data.readers.tables import read_table
from dnrm.data.reading import column_names
from dnrm.errors import InputError
from dnrm.output.files import check_place
from dnrm.output.tables import table_format
from dnrm.posterior.options import EffectOptions, RegressionOptions
from dnrm.posterior.sample import OWN_COLUMNS
from dnrm.posterior.witnesses import checked_rule
from dnrm.process.options import column_name
from dnrm.store.published import check_room
from dnrm.store.store import resolve
from dnrm.workflow.options import INPUT_KEYS, DiagnosticsKeys, OutputKeys, check_keys

logger = logging.getLogger("dnrm.workflow")

EFFECT_FILES = ("table", "plot")


@dataclass(frozen=True)
class Workflow:
    """The sections of a file, with its paths made absolute. `reading` is [input] without the sources."""

    path: Path
    document: dict[str, Any]  # as written
    model: Any
    variants: dict[str, Any]  # the models of [compare]
    sources: list[str]
    example: str | None
    reading: dict[str, Any]
    store: str | None
    outputs: dict[str, Path]  # summary, and perhaps report, tables and the files of [effects]
    questions: dict[str, dict[str, Any]]  # the rest of [effects]

    def section(self, name: str) -> dict[str, Any]:
        return dict(self.document.get(name, {}))

    @property
    def text(self) -> bool:
        return (defaults(OutputKeys) | self.section("output"))["text"]

    @property
    def required_verdict(self) -> str:
        return (defaults(DiagnosticsKeys) | self.section("diagnostics"))["require"]

    @property
    def layout(self) -> dict[str, Any]:
        """The reading options that an update takes."""
        return {name: value for name, value in self.reading.items() if name not in SETTLED}

    @contextmanager
    def execution(self) -> Iterator[dict[str, Any]]:
        """The keywords `workers`, `client` and `progress`. The keys of [cluster] are the command line's flags."""
        given = self.section("cluster")
        given |= {key: _located(self.path.parent, given[key]) for key in given if key.startswith("tls_")}
        is_quiet = max(logger.level, logging.getLogger("dnrm").level) > logging.INFO
        with execution(**given, progress=False if is_quiet else None) as where:
            yield where


def load(path: str | os.PathLike[str]) -> Workflow:
    path = Path(path).expanduser().absolute()
    try:
        return _build(path, tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}") from error
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error


def _build(path: Path, document: dict[str, Any]) -> Workflow:
    given = document.get("model")
    kind = one_of("[model] kind", given.get("kind", "topics") if isinstance(given, dict) else "topics", FAMILIES)
    check_keys(document, kind)
    _check_together(document, kind)
    if isinstance(epoch := document.get("input", {}).get("epoch"), list | date):  # TOML's dates are not JSON
        document["input"]["epoch"] = list(cast(tuple[str, ...], epoch_setting(epoch)))
    model = FAMILIES[kind].model
    options = {name: value for name, value in document.get("model", {}).items() if name != "kind"}
    options = _with_files(path.parent, options)
    variants: dict[str, Any] = {
        name: model(**options | _with_files(path.parent, own)) for name, own in document.get("compare", {}).items()
    }
    folder, reading, output = path.parent, dict(document.get("input", {})), document.get("output", {})
    paths, example = reading.pop("paths", []), reading.pop("example", None)
    chosen: Any = model(**options)
    outputs = _effect_files(document.get("effects", {}), folder)
    named = [name for each in (chosen, *variants.values()) for name in each.columns]
    named += column_names(document.get("publish", {}).get("by"))
    clusters = [document.get(name, {}).get("cluster") for name in ("output", "publish")]
    named += [column_name(term) for term in clusters if term is not None and term not in OWN_COLUMNS]
    questions = _questions(document.get("effects", {}), folder)
    if named := named + [name for own in questions.values() for name in _needed_columns(own)]:
        reading["metadata"] = list(column_names([*column_names(reading.get("metadata")), *named]))
    sources = [_located(folder, source) for source in ([paths] if isinstance(paths, str) else paths)]
    if not sources and example is None:
        raise InputError('[input] needs paths, such as paths = ["news/*.csv"].')
    for name, option in declared(INPUT_KEYS[kind]).items():
        if name in reading and (option.is_file or name == "tokenizer"):
            reading[name] = _beside(folder, reading[name])
    store = resolve(_located(folder, output["store"])) if "store" in output else None
    outputs |= {
        name: folder / Path(output[name]).expanduser() for name in output.keys() & {"report", "summary", "tables"}
    }
    outputs.setdefault("summary", folder / f"{path.stem}.summary.json")
    if "publish" in document:
        outputs["publish"] = check_room(_located(folder, document["publish"]["path"]), overwrite=True)
    places = [str(place.resolve()) for place in (path, *outputs.values())] + [store] * bool(store)
    if len(set(places)) < len(places) or set(places) & set(sources):
        raise InputError("The workflow file, its inputs and each of its outputs need paths of their own.")
    for name in outputs.keys() - {"tables", "publish"}:
        check_place(outputs[name])
    return Workflow(path, document, chosen, variants, sources, example, reading, store, outputs, questions)


def _check_together(document: dict[str, Any], kind: str) -> None:
    """Refuse keys that are missing, and sections that make no sense together."""
    fit, update, output = (document.get(name, {}) for name in ("fit", "update", "output"))
    if any(document.get("edits", {}).values()) and kind == "mixture":
        raise InputError("[edits] needs a topic model.")
    if type(output.get("themes")) is int and (kind == "mixture" or "report" not in output):
        raise InputError("[output] themes needs a topic model and a report. For every output, use [edits] themes.")
    if "publish" in document and ("path" not in document["publish"] or kind == "mixture"):
        raise InputError('[publish] needs a topic model, and a path such as "model.zarr".')
    if has_array(document.get("input", {})) and not update.get("skip_present", True):
        raise InputError("[update] skip_present = false does not go with a .npy file. Keep the vectors in a column.")
    checked_rule(output.get("cluster"), output.get("census", False))
    if update.get("refresh") and "recent" in update:
        raise InputError("[update] recent has no effect with refresh = true.")
    if output.get("texts") and (not output.get("text", True) or kind == "mixture"):
        raise InputError("[output] texts = true needs a topic model, and a report that may hold text.")
    if remote := [name for name in ("report", "summary", "tables") if "://" in output.get(name, "")]:
        raise InputError(f"[output] {remote[0]} must be a local path. Only the store can be a URL.")
    studies = [name for name in ("backtest", "compare") if name in document]
    if not studies:
        if "store" not in output:
            raise InputError('[output] needs a store, such as store = "run.zarr".')
        return
    unused = [f"[output] {key}" for key in output if key != "summary"] + [f"[{name}]" for name in studies[1:]]
    for_a_run = "diagnostics", "alert", "edits", "effects", "publish", "update" * (studies[0] == "compare")
    unused += [f"[{name}]" for name in for_a_run if name in document]
    unused += ["[fit] holdout"] * (studies[0] == "backtest" and "holdout" in fit)
    if unused:
        raise InputError(f"{unused[0]} does not go with [{studies[0]}], which keeps no run and writes only a summary.")
    if document.get("compare") == {} or (studies[0] == "compare" and fit.get("holdout") == 0):
        raise InputError("[compare] needs models, each in a section such as [compare.NAME], and a holdout above 0.")


def has_array(reading: dict[str, Any]) -> bool:
    """Whether the vectors lie in one file. It has the rows of all inputs, which are then always read together."""
    return str(reading.get("embeddings")).lower().endswith(".npy")


def _located(folder: Path, place: str) -> str:
    """A URL as it is, and a path as seen from the workflow file, since a scheduler may start anywhere."""
    if not place.strip():
        raise InputError("A path is empty.")
    return place if "://" in place else os.path.normpath(folder / Path(place).expanduser())


def _with_files(folder: Path, options: dict[str, Any]) -> dict[str, Any]:
    """A model's options. Its network may be a file."""
    return options | (
        {"network": _located(folder, options["network"])} if isinstance(options.get("network"), str) else {}
    )


def _beside(folder: Path, value: Any) -> Any:
    """An option that may name a file, as in "words.txt" or "split.py:words", a model's folder, or something else."""
    if not isinstance(value, str):
        return value
    path = folder / (value.rpartition(":")[0] or value)
    return str(folder / value) if any(map(Path.is_file, [path, path / "modules.json", path / "config.json"])) else value


def _questions(effects: dict[str, Any], folder: Path) -> dict[str, dict[str, Any]]:
    """The arguments of each call of `effects` or `regress`."""
    questions = {name: {key: own[key] for key in own if key not in EFFECT_FILES} for name, own in effects.items()}
    return {
        name: own | {"data": _located(folder, own["data"])} if "data" in own else own for name, own in questions.items()
    }


def _needed_columns(question: dict[str, Any]) -> list[str]:
    """The metadata that it needs, and that its own data lack."""
    from dnrm.posterior.formulas import names_in, parse, variables

    terms = [term for key in ("column", "cluster", "controls", "weights") for term in column_names(question.get(key))]
    names = [column_name(term) for term in terms if term not in ("epoch", "id", "none")]
    try:
        in_code = names_in(question.get("subset", "True"))
    except SyntaxError as error:
        raise InputError(f"subset must be a condition such as 'age > 17', not {question['subset']!r}.") from error
    in_code += variables(parse(question["formula"])) if "formula" in question else []
    joined = read_table(question["data"], "data").columns if "data" in question else ()
    return [name for name in names + [name for name in in_code if name not in OWN_COLUMNS] if name not in joined]


def _effect_files(effects: dict[str, Any], folder: Path) -> dict[str, Path]:
    """Check each question as far as it can be without a run, and give its files."""
    files = {}
    for name, own in effects.items():
        if ("column" in own) == ("formula" in own) or not own.keys() & EFFECT_FILES:
            raise InputError(
                f'[effects.{name}] needs a column, and a table or a plot, such as table = "{name}.csv". A formula may '
                "take the place of the column."
            )
        if "formula" in own and (unused := own.keys() & declared(EffectOptions) - declared(RegressionOptions).keys()):
            raise InputError(f"[effects.{name}] {min(unused)} goes with a column. A formula says that itself.")
        for key in own.keys() & EFFECT_FILES:
            if "://" in own[key]:
                raise InputError(f"[effects.{name}] {key} must be a local path. Only the store can be a URL.")
            path = files[f"effects.{name}.{key}"] = folder / Path(own[key]).expanduser()
            (table_format if key == "table" else _figure_format)(path)
    return files


def _figure_format(path: Path) -> str:
    from dnrm.plots.axes import figure_format

    return figure_format(path)
