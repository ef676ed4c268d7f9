"""The topics that the chains agree on: finding them, and keeping them in the store.

The first draw and the generations before decide which components there are, and their ids and names. All draws then
refine them. So a consensus depends on the draws alone, and yet keeps its ids when draws or data are added.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from dnrm.core.notes import note
from dnrm.errors import StoreError
from dnrm.posterior.matching import (
    Matching,
    SampledComponents,
    continued,
    cosines,
    group_newcomers,
    group_sizeable,
    inherit,
    own_matching,
    similarities,
    summed,
)
from dnrm.process.options import MATCH
from dnrm.store.arrays import write_cover
from dnrm.store.manifest import Generation
from dnrm.store.store import Store, read_arrays, write_arrays
from nrm_kernels.topics.means import divide_counts

STABLE = 0.9  # the least stability of a stable component

_LEAST_PART = 0.02  # of a member in an epoch; a target that would get less gets nothing

_CANDIDATES = 8
_FIRST_WEIGHT = 0.001  # of a candidate other than the member's match
# EM stops early. At its optimum, the components would have moved away from anything that a chain found.
_ROUNDS = 14
_LEAST_WEIGHT = 0.05
_SMOOTHING = 0.001

_FIRST = "first"  # the matching of the first draw, which outlasts the generation that it was inherited from
# The names in the store of a matching's fields, and what they begin with in a consensus.
_MATCHING_ARRAYS, _PREFIX = ("ids", "names", "next_id", "chain", "member", "home"), "homes."


class Consensus(NamedTuple):
    """Each member gives its data to a few targets. What it gives to none belongs to no listed component."""

    matching: Matching
    target: np.ndarray  # (member, slot): positions in `matching.ids`
    weight: np.ndarray  # (member, slot): the part of the member's data; 0 in a slot that is not used
    epoch_weight: np.ndarray  # (member, slot, epoch), or (member, slot, 1) if all epochs are alike
    similarity: np.ndarray  # (chain, component): of that chain's nearest member, from 0 to 1
    stability: np.ndarray  # NaN with one chain
    # A member's word goes to each target in proportion to `odds` times `centres`. One chain leaves these three empty.
    odds: np.ndarray = np.zeros((0, 0))  # (member, slot)
    centres: np.ndarray = np.zeros((0, 0), np.float32)  # (word, component): probabilities
    counts: np.ndarray = np.zeros((0, 0), np.float32)  # (word, component): tokens, in the mean over chains

    def division(self, members: np.ndarray | np.integer, words: np.ndarray) -> np.ndarray:
        """The part of these members' words, which broadcast, that goes to each slot: (..., slot)."""
        if not self.centres.size:
            return np.ones((*np.broadcast_shapes(members.shape, words.shape), 1))
        chances = self.odds[members] * self.centres[words[..., np.newaxis], self.target[members]]
        return chances / np.maximum(chances.sum(axis=-1, keepdims=True), 1e-300)


def consensus_of_one(matching: Matching) -> Consensus:
    """One chain's members are the components, and nothing is known of their stability."""
    match, unknown = matching.match[:, np.newaxis], np.full(len(matching.ids), np.nan)
    whole = (match >= 0).astype(float)
    return Consensus(matching, np.maximum(match, 0), whole, whole[..., np.newaxis], np.ones((1, len(unknown))), unknown)


class Features(Protocol):
    """The words by which topics are compared."""

    def counts(self, chain: int, ids: np.ndarray, span: range, in_own_epochs: bool = False) -> sparse.csr_array:
        """The mean data by (component, feature) of one chain's components, in these draws. An update has context."""

    def names(self, counts: sparse.csr_array) -> list[str]:
        """A few words for each row."""

    def epoch_weights(self, chain: int, members: np.ndarray, consensus: Consensus) -> np.ndarray:
        """(member, slot, epoch): how `consensus.division` divides these members in each epoch; 0 without data."""


def first_matching(sampled: SampledComponents, features: Features, earlier: Matching, wanted: int | None) -> Matching:
    """The matching of the components of the first draw. Beyond the `wanted` number, members go to others or to none."""
    return _match(features, earlier, _first_members(sampled), range(1), wanted, is_first=True)[0]


def next_matching(
    sampled: SampledComponents, features: Features, earlier: Matching, known: sparse.csr_array
) -> Matching:
    """The same for an update, given the `earlier` components and their `known` words."""
    members = _first_members(sampled)
    now, counts = _inherited(earlier, members), _counts(features, members, range(1))
    matching = continued(earlier, known, now, counts, features.names, sampled.draws.generation.may_add)
    return group_sizeable(matching, counts, features.names) if sampled.draws.generation.may_divide else matching


