"""The documents or rows as a sample: how much a share would differ in another one, and whom it rests on.

A witness is a text with its paragraphs and copies, the rows of one id, or a larger cluster of them. A share is a ratio
of two sums over witnesses. docs/methods.md gives the formulas.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.checks import switch
from dnrm.errors import InputError
from dnrm.posterior.outcomes import Blocks

_KEPT_VALUES = 1 << 25
_PRIOR_WITNESSES = 5.0  # a component's usual dispersion counts for as much as so many more in each cell
_BORROWED_FREEDOM = 20.0  # the most that other cells add, since their dispersion is not quite this one's
_MOST, _MINOR = 1 / 2, 1 / 3  # a voice dominates if it has most of a component, and a minor part of all the data


class Rule(NamedTuple):
    """What a band or an event allows for beside the model: the sampling of these witnesses, or in a census nothing."""

    cluster: str | None = None
    census: bool = False

    @property
    def attributes(self) -> dict[str, str]:
        """What a result says of a rule that is not the default."""
        if self.census:
            return {"sample": "census"}
        return {} if self.cluster is None else {"sample": f"clusters of {self.cluster}"}


def checked_rule(cluster: str | None, census: bool) -> Rule:
    if switch("census", census) and cluster is not None:
        raise InputError("A census is no sample, so it has no clusters. Give either cluster= or census=True.")
    return Rule(cluster, bool(census))


class ItemShares:
    """Gives each component's share of every item in turn. If they do not all fit in memory, they are read in passes."""

    def __init__(self, read: Blocks, n_items: int, n_components: int) -> None:
        self._read, self._n_items, self._n_components = read, n_items, n_components
        self._width = max(1, _KEPT_VALUES // n_items)

    def __iter__(self) -> Iterator[np.ndarray]:
        for start in range(0, self._n_components, self._width):
            yield from self._all if self._n_components <= self._width else self._batch(start)

    @cached_property
    def _all(self) -> np.ndarray:
        return self._batch(0)

    def _batch(self, start: int) -> np.ndarray:
        table = np.zeros((min(self._width, self._n_components - start), self._n_items), np.float32)
        for rows, values in self._read():
            table[:, rows] = values[:, start : start + len(table)].T
        return table


class Tally:
    """The items of some cells, such as epochs, summed by witness. One witness in one cell makes a unit.

    Items without `weight`, or in the cell −1, are left out. Results are for the `cells` that have any, in order.
    """

    def __init__(self, cell: np.ndarray, witness: np.ndarray, weight: np.ndarray, lengths: np.ndarray) -> None:
        self.items, self._n_witnesses = np.flatnonzero((cell >= 0) & (weight > 0)), int(witness.max()) + 1
        keys = cell[self.items].astype(np.int64) * self._n_witnesses + witness[self.items]
        units, self._unit = np.unique(keys, return_inverse=True)
        self.cells, first, self._cell = np.unique(units // self._n_witnesses, return_index=True, return_inverse=True)
        self._witness, self._edges = units % self._n_witnesses, np.append(first, len(units))
        self.item_cell = self._cell[self._unit]
        self.totals = np.bincount(self.item_cell, weight[self.items])
        self.lengths = np.bincount(self.item_cell, lengths[self.items])
        self.item_part = weight[self.items] / self.totals[self.item_cell]  # of its cell
        self._part = np.bincount(self._unit, self.item_part)
        self._count = np.maximum(1 / np.bincount(self._cell, self._part**2), 1.0)  # Kish's effective number
        is_lone, speaks = np.diff(self._edges) == 1, self._witness[first]
        self._pairs = np.flatnonzero((is_lone[1:] | is_lone[:-1]) & (speaks[1:] != speaks[:-1]))

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of each cell's `sizes`."""
        own = self._count - 1
        return np.maximum(own + np.minimum(own.sum() - own + len(self._pairs), _BORROWED_FREEDOM), 1.0)

    def items_in(self, cells: slice) -> np.ndarray:
        return self.items[(cells.start <= self.item_cell) & (self.item_cell < cells.stop)]

    def held(self, shares: np.ndarray) -> np.ndarray:
        """What each unit adds to its cell's share of a component, of which the items have these `shares`."""
        return np.bincount(self._unit, self.item_part * shares[self.items])

    def shares(self, held: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell, held).clip(0.0, 1.0)

    def sizes(self, held: np.ndarray) -> np.ndarray:
        """How many independent yes-or-no answers would tell each cell's share as well as its witnesses do."""
        if np.isnan(held).any():  # at worst, each witness is one such answer
            return self._count
        share, freedom = self.shares(held), self._count - 1
        errors = (held - share[self._cell] * self._part) ** 2 / np.maximum(1 - self._part, 1e-9)  # CR2
        greatest = share * (1 - share)
        variance = np.minimum(np.bincount(self._cell, errors), greatest)
        usual = self._dispersion(share, variance) / self._count
        # Witnesses that lack the component say nothing of how much one that has it would hold.
        own = freedom / np.maximum(freedom * usual + greatest, 1e-100)
        inverse = (own * variance + _PRIOR_WITNESSES * usual) / (own * greatest + _PRIOR_WITNESSES)
        return np.maximum(1 / np.maximum(inverse, 1 / self.lengths), 1.0)

    def shares_and_sizes(self, item_shares: Iterable[np.ndarray]) -> np.ndarray:
        """Both by (cell, component)."""
        return np.stack([(self.shares(held), self.sizes(held)) for held in map(self.held, item_shares)], axis=-1)

    def _dispersion(self, share: np.ndarray, variance: np.ndarray) -> float:
        """The variance of one witness's share over the greatest possible, in all cells together.

        A cell with a lone witness is compared with its neighbours, as surveys collapse their strata.
        """
        freedom, first, second = self._count - 1, self._pairs, self._pairs + 1
        steps = (share[first] - share[second]) ** 2 / (1 / self._count[first] + 1 / self._count[second])
        middle = (share[first] + share[second]) / 2
        found = freedom @ (variance * self._count) + steps.sum()
        greatest = freedom @ (share * (1 - share)) + middle @ (1 - middle)
        return min(found / greatest, 1.0) if greatest > 1e-9 else 1.0

    def excess(self, held: np.ndarray, low: slice, high: slice) -> float:
        """How far the share in some cells lies above that in others, in errors of a jackknife over witnesses.

        A witness is left out of all its cells at once. If the excess is gone without one of them, this is at most 1.
        None counts for more than its cell's average one, so that a long text can neither make an excess nor hide it.
        """
        difference, changes = 0.0, np.zeros(self._n_witnesses)
        for sign, cells in (-1, low), (1, high):
            units = slice(self._edges[cells.start], self._edges[cells.stop])
            cell, witness = self._cell[units], self._witness[units]
            weight = np.minimum(np.diff(self._edges)[cell], 1 / self._part[units])
            if (witness == witness[0]).all():
                return 0.0
            own, size = (np.bincount(witness, weight * each[units], len(changes)) for each in (held, self._part))
            whole, without = angle(own.sum() / size.sum()), angle((own.sum() - own) / (size.sum() - size))
            difference, changes = difference + sign * whole, changes + sign * (without - whole)
        return difference / max(float(np.linalg.norm(changes)), 1e-12)


def angle(share: Any) -> Any:
    """On this scale, the share among n answers has the variance 1 / 4n, however large it is."""
    return np.arcsin(np.sqrt(np.clip(share, 0.0, 1.0)))


class Support(NamedTuple):
    """Whom a component rests on, and the voice that supplies the largest `part` of it."""

    sources: float
    dominated: bool
    column: str | None  # None for one witness
    item: int  # one that the voice has
    part: float


class Voices:
    """The witnesses, and those levels of the kept columns that could be one speaker or outlet."""

    def __init__(self, witness: np.ndarray, metadata: pd.DataFrame, epoch: np.ndarray, lengths: np.ndarray) -> None:
        self._lengths = lengths
        self._codes: dict[str | None, np.ndarray] = {None: witness + 1}
        for name, values in metadata.items():
            if not _is_date(code := pd.factorize(values)[0] + 1, values, epoch):
                self._codes[str(name)] = code
        self._usual = {name: np.bincount(code, lengths) / lengths.sum() for name, code in self._codes.items()}

    def behind(self, shares: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Support:
        """For a component of which the items have these `shares`, within some `rows`."""
        held, found = shares[rows] * self._lengths[rows].astype(float), {}
        for name, code in self._codes.items():
            usual = self._usual[name]
            parts = np.bincount(code[rows], held, len(usual)) / max(held.sum(), 1e-300)
            if name is None:
                sources = 1 / (parts @ parts) if parts.any() else 0.0
            level = 1 + (parts * ((usual <= _MINOR) | (name is None)))[1:].argmax() if len(usual) > 1 else 0
            if name is None or (level and usual[level] <= _MINOR):
                # Of several that supply most, the smallest says most: the speaker, and not the party.
                found[name] = (2 - usual[level] if parts[level] > _MOST else parts[level], level, parts[level])
        column = max(found, key=lambda name: (found[name][0], name is not None))
        _, level, part = found[column]
        return Support(sources, bool(part > _MOST), column, int((self._codes[column] == level).argmax()), part)


def _is_date(code: np.ndarray, values: pd.Series, epoch: np.ndarray) -> bool:
    """Whether a column only tells the time again, as a year beside months does. A name that lasts is a speaker's."""
    n_epochs = np.count_nonzero(np.bincount(epoch))
    follows_epochs = len(pd.unique(code * (int(epoch.max()) + 1) + epoch)) == n_epochs
    return values.dtype.kind == "M" or (follows_epochs and (values.dtype.kind in "iuf" or code.max() == n_epochs))
