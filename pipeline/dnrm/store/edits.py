"""A user's edits to the topics. They are part of the manifest, and hold for every generation."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self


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

    def to_dict(self) -> dict[str, Any]:
        return {"names": dict(self.names), "merged": dict(self.merged), "hidden": sorted(self.hidden)}

    @classmethod
    def from_dict(cls, entries: dict[str, Any]) -> Self:
        return cls(
            {int(topic): str(name) for topic, name in entries["names"].items()},
            {int(topic): int(whole) for topic, whole in entries["merged"].items()},
            frozenset(map(int, entries["hidden"])),
        )
