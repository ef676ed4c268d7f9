"""Finding the consensus of a generation's draws.

The first draw and the generation before decide which components there are, and their ids and names. All draws then
refine them. So a consensus depends on the draws alone, and yet keeps its ids when draws or data are added.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from dnrm.posterior.consensus.division import divide
from dnrm.posterior.consensus.grouping import group_newcomers, group_sizeable, inherit, own_homes
from dnrm.posterior.consensus.records import Consensus, Features, Homes, undivided
from dnrm.posterior.consensus.rows import Rows
from dnrm.posterior.consensus.turnover import adopt, number_latecomers, with_absent

_LEAST_PART = 0.02  # of a member in an epoch; a target that would get less gets nothing

# (chain, the first chain's ids, that chain's ids) → similarities from 0 to 1, one row for each of the first
Similarity = Callable[[int, np.ndarray, np.ndarray], np.ndarray]


def first_homes(rows: Rows, features: Features, earlier: Homes) -> Homes:
    """The homes of the components of the first draw."""
    draws = rows.draws
    members = [np.sort(rows.id[rows.of(range(chain, chain + 1))]) for chain in range(draws.n_chains)]
    members = with_absent(members, earlier) if features.has_turnover else members
    return _housed(features, earlier, members, range(1), is_first_fit=draws.generation.number == 0)[0]


def pool(rows: Rows, features: Features, first: Homes) -> Consensus:
    draws = rows.draws
    members = [rows.lasting(chain) for chain in range(draws.n_chains)]
    span = range(draws.n_draws)
    if draws.n_chains == 1 and not features.has_turnover:  # only latecomers need a name, and they are in the middle
        span = span[(len(span) - 1) // 2 : len(span) // 2 + 1]
    homes, counts = _housed(features, first, members, span, is_first_fit=False)
    if draws.n_chains == 1:
        return undivided(homes, np.ones((1, len(homes.ids))), np.full(len(homes.ids), np.nan))
    if features.has_turnover:
        homes = adopt(number_latecomers(homes, first, rows), counts)
    return _by_epoch(rows, features, divide(homes, counts))


def match_to_first_chain(rows: Rows, similarity: Similarity, least: float) -> Consensus:
    """The rule of format 1: the first chain's components, each with at most one partner in every other chain."""
    members = [rows.lasting(chain) for chain in range(rows.draws.n_chains)]
    ids, homes, best = members[0], [np.arange(len(members[0]))], np.zeros((len(members), len(members[0])))
    best[0] = 1.0
    for chain, theirs in list(enumerate(members))[1:]:
        scores = similarity(chain, ids, theirs)
        ours, partners = linear_sum_assignment(scores, maximize=True)
        best[chain, ours] = scores[ours, partners]
        homes.append(np.full(len(theirs), -1))
        homes[-1][partners] = np.where(scores[ours, partners] >= least, ours, -1)
    stability = best[1:].mean(axis=0) if len(members) > 1 else np.full(len(ids), np.nan)
    unnamed, next_id = np.full(len(ids), ""), int(rows.id[rows.chain == 0].max()) + 1
    return undivided(Homes(ids, unnamed, next_id, *_listed(members), np.concatenate(homes)), best, stability)


def _listed(members: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(np.arange(len(members)), list(map(len, members))), np.concatenate(members)


def _housed(
    features: Features, earlier: Homes, members: list[np.ndarray], span: range, is_first_fit: bool
) -> tuple[Homes, sparse.csr_array]:
    """The homes of each chain's `members`, and their counts in the draws `span`."""
    counts = sparse.vstack([features.counts(chain, ids, span) for chain, ids in enumerate(members)], "csr")
    if len(members) == 1:
        return own_homes(earlier, members[0], features.names(counts)), counts
    homes = inherit(earlier, *_listed(members))
    if is_first_fit or not len(homes.ids):
        homes = group_sizeable(homes, counts, features.names)
    return group_newcomers(homes, counts, features.names), counts


def _by_epoch(rows: Rows, features: Features, consensus: Consensus) -> Consensus:
    """Divide each member epoch by epoch, since its words drift. A component gets nothing outside of its life."""
    homes, overall = consensus.homes, consensus.weight[..., np.newaxis]
    chains = [np.flatnonzero(homes.chain == chain) for chain in range(rows.draws.n_chains)]
    parts = np.concatenate([features.epoch_weights(chain, own, consensus) for chain, own in enumerate(chains)])
    parts = np.where(parts.any(axis=1, keepdims=True), parts, overall)
    member = rows.members(homes)
    is_home = (consensus.target == homes.home[:, np.newaxis])[..., np.newaxis] & (overall > 0)
    is_alive = _is_alive(rows, homes, member, parts.shape[2])[homes.chain[:, np.newaxis], consensus.target]
    kept = np.where(is_home, np.maximum(parts, 1e-6), parts * (is_alive & (parts >= _LEAST_PART)))
    kept = np.where(kept.any(axis=1, keepdims=True), kept, parts)
    kept /= np.maximum(kept.sum(axis=1, keepdims=True), 1e-300)
    sizes = rows.sums_by_member("epoch_size", member, len(homes.member))[:, np.newaxis]
    return consensus._replace(weight=(kept * sizes).sum(axis=2) / sizes.sum(axis=2), epoch_weight=kept)


def _is_alive(rows: Rows, homes: Homes, member: np.ndarray, n_epochs: int) -> np.ndarray:
    """(chain, component, epoch): whether one of its members usually lives, in any chain if this one has none."""
    birth, death = (rows.sums_by_member(name, member, len(homes.member)) for name in ("birth", "death"))
    draws, epoch = np.bincount(member[member >= 0])[:, np.newaxis], np.arange(n_epochs)
    lives = (np.rint(birth[:, np.newaxis] / draws) <= epoch) & (epoch <= np.rint(death[:, np.newaxis] / draws))
    is_alive, housed = np.zeros((rows.draws.n_chains, len(homes.ids), n_epochs), bool), homes.home >= 0
    np.logical_or.at(is_alive, (homes.chain[housed], homes.home[housed]), lives[housed])
    return np.where(is_alive.any(axis=2, keepdims=True), is_alive, is_alive.any(axis=0))
