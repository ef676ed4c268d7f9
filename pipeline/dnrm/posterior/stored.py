"""The stored posterior: one generation's draws, what every model must say about them, and the generations before."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dnrm.core.checks import one_of, whole_number
from dnrm.data.epochs import Epochs
from dnrm.errors import InputError, StoreError
from dnrm.posterior.bands import band, joint_reach, pooled_part, sampling_reach, usual_dispersion, widened
from dnrm.posterior.components import Components, editing
from dnrm.posterior.events import alive_probability, event_table, is_thin, lifetime_table
from dnrm.posterior.examples import Items
from dnrm.posterior.matching import SampledComponents
from dnrm.posterior.outcomes import Blocks
from dnrm.posterior.witnesses import ItemShares, Rule, Tally, Voices, checked_rule
from dnrm.process.options import Model, column_name
from dnrm.store.draws import ChainDraws, Draws
from dnrm.store.manifest import Edits, Generation
from dnrm.store.store import Store

WEIGHT = "weight"
_STRETCHES, _LEAST_CUT_DRAWS = 3, 12
_BLOCK_VALUES = 1 << 22


class Variable(NamedTuple):
    """A stored statistic with one value, or one row, per draw."""

    description: str
    group: str = "posterior"
    dimensions: tuple[str, ...] = ()


PROCESS_VARIABLES = {
    "discount": Variable("a, the process's discount"),
    "concentration": Variable("M·a, the process's concentration"),
    "survival": Variable("q, the chance that an atom lives on to the next epoch"),
    "latent_mass": Variable("U_N", dimensions=("epoch",)),
}


class Posterior(ABC):
    """The committed draws of one generation of a store. Each part is read when it is first needed, and then kept."""

    noun: ClassVar[str]  # what a component is called: "topic" or "cluster"
    item_noun: ClassVar[str]  # "document" or "row"
    variables: ClassVar[dict[str, Variable]]
    mixes_slowly: ClassVar[bool]  # whether a chain stays in one mode however long it runs, and is worth few draws
    # What a share can be a share of, besides the model's weight, with the column that counts it.
    measures: ClassVar[dict[str, str]]

    def __init__(self, store: Store, generation: Generation, chain: int | None = None) -> None:
        self.store, self.generation, self.chain = store, generation, chain
        self.draws = Draws(store, generation) if chain is None else ChainDraws(store, generation, chain)
        self.plan = replace(generation.plan, chains=self.draws.n_chains)
        self.epochs = Epochs.from_dict(generation.epochs)
        self.rule = Rule()
        self._found_sizes: dict[tuple[str, str | None, bool], tuple[np.ndarray, np.ndarray]] = {}  # under any rule

    def require_draws(self) -> None:
        if not self.draws.n_draws:
            raise StoreError(f"{self.store} holds no draws yet. Wait for the fit, or finish it with `dnrm resume`.")

    def require_held_out(self) -> None:
        if not self.store.manifest.held_out:
            raise InputError(
                "Nothing was held out of this run. Fit with holdout=0.1 (--holdout 0.1), or name the data to score: "
                "run.score(data) (dnrm score STORE INPUT)."
            )

    @cached_property
    def sampled(self) -> SampledComponents:
        self.require_draws()
        return SampledComponents(self.draws, self.noun)

    @cached_property
    @abstractmethod
    def components(self) -> Components:
        """Those that the chains agree on, as the user has edited them."""

    @cached_property
    def edits(self) -> Edits:
        return Edits()

    def with_edits(self, edits: Edits) -> Self:
        """The same draws under other edits."""
        other = type(self)(self.store, self.generation, self.chain)
        other.edits, other.rule = edits, self.rule
        if "_found" in vars(self) or "components" in vars(self):  # it need not be found again
            other._found = vars(self).get("_found", self)
        return other

    @property
    def unedited(self) -> Self:
        """With the components as they were found, which predictions and later generations go by."""
        return self._found if self.edits else self

    @cached_property
    def _found(self) -> Self:
        return self.with_edits(Edits())

    @property
    def editing(self) -> np.ndarray:
        """The matrix that takes values for the unedited components to values for these."""
        return editing(self.unedited.ids, self.edits)[1]

    @property
    def hidden_share(self) -> float:
        """The part of the data that is in hidden components."""
        return float(self.unedited.overview()["share"][~self.editing.any(axis=1)].sum()) if self.edits else 0.0

    @abstractmethod
    def keep_consensus(self) -> None:
        """Store the consensus of a finished generation. The caller holds the store's lock."""

    @property
    def ids(self) -> np.ndarray:
        """The ids of the consensus components, in the order that every result lists them."""
        return self.components.ids

    @cached_property
    def shares(self) -> xr.DataArray:
        """Each component's weight (chain, draw, epoch, component); a Dask array if it is large."""
        return self._labelled(self.components.by_epoch("share"))

    def shares_of(self, measure: str) -> xr.DataArray:
        """Like `shares`, for the weight or one of `measures`. Those are NaN in an epoch without data."""
        if one_of("of", measure, [*self.measures, WEIGHT]) == WEIGHT:
            return self.shares
        totals = self.drawn_totals(measure)
        return self._labelled(
            self.components.by_epoch(self.measures[measure]) / np.where(totals, totals, np.nan)[:, None]
        )

    @property
    def measure(self) -> str:
        """The one of `measures` that people are shown."""
        return next(iter(self.measures))

    def band(self, draws: xr.DataArray, interval: float, dispersion: float | None = None) -> xr.Dataset:
        """The band of shares or probabilities (chain, draw, ...). The quantiles of one slow chain are too close."""
        is_cut = self.draws.n_chains == 1 and self.mixes_slowly and self.draws.n_draws >= _LEAST_CUT_DRAWS
        return band(draws, interval, _STRETCHES if is_cut else self.draws.n_chains, dispersion)

    def under(self, cluster: str | None, census: bool) -> Self:
        """The same results, with bands and events by another rule."""
        if (rule := checked_rule(cluster, census)) == self.rule:
            return self
        self.witnesses(cluster)  # a bad column fails before the work
        _ = self.own_columns  # which is then not found again for each rule
        other = copy(self)
        other.rule = rule
        for name in "support", "voices":
            vars(other).pop(name, None)
        return other

    def census_band(self, measure: str, interval: float) -> xr.Dataset:
        """The band of `shares_of`, over the draws alone."""
        return self.band(self.shares_of(measure), interval, self.unedited._dispersion)

    def share_band(self, measure: str, interval: float) -> xr.Dataset:
        """The band of a share under the `rule`, which says in its attributes what it is."""
        drawn = self.census_band(measure, interval)
        mean = drawn["mean"].values
        reach = np.array([mean - drawn["lower"].values, drawn["upper"].values - mean])
        if not self.rule.census:
            sampling = self._weight_reach(mean, interval) if measure == WEIGHT else self._reach(mean, measure, interval)
            reach = joint_reach(reach.clip(0.0), pooled_part(*self.chain_moments(measure)), sampling)
        lengths = np.where(self.epoch_sizes, self.epoch_sizes, self.epoch_sizes.max())
        about = {"of": measure, "bands": "between chains" if self.draws.n_chains > 1 else "within one mode"}
        return drawn.copy(data=widened(mean, reach, lengths)).assign_attrs(about | self.rule.attributes)

    def chain_moments(self, measure: str) -> tuple[np.ndarray, np.ndarray]:
        """Each chain's mean shares (chain, epoch, component), and the variance within chains."""
        draws = self.shares_of(measure).data
        return dask.compute(draws.mean(axis=1), draws.var(axis=1).mean(axis=0), scheduler="threads")

    def _reach(self, mean: np.ndarray, measure: str, interval: float, is_apart: bool = False) -> np.ndarray:
        return sampling_reach(mean, *self.sample_sizes(measure, is_apart), interval)

    def _weight_reach(self, mean: np.ndarray, interval: float) -> np.ndarray:
        """The draws of a weight allow for independent items already, but not for a component that they take as dead."""
        together, apart = (self._reach(mean, self.item_measure, interval, is_apart) for is_apart in (False, True))
        reach = np.sqrt(np.maximum(together**2 - apart**2, 0.0))
        dead = 1 - alive_probability(self.components, self.epochs.labels).values
        reach[1] = np.maximum(reach[1], dead * self.unseen_share(interval))
        return reach

    def unseen_share(self, interval: float) -> np.ndarray:
        """(epoch, component): how large a share a sample like this one can miss altogether."""
        return self._reach(np.zeros(1), self.item_measure, interval)[1]

    def sample_sizes(self, measure: str, is_apart: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """`Tally.sizes` (epoch, component) and their freedom. An empty epoch is like the smallest of the others."""
        if (key := (measure, self.rule.cluster, is_apart)) not in self._found_sizes:
            tally = self.tally(measure, self.items.epoch, is_apart)
            found = tally.shares_and_sizes(self.own_columns)[1], tally.freedom[:, np.newaxis]
            size, freedom = (np.tile(each.min(axis=0), (len(self.epochs), 1)) for each in found)
            size[tally.cells], freedom[tally.cells] = found
            self._found_sizes[key] = size, freedom
        return self._found_sizes[key]

    def tally(self, measure: str, cell: np.ndarray, is_apart: bool = False) -> Tally:
        """The items by the rule's witnesses, or each on its own."""
        lengths = self.items.length
        witness = np.arange(len(cell)) if is_apart else self.witnesses(self.rule.cluster)
        return Tally(cell, witness, np.sign(lengths) if measure == self.item_measure else lengths, lengths)

    @property
    def item_measure(self) -> str:
        """The one of `measures` in which all items count alike."""
        return next(reversed(self.measures))

    @cached_property
    def own_columns(self) -> ItemShares:
        """NaN where the store has lost them."""
        unknown = [(slice(None), np.full((1, len(self.ids)), np.nan))]
        read = self.own_shares() if self.has_own_shares else lambda: unknown
        return ItemShares(read, len(self.items.epoch), len(self.ids))

    @property
    def has_own_shares(self) -> bool:
        return True

    def expected_shares(self) -> Iterator[tuple[slice, np.ndarray]]:
        """`item_shares` for all items and components."""
        n_items, step = len(self.items.epoch), max(1, _BLOCK_VALUES // len(self.ids))
        for rows in np.split(np.arange(n_items), range(step, n_items, step)):
            yield slice(rows[0], rows[-1] + 1), self.item_shares(rows, self.ids.tolist())

    def own_shares(self) -> Blocks:
        """The same, without any pull towards the prior."""
        return self.expected_shares

    def own_shares_by_chain(self) -> Iterable[Blocks]:
        """Those of each of several chains, if the store keeps them apart."""
        return []

    @cached_property
    def voices(self) -> Voices:
        return Voices(self.witnesses(self.rule.cluster), self.item_metadata, self.items.epoch, self.items.length)

    @cached_property
    def support(self) -> pd.DataFrame:
        """By id, the fields of `Support`."""
        return pd.DataFrame(map(self.voices.behind, self.own_columns), pd.Index(self.ids, name=self.noun))

    @cached_property
    def _dispersion(self) -> float | None:
        """That of the oldest layer, so that updates leave the bands of its epochs alone."""
        if self.draws.n_chains == 1:
            return None
        shares = self.components.layers[0].components.by_epoch("share")
        return usual_dispersion(*dask.compute(shares.mean(axis=1), scheduler="threads"))

    def witnesses(self, cluster: str | None = None, columns: pd.DataFrame | None = None) -> np.ndarray:
        """For each of the `items`, the number of its independent witness, from 0 on and without gaps.

        That is its source, or its level of the kept column `cluster`. An item that lacks a level stays with its source.
        Unless columns have these names, "id" stands for the sources and "epoch" for the epochs.
        Other `columns` may take the place of the kept ones.
        """
        sources, metadata = pd.factorize(self.sources)[0], self.item_metadata if columns is None else columns
        name = column_name(cluster) if isinstance(cluster, str) else cluster
        if name is None or (isinstance(name, str) and name == "id" and name not in metadata):
            return sources
        if isinstance(name, str) and name == "epoch" and name not in metadata:
            levels = pd.factorize(self.items.epoch)[0]
        elif metadata.columns.empty:
            raise InputError(f"This run has no metadata. Read the data with metadata=[{name!r}] and fit again.")
        else:
            levels = pd.factorize(metadata[one_of("cluster", name, metadata.columns)])[0]
        if levels.max() < 1:
            has = "a single value" if levels.max() == 0 else "no values"
            raise InputError(f"cluster={name!r} has {has}, so it cannot show how much one differs from the next.")
        return pd.factorize(np.where(levels < 0, -1 - sources, levels))[0]

    def events(self, interval: float, epochs: np.ndarray | None = None) -> pd.DataFrame:
        """Under the `rule`, and within all epochs or these. One with next to no data dates nothing."""
        shares, used = self.shares_of(self.measure), np.arange(len(self.epochs)) if epochs is None else epochs
        used, epoch = used[~is_thin(self.epoch_items[used])], self.items.epoch
        tally = self.tally(self.measure, np.where(np.isin(epoch, used), epoch, -1))
        census = self.epoch_items if self.rule.census or not self.has_own_shares else None
        return event_table(shares, self.own_columns, tally, self.voices, interval, census)

    def _labelled(self, values: ArrayLike) -> xr.DataArray:
        return xr.DataArray(values, self.sample_labels | {"epoch": self.epochs.labels, self.noun: self.ids})

    @cached_property
    def mean_shares(self) -> np.ndarray:
        """(epoch, component)."""
        return self.shares.mean(("chain", "draw")).compute(scheduler="threads").values

    @property
    def sample_labels(self) -> dict[str, np.ndarray]:
        return {"chain": np.arange(self.draws.n_chains), "draw": np.arange(self.draws.n_draws)}

    @cached_property
    def lifespans(self) -> tuple[np.ndarray, np.ndarray]:
        """The median births and deaths, as positions of epochs."""
        table = lifetime_table(self.components, np.arange(len(self.epochs)), 0.5)
        return table["birth"].to_numpy(), table["death"].to_numpy(int, na_value=len(self.epochs) - 1)

    def overview(self) -> pd.DataFrame:
        """Each component's `share` of the data and its median `birth` and `death`; no death for one still alive."""
        return lifetime_table(self.components, self.epochs.labels, 0.5)[["share", "birth", "death"]]

    @property
    def is_filler(self) -> np.ndarray:
        """By component, whether it is a manner of speaking and no subject."""
        return np.zeros(len(self.ids), bool)

    def headlines(self, n: int) -> pd.Series:
        """The shares of the `n` largest components that are not filler, unless all are."""
        shares = self.overview()["share"]
        return shares[~self.is_filler | self.is_filler.all()].nlargest(n)

    def statistic(self, name: str) -> np.ndarray:
        """One of `variables` as (chain, draw, its further axes), in the data's own units."""
        return self.draws.by_chain(self.draws.read("draw", name))

    def axis_labels(self) -> dict[str, np.ndarray]:
        """The labels along the further axes of `variables`."""
        return {"epoch": self.epochs.labels}

    @property
    @abstractmethod
    def model(self) -> Model:
        """The model that was fitted."""

    @property
    @abstractmethod
    def epoch_sizes(self) -> np.ndarray:
        """How many tokens or rows each epoch has."""

    @property
    def epoch_items(self) -> np.ndarray:
        """How many independent choices of a component each epoch's data are worth."""
        return self.epoch_sizes

    def epoch_totals(self, measure: str) -> np.ndarray:
        """How much of one of `measures` each epoch has."""
        return self.epoch_sizes

    def drawn_totals(self, measure: str) -> np.ndarray:
        """The same, as they were when each epoch was last sampled."""
        return self.epoch_totals(measure)

    @property
    def lacks_embeddings(self) -> bool:
        """Whether the data are short texts that were read without vectors."""
        return False

    @abstractmethod
    def names(self) -> list[str]:
        """A few words for each component, for legends and headings."""

    @abstractmethod
    def portraits(self) -> pd.DataFrame:
        """By id, further columns that describe each component in a list of changes."""

    @abstractmethod
    def drifting(self, before: int, after: int) -> pd.DataFrame:
        """By id, the components that moved notably between two epochs: how far, as `drift`, and in what way."""

    @property
    @abstractmethod
    def items(self) -> Items:
        """The documents or rows."""

    @property
    def text_ids(self) -> np.ndarray:
        """The id that the user gave each of the `items`, or the text that it is a piece of."""
        return self.items.id

    @property
    @abstractmethod
    def id_column(self) -> str | None:
        """The column that held those ids; None if the input's rows were numbered."""

    @property
    @abstractmethod
    def item_metadata(self) -> pd.DataFrame:
        """The kept columns of the `items`."""

    @property
    @abstractmethod
    def sources(self) -> np.ndarray:
        """For each of the `items`, an integer that is the same for those that come from one text, or share an id."""

    @abstractmethod
    def item_shares(self, rows: np.ndarray, ids: list[int]) -> np.ndarray:
        """(row, component): how much of each of these `items` belongs to each of these components."""

    @abstractmethod
    def excerpts(self, rows: np.ndarray) -> list[str | None]:
        """What a reader is shown of these `items`."""

    def has_new_words(self, position: int, is_since: np.ndarray) -> bool:
        """Whether a word of this component's own is far commoner in these `items` than in the others."""
        return True

    def stories(self, since: int | None) -> list[dict[str, Any]]:
        """What has begun in the data that came after this generation, whether or not it is a component yet."""
        return []

    @abstractmethod
    def constant_data(self) -> xr.Dataset:
        """The data that this generation has seen."""

    def quality(self) -> pd.DataFrame:
        """By id, further columns for the diagnostics' table of components."""
        return pd.DataFrame(index=self.ids)

    def summary(self) -> dict[str, xr.DataArray]:
        """Posterior means for the group `posterior_summary`."""
        return {}


def history(posterior: Posterior) -> pd.DataFrame:
    """What each generation up to the posterior's own has seen."""
    generations = [*posterior.store.manifest.generations[: posterior.generation.number], posterior.generation]
    added, labels = np.array([each.added for each in generations]), posterior.epochs.labels
    columns = {
        "created": pd.to_datetime([each.created for each in generations]),
        "added": added,
        "withdrawn": (withdrawn := np.array([each.withdrawn for each in generations])),
        "seen": (added - withdrawn).cumsum(),
        "last_epoch": labels[[each.epochs["count"] - 1 for each in generations]],
        "resampled_from": labels[[min(each.first_epoch, each.epochs["count"] - 1) for each in generations]],
        "draws": [0 if each.forgotten else each.draws for each in generations],
    }
    return pd.DataFrame(columns).rename_axis("generation")


def earlier_posterior(posterior: Posterior, since: int | None) -> Posterior | None:
    """That of the generation `since`, or by default of the last one before that still has its draws."""
    kept = [each for each in posterior.store.manifest.generations[: posterior.generation.number] if not each.forgotten]
    if since is not None:
        kept = [each for each in kept if each.number == whole_number("since", since, 0)]
        if not kept:
            raise InputError(f"since must be an earlier generation that still has its draws, not {since!r}.")
    return type(posterior)(posterior.store, kept[-1], posterior.chain).with_edits(posterior.edits) if kept else None


def with_metadata(data: xr.Dataset, metadata: pd.DataFrame, dimension: str) -> xr.Dataset:
    """Add the user's columns. One whose name is taken, or cannot be a folder's, is `metadata_<position>`."""
    for position, (name, column) in enumerate(metadata.items()):
        taken = {str(each).casefold() for each in (*data.variables, *data.dims, dimension)}
        is_free = re.fullmatch(r"(?!metadata_)[A-Za-z]\w{0,60}", str(name)) and str(name).casefold() not in taken
        values = column.to_numpy() if column.dtype.kind in "biuf" else column.fillna("").to_numpy(object)
        data = data.assign({name if is_free else f"metadata_{position}": (dimension, values, {"long_name": name})})
    return data
