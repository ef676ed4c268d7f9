"""Which topics each node of a network holds, and which source each came from."""

import numpy as np
import xarray as xr
from scipy import sparse

from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.blocks import row_blocks
from dnrm.posterior.consensus.grouping import summed
from dnrm.process.network import Wiring
from dnrm.topics.results.posterior import TopicPosterior


def network_summary(posterior: TopicPosterior, interval: float) -> xr.Dataset:
    if not posterior.model.network:
        raise InputError("This run has no network. Fit one with TopicModel(network=, node=) (--network, --node).")
    draws, wiring = posterior.draws, posterior.labelling.wiring
    # Each chain's topic counts by its tokens, for the consensus topic that it stands for.
    sizes = sparse.diags_array(draws.read("topic", "size").astype(float), format="csr")
    weights = summed(sizes, posterior.components.row_position, len(posterior.ids))
    whole = weights.sum(axis=1)[:, np.newaxis]
    held = weights @ (draws.read("topic", "paths") > 0) / whole
    origin = weights @ (draws.read("topic", "source")[:, np.newaxis] == np.arange(len(wiring.sources))) / whole
    rates = draws.read("draw", "rate") if posterior.model.learn_rates else wiring.rates[np.newaxis]
    low, high = np.quantile(rates, tails(interval), axis=0)
    variables = {
        "holds": (("topic", "node"), held),
        "share": (("topic", "node"), _node_shares(posterior, len(wiring.nodes)).T),
        "origin": (("topic", "source"), origin),
        **{
            name: ("subsampling", v)
            for name, v in (("rate", rates.mean(axis=0)), ("rate_lower", low), ("rate_upper", high))
        },
    }
    labels = {"topic": posterior.ids, "node": list(wiring.nodes), "source": list(wiring.sources)}
    return xr.Dataset(variables, labels | {"subsampling": list(wiring.coins)}, {"interval": interval}).assign_coords(
        leads_to=("subsampling", _leads_to(wiring))
    )


def _node_shares(posterior: TopicPosterior, n_nodes: int) -> np.ndarray:
    """(node, topic): the documents' shares, weighted by their tokens. NaN for a node without any."""
    node, tokens = posterior.labels.node, posterior.corpus.lengths
    sums, totals = np.zeros((n_nodes, len(posterior.ids))), np.bincount(node, tokens, n_nodes)[:, np.newaxis]
    for rows, shares in row_blocks(posterior.document_shares):
        np.add.at(sums, node[rows], shares * tokens[rows][:, np.newaxis])
    return np.divide(sums, totals, out=np.full(sums.shape, np.nan), where=totals > 0)


def _leads_to(wiring: Wiring) -> np.ndarray:
    """The nodes that lie after each subsampling."""
    onwards = wiring.departures(np.ones((len(wiring.coins), 1)))[[part.coin >= 0 for part in wiring.parts], :, 0]
    return np.array([", ".join(np.compress(paths > 0, wiring.nodes)) for paths in onwards], object)
