"""A topic model that was passed on without its documents and draws."""

from functools import cached_property
from typing import Any, NoReturn, Unpack

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.checks import number_in, one_of, whole_number
from dnrm.data.epochs import Epochs
from dnrm.data.languages import LANGUAGE
from dnrm.data.reading import Reading
from dnrm.errors import InputError, StoreError
from dnrm.posterior.events import EVENT_COLUMNS, EVENT_DATES
from dnrm.posterior.options import SampleOptions
from dnrm.posterior.stored import WEIGHT
from dnrm.posterior.witnesses import Rule, checked_rule
from dnrm.run import Measure
from dnrm.store.published import read_published
from dnrm.store.store import Store
from dnrm.topics.landmarks import Landmarks
from dnrm.topics.publishing import BOUNDS, share_name
from dnrm.topics.results.atoms import OWN_RELEVANCE
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.results.prediction import FixedTopics, LandmarkTopics
from dnrm.topics.results.words import in_language, top_words, top_words_by_language, word_lists
from dnrm.topics.run import TopicRun
from dnrm.topics.update.intake import Fitted, FittedFacts


class _Words:
    def __init__(self, store: Store, model: xr.Dataset) -> None:
        self._store, self._model, self.background = store, model, model["word_background"].values

    def mean(self, epochs: range) -> np.ndarray:
        with self._store.reading("the topics' words"):
            rows = self._model["epoch_number"].values.searchsorted(epochs)
            return self._model["component_word"][rows].values.astype(float)


