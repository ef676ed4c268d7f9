"""A user's edits to the topics. They lie beside the draws, and hold for every generation."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from dnrm.errors import StoreError
from dnrm.store.layout import EDITS
from dnrm.store.store import Store


@dataclass(frozen=True)
class Edits:
    names: Mapping[int, str] = field(default_factory=dict)
    merged: Mapping[int, int] = field(default_factory=dict)  # each part of a merged topic, and that topic's id
    hidden: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.names or self.merged or self.hidden)

    @property
    def checksum(self) -> int:
        """By which whatever was derived from them can tell that it is out of date."""
        return zlib.crc32(json.dumps([self.names, self.merged, sorted(self.hidden)], sort_keys=True).encode())


def read_edits(store: Store) -> Edits:
    """Those of a run that this one has replaced were about other topics, and do not count."""
    if (payload := store.files.get(EDITS)) is None:
        return Edits()
    with store.reading(f"the edits in {EDITS}, which `dnrm edit --reset` removes"):
        entries = json.loads(payload)
        if entries["identity"] != store.manifest.identity:
            return Edits()
        return Edits(
            {int(topic): str(name) for topic, name in entries["names"].items()},
            {int(topic): int(whole) for topic, whole in entries["merged"].items()},
            frozenset(map(int, entries["hidden"])),
        )


def write_edits(store: Store, edits: Edits) -> None:
    """The caller holds the lock."""
    if store.identity() != store.manifest.identity:
        raise StoreError(f"Another run has replaced the one in {store} since it was opened. Open it again.")
    entries = {"identity": store.manifest.identity, "names": edits.names, "merged": edits.merged}
    if edits:
        store.files.put(EDITS, json.dumps(entries | {"hidden": sorted(edits.hidden)}, indent=1).encode())
        store.files.settle(EDITS)
    else:
        store.files.remove([EDITS])
