"""Taking the landmarks out of a chain's state as it is recorded.

The sampler takes landmarks for further words, which follow the real ones. A draw is made of the real words alone: their
tokens, their atoms, and the topics that have any. So no result has to know of landmarks.
"""

import numpy as np

from dnrm.process.marked import Groups
from dnrm.store.draws import Draw
from dnrm.topics.state import Partition, Topics, TopicSettings, Wordings, Words
from dnrm.topics.sweep.record import Listed, living_sums, make_draw
from dnrm.topics.sweep.shards import AtomTable, concatenate
from nrm_kernels.topics.records import Counts, Seats

_LEAST_PART = 1e-12  # of a living topic's mass is on words


def seat_words(settings: TopicSettings, data: Partition, seats: dict[int, Seats]) -> tuple[Partition, dict[int, Seats]]:
    """The documents' lengths and the tables' sizes, in words."""
    blocks, seated = {}, {}
    for number, block in data.blocks.items():
        stop = np.append(0, block.run_stop)[block.run_word.searchsorted(settings.first_landmark)]
        own, document = seats[number], block.document[:stop]
        size = np.bincount(own.offsets[document] + own.table[:stop], minlength=len(own.size))
        blocks[number] = block._replace(length=np.bincount(document, minlength=len(block.length)))
        seated[number] = own._replace(size=size)
    return data._replace(blocks=blocks), seated


def count_seated(settings: TopicSettings, counts: Counts, data: Partition, seats: dict[int, Seats]) -> np.ndarray:
    """(level + 1, epoch, topic): the tokens in each level of `content`, and last the tables."""
    counted = np.zeros((settings.n_wordings + 1, *counts.tokens.shape), np.int64)
    for number, block in data.blocks.items():
        _, offsets, topic, size = seats[number]
        document = np.repeat(np.arange(len(block.length)), np.diff(offsets))[size > 0]
        level = data.grouped[number].cells.document_wordings()[document] if settings.content else 0 * document
        np.add.at(counted, (level, block.epoch[document], topic[size > 0]), size[size > 0])
        np.add.at(counted[-1], (block.epoch[document], topic[size > 0]), 1)
    return counted


def make_draw_of_words(
    settings: TopicSettings,
    topics: Topics,
    words: Words,
    groups: Groups | None,
    wordings: Wordings | None,
    counted: np.ndarray,
    documents: np.ndarray,
    *listed: list[Listed],
) -> Draw:
    """`make_draw` for the state that is left without the landmarks."""
    shards, used, chosen = zip(*(shard for some in listed for shard in some), strict=True)
    atoms, draws, wording = concatenate(shards), np.concatenate(used), np.concatenate(chosen)
    tokens, n_levels = counted[:-1].sum(axis=0), settings.n_wordings
    kept, is_word = np.flatnonzero(tokens.any(axis=0)), atoms.word < settings.first_landmark
    if wordings:
        private = atoms._replace(topic=atoms.topic.astype(np.int64) * n_levels + wording - 1).take(wording > 0)
        processes = (kept[:, np.newaxis] * n_levels + np.arange(n_levels)).ravel()
        own = _on_words(settings, wordings.words, private, processes)
        wordings = Wordings(own, counted[:-1, :, kept].transpose(2, 0, 1))
    columns = {name: getattr(topics, name)[kept] for name in ("id", "birth", "death", "jump")}
    return make_draw(
        settings._replace(epoch_tokens=tokens.sum(axis=1)),
        topics._replace(share=topics.share[:, kept], **columns),
        _on_words(settings, words, atoms.take(wording == 0), kept),
        groups and groups.take(kept),
        wordings,
        Counts(tokens[:, kept], counted[-1][:, kept], np.zeros(0)),
        documents[:, kept],
        [(atoms._replace(topic=kept.searchsorted(atoms.topic)).take(is_word), draws[is_word], wording[is_word])],
    )


def _on_words(settings: TopicSettings, words: Words, atoms: AtomTable, kept: np.ndarray) -> Words:
    """Some processes, with the totals of their occupied words and the words' part of their unoccupied mass."""
    total, first = words.total, settings.first_landmark
    occupied = living_sums(atoms, atoms.jump * (atoms.word < first), total.shape)
    rest = np.maximum(total - living_sums(atoms, atoms.jump, total.shape), 0.0)
    total = np.clip(
        occupied + rest * words.background[:first].sum() / words.background.sum(), _LEAST_PART * total, total
    )
    return words._replace(total=total[kept], floor=words.floor[kept])
