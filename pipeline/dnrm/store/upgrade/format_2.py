"""From format 2 to format 3.

Format 2 had no checksum, and kept the edits, the ledger, the lease and a replacement among the checkpoints. Its ledger
held whole URLs. Of a corpus without text it still held the order of the words, and those outside the vocabulary.
"""

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from dnrm.core.urls import stable_name, without_secrets
from dnrm.data.words import with_final_sigma
from dnrm.store.arrays import Array, write_group
from dnrm.store.columns import CHUNK_ROWS, read_column, write_column
from dnrm.store.files import Files
from dnrm.store.layout import CHECKPOINTS, FOLDERS, LEDGER, is_ours
from dnrm.store.manifest import Edits
from dnrm.store.parts import StoredData, part_folders
from dnrm.store.store import HELD_OUT, Store

EDITS, LEASE, NEXT_RUN = (f"{CHECKPOINTS}/{name}" for name in ("edits.json", "writer.json", "next"))
_LEDGER, _NEXT_VIEW = f"{CHECKPOINTS}/workflow.json", f"{CHECKPOINTS}/view/"
_ZARR_DRAFT = re.compile(r"(\w+/)*(zarr|\d+)\.[0-9a-f]{32}\.partial")  # what Zarr's own writer left after a kill
_RETIRED_READING = ("local_times", "social_text")  # new data are read by today's rules
_WORDS_OUTSIDE = ("rare_", "early_")  # how the names of the columns begin that are about words outside the vocabulary
_WORD_COLUMNS = {"vocabulary": "word", "rare_words": "rare_word", "early_word": "early_use"}  # with their dimensions
# The attributes that a part lacks if format 1 wrote it.
_UNSAID: dict[str, dict[str, Any]] = {
    "topics": {"joins_blocks": False, "has_early_uses": False, "returning": 0},
    "mixture": {"joins_blocks": False, "has_gaps": False, "has_ids": False, "metadata_columns": []},
}
_FROM_A_URL = re.compile(r"[?#].*=|^(https?://)?[^/]*:[^/]*@")
_TABLES = {
    "topics": "shares_of_words shares_of_documents topics top_words drift typical_documents document_topics",
    "mixture": "shares_of_rows clusters cluster_count paths labels probabilities",
}


def read_edits(files: Files, identity: str | None) -> Edits:
    """Those of a run that this one has replaced were about other topics, and do not count."""
    if (payload := files.get(EDITS)) is None:
        return Edits()
    entries = json.loads(payload)
    return Edits.from_dict(entries) if entries["identity"] == identity else Edits()


def as_format_3(manifest: dict[str, Any], edits: Edits) -> dict[str, Any]:
    """A column that only some of the draws have was never offered, and is left out."""
    generations = [
        {name: value for name, value in generation.items() if name not in ("schema", "first_format")}
        | {"columns": [column for column, first_draw in generation["columns"].items() if first_draw == 0]}
        for generation in manifest["generations"]
    ]
    return json.loads(json.dumps(manifest | {"generations": generations, "edits": edits.to_dict()}))


def convert_attributes(old: Store, new: Store) -> None:
    """Those of the data's folders. The columns that `remove_traces_of_text` deletes are no longer named."""
    for folder, attributes in _folders(old):
        parts = attributes.get("parts", [attributes])
        readings = attributes["readings"] if "parts" in attributes else [attributes["reading"]]
        for reading in readings:
            for name in _RETIRED_READING:
                reading.pop(name, None)
        for part in parts:
            part |= _UNSAID[old.manifest.family] | ({"priors": []} if "units" in part else {}) | part
        for part in filter(_is_without_text, parts):
            part["has_early_uses"] = False
            for name in [name for name in part.get("places", ()) if name.startswith(_WORDS_OUTSIDE)]:
                del part["places"][name]
        if _is_without_text(parts[0]) and any(reading["learned_phrases"] for reading in readings):
            vocabulary = set(StoredData(old, old.generation).parts_of("vocabulary", [old.generation.number])[0])
            for reading in readings:
                reading["learned_phrases"] = [each for each in reading["learned_phrases"] if each in vocabulary]
        if old.manifest.family == "topics":
            _respell_greek(old, new, folder, readings)
        write_group(new.files, folder, attributes)


def _respell_greek(old: Store, new: Store, folder: str, readings: list[dict[str, Any]]) -> None:
    """Words that dnrm split ended in σ. New ones end in ς, and must count as the same."""
    if readings[0]["tokenizer"] or readings[0]["pretokenized"]:
        return
    for reading in readings:
        for name in "common_words", "learned_phrases":
            reading[name] = list(map(with_final_sigma, reading[name]))
    for name in _WORD_COLUMNS.keys() & set(old.files.names(folder)):
        words = read_column(old, f"{folder}/{name}").tolist()
        if (respelt := list(map(with_final_sigma, words))) != words:
            write_column(new, f"{folder}/{name}", np.array(respelt, object), _WORD_COLUMNS[name])


