"""The state before an update's first sweep.

The last checkpoint's living topics and words live on through the new epochs. Each such topic is also offered
every word of the new documents, and a few candidate topics are made for bursts of words. A few passes then seat
the new tokens, so a new word follows its document and a new kind of document gathers.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dnrm.engine.checkpoints import read_record
from dnrm.engine.sampler import ChainState
from dnrm.process.marked import Grouping, Groups
from dnrm.process.options import SIZEABLE
from dnrm.process.weights import Weights
from dnrm.store.store import Store
from dnrm.topics.search.start import add_first_state, count_words, first_groups
from dnrm.topics.state import Constraints, Partition, Shard, Topics, TopicSettings, Wordings, Words
from dnrm.topics.sweep.counting import add_arrays
from dnrm.topics.sweep.graph import Step, add_measures, add_seating
from dnrm.topics.sweep.shards import AtomTable, concatenate, cut_words, living_on, occupied_atoms, rough_shards
from dnrm.topics.update.search import Bursts, choose_candidates, count_cooccurrences, find_bursts
from dnrm.topics.update.seats import Earlier, read_parts, read_seats, stage_new
from nrm_kernels.topics.records import Counts

_PASSES = 6
_OFFERED = 0.1  # of a topic's mass, for the new documents' words and again for its own past ones
_CANDIDATE_SHARE = 0.02
_MOST_PROPOSALS = 1 << 23  # beyond this, only the largest topics get proposals


class _Past(NamedTuple):
    """That chain's state, with its occupied atoms in one place."""

    topics: Topics
    words: Words
    counts: Counts
    atoms: AtomTable
    tokens: np.ndarray  # by atom


def add_continuation(step: Step, store: Store, earlier: Earlier) -> ChainState:
    graph, settings, data = step.graph, step.settings, step.data
    past = graph.add_on_store(read_past, store, earlier)
    counts = graph.reduce(add_arrays, graph.map(count_new_words, settings.n_words, earlier, over=[data]))
    bursts = graph.add(find_past_bursts, counts, past)
    cooccurrences = graph.reduce(add_arrays, graph.map(count_cooccurrences, bursts, earlier.n_blocks, over=[data]))
    candidates = graph.add(choose_candidates, bursts, counts, cooccurrences)
    topics, words, shards = graph.add_split(3, extend, settings, counts, candidates, past)
    old_seats = graph.map_on_store(read_seats, store, earlier, over=[data])
    seats = graph.map(stage_new, earlier, topics, over=[data, old_seats])
    shared, local, sharded = chain = add_first_state(step, topics, words, shards, seats)
    if settings.groups:  # new levels and candidate topics stay as at a first fit
        old = graph.add_on_store(read_record, store, f"{earlier.folder}/groups", Groups)
        shared["groups"] = graph.add(extend_groups, settings.groups, topics, old)
    if settings.content:
        old = graph.add_on_store(read_wordings, store, earlier)
        shared["wordings"], private = graph.add_split(2, extend_wordings, settings.n_wordings, topics, words, old)
        sharded["private_atoms"] = graph.scatter(private)
        local["parts"] = graph.map_on_store(read_parts, store, earlier, over=[data])
    step = step._replace(constraints=Constraints())
    for number in range(_PASSES):
        chain = add_seating(step._replace(streams=step.streams._replace(sweep=-1 - number)), chain)
    return add_measures(step, chain)


def read_past(store: Store, earlier: Earlier) -> _Past:
    folder, kinds = earlier.folder, {"topics": Topics, "words": Words, "counts": Counts}
    topics, words, counts = (read_record(store, f"{folder}/{name}", kind) for name, kind in kinds.items())
    shards = [read_record(store, f"{folder}/atoms-{number}", Shard) for number in range(len(words.cuts) - 1)]
    atoms = earlier.renumbered(concatenate([occupied_atoms(shard) for shard in shards]))
    return _Past(
        earlier.without_withdrawn(topics), words, counts, atoms, np.concatenate([shard.tokens for shard in shards])
    )


