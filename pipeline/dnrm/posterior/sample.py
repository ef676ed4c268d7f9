"""The documents or rows that a regression rests on: their columns, their weights and their independent witnesses."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.checks import one_of
from dnrm.core.notes import counted, note, some
from dnrm.data.cells import as_ids, holds_lists, looks_like_number, name_key
from dnrm.data.readers.tables import read_table
from dnrm.errors import InputError
from dnrm.posterior.stored import Posterior
from dnrm.process.options import column_name

OWN_COLUMNS = ("id", "epoch", "time")  # every run has these, unless the user has others of the same names
_NESTED = 0.9  # of the sources must be in clusters with a single label, so that one defector hides no party
_LEAST_JOINED = 0.02  # of the sources; fewer may share a value and a label by chance
_MANY_CLUSTERS = _MANY_LEVELS = 10


class Units(NamedTuple):
    """The documents or rows that are used, at their `position` among all. Each `stratum` has its own regression."""

    position: np.ndarray
    weight: np.ndarray
    witness: np.ndarray
    stratum: np.ndarray
    cluster: str | None  # what the witnesses are, unless each unit is its own
    noun: str
    has_data: np.ndarray  # for all, used or not

    @property
    def n_witnesses(self) -> int:
        return int(self.witness.max() + 1)

    @property
    def witness_name(self) -> str:
        return self.noun if self.cluster is None else f"cluster of {self.cluster!r}"


class Sample:
    """`used` are the positions of the units in `subset` that have data, a weight and every column read so far."""

    def __init__(self, posterior: Posterior, data: Any, subset: str | None, weights: str | None) -> None:
        items, self._posterior, self.noun = posterior.items, posterior, posterior.item_noun
        self._users = posterior.item_metadata.reset_index(drop=True)
        self.used, is_joined = np.arange(len(items.id)), np.ones(len(items.id), bool)
        if data is not None:
            joined, is_joined = self._joined(data)
            self._users = pd.concat([self._users.drop(columns=joined.columns, errors="ignore"), joined], axis=1)
        own = {"id": posterior.text_ids, "epoch": posterior.epochs.labels[items.epoch], "time": _in_years(items.time)}
        self._table = self._users.assign(**{name: own[name] for name in OWN_COLUMNS if name not in self._users})
        self._table = self._table.infer_objects()
        if subset is not None:
            self.used = self.used[self._chosen(subset)]
        self._keep(items.length > 0, "without words of their own")
        self._keep(is_joined, "for which data has no row")
        self._weights_name = weights
        self._weights = np.ones(len(items.id)) if weights is None else self._read_weights(weights)
        self.used = self.used[self._weights[self.used] > 0]

    @property
    def names(self) -> list[str]:
        return list(self._table.columns)

    def columns(self, asked: Iterable[tuple[str, object]]) -> list[pd.Series]:
        """For each option and the term that it names: numbers, or labels as a categorical. Gaps leave the sample."""
        columns = [self._column(option, term) for option, term in asked]
        for values in columns:
            self._keep(values.notna().to_numpy(), f"in which {values.name!r} is missing")
        columns = [values.iloc[self.used].reset_index(drop=True) for values in columns]
        return [own.cat.remove_unused_categories() if own.dtype == "category" else own for own in columns]

    def units(self, cluster: str | None, labels: list[pd.Series]) -> Units:
        """Without `cluster`, the witnesses are the coarsest column that lies within one of the `labels`, or sources."""
        name, witness = self._default_witnesses(labels) if cluster is None else (cluster, self._levels(cluster))
        has_data = self._posterior.items.length > 0
        return Units(
            self.used, self._weights[self.used], witness, 0 * witness, name and column_name(name), self.noun, has_data
        )

    def _default_witnesses(self, labels: list[pd.Series]) -> tuple[str | None, np.ndarray]:
        sources = pd.factorize(self._posterior.witnesses()[self.used])[0]
        name, chosen, reason = "id", sources, "source text" if self.noun == "document" else "id"
        taken = [self._weights_name, *(own.name for own in labels)]
        for other, values in self._users.drop(columns=taken, errors="ignore").iloc[self.used].items():
            is_measure = values.dtype.kind == "f" and (values.dropna() % 1 != 0).any()
            if not is_measure and not holds_lists(values) and 1 < values.nunique() <= chosen.max():
                levels = self._levels(str(other))
                within = [own.name for own in labels if _is_nested(sources, pd.factorize(values)[0], own)]
                if within and levels.max() < chosen.max():
                    name, chosen, reason = str(other), levels, f"{other!r}, since it lies within {within[0]!r}"
        if chosen.max() + 1 == len(chosen):
            return None, chosen
        note(
            f"Clustered by {reason}: the {len(chosen):,} {self.noun}s count as {chosen.max() + 1:,} independent ones. "
            "Choose otherwise with cluster= (--cluster)."
        )
        return name, chosen

    def _levels(self, cluster: str) -> np.ndarray:
        return pd.factorize(self._posterior.witnesses(cluster, self._users)[self.used])[0]

    def _column(self, option: str, term: object) -> pd.Series:
        name = column_name(term) if isinstance(term, str) else term
        if self._users.columns.empty and name not in OWN_COLUMNS:
            raise InputError(
                f"This run has no metadata. Join {name!r} to it with data= (--data), or read with metadata=[{name!r}] "
                "and fit again."
            )
        values = self._table[one_of(option, name, self._table.columns)]
        if values.dtype.kind in "iuf":
            values = values.astype(float if values.hasnans else getattr(values.dtype, "numpy_dtype", values.dtype))
            values = values.where(np.isfinite(values))
        is_label = name != term or f"factor({name})" in modelled_terms(self._posterior)
        is_label |= name in ("id", "epoch") and name not in self._users
        if values.dtype.kind in "biuf" and not is_label:
            return values
        if not is_label and values.nunique() > _MANY_LEVELS:
            texts = [str(level) for level in values.dropna().unique()]
            if 0 < len(strays := [text for text in texts if not looks_like_number(text)]) < len(texts) / 4:
                note(
                    f"{name!r} is taken as labels, since it holds {some(strays)}. For a slope, leave those cells empty."
                )
        return (values.map(str, na_action="ignore") if values.dtype == object else values).astype("category")

    def _keep(self, is_kept: np.ndarray, others: str) -> None:
        left_out, self.used = int((~is_kept[self.used]).sum()), self.used[is_kept[self.used]]
        if not len(self.used):
            raise InputError(f"Nothing is left to compare: there are only {self.noun}s {others}.")
        if left_out:
            note(f"Left out {counted(left_out, self.noun)} {others}.")

    def _chosen(self, subset: str) -> np.ndarray:
        example = "such as \"age > 17 and `home town` == 'Oslo'\""
        try:
            chosen = self._table.eval(subset, engine="python", local_dict={}, global_dict={})
        except Exception as error:  # the user's own code can raise anything
            if unknown := isinstance(error, NameError) and re.search(r"name '(.+)' is not defined", str(error)):
                one_of("A column in subset", unknown[1].removeprefix("BACKTICK_QUOTED_STRING_"), self.names)
            raise InputError(f"subset must be a condition, {example}, but {subset!r} fails: {error}") from error
        if not isinstance(chosen, pd.Series) or chosen.dtype.kind != "b":
            raise InputError(f"subset must be true or false for each {self.noun}, {example}, not {subset!r}.")
        if not chosen.any():
            raise InputError(f"No {self.noun} meets subset={subset!r}.")
        return chosen.to_numpy(bool, na_value=False)

    def _read_weights(self, name: str) -> np.ndarray:
        values = self._table[one_of("weights", name, self.names)]
        weights = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
        if len(bad := self.used[~(np.isfinite(weights) & (weights >= 0))[self.used]]):
            raise InputError(
                f"Weights must be numbers of at least 0, but {name!r} has {some(values.iloc[bad].unique())} for "
                f"{counted(len(bad), self.noun)}: {some(self._posterior.items.id[bad])}. A weight of 0 leaves one out."
            )
        if not weights[self.used].any():
            raise InputError(f"All the weights in {name!r} are 0.")
        return weights

    def _joined(self, data: Any) -> tuple[pd.DataFrame, np.ndarray]:
        """Each unit's row of `data`, by its own id or else its text's, and whether there is one."""
        id_column = self._posterior.id_column
        frame = read_table(data, "data", id_column)
        if frame.index.nlevels > 1:
            raise InputError("data must have a single index, which holds the ids.")
        named = [name for name in frame if id_column and name_key(name) == name_key(id_column)]
        is_numbered = frame.index.name is None and frame.index.dtype.kind == "i"
        keys = pd.Index(as_ids(frame[named[0]] if named and is_numbered else frame.index.to_series()))
        frame, keys = frame[keys != ""], keys[keys != ""]
        if self._posterior.text_ids.dtype.kind == "i":
            keys = keys.str.removesuffix(".0")
        if keys.has_duplicates:
            raise InputError(
                f"data must have one row for each id, but repeats {some(keys[keys.duplicated()].unique())}."
            )
        own, texts = (as_ids(pd.Series(ids)) for ids in (self._posterior.items.id, self._posterior.text_ids))
        rows = keys.get_indexer(own.where(own.isin(keys), texts))
        spare, lacking = keys.delete(rows[rows >= 0]), texts[rows < 0].unique()
        if len(spare) and len(lacking):  # as when rows are numbered from 0 and ids from 1
            raise InputError(
                f"data is joined by its index to the {self.noun}s' ids, but it lacks {counted(len(lacking), 'id')} "
                f"({some(lacking)}), and has {len(spare):,} that the run lacks ({some(spare)}). Make the ids its index "
                f"or, in a file, the column {id_column or 'id'!r}. If they are, remove the rows that the run lacks."
            )
        frame = frame.drop(columns=named[:1] if is_numbered else []).reset_index(drop=True)
        return frame.reindex(rows).reset_index(drop=True), rows >= 0


def modelled_terms(posterior: Posterior) -> list[str]:
    """The model's own, which may say that a column's numbers are labels."""
    model: Any = posterior.model
    return [term for term in (*(model.prevalence or ()), getattr(model, "content", None)) if term]


def _in_years(times: np.ndarray) -> np.ndarray:
    """Dates as numbers such as 2008.5, which can have a slope or a curve."""
    if times.dtype.kind != "M":
        return times
    years = times.astype("M8[Y]")
    start, end = years.astype(times.dtype), (years + 1).astype(times.dtype)
    return 1970 + years.astype(int) + (times - start) / (end - start)


def _is_nested(source: np.ndarray, cluster: np.ndarray, label: pd.Series) -> bool:
    """Whether clusters lie within labels, and most labels have several. Each value of a number may have its own.

    A cluster with one source lies within its label anyway, so only the others are evidence. A gap is −1.
    """
    units = pd.DataFrame({"source": source, "cluster": cluster, "label": pd.factorize(label)[0]})
    units["cluster"] = units["cluster"].where(cluster >= 0)
    counts = units.groupby("cluster").nunique()
    joined = counts["source"][counts["source"] > 1]
    if (joined - 1).sum() < _LEAST_JOINED * (source.max() + 1):
        return False
    is_slope = label.dtype != "category" and len(counts) >= _MANY_CLUSTERS
    has_several = is_slope or (units.groupby("label")["cluster"].nunique() > 1).mean() > 0.5
    return has_several and joined[counts["label"] == 1].sum() >= _NESTED * joined.sum()
