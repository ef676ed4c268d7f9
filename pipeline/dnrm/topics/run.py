"""A fitted topic model."""

import os
from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, Unpack

import pandas as pd
import xarray as xr

from dnrm.core.checks import number_in, switch, whole_number
from dnrm.core.options import takes
from dnrm.data.corpus import Corpus
from dnrm.data.options import NewDocumentOptions
from dnrm.data.readers.sources import Source
from dnrm.errors import InputError
from dnrm.output.options import PublishOptions, ThemeCount
from dnrm.output.view import ReportContent
from dnrm.posterior.indexing import Ids, Words, select
from dnrm.posterior.options import CorrelationOptions
from dnrm.posterior.outcomes import Outcomes
from dnrm.process.options import column_name
from dnrm.run import Run, Tables, common_tables
from dnrm.store.manifest import Edits, Generation
from dnrm.store.published import check_room, write_published
from dnrm.store.store import Store
from dnrm.topics.model import TopicModel
from dnrm.topics.publishing import published_dataset
from dnrm.topics.report import theme_content, topic_content, with_documents
from dnrm.topics.results import prediction
from dnrm.topics.results.atoms import OWN_RELEVANCE
from dnrm.topics.results.comparison import compare
from dnrm.topics.results.document_shares import typical_documents
from dnrm.topics.results.editing import edit, hidden, merged, renamed, saved
from dnrm.topics.results.effects import correlations, outcomes
from dnrm.topics.results.groups import network_summary, top_words_by_level
from dnrm.topics.results.methods import methods
from dnrm.topics.results.posterior import TopicPosterior, document_prior, without_results, word_draws, word_path
from dnrm.topics.results.prediction import FixedTopics, Score
from dnrm.topics.results.themes import themes
from dnrm.topics.results.words import frex_table, top_words, word_drift
from dnrm.topics.update.intake import Fitted, read_documents, read_words, whole_texts


