"""A workflow's input files, and which of them have changed since they were last taken in."""

import hashlib
import posixpath
from pathlib import Path

from dnrm.core.urls import is_web
from dnrm.data.corpus import Corpus
from dnrm.data.files.input_file import InputFile, opened
from dnrm.data.files.listing import MissingFolder, find_files
from dnrm.data.observations import Observations
from dnrm.data.readers.corpus import read_corpus
from dnrm.data.readers.observations import read_observations
from dnrm.data.readers.sources import state_of_the_union
from dnrm.errors import EmptyInput, InputError
from dnrm.output.files import replacing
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
    """A file on the web is known by its name and content, since a renewed signature may change its label."""
    contents = {(posixpath.basename(label), digest) for label, (_, digest) in known.items()}

    def is_known(file: InputFile) -> bool:
        digest = prints[file.label][1]
        if is_web(file.path):
            return (posixpath.basename(file.label), digest) in contents
        return [digest] == known.get(file.label, [])[1:]

    return [file for file in files if not is_known(file)]


def read_all(workflow: Workflow, files: list[InputFile]) -> Corpus | Observations:
    """The data for a first fit."""
    if not files:
        raise InputError(f"No file matches {', '.join(workflow.sources)}, so there is nothing to fit yet.")
    if workflow.model.family == "topics":
        return read_corpus(files, **workflow.reading)
    return read_observations(files, **workflow.reading)


def _example(workflow: Workflow) -> Path:
    """The State of the Union addresses as a file beside the summary, written on first use."""
    path = workflow.outputs["summary"].with_name("sotu.parquet")
    if not path.exists():
        with replacing(path) as draft:
            state_of_the_union().to_parquet(draft, index=False)
    return path