def find_past_bursts(new_counts: np.ndarray, past: _Past) -> Bursts:
    return find_bursts(new_counts, past.words, past.atoms, past.counts)


def count_new_words(n_words: int, earlier: Earlier, data: Partition) -> np.ndarray:
    new = {number: block for number, block in data.blocks.items() if number >= earlier.n_blocks}
    return count_words(n_words, data._replace(blocks=new)) if new else np.zeros(n_words, np.int64)


def extend(
    settings: TopicSettings, new_counts: np.ndarray, candidates: np.ndarray, past: _Past
) -> tuple[Topics, Words, list[Shard]]:
    """The old topics, the candidates, and a staging topic of no share, which the new tokens leave at once."""
    n_old, last, old_last = len(past.topics.id), settings.n_epochs - 1, len(past.topics.total) - 1
    grown, atoms = _extend_topics(settings, past.topics, len(candidates) + 1), past.atoms
    total = np.pad(past.words.total, ((0, len(candidates) + 1), (0, last - old_last)), "edge")
    total[n_old:] = past.words.parameters.concentration
    total[(np.arange(last + 1) > grown.death[:, np.newaxis])] = 0.0

    kept = living_on(atoms, grown, old_last)
    used = sparse.csr_array((past.tokens, (atoms.topic, atoms.word)), (past.counts.tokens.shape[1], settings.n_words))

    offered_word = np.flatnonzero(new_counts)
    takers, chances = _proposal_chances(settings, new_counts, candidates, used, grown, past.counts)
    first = np.maximum(grown.birth[takers], settings.first_epoch)
    jump = chances * total[takers, grown.death[takers], np.newaxis]
    topic, birth, death = (np.repeat(column, len(offered_word)) for column in (takers, first, grown.death[takers]))
    proposals = AtomTable(np.tile(offered_word, len(takers)), topic, birth, death, jump.ravel())

    cuts, background = cut_words(used.sum(axis=0) + new_counts, settings.n_shards), np.zeros(settings.n_words)
    words = Words(past.words.parameters, total, np.full(len(total), np.inf), background, cuts)
    return grown, words, rough_shards(concatenate([kept, proposals]), cuts)