class TopicRun(Run):
    """The posterior of a `TopicModel`. Get one from `dnrm.fit` or `dnrm.open`.

    Examples
    --------
    The examples of the methods go on from this one, whose fit is far shorter than a real one should be.

    >>> import dnrm, pandas as pd
    >>> news = pd.DataFrame({"text": ["ship sail harbour fleet", "farm wheat plough harvest"] * 30})
    >>> news["year"], news["desk"] = [2000, 2001, 2002] * 20, ["coast", "inland"] * 30
    >>> corpus = dnrm.read_corpus(news, text="text", time="year", epoch=1, metadata=["desk"])
    >>> run = dnrm.fit(dnrm.TopicModel(topics=2), corpus, warmup=30, draws=10, thin=1, holdout=0.2)
    """

    _posterior: TopicPosterior

    def __init__(self, store: Store, generation: Generation, chain: int | None = None) -> None:
        self._posterior = TopicPosterior(store, generation, chain)

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)

    @property
    def model(self) -> TopicModel:
        """The model that was fitted."""
        return self._posterior.model

    def topics(self, *, words: int = 10, relevance: float = OWN_RELEVANCE) -> pd.DataFrame:
        """List the topics by id. With several chains, they are those of the consensus.

        Parameters
        ----------
        words
            How many of each topic's words to list.
        relevance
            As for `top_words`. The default lists the words that are a topic's own, and 1 those that it uses most.

        Returns
        -------
        pandas.DataFrame
            `share` of all tokens; `birth` and `death`, the labels of the first and last epoch alive
            (posterior medians; no death for a topic alive in the last epoch); `top_words`
            over the topic's life, separated by commas; a `name`, which it keeps through updates;
            its `stability` from 0 to 1, which is how alike the chains find it (NaN with one chain);
            whether it is `stable`, so that another seed can be expected to find it too; and whether it is `filler`,
            spread thinly over most documents. Themes add the ids of the topics that each `holds`, the largest first.
            With several languages, `top_words_de` and so on have the words of each.
            The effective number of `sources` behind it, and whether one voice has `dominated` it, are as in `sources`.

        Examples
        --------
        >>> largest = run.topics(words=3).nlargest(5, "share")["top_words"]
        """
        ranking = whole_number("words", words, 1), number_in("relevance", relevance, "[0, 1]")
        lists = {"top_words": None} | {f"top_words_{code}": code for code in self._posterior.language_parts}
        table = self._posterior.overview().assign(
            **{name: list(map(", ".join, self._posterior.own_words(*ranking, code))) for name, code in lists.items()}
        )
        table = table.assign(name=self._posterior.names()).join(
            self._posterior.components.trust().drop(columns="chains")
        )
        table = table.join(self._posterior.support[["sources", "dominated"]]).assign(filler=self._posterior.is_filler)
        if self._posterior.divided:
            table["holds"] = self._posterior.holdings(self._posterior.divided)
        table.attrs = self._posterior.user_changes()
        return table

    def themes(self, n: int | None = None) -> Self:
        """A run whose topics are unions of these, joined by their words and documents. This run stays as it is.

        Each has its own bands, dates and stability, and the id of its largest topic. Fewer themes are always unions
        of more. They and their edits are not stored, until `save_edits`. A stable theme is one whose contents
        the chains agree on; another seed may still group the topics otherwise.

        Parameters
        ----------
        n
            How many, from 1 to the number of topics. By default 12, or as many as there are topics.

        Examples
        --------
        >>> [sorted(held) for held in run.themes(1).topics()["holds"]] == [run.topics().index.tolist()]
        True
        """
        return copy(self)._show(themes(self._posterior, n))

    def topic_word(self) -> xr.DataArray:
        """The posterior mean of each topic's words, as a lazy array (epoch, topic, word).

        It averages over the draws in which the topic is alive and spreads the mass of unoccupied atoms
        by the background, so rows sum to one. Rows are NaN where a topic is never alive. Chains count by the
        weight that they give the topic.

        Examples
        --------
        >>> run.topic_word().sel(word="ship").compute().dims
        ('epoch', 'topic')
        """
        return self._posterior.labelled(self._posterior.topic_words)

    def topic_word_draws(self, *, topics: Ids | None = None, words: Words | None = None) -> xr.DataArray:
        """Each draw's word probabilities, as a lazy array (chain, draw, epoch, topic, word).

        They are NaN where the topic is not alive, and with one chain their mean is `topic_word`.

        Parameters
        ----------
        topics, words
            The ids and the words to keep, by default all. Naming them here is much faster than selecting
            them afterwards.

        Examples
        --------
        >>> run.topic_word_draws(words=["ship", "farm"]).sizes["word"]
        2
        """
        return word_draws(self._posterior, topics, words)

    def top_words(self, n: int = 10, *, relevance: float = 1.0, by: str | None = None) -> xr.Dataset:
        """Each topic's best words in each epoch.

        Parameters
        ----------
        n
            How many words to rank.
        relevance
            The λ of LDAvis. At 1 words are ranked by probability, and at 0 by how much likelier they are in
            the topic than in its epoch; 0.6 reads well.
        by
            The model's `content` column, or "language" if the corpus has several. It becomes the first dimension.
            Without it, the levels are pooled.

        Returns
        -------
        xarray.Dataset
            `word` and `probability` (epoch, topic, rank). Where a topic is never alive, `word` is "".

        Examples
        --------
        >>> table = run.top_words(3, relevance=0.6).to_dataframe()
        """
        if by is not None:
            return top_words_by_level(self._posterior, by, n, relevance)
        return top_words(self.topic_word(), self._posterior.mean_shares, n, relevance)

    def frex(self, n: int = 10, *, weight: float = 0.5) -> pd.DataFrame:
        """Each topic's best words over all epochs, by frequency and exclusivity (FREX).

        Parameters
        ----------
        n
            How many words to rank.
        weight
            That of exclusivity, from 0 to 1. At 0, words are ranked by their probability.

        Returns
        -------
        pandas.DataFrame
            By (topic, rank): the `word`; its `probability` in the topic; its `exclusivity`, which is that over the
            sum for all topics, evened out for rare words; and `frex`, the harmonic mean of its ranks by those two.

        Examples
        --------
        >>> labels = run.frex(3)["word"].groupby("topic").agg(", ".join)
        """
        return frex_table(
            self._posterior.word_counts, self._posterior.ids, self._posterior.corpus.vocabulary, n, weight
        )

    def word_path(self, word: Words, topic: Ids | None = None, *, interval: float = 0.9) -> xr.Dataset:
        """A word's probability within a topic, epoch by epoch: the posterior `mean`, `lower` and `upper`.

        Parameters
        ----------
        word
            A word, or a list of words, which keeps that dimension.
        topic
            An id, or a list of ids, which keeps that dimension. By default all topics.
        interval
            The probability between the bounds.

        Examples
        --------
        >>> run.word_path("ship", run.topics().index[0])["mean"].dims
        ('epoch',)
        """
        return word_path(self._posterior, word, topic, interval)

    def drift(self) -> xr.Dataset:
        """How far each topic's words move, as Hellinger distances from 0 (the same) to 1 (nothing in common).

        Returns
        -------
        xarray.Dataset
            `step` (epoch, topic) is measured from the epoch before and `since_birth` from the topic's first;
            `total` (topic) is from its first to its last. They compare means, within the median lifetime.

        Examples
        --------
        >>> most_changed = run.drift()["total"].to_series().idxmax()
        """
        return word_drift(self.topic_word(), *self._posterior.lifespans)

    def coherence(self, *, words: int = 10) -> pd.DataFrame:
        """Score how well each topic's words go together, and how much the topics repeat each other.

        Parameters
        ----------
        words
            How many of each topic's most used words to score.

        Returns
        -------
        pandas.DataFrame
            `npmi` is their mean normalized pointwise mutual information over the fitted documents, from −1
            (never together) through 0 (chance) to 1. `diversity` falls from 1 as other topics list them too.

        Examples
        --------
        >>> list(run.coherence(words=4))
        ['npmi', 'diversity']
        """
        return self._posterior.coherence(whole_number("words", words, 2))

    def compare(self, other: "TopicRun", *, interval: float = 0.9) -> pd.DataFrame:
        """Check each topic against another run, such as one with another seed.

        Parameters
        ----------
        other
            Its topics are matched one to one with these, by their words.
        interval
            The probability within this run's bands.

        Returns
        -------
        pandas.DataFrame
            By id: the topic's `share`, `name` and whether it is `stable`; the id of its `match` and that one's
            `match_name`; the cosine `similarity` of their words; and `agreement`, the part of the epochs in which
            the match's mean share lies in this topic's band. Epochs in which both are negligible do not count.

        Examples
        --------
        >>> doubtful = run.compare(run.chain(0)).query("similarity < 0.9")
        """
        if not isinstance(other, TopicRun):
            raise InputError(f"other must be a fitted topic model, from dnrm.fit or dnrm.open, not {other!r}.")
        return compare(self._posterior, other._posterior, interval)

    @takes(CorrelationOptions)
    def correlations(self, **options: Unpack[CorrelationOptions]) -> xr.Dataset:
        """The correlations of `document_topics` over documents (topic, other_topic): `mean`, `lower` and `upper`.

        Shares sum to one, so unrelated topics correlate slightly below zero. The bounds carry the sampling of
        documents and the spread between chains.

        Parameters
        ----------
        **options
            The `interval`, and the `cluster` of dependent documents: see `CorrelationOptions`.

        Examples
        --------
        >>> run.correlations()["mean"].dims
        ('topic', 'other_topic')
        """
        return correlations(self._posterior, **options)

    def network(self, interval: float = 0.9) -> xr.Dataset:
        """Which topics each node of the model's network holds, and which source each topic came from.

        Parameters
        ----------
        interval
            The probability between the bounds of the rates.

        Returns
        -------
        xarray.Dataset
            `holds` (topic, node) is the probability that the topic reaches the node, and `share` its share of the
            node's tokens. `origin` (topic, source) is the probability of each source. `rate`, `rate_lower` and
            `rate_upper` are by subsampling, with the nodes that each `leads_to`. They are NaN for a learned rate
            that has not settled.

        Examples
        --------
        >>> desks = dnrm.theory.Network.shared_and_private(["coast", "inland"])
        >>> placed = dnrm.fit(dnrm.TopicModel(network=desks, node="desk"), corpus, warmup=30, draws=10, thin=1)
        >>> placed.network()["origin"].idxmax("source").dims
        ('topic',)
        """
        return network_summary(self._posterior, interval)

    def document_prior(self) -> xr.DataArray:
        """The posterior mean of a new document's Dirichlet weights (epoch, topic).

        Under a Pitman–Yor or NGG prior, these are the weights of the Dirichlet that fills as many tables.

        Examples
        --------
        >>> run.document_prior().dims
        ('epoch', 'topic')
        """
        return document_prior(self._posterior)

    def document_topics(self) -> xr.DataArray:
        """Each document's posterior mean shares (document, topic), keyed by the input's ids.

        Examples
        --------
        >>> main_topic = run.document_topics().to_pandas().idxmax(axis="columns")
        """
        shares = self._posterior.document_shares
        return shares.assign_coords(document=self._posterior.corpus.column("id")).rename("document_topics")

    def typical_documents(self, topic: Ids | None = None, *, n: int = 5) -> pd.DataFrame:
        """The documents with the largest share of a topic. Repeats of one text count once.

        Parameters
        ----------
        topic
            An id or a list of ids. By default all topics.
        n
            How many documents to list for each.

        Returns
        -------
        pandas.DataFrame
            The index is (topic, rank). The columns are the `document`'s id, its `time`, that `share`, an
            `excerpt` if text was kept, and the metadata.

        Examples
        --------
        >>> list(run.typical_documents(n=1))
        ['document', 'time', 'share', 'excerpt', 'desk']
        """
        shares = self._posterior.document_shares.isel(topic=select("topic", self._posterior.ids, topic))
        return typical_documents(shares, self._posterior.corpus, n)

    def transform(self, corpus: Corpus | Source, **reading: Unpack[NewDocumentOptions]) -> xr.DataArray:
        """The topic shares (document, topic) of unseen documents, each at its own date. Rows sum to one.

        Words are matched by spelling. Unknown ones are reported, counted in the coordinate `unknown_tokens`,
        and the commonest listed in the attribute `unknown_words`.

        Parameters
        ----------
        corpus
            A `Corpus`, or files or a frame, which are read as the fitted ones were.
        **reading
            Options of `read_corpus` that describe the files, where they differ from the fit's.

        Examples
        --------
        >>> unseen = pd.DataFrame({"text": ["fleet sail"], "year": [2002], "desk": ["coast"]})
        >>> run.transform(unseen)["known_tokens"].item()
        2
        """
        read = read_documents if self._fixed.landmarks() else read_words
        return prediction.transform(self._fixed, read(self._fitted, corpus, reading))

    def score(self, corpus: Corpus | Source, **reading: Unpack[NewDocumentOptions]) -> Score:
        """The perplexity of unseen documents, beside that of the words' frequencies alone.

        Parameters
        ----------
        corpus, **reading
            As for `transform`.

        Examples
        --------
        >>> unseen = pd.DataFrame({"text": ["fleet sail ship harbour"], "year": [2002], "desk": ["coast"]})
        >>> run.score(unseen).documents
        1
        """
        return prediction.match(self._fixed, read_words(self._fitted, corpus, reading))[0].score()

    def holdout_score(self) -> Score:
        """`score` for the documents that `fit(holdout=...)` set aside.

        Examples
        --------
        >>> perplexity = run.holdout_score().perplexity
        """
        return prediction.held_out(self._posterior).score()

    def rename(self, names: Mapping[int, str]) -> Self:
        """Give topics names of your own, and return this run.

        Like all edits, they are kept in the store, outlast updates, and leave the draws as they are.

        Parameters
        ----------
        names
            A name for each of some ids.

        Examples
        --------
        >>> first, second = run.topics().index[:2]
        >>> run.rename({first: "Sea"}).topics().loc[first, "name"]
        'Sea'
        """
        return self._edit(partial(renamed, names=names))

    def merge(self, topics: Ids, *, name: str | None = None) -> Self:
        """Show several topics as one, and return this run. Their shares are added in each draw.

        Parameters
        ----------
        topics
            Their ids. The merged topic has the first.
        name
            By default, their names are joined.

        Examples
        --------
        >>> shares = run.merge(run.topics().index[:2], name="Work").shares()
        >>> run = run.reset_edits()
        """
        return self._edit(partial(merged, topics=topics, name=name))

    def hide(self, topics: Ids) -> Self:
        """Leave topics out of every result, and return this run. The others' shares and all scores stay the same.

        Parameters
        ----------
        topics
            An id, or a list of ids.

        Examples
        --------
        >>> shown = run.hide(run.topics()["share"].idxmin()).topics()
        >>> run = run.reset_edits()
        """
        return self._edit(partial(hidden, topics=topics))

    def reset_edits(self) -> Self:
        """Undo all renaming, merging and hiding, and return this run. Unsaved themes become as they were made.

        Examples
        --------
        >>> "Sea" in run.reset_edits().topics()["name"].tolist()
        False
        """
        return self._edit(lambda _: self._posterior.joining)

    def save_edits(self) -> Self:
        """Store these themes and their edits as merged topics, and return this run. Other runs' edits already are.

        Examples
        --------
        >>> len(run.themes(1).rename({run.topics()["share"].idxmax(): "Work"}).save_edits().topics())
        1
        >>> run = run.reset_edits()
        """
        return self._show(saved(self._posterior))

    @takes(PublishOptions)
    def publish(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, **options: Unpack[PublishOptions]
    ) -> Path:
        """Write a model that can be passed on, with nothing about any one document, and return its path.

        It has the topics, their shares and dates, and what `transform` needs, and opens with `dnrm.open` or xarray.
        It leaves out every word, topic, epoch and group that has under five documents, and has only one `interval`.

        Parameters
        ----------
        path
            A new folder.
        **options
            The `interval`, and the column `by` which to add groups: see `PublishOptions`.
        overwrite
            Whether to replace a model that was published there.

        Examples
        --------
        >>> dnrm.open(run.publish("model.zarr")).topics().index.equals(run.topics().index)
        True
        """
        folder = check_room(path, switch("overwrite", overwrite))
        write_published(published_dataset(self._posterior, **options), folder)
        return folder

    def _edit(self, change: Callable[[TopicPosterior], Edits]) -> Self:
        return self._show(edit(self._posterior, change))

    def _show(self, posterior: TopicPosterior) -> Self:
        vars(self).clear()  # whatever was worked out from the topics as they were
        self._posterior = posterior
        return self

    @property
    def _fitted(self) -> Fitted:
        return self._posterior.corpus

    @cached_property
    def _fixed(self) -> FixedTopics:
        return FixedTopics.of(self._posterior)

    def _methods(self, effects: pd.DataFrame | None) -> str:
        return methods(self._posterior, effects)

    @cached_property
    def _outcomes(self) -> Outcomes:
        return outcomes(self._posterior)

    @classmethod
    def _general_tables(cls) -> Tables:
        return common_tables(TopicPosterior.measures) | {
            "topics": cls.topics,
            "top_words": lambda run: run.top_words().to_dataframe(["topic", "epoch", "rank"]).dropna(),
            "drift": lambda run: run.drift().drop_vars("total"),
        }

    @classmethod
    def _particular_tables(cls, model: TopicModel) -> Tables:
        tables: Tables = {"typical_documents": cls.typical_documents, "document_topics": cls.document_topics}
        if model.network:
            tables["nodes"] = lambda run: run.network()[["holds", "share"]]
            tables["sources"] = lambda run: run.network()[["origin"]]
        if column := model.content:
            tables["wordings"] = lambda run: run.top_words(by=column_name(column)).to_dataframe().dropna()
        return tables

    def _general_content(self) -> ReportContent:
        return topic_content(self._posterior)

    def _theme_content(self, count: ThemeCount) -> list[dict[str, Any]]:
        return theme_content(self._posterior, count)

    def _particular_content(
        self, texts: Source | None, kept: Mapping[int, str]
    ) -> Callable[[ReportContent], ReportContent]:
        whole = kept if texts is None else whole_texts(self._posterior.corpus, texts)
        return partial(
            with_documents, posterior=self._posterior, whole_texts=whole, effects=self.effects, shares=self.shares
        )
