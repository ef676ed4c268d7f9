"""Carrying a chain's seats over to an update's blocks, which may have joined, lost documents or gained tokens."""

from typing import NamedTuple

import numpy as np

from dnrm.engine.checkpoints import read_record
from dnrm.store.store import Store
from dnrm.topics.blocks import NO_USES, Uses, is_returning, load_partition, seat_returning, with_uses
from dnrm.topics.groups import plan_groups, with_groups
from dnrm.topics.model import TopicModel
from dnrm.topics.search.start import all_shared, staged_seats
from dnrm.topics.state import Partition, TokenParts, Topics, TopicSettings
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.sweep.shards import AtomTable
from nrm_kernels.topics.records import Seats


class _Source(NamedTuple):
    """A block of the generation before. If it has lost documents, what stays of it."""

    number: int
    documents: np.ndarray | None = None
    token_bits: np.ndarray | None = None

    def of_tokens(self, values: np.ndarray) -> np.ndarray:
        if self.token_bits is None:
            return values
        return values[np.unpackbits(self.token_bits, count=len(values)).view(bool)]

    def of_seats(self, seats: Seats) -> Seats:
        if self.documents is None:
            return seats
        n_tables = np.diff(seats.offsets)
        tables = np.flatnonzero(np.repeat(self.documents, n_tables))
        offsets = np.append(0, n_tables[self.documents].cumsum()).astype(np.int32)
        return Seats(self.of_tokens(seats.table), offsets, seats.topic[tables], seats.size[tables])


class Earlier(NamedTuple):
    """Where one chain of the generation before is stored."""

    folder: str
    sources: list[list[_Source]]  # of each present block that it had the documents of. Those come first
    returning: dict[int, Uses]  # the tokens that those blocks have gained
    new_words: range  # which come before the landmarks
    withdrawn: np.ndarray  # the documents that are gone, in the order of its blocks

    @property
    def n_blocks(self) -> int:
        return len(self.sources)

    def renumbered(self, atoms: AtomTable) -> AtomTable:
        """Its atoms with the present numbers of their words, whose order stays."""
        return atoms._replace(word=atoms.word + np.int32(len(self.new_words)) * (atoms.word >= self.new_words.start))

    def without_withdrawn(self, topics: Topics) -> Topics:
        if not len(latent := topics.documents.log_latent):
            return topics
        return topics._replace(documents=topics.documents._replace(log_latent=np.delete(latent, self.withdrawn)))


def earlier_chains(store: Store, corpus: StoredCorpus, settings: TopicSettings) -> list[Earlier]:
    """Those from which the generation of `corpus` starts."""
    before = StoredCorpus(store, store.manifest.generations[corpus.generation.number - 1])
    rows = [plan.row for plan in corpus.blocks_of(before.generation.number)]
    block_of_row = np.zeros(len(corpus.lengths), np.int64)
    for number, plan in enumerate(corpus.blocks):
        block_of_row[plan.row] = number
    sources: list[list[_Source]] = [[] for plan in corpus.blocks if plan.part < corpus.generation.number]
    thinned = _thinned(before, settings, {n: own >= 0 for n, own in enumerate(rows) if own.min() < 0 <= own.max()})
    for number, own in enumerate(rows):
        if own.max() >= 0:
            sources[block_of_row[own.max()]].append(thinned.get(number, _Source(number)))
    returning, new_words = corpus.returned_by_block(newest_only=True), range(before.n_words, corpus.n_words)
    withdrawn = np.flatnonzero(np.concatenate(rows) < 0)
    folders = (f"{before.generation.checkpoint}/{chain}" for chain in range(before.generation.plan.chains))
    return [Earlier(folder, sources, returning, new_words, withdrawn) for folder in folders]


def _thinned(before: StoredCorpus, settings: TopicSettings, staying: dict[int, np.ndarray]) -> dict[int, _Source]:
    """Seats do not say whose tokens they are, so these blocks are built again as they were."""
    if not staying:
        return {}
    store, model, uses = before.store, TopicModel(**before.store.manifest.model), before.returned_by_block()
    groups, sources = plan_groups(store, model, before, settings)[1] if model.columns else [], {}
    for number, stays in staying.items():
        data = load_partition(store, before.n_words, {number: before.blocks[number]}, before.n_landmarks)
        data = with_uses(data, {number: uses[number]} if number in uses else {})
        data = with_groups(data, {number: groups[number]}) if groups else data
        sources[number] = _Source(number, stays, np.packbits(stays[data.blocks[number].document]))
    return sources


def read_seats(store: Store, earlier: Earlier, data: Partition) -> dict[int, Seats]:
    seats = {}
    for number in (number for number in data.blocks if number < earlier.n_blocks):
        sources, block = earlier.sources[number], data.blocks[number]
        old = [read_record(store, f"{earlier.folder}/seats-{source.number}", Seats) for source in sources]
        is_old = ~is_returning(block, earlier.returning[number]) if number in earlier.returning else slice(None)
        with store.reading("the earlier checkpoint"):
            seats[number] = _joined_seats(list(map(_Source.of_seats, sources, old)), block.document[is_old])
    return seats


def _joined_seats(old: list[Seats], document: np.ndarray) -> Seats:
    """The tokens of each old block have the same order within the joined one, whose tokens' `document` is given."""
    if sum(len(seats.table) for seats in old) != len(document):
        raise ValueError("its seats do not fit the corpus")
    if len(old) == 1:
        return old[0]
    block = np.cumsum([len(seats.offsets) - 1 for seats in old]).searchsorted(document, "right")
    table = np.empty(len(document), np.uint16)
    table[np.argsort(block, kind="stable")] = np.concatenate([seats.table for seats in old])
    offsets = np.cumsum(np.concatenate([[0], *(np.diff(seats.offsets) for seats in old)])).astype(np.int32)
    topic = np.concatenate([seats.topic[: seats.offsets[-1]] for seats in old])
    size = np.concatenate([seats.size[: seats.offsets[-1]] for seats in old])
    if not np.array_equal(np.bincount(offsets[document] + table, minlength=len(size)), size):
        raise ValueError("its seats do not fit the corpus")
    return Seats(table, offsets, topic, size)


def stage_new(earlier: Earlier, topics: Topics, data: Partition, old: dict[int, Seats]) -> dict[int, Seats]:
    staging = len(topics.id) - 1
    seats = {n: old[n] if n in old else staged_seats(staging, block) for n, block in data.blocks.items()}
    for number in seats.keys() & earlier.returning.keys():
        block = data.blocks[number]
        seats[number] = seat_returning(staging, block, is_returning(block, earlier.returning[number]), old[number])
    return seats


def read_parts(store: Store, earlier: Earlier, data: Partition) -> dict[int, TokenParts]:
    parts = all_shared(data)
    for number in (number for number in data.blocks if number < earlier.n_blocks):
        is_old = ~is_returning(data.blocks[number], earlier.returning.get(number, NO_USES))
        (source,) = earlier.sources[number]
        old = read_record(store, f"{earlier.folder}/parts-{source.number}", TokenParts)
        with store.reading("the earlier checkpoint"):
            if len(is_private := source.of_tokens(old.is_private)) != is_old.sum():
                raise ValueError("its tokens' parts do not fit the corpus")
        parts[number].is_private[is_old] = is_private
    return parts