class PublishedRun(TopicRun):
    """What `TopicRun.publish` wrote. Its methods are those of `TopicRun`, and any that needs more says so."""

    def __init__(self, store: Store, record: dict[str, Any]) -> None:
        self._store, model = store, read_published(store, record)
        self._epochs = Epochs.from_dict(record["epochs"])
        self._model = model.assign_coords(epoch=self._epochs.labels[model["epoch_number"].values])

    @property
    def _posterior(self) -> NoReturn:  # type: ignore[override]
        raise StoreError(
            f"{self._store} is a published model, which holds no documents and no draws. It has only topics, shares, "
            "events, lifetimes, alive, top_words, topic_word, transform and score."
        )

    def __repr__(self) -> str:
        return f"<published TopicRun in {self._store}: {self._model.sizes['topic']} topics, {self._epochs}>"

    def _repr_html_(self) -> None:
        return None

    @property
    def store(self) -> str | None:
        return self._store.location

    @property
    def generation(self) -> int:
        return self._model.attrs["generation"]

    @property
    def n_draws(self) -> int:
        return 0

    @property
    def finished(self) -> bool:
        return True

    @property
    def tree(self) -> xr.DataTree:
        return xr.DataTree(self._model)

    def topics(self, *, words: int = 10, relevance: float = OWN_RELEVANCE) -> pd.DataFrame:
        model, ranking = self._model, (whole_number("words", words, 1), number_in("relevance", relevance, "[0, 1]"))
        totals, vocabulary = model["word_tokens"].values, model["word"].values
        chances, sizes = model["word_probability"].values, model["overall_share"].values * totals.sum()
        lists = {"top_words": chances} | {
            f"top_words_{code}": in_language(sparse.csr_array(chances * sizes[:, np.newaxis]), part)
            for code, part in self._language_parts.items()
        }
        table = self.lifetimes(model.attrs["interval"])[["share", "birth", "death"]]
        table = table.assign(**{name: word_lists(own, totals, vocabulary, *ranking) for name, own in lists.items()})
        table = table.assign(
            **{name: model[name].values for name in ("name", "stability", "stable", "sources", "dominated", "filler")}
        )
        table.attrs = model.attrs["user_changes"]
        return table

    def themes(self, n: int | None = None) -> NoReturn:
        raise StoreError(
            f"{self._store} is a published model, which lacks the documents and draws that themes need. "
            "Whoever has the run can publish its themes: run.themes(12).publish(path) (dnrm publish --themes 12)."
        )

    def shares(
        self,
        interval: float = 0.9,
        *,
        of: Measure | None = None,
        by: str | None = None,
        **options: Unpack[SampleOptions],
    ) -> xr.Dataset:
        model, rule = self._with(interval).reset_coords(drop=True), self._rule(**options)
        measure = one_of("of", "words" if of is None else of, [*TopicPosterior.measures, WEIGHT])
        about = {"interval": interval, "of": measure} | rule.attributes
        if by is None:
            shares = model[share_name(measure, rule.census)].to_dataset("bound")
            return shares.assign_attrs(about, bands=model.attrs["bands"])
        if by != model.attrs["by"] or measure != "words":
            held = f"only the shares of words by {model.attrs['by']!r}" if model.attrs["by"] else "no groups"
            raise InputError(f"{self._store} was published with {held}.")
        shares = model[share_name("group", rule.census)].to_dataset("bound")
        shares = shares.assign_coords(documents=model["group_documents"])
        name = by if by == "group" or by not in shares.variables else f"{by}_group"
        return shares.rename(group=name).assign_attrs(about)

    def events(self, interval: float = 0.9, **options: Unpack[SampleOptions]) -> pd.DataFrame:
        model, kinds = self._with(interval), {"topic": int} | EVENT_COLUMNS
        chosen = model["event_census"].values == self._rule(**options).census
        table = pd.DataFrame({name: model[f"event_{name}"].values[chosen] for name in kinds}).astype(kinds)
        return table.assign(**{name: model["epoch"].values[table[name]] for name in EVENT_DATES})

    def _rule(self, cluster: str | None = None, census: bool = False) -> Rule:
        """Without `census`, bands are for the clusters that the model was published with."""
        rule, own = checked_rule(cluster, census), self._model.attrs["cluster"]
        if cluster not in (None, own):
            raise InputError(f"{self._store} was not published with cluster={cluster!r}, and keeps no documents.")
        return rule if census else Rule(own)

    def lifetimes(self, interval: float = 0.9) -> pd.DataFrame:
        model, labels = self._with(interval), self._model["epoch"].values
        columns = {"share": model["overall_share"].values}
        for name in "birth", "death":
            for bound, suffix in zip(BOUNDS, ("", "_lower", "_upper"), strict=True):
                at = model[name].sel(bound=bound).values
                columns[name + suffix] = labels[at] if name == "birth" else pd.array(labels).take(at, allow_fill=True)
        return pd.DataFrame(columns | {"presence": model["presence"].values}, model.indexes["topic"])

    def alive(self) -> xr.DataArray:
        return self._model["alive"].reset_coords(drop=True)

    def topic_word(self) -> xr.DataArray:
        model, fixed = self._model, self._fixed

        def mixed(number: int) -> np.ndarray:
            weights = fixed.priors[number, :, np.newaxis] * fixed.editing
            with np.errstate(invalid="ignore"):
                return (weights / weights.sum(axis=0)).T @ fixed.words(-1).mean(range(number, number + 1))[0]

        numbers, shape = model["epoch_number"].values, (len(fixed.ids), len(fixed.vocabulary))
        words = da.map_blocks(
            lambda at: mixed(at[0, 0, 0])[np.newaxis],
            da.from_array(numbers.reshape(-1, 1, 1), 1),
            chunks=(1, *shape),
            meta=np.empty((0, 0, 0)),
        )
        return xr.DataArray(words, {name: model[name].values for name in ("epoch", "topic", "word")}, name="topic_word")

    def top_words(self, n: int = 10, *, relevance: float = 1.0, by: str | None = None) -> xr.Dataset:
        shares = self._model["share"].sel(bound="mean").values
        if by == LANGUAGE and self._language_parts:
            return top_words_by_language(self.topic_word(), self._language_parts, shares, n, relevance)
        if by is not None:
            raise InputError(f"{self._store} is a published model, which has the words of all levels together.")
        return top_words(self.topic_word(), shares, n, relevance)

    @cached_property
    def _language_parts(self) -> dict[str, np.ndarray]:
        parts = self._model.get("word_language")
        return {} if parts is None else dict(zip(parts[LANGUAGE].values.tolist(), parts.values, strict=True))

    def _with(self, interval: float) -> xr.Dataset:
        if interval != self._model.attrs["interval"]:
            raise InputError(f"{self._store} was published with interval={self._model.attrs['interval']} alone.")
        return self._model

    @cached_property
    def _fitted(self) -> Fitted:
        return FittedFacts(
            Reading.from_dict(self._model.attrs["reading"]), self._epochs, self._model["word"].values, []
        )

    @cached_property
    def _fixed(self) -> FixedTopics:
        model, words = self._model, _Words(self._store, self._model)
        priors = np.zeros((len(self._epochs), model.sizes["component"]))  # a withheld epoch takes its neighbour's
        priors[model["epoch_number"].values] = model["component_prior"].values
        return FixedTopics(
            ids=model["topic"].values,
            editing=(model["component_topic"].values[:, np.newaxis] == model["topic"].values).astype(float),
            epochs=self._epochs,
            vocabulary=model["word"].values,
            word_totals=model["word_tokens"].values,
            priors=priors,
            future_prior=model["component_future_prior"].values,
            word_survival=model.attrs["word_survival"],
            words=lambda _: words,
            landmarks=self._landmarks,
        )

    def _landmarks(self) -> LandmarkTopics | None:
        if (centres := self._model.get("landmark_centre")) is None:
            return None
        landmarks = Landmarks(self._model["landmark_origin"].values, centres.values, **centres.attrs)
        return LandmarkTopics(landmarks, self._model["component_landmark"].values)
