"""What a report keeps of an earlier one of the same run: the title and the whole texts, which the store lacks."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dnrm.core.notes import note

if TYPE_CHECKING:  # the command line's help imports this module
    from dnrm.posterior.stored import Posterior

PATTERN = "pattern.html"  # a report of this name in a store's folder hands on to all others

_DATA = re.compile(rb'<script id="data" type="application/json">([^<]*)')


class Kept(NamedTuple):
    title: str | None
    texts: dict[int, str]  # by their hashes, so that a corrected document never gets its old text


def page_key(posterior: "Posterior") -> str:
    """The same in every report of a run. A browser keeps under it the names that a reader gives."""
    return f"dnrm {posterior.store.manifest.identity} {posterior.chain}"


def inherit(posterior: "Posterior", path: Path, store: str | None, text: bool, needs_texts: bool) -> Kept:
    """What the report at `path` and the store's pattern hand on. A page without `text` takes nothing from one with."""
    key = page_key(posterior)
    replaced = _read(path, key, text)
    pattern = _read(Path(store, PATTERN), key, text) if store else Kept(None, {})
    texts = pattern.texts | replaced.texts if needs_texts else {}
    if len(texts) > len(pattern.texts):
        note(f"The report keeps the whole texts that {path} had. To leave them out, delete it and make it again.")
    return Kept(pattern.title if replaced.title is None else replaced.title, texts)


def _read(path: Path, key: str, text: bool) -> Kept:
    with suppress(OSError, ValueError, LookupError, TypeError):  # it may be any file
        if path.is_file() and (found := _DATA.search(path.read_bytes())):
            data = json.loads(found[1])
            if data["key"] == key and (text or data["isBare"]):
                wholes = {int(each["hash"]): each["text"] for each in data.get("documents", []) if "hash" in each}
                return Kept(data["title"], wholes)
    return Kept(None, {})
