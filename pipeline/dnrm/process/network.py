"""A network of sources, subsampling and superposition, as the marks of its atoms.

An atom comes from one source and has a coin for each subsampling. Its multiplicity at a node is the number of paths
that lead there through coins that are on, and the node's measure gives it that many times its jump.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from dnrm.core.notes import counted, some
from dnrm.errors import InputError
from dnrm.process.covariates import level_labels, metadata_column


class Part(NamedTuple):
    parents: tuple[int, ...]
    source: int  # its number among the sources, or −1
    coin: int  # likewise among the subsamplings


class Wiring(NamedTuple):
    """A network's parts, each after those that it is made from."""

    parts: tuple[Part, ...]
    node_parts: np.ndarray
    nodes: tuple[str, ...]
    sources: tuple[str, ...]
    coins: tuple[str, ...]
    discount: np.ndarray  # (source)
    concentration: np.ndarray  # (source)
    rates: np.ndarray  # (coin), as given

    @classmethod
    def of(cls, form: Mapping[str, Any] | None) -> Self:
        """From `Network.to_dict`. Without a network there is one node, which is its own source."""
        form = form or {"nodes": {"": ""}, "parts": {"": {"discount": 0.0, "concentration": 1.0}}}
        numbers, parts = {name: number for number, name in enumerate(form["parts"])}, []
        sources, coins = dict[str, Any](), dict[str, float]()
        for name, part in form["parts"].items():
            if "discount" in part:
                parts.append(Part((), len(sources), -1))
                sources[name] = part["discount"], part["concentration"]
            elif "rate" in part:
                parts.append(Part((numbers[part["subsample"]],), -1, len(coins)))
                coins[name] = part["rate"]
            else:
                parts.append(Part(tuple(numbers[parent] for parent in part["superpose"]), -1, -1))
        node_parts, laws = np.array([numbers[part] for part in form["nodes"].values()]), np.array([*sources.values()])
        names = tuple(form["nodes"]), tuple(sources), tuple(coins)
        return cls(tuple(parts), node_parts, *names, laws[:, 0], laws[:, 1], np.array([*coins.values()], float))

    def arrivals(self, source: np.ndarray, coins: np.ndarray) -> np.ndarray:
        """The paths (part, atom) from each atom's source to each part, given its `coins` (coin, atom)."""
        arrivals = np.zeros((len(self.parts), len(source)))
        for number, part in enumerate(self.parts):
            arrivals[number] = self.arriving(part, source, coins, arrivals)
        return arrivals

    def arriving(self, part: Part, source: np.ndarray, coins: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        if part.source >= 0:
            return source == part.source
        return (
            earlier[part.parents[0]] * coins[part.coin] if part.coin >= 0 else earlier[list(part.parents)].sum(axis=0)
        )

    def paths(self, source: np.ndarray, coins: np.ndarray) -> np.ndarray:
        """The multiplicities (node, atom)."""
        return self.arrivals(source, coins)[self.node_parts]

    def mean_paths(self, rates: np.ndarray) -> np.ndarray:
        """The mean multiplicity (node, source). No path meets a coin twice, so each rate stands in for its coin."""
        return self.paths(np.arange(len(self.sources)), rates[:, np.newaxis])

    def departures(self, coins: np.ndarray) -> np.ndarray:
        """The paths (part, node, atom) from each part onwards to each node."""
        departures = np.zeros((len(self.parts), len(self.nodes), coins.shape[1]))
        departures[self.node_parts, np.arange(len(self.nodes))] = 1.0
        for part, onwards in zip(self.parts[::-1], departures[::-1], strict=True):
            for parent in part.parents:
                departures[parent] += onwards * coins[part.coin] if part.coin >= 0 else onwards
        return departures

    def node_codes(self, column: str, metadata: pd.DataFrame) -> np.ndarray:
        """Each row's node, which `column` gives by name or by position."""
        if not len(metadata):
            return np.zeros(0, np.int32)
        positions, labels = level_labels(metadata_column("node", column, metadata))
        known = {name: node for node, name in enumerate(self.nodes)}
        if not any(name.isdecimal() and int(name) != node for name, node in known.items()):
            known |= {str(node): node for node in range(len(self.nodes))}
        codes = np.array([known.get(label, -1) for label in labels], np.int32)
        if n_lost := int((codes[positions] < 0).sum()):
            raise InputError(
                f"The column {column!r} puts {counted(n_lost, 'document')} at no node of the network: it has "
                f"{some(labels[codes < 0].unique(), 5)}, and the nodes are {some(self.nodes, 10)}."
            )
        return codes[positions]


# The conditionals of atoms' sources and coins, and of the network's rates.
#
# With n_r draws at node r, n in all, multiplicities m_r and the exposure X_r over its life, an atom has the weight
#
#     θ_source · Γ(n − a)/Γ(1 − a) · (the coins' prior) · Π_r m_r^(n_r) · (1 + Σ_r m_r X_r)^(a − n)
#
# once its jump is integrated out.

# Warm-up can leave draws at a node that their atom does not reach. Each costs this much, so the fewest are left.
_STRAY = -1e9
_RATE_PRIOR = 2.0  # a learned rate's prior has its mode at the given one, and is worth this many coins


def _log_weight(paths: np.ndarray, draws: np.ndarray, exposure: np.ndarray, discount: np.ndarray) -> np.ndarray:
    """The last two factors. The arrays end in (node, atom)."""
    logs = np.log(paths, out=np.full(paths.shape, _STRAY), where=paths > 0)
    return (draws * logs).sum(axis=-2) + (discount - draws.sum(axis=0)) * np.log1p((paths * exposure).sum(axis=-2))


def draw_marks(
    rng: np.random.Generator,
    wiring: Wiring,
    rates: np.ndarray,
    old: np.ndarray,
    draws: np.ndarray,
    exposure: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each occupied atom's source given its `old` coins (coin, atom), and then its coins in turn."""
    departures, coins = wiring.departures(old), old.copy()
    by_source = departures[[number for number, part in enumerate(wiring.parts) if part.source >= 0]]
    discount, concentration = wiring.discount[:, np.newaxis], wiring.concentration[:, np.newaxis]
    weights = np.log(concentration) + special.gammaln(draws.sum(axis=0) - discount) - special.gammaln(1 - discount)
    weights += _log_weight(by_source, draws, exposure, discount)
    source = (weights + rng.gumbel(size=weights.shape)).argmax(axis=0)
    paths, arrivals = by_source[source, :, np.arange(len(source))].T, np.zeros((len(wiring.parts), len(source)))
    thresholds = special.logit(rates)[:, np.newaxis] + rng.logistic(size=coins.shape)
    # The departures depend only on later coins, which still have their old values.
    for number, part in enumerate(wiring.parts):
        if part.coin >= 0:
            through = arrivals[part.parents[0]] * departures[number]
            without = paths - coins[part.coin] * through
            off, on = _log_weight(np.stack([without, without + through]), draws, exposure, wiring.discount[source])
            coins[part.coin] = on - off + thresholds[part.coin] > 0
            paths = without + coins[part.coin] * through
        arrivals[number] = wiring.arriving(part, source, coins, arrivals)
    return source, coins


def draw_rates(
    rng: np.random.Generator, wiring: Wiring, old: np.ndarray, source: np.ndarray, coins: np.ndarray, small: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the rates given the listed atoms, and again those of their coins that no path reaches.

    The Beta conditional is a proposal. The small atoms, whose mass times exposure is `small` (node, source), decide.
    """
    is_reached = wiring.arrivals(source, coins)[[part.parents[0] for part in wiring.parts if part.coin >= 0]] > 0
    on, off = ((is_reached & side).sum(axis=1) for side in (coins, ~coins))
    given = wiring.rates
    proposal = rng.beta(1 + _RATE_PRIOR * given + on, 1 + _RATE_PRIOR * (1 - given) + off)
    proposal = np.where((given == 0) | (given == 1), given, proposal)
    cost = (small * (wiring.mean_paths(proposal) - wiring.mean_paths(old))).sum()
    rates = proposal if rng.standard_exponential() > cost else old
    return rates, np.where(is_reached, coins, rng.random(coins.shape) < rates[:, np.newaxis])
