"""Carrying out splits and merges. The measures are drawn again at once, so rough values do."""

from typing import NamedTuple

import numpy as np

from dnrm.engine.graph import Ref
from dnrm.engine.state import ChainState
from dnrm.process.marked import Groups
from dnrm.topics.state import Shard, Topics, Words
from dnrm.topics.sweep.graph import Step, add_measures
from dnrm.topics.sweep.groups.content import Wordings, processes
from dnrm.topics.sweep.shards import SPARE_JUMP, concatenate, occupied_atoms, rough_shard
from nrm_kernels.topics.records import Seats


class Edit(NamedTuple):
    topics: Topics
    words: Words
    destination: np.ndarray  # for each old topic, where its leaving tables go; the topic itself if none leave
    is_merge: bool


def merged(topics: Topics, words: Words, pairs: np.ndarray) -> Edit:
    """Each topic `pairs[:, 0]` absorbs `pairs[:, 1]`, which is left empty."""
    kept, absorbed = pairs.T

    def combined(values: np.ndarray, how: np.ufunc) -> np.ndarray:
        values = values.copy()
        values[kept] = how(values[kept], values[absorbed])
        return values

    destination = np.arange(len(topics.id), dtype=np.uint16)
    destination[absorbed] = kept
    topics = topics._replace(
        birth=combined(topics.birth, np.minimum),
        death=combined(topics.death, np.maximum),
        jump=combined(topics.jump, np.add),
    )
    return Edit(topics, _rough(words, combined(words.total, np.maximum)), destination, is_merge=True)


def split(topics: Topics, words: Words, chosen: np.ndarray) -> Edit:
    """Append a twin of each chosen topic."""
    own = np.arange(len(topics.id), dtype=np.uint16)
    source, twin, jump = np.concatenate([own, chosen]), own.copy(), topics.jump.copy()
    twin[chosen], jump[chosen] = len(own) + np.arange(len(chosen)), jump[chosen] / 2
    columns = {name: getattr(topics, name)[source] for name in ("id", "birth", "death", "allowed")}
    topics = topics._replace(share=topics.share[:, source], jump=jump[source], **columns)
    topics.id[len(own) :] = -1
    return Edit(topics, _rough(words, words.total[source]), twin, is_merge=False)


def _rough(words: Words, total: np.ndarray) -> Words:
    return words._replace(total=total, floor=np.full(len(total), np.inf))


def add_edit(step: Step, chain: ChainState, edit: Ref, leaving: list[Ref] | None = None) -> ChainState:
    """Move the tables that are `leaving`, by default all, to their topics' destinations."""
    graph, seats = step.graph, chain.local["seats"]
    (topics,), (words,) = graph.unzip(2, [edit])
    seats = graph.map(move_tables, edit, over=[seats, leaving])
    atoms = graph.map(copy_atoms, edit, over=[chain.sharded["atoms"]])
    shared, sharded = chain.shared | {"topics": topics, "words": words}, {"atoms": atoms}
    if step.settings.groups:
        shared["groups"] = graph.add(edit_groups, edit, shared["groups"])
    if step.settings.content:
        own, shared["wordings"] = graph.add_split(2, edit_wordings, edit, shared["wordings"])
        sharded["private_atoms"] = graph.map(copy_atoms, own, over=[chain.sharded["private_atoms"]])
    return add_measures(step, ChainState(shared, chain.local | {"seats": seats}, sharded))


def _origins(edit: Edit) -> np.ndarray:
    """Which old topic each one is after the edit."""
    origin, parents = np.arange(len(edit.topics.id)), np.flatnonzero(edit.destination >= len(edit.destination))
    origin[edit.destination[parents]] = parents
    return origin


def edit_groups(edit: Edit, old: Groups) -> Groups:
    """A twin has its topic's marks, and a merged topic the coins of both."""
    groups, moved = old.take(_origins(edit)), np.flatnonzero(edit.destination != np.arange(len(edit.destination)))
    groups.coins[:, edit.destination[moved]] |= old.coins[:, moved]
    return groups


def edit_wordings(edit: Edit, old: Wordings) -> tuple[Edit, Wordings]:
    """The same edit of the private processes."""
    n_levels = len(old.words.total) // len(edit.destination)
    words = _rough(old.words, old.words.total[processes(_origins(edit), n_levels)])
    return edit._replace(words=words, destination=processes(edit.destination, n_levels)), old._replace(words=words)


def move_tables(edit: Edit, seats: dict[int, Seats], leaving: dict[int, np.ndarray] | None) -> dict[int, Seats]:
    moved = dict(seats)
    for number in seats if leaving is None else leaving:
        topic = seats[number].topic
        goes = True if leaving is None else leaving[number]
        moved[number] = seats[number]._replace(topic=np.where(goes, edit.destination[topic], topic))
    return moved


def copy_atoms(edit: Edit, shards: dict[int, Shard]) -> dict[int, Shard]:
    """Give each destination its source's occupied atoms. In a merge they serve only where it has none of its own."""
    copied = {}
    for number, shard in shards.items():
        atoms = occupied_atoms(shard)
        copies = atoms.take(edit.destination[atoms.topic] != atoms.topic)
        jump = np.full_like(copies.jump, SPARE_JUMP) if edit.is_merge else copies.jump
        copies = copies._replace(topic=edit.destination[copies.topic], jump=jump)
        copied[number] = rough_shard(concatenate([atoms, copies]), edit.words.of_shard(number))
    return copied
