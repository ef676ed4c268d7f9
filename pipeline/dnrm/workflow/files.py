"""A workflow's files: its input, what of that has changed since it was taken in, and the outputs that it owns.

It may replace the outputs that its file names, and the tables that it wrote, but never an input.
"""

import hashlib
import json
import os
import posixpath
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dnrm.api.families import FAMILIES
from dnrm.core.urls import is_web
from dnrm.data.corpus import Corpus
from dnrm.data.files.input_file import InputFile, opened
from dnrm.data.files.listing import MissingFolder
from dnrm.data.files.origins import arriving
from dnrm.data.observations import Observations
from dnrm.data.readers.corpus import read_corpus
from dnrm.data.readers.observations import read_observations
from dnrm.data.readers.sources import find_files, state_of_the_union
from dnrm.errors import EmptyInput, InputError
from dnrm.mixture.intake import each_once
from dnrm.output.files import Output, check_no_input, check_not_among, check_output, claim, is_ours, replacing
from dnrm.run import tables_of
from dnrm.workflow.definition import Workflow

# What fsspec's file systems call the time or version of the last change.
_VERSION_FIELDS = ("mtime", "ETag", "etag", "LastModified", "Last-Modified", "last_modified", "updated", "generation")

Prints = dict[str, list[str]]  # by label: the file system's stamp, and a hash of the content


def input_files(workflow: Workflow) -> list[InputFile]:
    """A folder may be empty for now, and need not exist while an example stands in for it.

    The workflow's own outputs are never input.
    """
    sources = [str(_example(workflow)), *workflow.sources] if workflow.example else workflow.sources
    found = []
    for source in sources:
        try:
            found.append((source, find_files([source])))
        except EmptyInput:
            continue
        except MissingFolder:
            if workflow.example is None:
                raise
    files = found[0][1] if len(found) == 1 else find_files([source for source, _ in found])
    ours = [workflow.store, *(str(path) for path in (workflow.path, *workflow.outputs.values()))]
    return [file for file in files if not any(place and Path(file.path).is_relative_to(place) for place in ours)]


def fingerprints(files: list[InputFile], known: Prints) -> Prints:
    """A file is read for its hash only if its stamp is new, or its file system gives none."""
    prints = {}
    for file in files:
        details = file.details()
        versions = [details[name] for name in _VERSION_FIELDS if details.get(name)]
        if is_web(file.path) and "?" in file.path and "ETag" not in details:
            versions = []  # the label hides the query, and another one may give other data of the same size and date
        stamp = "/".join(map(str, [details["size"], *versions])) if versions else ""
        is_same = stamp and file.label in known and known[file.label][0] == stamp
        prints[file.label] = known[file.label] if is_same else [stamp, _digest(file)]
    return prints


def _digest(file: InputFile) -> str:
    digest = hashlib.sha256()
    with opened(file) as content:
        for block in content.blocks():
            digest.update(block)
    return digest.hexdigest()


def changed(files: list[InputFile], prints: Prints, known: Prints) -> list[InputFile]:
    """A file on the web is known by its name and content, since a renewed signature may change its label.

    One that was only renamed has the stamp and the content of one that is gone.
    """
    gone = {tuple(marks) for label, marks in known.items() if label not in prints and marks[0]}
    contents = {(posixpath.basename(label), digest) for label, (_, digest) in known.items()}

    def is_known(file: InputFile) -> bool:
        digest = prints[file.label][1]
        if is_web(file.path):
            return (posixpath.basename(file.label), digest) in contents
        return [digest] == known.get(file.label, [])[1:] or tuple(prints[file.label]) in gone

    return [file for file in files if not is_known(file)]


def read_all(workflow: Workflow, files: list[InputFile]) -> Corpus | Observations:
    """The data for a first fit."""
    if not files:
        raise InputError(f"No file matches {', '.join(workflow.sources)}, so there is nothing to fit yet.")
    with arriving():
        if workflow.model.family == "topics":
            return read_corpus(files, **workflow.reading)
        return each_once(read_observations(files, **workflow.reading))


def _example(workflow: Workflow) -> Path:
    """The State of the Union addresses as a file beside the summary, written on first use."""
    path = workflow.outputs["summary"].with_name("sotu.parquet")
    if not path.exists():
        with replacing(path) as draft:
            state_of_the_union().to_parquet(draft, index=False)
    return path


# By the last part of an output's name, such as "effects.party.plot".
_KINDS = {"report": Output.REPORT, "summary": Output.SUMMARY, "table": Output.EFFECTS, "plot": Output.FIGURE}
_READ_FROM = ("input", "model", "compare", "cluster", "alert")  # the sections that may name files to read


def check_outputs(workflow: Workflow, files: list[InputFile], earlier: dict[str, Any]) -> None:
    """Refuse before the work what could not be written after it. `earlier` are the keys that it last wrote under."""
    written = set(_paths(workflow, earlier))
    keys = {name: workflow.section(name) for name in _READ_FROM}
    keys["data"] = {name: own.get("data") for name, own in workflow.questions.items()}
    inputs = [workflow.path, *_paths(workflow, keys), *(Path(file.archive or file.path) for file in files)]
    for name, path in workflow.outputs.items():
        if kind := _KINDS.get(name.rpartition(".")[2]):
            check_output(path, kind, overwrite=True)
            check_not_among(path, inputs)
            # Outputs may lie among the inputs, and are then not read. But such a file must not have been there first.
            if path not in written and not is_ours(path, kind):
                check_no_input(path, workflow.sources)
    if folder := workflow.outputs.get("tables"):
        for name in tables_of(FAMILIES[workflow.model.family].run, workflow.model, workflow.text):
            check_not_among(folder / f"{name}.csv", inputs)
            if folder not in written:
                _check_table(folder / f"{name}.csv")


def own_tables(folder: Path, wanted: Iterable[str], written: Iterable[str]) -> None:
    """Make sure that an export will replace the tables that the workflow has `written`, whatever became of them."""
    for name in written:
        claim(folder / f"{name}.csv", Output.EXPORTED)
    for name in wanted:
        _check_table(folder / f"{name}.csv")


def _check_table(path: Path) -> None:
    check_output(path, Output.EXPORTED, overwrite=True)
    if path.is_file() and path.stat().st_size and not is_ours(path, Output.EXPORTED):
        raise InputError(
            f"{path} has the name of one of the workflow's tables, but the workflow did not write it, so it is left as "
            "it is. Move it, or name another folder as [output] tables."
        )


def _paths(workflow: Workflow, value: object) -> Iterator[Path]:
    """Each text in some keys, taken as a path. That of a function is its file's, as in "split.py:words"."""
    if isinstance(value, str):
        for text in filter(None, [value, value.rpartition(":")[0]]):
            yield workflow.path.parent / os.path.expanduser(text)  # noqa: PTH111
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(workflow, item)


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    with replacing(path, Output.SUMMARY, overwrite=True) as draft:
        draft.write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", "utf-8", "replace")
