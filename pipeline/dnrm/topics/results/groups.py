"""Topics within groups of documents: their wordings, and their nodes in a network."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.checks import one_of
from dnrm.core.notes import some
from dnrm.data.languages import LANGUAGE
from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.convergence import parameter_table
from dnrm.posterior.indexing import row_blocks, select
from dnrm.posterior.matching import summed
from dnrm.posterior.shares import group_dimension
from dnrm.process.network import Wiring
from dnrm.process.options import column_name
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.words import top_words, top_words_by_language


def top_words_by_level(posterior: TopicPosterior, by: str, n: int, relevance: float) -> xr.Dataset:
    """`top_words` for each level of the model's `content`, or for each language."""
    if by == LANGUAGE and by != column_name(posterior.model.content or "") and posterior.language_parts:
        whole = posterior.labelled(posterior.topic_words)
        return top_words_by_language(whole, posterior.language_parts, posterior.mean_shares, n, relevance)
    if not posterior.model.content:
        raise InputError(
            f"This run has one wording of each topic. Fit with content={by!r} (--content) to get one for each level."
        )
    one_of("by, which is the column of content,", by, [column_name(posterior.model.content)])
    levels, shares = posterior.labelling.wordings, posterior.mean_shares
    parts = [
        top_words(posterior.labelled(posterior.level_words(level)), shares, n, relevance)
        for level in range(len(levels))
    ]
    # The levels are labelled as in the metadata, where those are numbers.
    values = posterior.corpus.metadata[by].groupby(posterior.labels.wording).first().reindex(range(len(levels)))
    labels = values.to_numpy() if values.dtype.kind in "iuf" and values.notna().all() else np.array(levels, object)
    return xr.concat(parts, pd.Index(labels, name=group_dimension(by, "topic", "rank", "word", "probability")))


def wording_contrast(posterior: TopicPosterior, topic: int, levels: Sequence[object] | None) -> pd.Series:
    """Each word's probability in a topic for one level less that for another, over epochs weighted by its tokens."""
    if not posterior.model.content:
        raise InputError("This run has one wording of each topic. Fit with content= (--content) to compare levels.")
    (position,), known = select("topic", posterior.ids, [topic]), np.array(posterior.labelling.wordings, object)
    pair = select("level", known, None if levels is None else [str(level) for level in levels])
    if len(pair) != 2:
        raise InputError(f"levels must name two of {some(known, 12)}.")
    first, second = (level_use(posterior, level)[position] for level in pair.tolist())
    return pd.Series(first - second, posterior.corpus.vocabulary, name=" minus ".join(known[pair]))


def level_use(posterior: TopicPosterior, level: int) -> np.ndarray:
    """(topic, word): the probabilities in one level's wording, over epochs weighted by the topic's tokens."""
    total = np.zeros((len(posterior.ids), posterior.corpus.n_words))
    sizes = posterior.mean_shares * posterior.epoch_sizes[:, np.newaxis]
    for epochs, block in row_blocks(posterior.labelled(posterior.level_words(level))):
        total += np.einsum("etw,et->tw", np.nan_to_num(block), sizes[epochs])
    return total / np.maximum(sizes.sum(axis=0), 1e-300)[:, np.newaxis]


def network_summary(posterior: TopicPosterior, interval: float) -> xr.Dataset:
    if not posterior.model.network:
        raise InputError("This run has no network. Fit one with TopicModel(network=, node=) (--network, --node).")
    wiring, layers = posterior.labelling.wiring, [layer.components for layer in posterior.components.layers]
    size, paths, source = (
        np.concatenate([own.draws.read("topic", n) for own in layers]) for n in ("size", "paths", "source")
    )
    # Each chain's topic counts by its tokens, for the consensus topic that it stands for.
    position = np.concatenate([own.row_position for own in layers])
    weights = summed(sparse.diags_array(size.astype(float), format="csr"), position, len(posterior.ids))
    whole = weights.sum(axis=1)[:, np.newaxis]
    held = weights @ (paths > 0) / whole
    origin = weights @ (source[:, np.newaxis] == np.arange(len(wiring.sources))) / whole
    variables = {
        "holds": (("topic", "node"), held),
        "share": (("topic", "node"), _node_shares(posterior, len(wiring.nodes)).T),
        "origin": (("topic", "source"), origin),
        **{name: ("subsampling", values) for name, values in _rates(posterior, interval).items()},
    }
    labels = {"topic": posterior.ids, "node": list(wiring.nodes), "source": list(wiring.sources)}
    return xr.Dataset(variables, labels | {"subsampling": list(wiring.coins)}, {"interval": interval}).assign_coords(
        leads_to=("subsampling", _leads_to(wiring))
    )


def _rates(posterior: TopicPosterior, interval: float) -> dict[str, np.ndarray]:
    """Each subsampling's rate with its bounds; NaN for a learned one that has not settled."""
    rates = posterior.labelling.wiring.rates[np.newaxis]
    if posterior.model.learn_rates:
        settled = parameter_table(posterior.statistic("rate"), posterior.mixes_slowly)["settled"]
        rates = np.where(settled, posterior.draws.read("draw", "rate"), np.nan)
    low, high = np.quantile(rates, tails(interval), axis=0)
    return {"rate": rates.mean(axis=0), "rate_lower": low, "rate_upper": high}


def _node_shares(posterior: TopicPosterior, n_nodes: int) -> np.ndarray:
    """(node, topic): the documents' shares, weighted by their tokens. NaN for a node without any."""
    node, tokens = posterior.labels.node, posterior.corpus.lengths
    sums, totals = np.zeros((n_nodes, len(posterior.ids))), np.bincount(node, tokens, n_nodes)[:, np.newaxis]
    blocks = posterior.own_shares()() if posterior.corpus.n_landmarks else row_blocks(posterior.document_shares)
    for rows, shares in blocks:
        np.add.at(sums, node[rows], shares * tokens[rows][:, np.newaxis])
    return np.divide(sums, totals, out=np.full(sums.shape, np.nan), where=totals > 0)


def _leads_to(wiring: Wiring) -> np.ndarray:
    """The nodes that lie after each subsampling."""
    onwards = wiring.departures(np.ones((len(wiring.coins), 1)))[[part.coin >= 0 for part in wiring.parts], :, 0]
    return np.array([", ".join(np.compress(paths > 0, wiring.nodes)) for paths in onwards], object)
