"""What a report keeps of an earlier one of the same run: the title and the whole texts, which the store lacks."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from dnrm.core.notes import note

PATTERN = "pattern.html"  # a report of this name in a store's folder hands on to all others

_DATA = re.compile(rb'<script id="data" type="application/json">([^<]*)')


def inherit(data: dict[str, Any], path: Path) -> None:
    """Fill in what a page's `data` lack. A page without text takes nothing from one with text."""
    earlier: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        if path.is_file() and (found := _DATA.search(path.read_bytes())):
            earlier = dict(json.loads(found[1]))
    if earlier.get("key") != data["key"] or (data["isBare"] and not earlier["isBare"]):
        return
    if data["title"] is None:
        data["title"] = earlier["title"]
    if data.get("hasTexts") or not earlier.get("hasTexts"):
        return
    wholes = {(each["id"], each["epoch"]): each["text"] for each in earlier["documents"] if "isCut" not in each}
    for document in data["documents"]:
        whole, opening = wholes.get((document["id"], document["epoch"])), (document["text"] or "").removesuffix("…")
        if "isCut" in document and whole and whole.replace("\n", " ").startswith(opening):
            del document["isCut"]
            document["text"], data["hasTexts"] = whole, True
    if data.get("hasTexts") and path.name != PATTERN:
        note(f"The report keeps the whole texts that {path} had. To leave them out, delete it and make it again.")