def remove_traces_of_text(old: Store, new: Store) -> None:
    """Of a corpus without text, keep only each document's counts of the vocabulary's words. No draw depends on more."""
    folders, data = dict(_folders(old)), StoredData(old, old.generation)
    if not _is_without_text(folders["data/0"]):
        return
    for folder in {f"data/{name}" for name in old.files.names("data") if name[:1].isdigit()} - folders.keys():
        new.delete(folder)  # which an update or a compaction left when it was killed
    for folder in folders:
        for name in old.files.names(folder):
            if name.startswith(_WORDS_OUTSIDE):
                new.delete(f"{folder}/{name}")
    counts = read_column(old, "data/0/rare_word_documents")  # the largest is what a word must beat under max_words
    write_column(new, "data/0/rare_word_documents", np.sort(counts)[-1:], "rare_count")
    for folder, parts in part_folders(old.manifest).items():
        lengths = np.concatenate([np.diff(offsets) for offsets in data.parts_of("offsets", parts)])
        _sort_tokens(old, new, f"{folder}/tokens", np.append(0, lengths.cumsum()))
    if old.manifest.held_out:
        _sort_tokens(old, new, f"data/{HELD_OUT}/tokens", read_column(old, f"data/{HELD_OUT}/offsets"))


def _sort_tokens(old: Store, new: Store, path: str, offsets: np.ndarray) -> None:
    """Within each document, about a chunk of documents at a time."""
    tokens, firsts = old.array(path), offsets.searchsorted(np.arange(0, offsets[-1], CHUNK_ROWS))
    with old.reading(path):
        array = Array.read(old.files, path)
        for first, stop in pairwise(np.unique([*firsts, len(offsets) - 1])):
            start, end = int(offsets[first]), int(offsets[stop])
            document = np.repeat(np.arange(stop - first) << 32, np.diff(offsets[first : stop + 1]))
            array.write(new.files, np.sort(document | tokens[start:end]).astype(array.dtype), start)


def _folders(store: Store) -> Iterator[tuple[str, dict[str, Any]]]:
    for folder in [*part_folders(store.manifest), *[f"data/{HELD_OUT}"] * bool(store.manifest.held_out)]:
        with store.reading(folder):
            attributes = json.loads(store.files.require(f"{folder}/zarr.json"))["attributes"]
        yield folder, attributes


def _is_without_text(part: dict[str, Any]) -> bool:
    return "excerpt" not in part.get("document_columns", ["excerpt"])


def move_users_files(old: Store, new: Store) -> None:
    """Take what is the user's own from among the checkpoints. The edits are in the manifest already."""
    if (payload := old.files.get(_LEDGER)) is not None:
        with old.reading(_LEDGER):
            ledger = _with_tables(old, _without_secrets(json.loads(payload)))
        new.files.put(LEDGER, json.dumps(ledger).encode())
    keys = old.files.names("") + [key for folder in FOLDERS for key in old.files.walk(folder)]
    new.files.remove(list(filter(is_leftover, keys)))


def is_leftover(key: str) -> bool:
    """Whether this is a file of dnrm's that the current format has no place for."""
    if key.startswith(_NEXT_VIEW):
        return is_ours(key.removeprefix(_NEXT_VIEW).removeprefix("old_"))
    return key in (EDITS, LEASE, _LEDGER) or _ZARR_DRAFT.fullmatch(key) is not None


def _without_secrets(ledger: dict[str, Any]) -> dict[str, Any]:
    cleaned = {name: without_secrets(ledger[name]) for name in ledger.keys() & {"settled", "output"}}
    cleaned["files"] = {_cleaned_label(label): prints for label, prints in ledger["files"].items()}
    if "unsent" in ledger:
        cleaned["unsent"] = [each | {"diagnostics": without_secrets(each["diagnostics"])} for each in ledger["unsent"]]
    return ledger | cleaned


def _cleaned_label(label: str) -> str:
    """Files of one name were told apart by the ends of their URLs."""
    if not _FROM_A_URL.search(label):
        return label
    return stable_name(f"http://{label}").removeprefix("http://") if "://" not in label[:8] else stable_name(label)


def _with_tables(store: Store, ledger: dict[str, Any]) -> dict[str, Any]:
    """The ledger did not list its tables. All were written, even with text = false, so those outputs are now due."""
    output = ledger.get("output", {})
    due = {} if output.get("text", True) else {"reported": ledger["reported"][:1]}
    return ledger | due | {"tables": _exported_tables(store) if output.get("tables") else []}


def _exported_tables(store: Store) -> list[str]:
    model, data = store.manifest.model, StoredData(store, store.generation)
    has_gaps = any(part.get("has_gaps") or part["reading"].get("missing") == "keep" for part in data.attributes)
    has_moves = store.manifest.family == "mixture" and any(part.get("has_ids") for part in data.attributes)
    optional = {"nodes": model.get("network"), "sources": model.get("network"), "wordings": model.get("content")}
    optional |= {"moves": has_moves and len(data.epochs) > 1, "imputed": has_gaps}
    return ["lifetimes", "events", "shares", *_TABLES[store.manifest.family].split(), *filter(optional.get, optional)]
