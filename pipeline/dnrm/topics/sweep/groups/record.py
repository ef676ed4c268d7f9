"""What groups add to a stored draw.

The atoms of both parts are stored together, with each level's private jumps scaled by about its share of the topic's
tokens. So every result that ignores `content` sees the topic's words over all levels.
"""

import numpy as np
from scipy.special import xlogy

from dnrm.process.marked import Grouping, Groups
from dnrm.process.weights import log_weights
from dnrm.store.draws import Draw
from dnrm.topics.state import Settings, Shard, Topics, Words
from dnrm.topics.sweep.groups.content import Wordings, pool
from dnrm.topics.sweep.record import make_draw
from dnrm.topics.sweep.shards import Flat, concatenate
from nrm_kernels.topics.records import Counts


def with_groups(grouping: Grouping, groups: Groups, draw: Draw) -> Draw:
    """A `jump` is stored times its appeal, so that forecasts are for the corpus's mix of groups."""
    own, n_nodes = groups.take(np.arange(len(draw["topic"]["id"]))), len(grouping.wiring.nodes)
    statistics, strength = {}, own.strength.T.reshape(len(own.source), -1, n_nodes).astype(np.float32)
    appeal = np.maximum(own.appeal, 1e-30)
    columns = {"jump": draw["topic"]["jump"] * appeal, "appeal": appeal, "strength": strength}
    if len(grouping.layout.parent):
        statistics["prevalence_concentration"] = own.weights.concentration[np.newaxis]
        columns["log_weight"] = log_weights(own.weights.level, grouping.layout).T.astype(np.float32)
    if grouping.is_network:
        columns |= {
            "source": own.source.astype(np.int16),
            "paths": grouping.wiring.paths(own.source, own.coins).T.astype(np.float32),
        }
    if grouping.learns_rates:
        statistics["rate"] = own.rates[np.newaxis]
    return draw | {"draw": draw["draw"] | statistics, "topic": draw["topic"] | columns}


def list_pooled(
    n_levels: int, shards: dict[int, Shard], private: dict[int, Shard]
) -> list[tuple[Flat, np.ndarray, np.ndarray]]:
    return [pool(shard, private[number], n_levels) for number, shard in shards.items()]


def make_pooled_draw(
    settings: Settings,
    topics: Topics,
    words: Words,
    wordings: Wordings,
    counts: Counts,
    documents: np.ndarray,
    *parts: list[tuple[Flat, np.ndarray, np.ndarray]],
) -> Draw:
    flats, used, chosen = zip(*(shard for part in parts for shard in part), strict=True)
    atoms, tokens, (n_topics, n_levels, _) = concatenate(flats), wordings.tokens, wordings.tokens.shape
    order = np.argsort(atoms.topic, kind="stable")
    atoms, draws, part = atoms.take(order), np.concatenate(used)[order], np.concatenate(chosen)[order]
    private = wordings.words.total[: n_topics * n_levels].reshape(tokens.shape)
    totals = words.total[:n_topics, np.newaxis] + private
    weight = np.divide(tokens, totals, out=np.zeros(tokens.shape), where=tokens > 0).sum(axis=2)
    weight /= weight.sum(axis=1, keepdims=True)
    pooled = words.total[:n_topics] + np.einsum("kg,kgt->kt", weight, private)
    jump = atoms.jump * np.column_stack([np.ones(n_topics), weight])[atoms.topic, part]
    draw = make_draw(
        settings, topics, words._replace(total=pooled), counts, documents, [(atoms._replace(jump=jump), draws)]
    )
    floor = np.column_stack([words.floor, wordings.words.floor.reshape(-1, n_levels)])[atoms.topic, part]
    statistics = {f"content_{name}": value for name, value in wordings.words.parameters._asdict().items()}
    statistics["private_share"] = draws[part > 0].sum() / settings.n_tokens
    statistics["pinned_share"] = draws[atoms.jump <= floor].sum() / settings.n_tokens
    statistics["word_log_likelihood"] = (draws * np.log(atoms.jump)).sum() - xlogy(tokens, totals).sum()
    ratio = np.divide(totals, pooled[:, np.newaxis], out=np.ones(totals.shape), where=pooled[:, np.newaxis] > 0)
    return {
        "draw": draw["draw"] | {name: np.array([value]) for name, value in statistics.items()},
        "topic": draw["topic"]
        | {"wording_weight": weight.astype(np.float32), "wording_total": ratio.astype(np.float32)},
        "atom": draw["atom"] | {"wording": part},
    }