def pool(sampled: SampledComponents, features: Features, first: Matching, wanted: int | None) -> Consensus:
    """The consensus of all draws, given the matching of the `first`. An update's has settled what is born."""
    members, span = [sampled.lasting(chain) for chain in range(sampled.draws.n_chains)], range(sampled.draws.n_draws)
    if len(members) == 1:
        span = span[(len(span) - 1) // 2 : len(span) // 2 + 1]  # only latecomers need a name, and they are there
    if sampled.draws.generation.number and len(sampled.draws.chains) == sampled.draws.generation.plan.chains:
        matching, counts = _inherited(first, members), _counts(features, members, span)
    else:
        matching, counts = _match(features, first, members, span, wanted, is_first=False)
    if len(members) == 1:
        return consensus_of_one(matching)
    found = _by_epoch(sampled, features, divide(matching, counts))
    if sampled.draws.generation.first_stored:
        words = _e_step(_counts(features, members, span, True), found.target, found.odds, found.centres)[1]
        found = found._replace(counts=(words / len(members)).astype(np.float32))
    return found


def _first_members(sampled: SampledComponents) -> list[np.ndarray]:
    return [np.sort(sampled.id[sampled.of(range(chain, chain + 1))]) for chain in range(sampled.draws.n_chains)]


def _counts(features: Features, members: list[np.ndarray], span: range, own: bool = False) -> sparse.csr_array:
    return sparse.vstack([features.counts(chain, ids, span, own) for chain, ids in enumerate(members)], "csr")


def _inherited(earlier: Matching, members: list[np.ndarray]) -> Matching:
    return inherit(earlier, np.repeat(np.arange(len(members)), list(map(len, members))), np.concatenate(members))


def _match(
    features: Features, earlier: Matching, members: list[np.ndarray], span: range, wanted: int | None, is_first: bool
) -> tuple[Matching, sparse.csr_array]:
    """The matching of each chain's `members`, and their counts in the draws `span`."""
    counts = _counts(features, members, span)
    if len(members) == 1:
        listed = np.sort(np.lexsort((-counts.sum(axis=1), ~np.isin(members[0], earlier.ids)))[:wanted])
        return own_matching(earlier, members[0][listed], features.names(counts[listed])), counts[listed]
    matching = _inherited(earlier, members)
    if is_first or not len(matching.ids):
        matching = group_sizeable(matching, counts, features.names, wanted)
    return group_newcomers(matching, counts, features.names, wanted), counts


def divide(matching: Matching, counts: sparse.csr_array) -> Consensus:
    """The consensus over all epochs together, given the members' `counts` (member, word).

    A member is taken to be a mixture of a few components. Where one chain joins two themes that the others keep apart,
    its tokens are thus shared out by their words, and neither theme counts as missing from that chain.
    """
    sums = summed(counts, matching.match, len(matching.ids))
    near = similarities(counts, sums)
    is_match = matching.match[:, np.newaxis] == np.arange(len(matching.ids))
    target = np.argsort(-near - is_match, axis=1, kind="stable")[:, :_CANDIDATES].copy()
    is_match = np.take_along_axis(is_match, target, axis=1)
    odds = np.where(is_match, 1.0, _FIRST_WEIGHT) * ((matching.match >= 0) | (near.max(axis=1) >= MATCH))[:, np.newaxis]
    words, overall = sums.T.toarray(), _shares(counts.sum(axis=0) + 1e-9)[:, np.newaxis]
    for _ in range(_ROUNDS):
        centres = np.ascontiguousarray((1.0 - _SMOOTHING) * _shares(words.T).T + _SMOOTHING * overall, np.float32)
        for _ in range(2):
            odds, words = _e_step(counts, target, odds, centres)

    odds = _shares(np.where(is_match, np.maximum(odds, _LEAST_WEIGHT), odds * (odds >= _LEAST_WEIGHT)))
    slots = np.argsort(-odds, axis=1, kind="stable")[:, : np.count_nonzero(odds, axis=1).max()]
    target, odds = (np.take_along_axis(values, slots, axis=1) for values in (target, odds))
    weight, words = _e_step(counts, target, odds, centres)
    chains = [np.flatnonzero(matching.chain == chain) for chain in range(matching.chain.max() + 1)]
    # Each chain is compared with the others' consensus, to which it has added nothing.
    rests = (words - _e_step(counts[own], target[own], odds[own], centres)[1] for own in chains)
    similarity = np.array([cosines(counts[own], rest.T).max(axis=0) for own, rest in zip(chains, rests, strict=True)])
    means = (words / len(chains)).astype(np.float32)
    return Consensus(
        matching, target, weight, weight[..., np.newaxis], similarity, similarity.mean(axis=0), odds, centres, means
    )


def _e_step(
    counts: sparse.csr_array, target: np.ndarray, odds: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The part of each member that each target gets, and the tokens by (word, component)."""
    rows = counts.indptr.astype(np.int64), counts.indices.astype(np.int64), counts.data
    words = np.zeros(centres.shape)
    return _shares(divide_counts(rows, target, odds, centres, words)), words


def _shares(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-300)


def _by_epoch(sampled: SampledComponents, features: Features, consensus: Consensus) -> Consensus:
    """Divide each member epoch by epoch, since its words drift. A component gets nothing outside of its life."""
    matching, overall = consensus.matching, consensus.weight[..., np.newaxis]
    chains = [np.flatnonzero(matching.chain == chain) for chain in range(sampled.draws.n_chains)]
    parts = np.concatenate([features.epoch_weights(chain, own, consensus) for chain, own in enumerate(chains)])
    parts = np.where(parts.any(axis=1, keepdims=True), parts, overall)
    member = sampled.members(matching)
    is_match = (consensus.target == matching.match[:, np.newaxis])[..., np.newaxis] & (overall > 0)
    is_alive = _is_alive(sampled, matching, member, parts.shape[2])[matching.chain[:, np.newaxis], consensus.target]
    kept = np.where(is_match, np.maximum(parts, 1e-6), parts * (is_alive & (parts >= _LEAST_PART)))
    kept = np.where(kept.any(axis=1, keepdims=True), kept, parts)
    kept /= np.maximum(kept.sum(axis=1, keepdims=True), 1e-300)
    sizes = sampled.sums_by_member("epoch_size", member, len(matching.member))[:, np.newaxis] + 1e-9
    return consensus._replace(weight=(kept * sizes).sum(axis=2) / sizes.sum(axis=2), epoch_weight=kept)


def _is_alive(sampled: SampledComponents, matching: Matching, member: np.ndarray, n_epochs: int) -> np.ndarray:
    """(chain, component, epoch): whether one of its members usually lives, in any chain if this one has none."""
    birth, death = (sampled.sums_by_member(name, member, len(matching.member)) for name in ("birth", "death"))
    draws, epoch = np.bincount(member[member >= 0])[:, np.newaxis], np.arange(n_epochs)
    lives = (np.rint(birth[:, np.newaxis] / draws) <= epoch) & (epoch <= np.rint(death[:, np.newaxis] / draws))
    is_alive, matched = np.zeros((sampled.draws.n_chains, len(matching.ids), n_epochs), bool), matching.match >= 0
    np.logical_or.at(is_alive, (matching.chain[matched], matching.match[matched]), lives[matched])
    return np.where(is_alive.any(axis=2, keepdims=True), is_alive, is_alive.any(axis=0))


def read_first_matching(store: Store, generation: Generation) -> Matching | None:
    return read_kept(store, generation, _FIRST, _as_matching)


def read_consensus(store: Store, generation: Generation) -> Consensus | None:
    return read_kept(store, generation, str(generation.draws), _as_consensus)


def is_kept(store: Store, generation: Generation) -> bool:
    return f"{generation.draws}.npz" in store.files.names(consensus_folder(generation))


def keep(store: Store, generation: Generation, first: Matching, consensus: Consensus) -> None:
    """Store both, and drop a consensus of fewer draws. They follow from the draws, so no commit covers them."""
    folder = consensus_folder(generation)
    write_cover(store.files, folder)
    whole = _arrays_of(consensus.matching, _PREFIX) | {name: getattr(consensus, name) for name in Consensus._fields[1:]}
    for name, arrays in (_FIRST, _arrays_of(first)), (generation.draws, whole):
        write_arrays(store, f"{folder}/{name}", arrays, compressed=True)
    store.files.settle(folder)
    stems = (name.removesuffix(".npz") for name in store.files.names(folder))
    store.files.remove([f"{folder}/{stem}.npz" for stem in stems if stem.isdigit() and int(stem) < generation.draws])


def consensus_folder(generation: Generation) -> str:
    return f"draws/{generation.number}/consensus"


def _arrays_of(matching: Matching, prefix: str = "") -> dict[str, np.ndarray]:
    return {prefix + name: np.asarray(values) for name, values in zip(_MATCHING_ARRAYS, matching, strict=True)}


def _as_matching(arrays: dict[str, np.ndarray], prefix: str = "") -> Matching:
    ids, names, next_id, *members = (arrays[prefix + name] for name in _MATCHING_ARRAYS)
    return Matching(ids, names, int(next_id), *members)


def _as_consensus(arrays: dict[str, np.ndarray]) -> Consensus:
    return Consensus(_as_matching(arrays, _PREFIX), *(arrays[name] for name in Consensus._fields[1:]))


def read_kept(store: Store, generation: Generation, name: str, parse: Callable[[dict[str, np.ndarray]], Any]) -> Any:
    """What was stored under this name, or None if it is absent or damaged."""
    path = f"{consensus_folder(generation)}/{name}"
    if store.files.get(f"{path}.npz") is None:  # not by a listing, which a web server may not offer
        return None
    try:
        arrays = read_arrays(store, path)
        with store.reading(f"{path}.npz"):
            return parse(arrays)
    except StoreError as error:
        if error.__cause__ is None:  # nothing failed to decode: the run itself is gone
            raise
        if name == _FIRST and generation.number and store.manifest.generations[generation.number - 1].forgotten:
            raise StoreError(f"{error} Restore it, or delete it, after which the topics' ids may change.") from error
        note(f"{error} It is worked out again from the draws, and you can delete it.")
        return None
