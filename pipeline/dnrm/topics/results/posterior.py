"""A topic model's stored posterior, the paths of its words, and the prior of a new document."""

from collections.abc import Iterable, Iterator
from functools import cache, cached_property, partial, reduce
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, sparse, special

from dnrm.data.copies import ids_of_texts
from dnrm.posterior.components import Components, Layer, edited
from dnrm.posterior.consensus import (
    first_matching,
    is_kept,
    keep,
    next_matching,
    pool,
    read_consensus,
    read_first_matching,
)
from dnrm.posterior.examples import Items, is_word_burst
from dnrm.posterior.indexing import Ids, Words, evenly_spaced, row_blocks, select
from dnrm.posterior.layers import Layered, on_newest_draws, on_one_axis
from dnrm.posterior.matching import Matching, anchored, joined, summed
from dnrm.posterior.outcomes import Blocks
from dnrm.posterior.stored import PROCESS_VARIABLES, Posterior, Variable, with_metadata
from dnrm.store.layout import CHECKPOINTS
from dnrm.store.manifest import Edits
from dnrm.topics.groups import Labelling, Labels
from dnrm.topics.model import TopicModel
from dnrm.topics.results.atoms import NAME_WORDS, OWN_RELEVANCE, WordFeatures, most_used, own_words, read_atoms
from dnrm.topics.results.document_shares import CellShares, document_shares
from dnrm.topics.results.filler import CoOccurrence, co_occurrence, find_filler
from dnrm.topics.results.stories import emerging
from dnrm.topics.results.topic_words import TopicWords, Wordings
from dnrm.topics.results.words import (
    diversity,
    document_words,
    in_language,
    language_parts,
    npmi,
    word_summary,
    word_turnover,
)
from dnrm.topics.stored import StoredCorpus

_TOP_WORDS = 10
_THEME_RELEVANCE = 0.3  # a large theme holds much of any common word, so its name must be more exclusive
_SAMPLE_TOKENS = 1 << 21  # enough to tell which words are bursty
_BATCH_TOKENS = 1 << 24
_SHORT = 20  # words in the median document
_LEAST_TOKENS = 0.01  # the division leaves a trace of every word in every topic


