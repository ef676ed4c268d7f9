"""The manifest: what a store holds. Replacing it is the only step that commits anything."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from dnrm.core.checks import whole_number
from dnrm.core.notes import some

FORMAT_VERSION = 3  # it rises with any change to what is stored, checkpoints included; see `dnrm.store.upgrade`


@dataclass(frozen=True)
class Edits:
    """A user's edits to the topics, which hold for every generation."""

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


@dataclass(frozen=True)
class Plan:
    """How long to sample."""

    warmup: int
    draws: int
    thin: int
    chains: int
    seed: int

    def __post_init__(self) -> None:
        for name, value in vars(self).items():  # a manifest may be damaged
            whole_number(name, value, 0 if name in ("warmup", "seed") else 1)

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    def keeps(self, sweep: int) -> bool:
        """Whether the state after this sweep, counted from 0, is a draw."""
        return sweep >= self.warmup and (sweep + 1 - self.warmup) % self.thin == 0


@dataclass(frozen=True)
class Generation:
    """Draws given the parts `data/0` to `data/<number>` of the data."""

    number: int
    plan: Plan
    epochs: dict[str, Any]
    created: str
    sweeps: int = 0  # how many the checkpoint has behind it
    checkpoint: str = ""  # its folder, below checkpoint/files
    sums: str = ""  # the folder of the sums over its draws, if the model keeps any
    rows: dict[str, int] = field(default_factory=dict)  # committed rows of each frame of draws
    columns: list[str] = field(default_factory=list)  # of the draws, as "frame/column"
    pending: bool = False  # an update that is not settled yet; readers get the generation before
    added: int = 0  # the documents or rows of its own part
    withdrawn: int = 0  # those of earlier parts that it has taken out
    first_epoch: int = 0  # the first that an update sampled again
    first_stored: int = 0  # its draws number the epochs from this one. Earlier generations have those before
    first_read: int = 0  # its chains saw the data from this epoch on
    may_add: bool = True  # components for subjects that are new
    is_whole: bool = False  # an update of all epochs, because the corpus had grown or as a refresh
    may_divide: bool = False  # old components, as a first fit to all the data would
    wanted: int | None = None  # how many topics the user asked to have listed
    forgotten: bool = False  # it cannot be opened, and its draws are deleted once no other has them as a layer

    @property
    def draws(self) -> int:
        """Committed draws per chain."""
        return max(self.sweeps - self.plan.warmup, 0) // self.plan.thin

    @property
    def n_epochs(self) -> int:
        return int(self.epochs["count"])

    @property
    def finished(self) -> bool:
        return self.sweeps >= self.plan.sweeps

    def after(self, sweeps: int) -> Self:
        """Once this many sweeps are done."""
        return replace(self, sweeps=sweeps)

    def unsampled(self) -> Self:
        return replace(self, sweeps=0, checkpoint="", sums="", rows={}, columns=[])


@dataclass(frozen=True)
class Manifest:
    family: str  # "topics" or "mixture"
    model: dict[str, Any]
    generations: tuple[Generation, ...]
    identity: str  # tells this store from another at the same path
    versions: dict[str, str]
    published: tuple[int, ...] = ()  # the generation, draws, planned draws and any edits that the ArviZ groups show
    held_out: int = 0  # documents or rows that were set aside, in `data/held_out`
    joined: tuple[tuple[int, int], ...] = ()  # the first and last of the parts in each folder `data/<first>_<last>`
    edits: Edits = field(default_factory=Edits)
    format_version: int = FORMAT_VERSION

    @property
    def current(self) -> Generation:
        """The generation that readers get by default."""
        return next(generation for generation in reversed(self.generations) if not generation.pending)

    def layers(self, generation: Generation) -> list[tuple[Generation, range]]:
        """Whose draws a generation's results come from, and for which epochs. Its own come last."""
        layers = [(generation, range(generation.first_stored, generation.n_epochs))]
        for earlier in reversed(self.generations[: generation.number]):
            if earlier.first_stored < (stop := layers[0][1].start):
                layers.insert(0, (earlier, range(earlier.first_stored, stop)))
        return layers

    def to_dict(self) -> dict[str, Any]:
        entries = dict(vars(self))  # `asdict` copies every entry, which is slow for a year of generations
        entries["generations"] = [vars(each) | {"plan": dict(vars(each.plan))} for each in self.generations]
        entries = json.loads(json.dumps(entries | {"edits": self.edits.to_dict()}))  # as it will be read
        return entries | {"checksum": checksum(entries)}

    @classmethod
    def from_dict(cls, entries: dict[str, Any]) -> Self:
        if entries["checksum"] != checksum(entries):
            raise ValueError("it does not match its checksum")
        generations = [Generation(**entry | {"plan": Plan(**entry["plan"])}) for entry in entries["generations"]]
        if [generation.number for generation in generations] != list(range(max(len(generations), 1))):
            raise ValueError("its generations are out of order")
        nested: dict[str, Any] = {"generations": tuple(generations), "published": tuple(entries["published"])}
        nested["joined"] = tuple((first, last) for first, last in entries.get("joined", ()))
        nested["edits"] = Edits.from_dict(entries["edits"])
        return cls(**_unsigned(entries) | nested)


def checksum(entries: dict[str, Any]) -> int:
    """That of a stored manifest's values, so it outlasts a tool that lays the JSON out anew."""
    return zlib.crc32(json.dumps(_unsigned(entries), sort_keys=True).encode())


def _unsigned(entries: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if name != "checksum"}


def novelty(entries: dict[str, Any]) -> str | None:
    """What in a stored manifest only a newer dnrm can have written."""
    if entries["format_version"] > FORMAT_VERSION:
        return f"it has format version {entries['format_version']}, and this one reads up to {FORMAT_VERSION}"
    generations = entries["generations"]
    plans = [generation["plan"] for generation in generations]
    parts = {Manifest: [_unsigned(entries)], Generation: generations, Plan: plans}
    unknown: set[str] = set()
    for kind, own in parts.items():
        unknown |= {name for part in own for name in part.keys()} - {known.name for known in fields(kind)}  # noqa: SIM118
    return f"this one does not know {some(sorted(unknown))} in its manifest" if unknown else None
