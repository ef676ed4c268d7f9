"""Which files a workflow may replace: those that its file names, and the tables that it wrote, but never an input."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dnrm.api.families import FAMILIES
from dnrm.data.files.input_file import InputFile
from dnrm.errors import InputError
from dnrm.output.files import Output, check_no_input, check_not_among, check_output, claim, is_ours
from dnrm.run import tables_of
from dnrm.workflow.definition import Workflow

# By the last part of an output's name, such as "effects.party.plot".
_KINDS = {"report": Output.REPORT, "summary": Output.SUMMARY, "table": Output.EFFECTS, "plot": Output.FIGURE}
_READ_FROM = ("input", "model", "compare", "cluster", "alert")  # the sections that may name files to read


def check_outputs(workflow: Workflow, files: list[InputFile], earlier: dict[str, Any]) -> None:
    """Refuse before the work what could not be written after it. `earlier` are the keys that it last wrote under."""
    written = set(_paths(workflow, earlier))
    keys = {name: workflow.section(name) for name in _READ_FROM}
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