class TopicPosterior(Posterior):
    noun, item_noun = "topic", "document"
    measures: ClassVar[dict[str, str]] = {"words": "epoch_size", "documents": "epoch_documents"}
    mixes_slowly = True
    divided: "TopicPosterior | None" = None  # if these are themes, the posterior whose topics they hold
    joining = Edits()  # and the edits that made them
    variables: ClassVar[dict[str, Variable]] = {
        "n_topics": Variable("how many topics hold any token, passing ones included"),
        "n_sizeable_topics": Variable("how many topics hold at least 0.1% of the tokens"),
        **PROCESS_VARIABLES,
        "epoch_concentration": Variable("concentration of an epoch's shares around the process's"),
        "document_concentration": Variable("concentration of a document's shares around its epoch's"),
        "document_discount": Variable("discount of a document's shares"),
        "word_discount": Variable("discount of the topics' processes of words"),
        "word_concentration": Variable("concentration of the topics' processes of words"),
        "word_survival": Variable("the chance that a word atom lives on to the next epoch"),
        "prevalence_concentration": Variable("how closely each column's weights are pooled", dimensions=("column",)),
        "rate": Variable("the learned rate of each subsampling in the network", dimensions=("subsampling",)),
        "content_discount": Variable("discount of the levels' own processes of words"),
        "content_concentration": Variable("concentration of the levels' own processes of words"),
        "content_survival": Variable("the chance that a level's own word atom lives on to the next epoch"),
        "private_share": Variable("share of the tokens that come from their level's own words", "sample_stats"),
        "n_tables": Variable("tables in all documents", "sample_stats"),
        "pinned_share": Variable("share of the tokens that stayed put under a floor", "sample_stats"),
        "word_log_likelihood": Variable("log-probability of the tokens' atoms given their topics", "sample_stats"),
    }

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self) | {"edits": self.edits}

    def __copy__(self) -> Self:
        """Unlike a pickle, a copy shares what has been worked out."""
        vars(other := object.__new__(type(self))).update(vars(self))
        return other

    @cached_property
    def model(self) -> TopicModel:
        return TopicModel(**self.store.manifest.model)

    @cached_property
    def edits(self) -> Edits:
        return self.store.manifest.edits if self.chain is None else Edits()

    @cached_property
    def corpus(self) -> StoredCorpus:
        return StoredCorpus(self.store, self.generation)

    @property
    def epoch_sizes(self) -> np.ndarray:
        return self.corpus.epoch_tokens

    @property
    def epoch_items(self) -> np.ndarray:
        """The share of a document with concentration α and n tokens varies like that of 1 / (1/(1 + α) + 1/n) items."""
        documents, alpha = self.epoch_totals("documents"), self.statistic("document_concentration").mean()
        return documents / np.minimum(1 / (1 + alpha) + documents / np.maximum(self.epoch_sizes, 1), 1.0)

    def epoch_totals(self, measure: str) -> np.ndarray:
        if measure == "words":
            return self.epoch_sizes
        return np.bincount(self.corpus.document_epochs[self.corpus.lengths > 0], minlength=len(self.epochs))

    def drawn_totals(self, measure: str) -> np.ndarray:
        layers = zip(self.unedited._generations, self.store.manifest.layers(self.generation), strict=True)
        return np.concatenate([own.epoch_totals(measure)[epochs] for own, (_, epochs) in layers])

    @cached_property
    def features(self) -> WordFeatures:
        return WordFeatures(
            self.draws, self.corpus.vocabulary, cache(partial(self._uses_from, self.generation.first_stored))
        )

    @cached_property
    def components(self) -> Components:
        spans = [epochs for _, epochs in self.store.manifest.layers(self.generation)]
        if self.edits:
            found, names = self.unedited, self.unedited.names()
            pairs = zip(found.components.layers, found._generations, strict=True)
            parts = [earlier._edited(layer.components, names, self.edits) for layer, earlier in pairs]
        else:
            parts = [each._pooled for each in self._generations]
            parts = on_one_axis(list(map(Layer, parts, spans)), self.corpus.n_words) if len(parts) > 1 else parts
        return Layered(list(map(Layer, parts, spans))) if len(parts) > 1 else parts[0]

    @cached_property
    def _generations(self) -> list[Self]:
        """The posterior of each layer."""
        earlier = self.store.manifest.layers(self.generation)[:-1]
        return [*(type(self)(self.store, generation, self.chain) for generation, _ in earlier), self]

    def _edited(self, own: Components, names: list[str], edits: Edits) -> Components:
        return edited(own, names, lambda: self._member_counts, edits)

    @cached_property
    def _member_counts(self) -> sparse.csr_array:
        matching, span = self._pooled.consensus.matching, range(self.draws.n_draws)
        members = [matching.member[matching.chain == chain] for chain in range(self.draws.n_chains)]
        return sparse.vstack(
            [self.features.counts(chain, ids, span, self.draws.n_chains == 1) for chain, ids in enumerate(members)],
            "csr",
        )

    @cached_property
    def _pooled(self) -> Components:
        """Those of this generation's own draws."""
        stored = read_consensus(self.store, self.generation) if self.chain is None else None
        return Components(self.sampled, stored or pool(self.sampled, self.features, self._first_matching, self._wanted))

    @cached_property
    def _first_matching(self) -> Matching:
        if self.chain is None and (stored := read_first_matching(self.store, self.generation)):
            return stored
        number, generations = self.generation.number, self.store.manifest.generations
        if self.chain is not None or not number or generations[number - 1].forgotten:
            earlier = anchored(self.anchors(), self.draws.n_chains)
            return first_matching(self.sampled, self.features, earlier, self._wanted)
        before = type(self)(self.store, generations[number - 1]).with_edits(Edits())
        matching = joined([layer.components.consensus.matching for layer in before.components.layers])
        return next_matching(self.sampled, self.features, matching, self._in_all_words(before.word_counts))

    def _in_all_words(self, counts: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((counts.data, counts.indices, counts.indptr), (counts.shape[0], self.corpus.n_words))

    @property
    def _wanted(self) -> int | None:
        """One chain of several shows all that it has."""
        return self.generation.wanted if self.chain is None else None

    def keep_consensus(self) -> None:
        if self.generation.finished and not is_kept(self.store, self.generation):
            keep(self.store, self.generation, self.unedited._first_matching, self.unedited._pooled.consensus)

    @cached_property
    def word_counts(self) -> sparse.csr_array:
        """Tokens by (topic, word), over all epochs."""
        counts = sparse.csr_array(self.editing.T, dtype=np.float32) @ reduce(np.add, self.unedited.layer_counts())
        return sparse.csr_array(np.where(counts >= _LEAST_TOKENS, counts, 0.0), dtype=float)

    def layer_counts(self) -> Iterator[np.ndarray]:
        """Tokens (topic, word) in each layer's epochs, of unedited topics. A later one may have taken some over."""
        for number, earlier in enumerate(self._generations):
            counts = self._layer_counts(layer := self.components.layers[number], earlier)
            if isinstance(self.components, Layered) and len(layer.epochs) < earlier.draws.n_epochs:
                counts = counts * (self.components.layer_sizes[number] / (counts.sum(axis=1) + 1e-9))[:, np.newaxis]
            yield counts

    def _layer_counts(self, layer: Layer, earlier: Self) -> np.ndarray:
        consensus = layer.components.consensus
        if consensus.counts.size:
            return consensus.counts.T
        counts = summed(earlier._member_counts, consensus.matching.match, len(self.ids))  # one chain's are whole
        return self._in_all_words(counts).toarray()

    @cached_property
    def word_totals(self) -> np.ndarray:
        """Each word's fitted tokens."""
        if self.generation.first_stored:
            return self._uses_from(0)
        # The atoms of one draw add up to them, and are quicker to read.
        return np.bincount(
            read_atoms(self.draws, range(1))[0], self.draws.read("atom", "tokens", range(1)), self.corpus.n_words
        )

    def _uses_from(self, first_epoch: int) -> np.ndarray:
        corpus, rows = self.corpus, np.flatnonzero(self.corpus.document_epochs >= first_epoch)
        batches = np.array_split(rows, 1 + corpus.lengths[rows].sum() // _BATCH_TOKENS)
        return np.sum([np.bincount(corpus.tokens_of(each), minlength=corpus.n_words) for each in batches], 0, float)

    def statistic(self, name: str) -> np.ndarray:
        if "epoch" not in self.variables[name].dimensions or not self.generation.first_stored:
            return super().statistic(name)
        whole = self.unedited.components
        parts = ((layer, layer.components.draws) for layer in whole.layers)
        return np.concatenate(
            [on_newest_draws(whole, at, own.by_chain(own.read("draw", name))) for at, own in parts], 2
        )

    @cached_property
    def co_occurrence(self) -> CoOccurrence:
        return co_occurrence(self.own_shares(), self.corpus.lengths, self.corpus.document_epochs)

    @cached_property
    def is_filler(self) -> np.ndarray:
        """A merged topic is if all its parts are. What the user gave keywords for is a subject to them."""
        found = self.unedited
        if not self.has_own_shares:
            return super().is_filler
        if found is not self:
            return ~found.is_filler @ self.editing == 0
        lengths = self.corpus.lengths
        rows = evenly_spaced(len(lengths), _SAMPLE_TOKENS * len(lengths) // int(lengths.sum()))
        texts = partial(document_words, self.store, self.corpus, rows)
        return find_filler(self.co_occurrence, self.word_counts, texts) & ~np.isin(self.names(), self.anchors())

    def holdings(self, topics: "TopicPosterior") -> list[list[int]]:
        """The ids of the `topics` that each of these themes holds, the largest first."""
        order = np.argsort(-topics.overview()["share"].to_numpy(), kind="stable")
        return [topics.ids[order][held > 0].tolist() for held in self.editing.T @ topics.editing[:, order]]

    @cached_property
    def topic_words(self) -> TopicWords:
        return TopicWords.of(self.components, self.corpus.n_words, self.model.background)

    @cached_property
    def document_shares(self) -> xr.DataArray:
        """Each document's mean shares (document, topic), in input order."""
        shares = document_shares(self.store, self.corpus, self.components, self.prior_shares)
        attributes = {"description": "each document's mean shares, in the order of constant_data's documents"}
        return xr.DataArray(shares, {"topic": self.ids}, ("document", "topic"), attrs=attributes)

    def prior_shares(self, rows: slice | np.ndarray) -> np.ndarray:
        """What the model expects of these documents before it sees their words."""
        epochs = self.corpus.document_epochs[rows]
        if self.cell_shares is None:
            return self.mean_shares.astype(np.float32)[epochs]
        return self.cell_shares.of(epochs, Labels(*(column[rows] for column in self.labels)))

    @cached_property
    def labelling(self) -> Labelling:
        return Labelling(self.model, self.corpus.metadata_parts if self.model.columns else [])

    @cached_property
    def labels(self) -> Labels:
        return self.labelling.labels(self.corpus.metadata)

    @cached_property
    def cell_shares(self) -> CellShares | None:
        if not (self.model.prevalence or self.model.network):
            return None
        return CellShares(self.components, [each.labelling for each in self.unedited._generations])

    def level_words(self, level: int) -> TopicWords:
        """The words of one level of `content`, or for −1 those of all together."""
        if level < 0 or not self.model.content:
            return self.topic_words
        return TopicWords(self.components, [each.of_level(level) for each in self._wordings])

    @cached_property
    def _wordings(self) -> list[Wordings]:
        return [Wordings(own, self.corpus.n_words, self.model.background) for own, _ in self.components.layers]

    def axis_labels(self) -> dict[str, np.ndarray]:
        names = {"column": self.model.prevalence or (), "subsampling": self.labelling.wiring.coins}
        return super().axis_labels() | {axis: np.array(labels, object) for axis, labels in names.items()}

    def labelled(self, words: TopicWords) -> xr.DataArray:
        """The means of `words` as a lazy array (epoch, topic, word)."""
        coordinates = {"epoch": self.epochs.labels, "topic": self.ids, "word": self.corpus.vocabulary}
        return xr.DataArray(words.lazy(), coordinates, name="topic_word")

    @cached_property
    def language_parts(self) -> dict[str, np.ndarray]:
        return language_parts(self.store, self.corpus) if self.unedited is self else self.unedited.language_parts

    def own_words(self, n: int, relevance: float = OWN_RELEVANCE, language: str | None = None) -> list[list[str]]:
        counts = in_language(self.word_counts, self.language_parts[language]) if language else self.word_counts
        best = own_words(counts, self.word_totals, n, relevance)
        return [list(self.corpus.vocabulary[words]) for words in best]

    def coherence(self, n_words: int) -> pd.DataFrame:
        top = most_used(self.word_counts, n_words)
        scores = {"npmi": npmi(top, self.store, self.corpus), "diversity": diversity(top)}
        return pd.DataFrame(scores, pd.Index(self.ids, name="topic"))

    @property
    def lacks_embeddings(self) -> bool:
        lengths = self.corpus.lengths
        return self.corpus.landmarks is None and bool(np.median(lengths[lengths > 0]) < _SHORT)

    def anchors(self) -> list[str]:
        """The names of the topics that every chain has under the ids 0, 1, 2 and so on."""
        return list(self.model.keywords or ())

    def names(self) -> list[str]:
        """A theme has no name of the user's or the fit's, and goes by its words."""
        names = self.components.consensus.matching.names.tolist()
        if self.edits and not all(names):
            best = self.own_words(NAME_WORDS, _THEME_RELEVANCE)
            return [name or ", ".join(words) for name, words in zip(names, best, strict=True)]
        return names

    def user_changes(self) -> dict[str, Any]:
        """The ids of the topics that the user `named`, and the `hidden_share` of the words."""
        names = zip(self.ids.tolist(), self.names(), strict=True)
        named = [topic for topic, name in names if topic in self.edits.names or name in self.anchors()]
        return {"named": named, "hidden_share": float(self.hidden_share)}

    def portraits(self) -> pd.DataFrame:
        return pd.DataFrame({"top_words": self.own_words(_TOP_WORDS)}, self.ids)

    def drifting(self, before: int, after: int) -> pd.DataFrame:
        was, now = (self.topic_words.mean(range(epoch, epoch + 1))[0] for epoch in (before, after))
        return word_turnover(was, now, self.word_totals, self.ids, self.corpus.vocabulary)

    @cached_property
    def items(self) -> Items:
        names, times, hashes = (self.corpus.column(name) for name in ("id", "time", "hash"))
        return Items(names, times, self.corpus.document_epochs, hashes, self.corpus.lengths, self.corpus.stored_rows)

    @cached_property
    def text_ids(self) -> np.ndarray:
        ids, is_cut = self.items.id, self.corpus.reading.splits_texts
        return ids_of_texts(ids).to_numpy(object) if is_cut else ids

    @property
    def id_column(self) -> str | None:
        return self.corpus.reading.id or "id" if self.corpus.has_ids else None

    @property
    def item_metadata(self) -> pd.DataFrame:
        return self.corpus.metadata

    @property
    def sources(self) -> np.ndarray:
        return self.corpus.sources

    @cached_property
    def has_own_shares(self) -> bool:
        """Whether the store has the sums that these shares come from."""
        files, own = self.store.files, self.generation
        return bool(files.names(f"{CHECKPOINTS}/{own.number}")) or files.get(f"{own.sums}/0/sums-0.npz") is not None

    def own_shares(self, chain: int | None = None) -> Blocks:
        """The shares of each document's own tokens."""
        return partial(row_blocks, xr.DataArray(document_shares(self.store, self.corpus, self.components, None, chain)))

    def own_shares_by_chain(self) -> Iterable[Blocks]:
        return map(self.own_shares, range(self.draws.n_chains) if self.draws.n_chains > 1 else ())

    def item_shares(self, rows: np.ndarray, ids: list[int]) -> np.ndarray:
        order = np.argsort(rows)
        return self.document_shares.sel(topic=ids)[rows[order]].values[np.argsort(order)]

    def excerpts(self, rows: np.ndarray) -> list[str | None]:
        return self._excerpts[rows].tolist() if self.corpus.has_excerpts else [None] * len(rows)

    @cached_property
    def _excerpts(self) -> np.ndarray:
        return self.corpus.column("excerpt")

    def has_new_words(self, position: int, is_since: np.ndarray) -> bool:
        lengths, words = self.corpus.lengths, own_words(self.word_counts[[position]], self.word_totals, _TOP_WORDS)[0]
        rows = np.sort(np.argsort(is_since, kind="stable")[-_SAMPLE_TOKENS * len(lengths) // lengths.sum() :])
        holds, is_since = document_words(self.store, self.corpus, rows)[:, words], is_since[rows]
        sides = (np.where(own, self.sources[rows], -1) for own in (is_since, ~is_since))
        now, before = ((summed(holds, own, len(lengths)) > 0).sum(axis=0) for own in sides)
        exposure = lengths[rows][is_since].sum() / max(lengths[rows][~is_since].sum(), 1)
        return bool(is_word_burst(now, before, exposure, self.corpus.n_words).any())

    def stories(self, since: int | None) -> list[dict[str, Any]]:
        return emerging(self, self.corpus, since)

    def quality(self) -> pd.DataFrame:
        return self.coherence(_TOP_WORDS).assign(persistence=self._persistence(), filler=self.is_filler)

    def _persistence(self) -> np.ndarray:
        """The mean over each topic's members."""
        matches, values = [], []
        for (components, _), earlier in zip(self.components.layers, self.unedited._generations, strict=True):
            matching = components.consensus.matching
            for chain in range(self.draws.n_chains):
                own = (matching.chain == chain) & (matching.match >= 0)
                matches.append(matching.match[own])
                values.append(earlier.features.persistence(chain, matching.member[own]))
        return np.bincount(np.concatenate(matches), np.concatenate(values)) / np.bincount(np.concatenate(matches))

    def summary(self) -> dict[str, xr.DataArray]:
        words = word_summary(self.word_probabilities(), self.word_totals, self.ids, self.corpus.vocabulary)
        return words | {"document_share": self.document_shares}

    def word_probabilities(self) -> np.ndarray:
        """(topic, word): each word's share of a topic's tokens, over all epochs."""
        counts = self.word_counts.toarray()
        return (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)).astype(np.float32)

    def constant_data(self) -> xr.Dataset:
        corpus = self.corpus
        variables = {
            "document_time": ("document", corpus.column("time")),
            "document_epoch": ("document", corpus.document_epochs, {"description": "position of its epoch"}),
            "document_tokens": ("document", corpus.lengths),
            "epoch_tokens": ("epoch", corpus.epoch_tokens),
        }
        labels = {"document": corpus.column("id"), "epoch": self.epochs.labels, "word": corpus.vocabulary}
        return with_metadata(xr.Dataset(variables, labels), corpus.metadata, "document")


def without_results(owner: object) -> dict[str, Any]:
    """The state to pickle. What has been worked out may hold local functions, and is worked out again."""
    kind = type(owner)
    return {
        name: own for name, own in vars(owner).items() if not isinstance(getattr(kind, name, None), cached_property)
    }


def word_draws(posterior: TopicPosterior, topics: Ids | None, words: Words | None) -> xr.DataArray:
    """A lazy array (chain, draw, epoch, topic, word). None chooses all."""
    ids, vocabulary = posterior.ids, posterior.corpus.vocabulary
    rows, columns = select("topic", ids, topics), select("word", vocabulary, words)
    labels = {"epoch": posterior.epochs.labels, "topic": ids[rows], "word": vocabulary[columns]}
    draws = posterior.topic_words.lazy_draws(rows, columns)
    return xr.DataArray(draws, posterior.sample_labels | labels, name="topic_word")


def word_path(posterior: TopicPosterior, word: Words, topic: Ids | None, interval: float) -> xr.Dataset:
    """The band of `word_draws`, without the dimension of a single word or topic."""
    path = posterior.band(word_draws(posterior, topic, word), interval)
    return path.squeeze([name for name, given in (("word", word), ("topic", topic)) if np.isscalar(given)])


def document_prior(posterior: TopicPosterior) -> xr.DataArray:
    """The mean Dirichlet weights (epoch, topic); under another prior, those that fill as many tables."""
    shares = posterior.shares
    weight = xr.DataArray(posterior.statistic("document_concentration"), posterior.sample_labels)
    if posterior.model.document_prior != "dirichlet":
        tables = posterior.draws.read("draw", "n_tables").mean()
        lengths = posterior.corpus.lengths[posterior.corpus.document_epochs >= posterior.generation.first_read]
        weight = xr.full_like(weight, _matching_concentration(np.bincount(lengths[lengths > 0]), tables))
    return (shares * weight).mean(("chain", "draw")).compute(scheduler="threads").rename("document_prior")


def _matching_concentration(length_counts: np.ndarray, tables: float) -> float:
    """The Dirichlet concentration that expects this many tables in documents of these lengths."""
    lengths = np.flatnonzero(length_counts)

    def excess(log_weight: float) -> float:
        weight = np.exp(log_weight)
        return (
            length_counts[lengths] @ (weight * (special.digamma(weight + lengths) - special.digamma(weight))) - tables
        )

    low, high = -10.0, 10.0
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else high))
    return float(np.exp(optimize.brentq(excess, low, high)))