def _proposal_chances(
    settings: TopicSettings,
    new_counts: np.ndarray,
    candidates: np.ndarray,
    past: sparse.csr_array,
    topics: Topics,
    counts: Counts,
) -> tuple[np.ndarray, np.ndarray]:
    """The topics that get atoms, ending with the candidates and the staging one, and their chances (topic, word)."""
    word, n_old = np.flatnonzero(new_counts), past.shape[0]
    sizes, recent = counts.tokens.sum(axis=0), counts.tokens[min(settings.first_epoch, len(counts.tokens) - 1) :]
    # A tiny topic gets none: the new documents would take it over, and its id would change its meaning.
    is_open = (topics.death[:n_old] >= settings.first_epoch) & (recent.sum(axis=0) >= SIZEABLE * recent.sum())
    largest = np.argsort(-recent.sum(axis=0), kind="stable")
    takers = largest[(is_open & (sizes > 0))[largest]][: _MOST_PROPOSALS // max(len(word), 1)]
    usual = new_counts[word] / max(new_counts.sum(), 1)
    own = past[takers][:, word].toarray() / sizes[takers, np.newaxis]
    chances = np.vstack([_OFFERED * (usual + own), _OFFERED * usual + candidates[:, word], 1e-9 * usual])
    return np.append(takers, np.arange(len(topics.id) - len(candidates) - 1, len(topics.id))), chances


def _extend_topics(settings: TopicSettings, old: Topics, n_added: int) -> Topics:
    last, old_last, documents = settings.n_epochs - 1, len(old.total) - 1, old.documents
    death = np.where(old.death == old_last, last, old.death)
    birth, death = np.append(old.birth, [min(settings.first_epoch, last)] * n_added), np.append(death, [last] * n_added)
    total = np.pad(old.total, (0, last - old_last), "edge")
    jump = np.append(old.jump, [_CANDIDATE_SHARE * total[-1]] * n_added)
    # Half the last epoch's shares and half the chain's, so that a topic that had a quiet epoch can come back.
    share = np.pad(np.pad(old.share, ((0, last - old_last), (0, 0)), "edge"), ((0, 0), (0, n_added)))
    epochs = np.arange(last + 1)[:, np.newaxis]
    share = (share + jump / total[:, np.newaxis]) / 2 * ((birth <= epochs) & (epochs <= death))
    share[:, -1] = 0.0
    if settings.document_prior == "ngg":
        n_new = int(settings.length_counts.sum()) - len(documents.log_latent)
        documents = documents._replace(log_latent=np.pad(documents.log_latent, (0, n_new), "median"))
    return old._replace(
        documents=documents,
        id=np.append(old.id, [-1] * n_added),
        birth=birth.astype(np.int16),
        death=death.astype(np.int16),
        jump=jump,
        latent=np.pad(old.latent, (0, last - old_last)),
        total=total,
        share=share,
        allowed=np.tile([0, last], (len(jump), 1)),
    )


def extend_groups(grouping: Grouping, topics: Topics, old: Groups) -> Groups:
    groups, (n_places, n_old), n_nodes = first_groups(grouping, topics), old.strength.shape, len(grouping.wiring.nodes)
    groups.source[:n_old], groups.coins[:, :n_old] = old.source, old.coins
    for column, (start, stop) in enumerate(zip(old.offsets, old.offsets[1:], strict=False)):
        groups.weights.level[grouping.layout.levels(column)][: stop - start, :n_old] = old.weights.level[start:stop]
    # Half the last epoch's strengths and half the chain's, so that a topic that had a quiet epoch can come back.
    is_alive = np.repeat(topics.share > 0, n_nodes, axis=0)
    masses = is_alive * np.tile(
        grouping.wiring.paths(groups.source, groups.coins) * topics.jump, (len(topics.total), 1)
    )
    place = np.arange(len(masses))
    place = np.where(place < n_places, place, n_places - n_nodes + place % n_nodes)
    strength = masses / old.total[place, np.newaxis]
    strength[:, :n_old] += old.strength[place] * is_alive[:, :n_old]
    weights = Weights(groups.weights.level, old.weights.concentration)
    return groups._replace(strength=strength / 2, total=old.total[place], weights=weights, rates=old.rates)


def read_wordings(store: Store, earlier: Earlier) -> tuple[Wordings, AtomTable]:
    folder = earlier.folder
    wordings = read_record(store, f"{folder}/wordings", Wordings)
    shards = (read_record(store, f"{folder}/private_atoms-{n}", Shard) for n in range(len(wordings.words.cuts) - 1))
    return wordings, earlier.renumbered(concatenate([occupied_atoms(shard) for shard in shards]))


def extend_wordings(
    n_levels: int, topics: Topics, words: Words, past: tuple[Wordings, AtomTable]
) -> tuple[Wordings, list[Shard]]:
    (old, atoms), (_, old_levels, old_epochs) = past, past[0].tokens.shape
    topic, level = np.divmod(atoms.topic.astype(np.int64), old_levels)
    atoms = living_on(atoms._replace(topic=topic), topics, old_epochs - 1)._replace(topic=topic * n_levels + level)
    total: np.ndarray = old.words.total.reshape(-1, old_levels, old_epochs)
    total = np.pad(total, ((0, 0), (0, 0), (0, len(topics.total) - old_epochs)), "edge")
    total = np.pad(total, ((0, len(topics.id) - len(total)), (0, n_levels - old_levels), (0, 0))).reshape(
        -1, len(topics.total)
    )
    own = words._replace(parameters=old.words.parameters, total=total, floor=np.full(len(total), np.inf))
    return Wordings(own, old.tokens), rough_shards(atoms, words.cuts)
