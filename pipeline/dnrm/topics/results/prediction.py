"""Unseen documents under a fitted model: their topic shares, and how well their words are predicted."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dnrm.core.notes import counted, note, some
from dnrm.data.corpus import Corpus
from dnrm.data.epochs import Epochs
from dnrm.data.pieces import gather, offsets_after, offsets_of
from dnrm.errors import InputError
from dnrm.posterior.forecast import future_weights
from dnrm.posterior.indexing import row_blocks
from dnrm.store.columns import read_column
from dnrm.store.parts import read_metadata
from dnrm.store.store import HELD_OUT
from dnrm.topics.blocks import with_landmarks
from dnrm.topics.groups import Labelling, Labels
from dnrm.topics.landmarks import Landmarks
from dnrm.topics.results.document_shares import CellShares
from dnrm.topics.results.posterior import TopicPosterior, document_prior
from nrm_kernels.topics.folding import fold_in

_BATCH_VALUES = 1 << 22
_NAMED_UNKNOWN = 100


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """How well a run predicts unseen documents. `float(score)` is the perplexity.

    Attributes
    ----------
    perplexity
        By document completion: a random half of each document's tokens estimates its shares, and the other
        half is scored. Lower is better.
    unigram_perplexity
        That of the same tokens under the fitted corpus's word frequencies.
    documents, tokens
        How many of each were scored.
    unknown_tokens
        How many tokens were left out because the fit has not seen their word.
    by_epoch
        The first four, for each epoch that has any.

    Examples
    --------
    >>> import dnrm
    >>> corpus = dnrm.Corpus.from_texts(["ship sail harbour fleet", "farm wheat plough barn"] * 10)
    >>> score = dnrm.fit(dnrm.TopicModel(topics=2), corpus, warmup=10, draws=5, thin=1, holdout=0.2).holdout_score()
    >>> gain = 1 - score.perplexity / score.unigram_perplexity
    """

    perplexity: float
    unigram_perplexity: float
    documents: int
    tokens: int
    unknown_tokens: int
    by_epoch: pd.DataFrame

    def __float__(self) -> float:
        return self.perplexity

    def __repr__(self) -> str:
        return (
            f"Perplexity {self.perplexity:,.1f} (unigram baseline {self.unigram_perplexity:,.1f}) on "
            f"{counted(self.tokens, 'token')} of {counted(self.documents, 'document')}; "
            f"{counted(self.unknown_tokens, 'token')} of unknown words left out"
        )

    def to_dict(self) -> dict[str, Any]:
        """The totals as plain JSON values.

        Examples
        --------
        >>> score.to_dict()["documents"]
        4
        """
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "by_epoch"}


class MeanWords(Protocol):
    """The topics' words, as `TopicWords` gives them."""

    @property
    def background(self) -> np.ndarray: ...

    def mean(self, epochs: range) -> np.ndarray: ...


class _Remembering:
    """An update's words, joined by the topic's tokens from before its context, each by its chance to have lasted."""

    def __init__(self, found: TopicPosterior, recent: MeanWords) -> None:
        self._recent, self.background, self._layers = recent, recent.background, found.components.layers
        self._counts, self._survival = list(found.layer_counts()), found.statistic("word_survival").mean()
        self._sizes = found.mean_shares * found.epoch_sizes[:, np.newaxis]

    def mean(self, epochs: range) -> np.ndarray:
        return np.array(
            [self._in_epoch(epoch, own) for epoch, own in zip(epochs, self._recent.mean(epochs), strict=True)]
        )

    def _in_epoch(self, epoch: int, recent: np.ndarray) -> np.ndarray:
        generation = next(layer for layer in self._layers if epoch in layer.epochs).components.draws.generation
        lasting = self._sizes * self._survival ** np.abs(np.arange(len(self._sizes)) - epoch)[:, np.newaxis]
        tokens = recent * lasting[generation.first_read : generation.n_epochs].sum(axis=0)[:, np.newaxis]
        for (_, own), counts in zip(self._layers, self._counts, strict=True):
            unread = lasting[own.start : min(own.stop, generation.first_read)].sum(axis=0)
            tokens += counts * (unread / (counts.sum(axis=1) + 1e-9))[:, np.newaxis]
        return tokens / np.maximum(tokens.sum(axis=1, keepdims=True), 1e-300)


def words_to_expect(found: TopicPosterior, level: int) -> MeanWords:
    words = found.level_words(level)
    return _Remembering(found, words) if found.generation.first_read else words


class LandmarkTopics(NamedTuple):
    landmarks: Landmarks
    chances: np.ndarray  # (found topic, landmark), over all epochs


def landmark_topics(found: TopicPosterior) -> LandmarkTopics | None:
    """The draws hold no landmarks, so each one's tokens are divided among the topics as their documents are."""
    corpus = found.corpus
    if corpus.landmarks is None or not corpus.n_landmarks:
        return None
    counts = np.zeros((corpus.n_landmarks, len(found.ids)))
    for rows, shares in row_blocks(found.document_shares):
        tokens = corpus.landmarks_of(np.arange(rows.start, rows.start + len(shares)))
        held = np.ones(len(tokens)), tokens, offsets_of(corpus.landmark_lengths[rows])
        with found.store.reading("the corpus"):
            (held := sparse.csr_array(held, (len(shares), len(counts)))).check_format()
        counts += held.T @ shares
    return LandmarkTopics(corpus.landmarks, (counts / np.maximum(counts.sum(axis=0), 1e-300)).T)


@dataclass(frozen=True, eq=False)
class FixedTopics:
    """The posterior means that documents are folded into: the topics as they were found, before any edits.

    A hidden topic still explains its words, and a merged one's parts differ.
    """

    ids: np.ndarray  # of the edited topics
    editing: np.ndarray  # (found topic, edited topic)
    epochs: Epochs
    vocabulary: np.ndarray
    word_totals: np.ndarray  # the fitted tokens of each word
    priors: np.ndarray  # (epoch, found topic): Dirichlet weights
    future_prior: np.ndarray
    word_survival: float
    words: Callable[[int], MeanWords]  # of a level of `content`, or for −1 of all together
    landmarks: Callable[[], LandmarkTopics | None]
    labelling: Labelling | None = None
    columns: tuple[str, ...] = ()
    cell_shares: CellShares | None = None

    @classmethod
    def of(cls, posterior: TopicPosterior) -> Self:
        found, draws = posterior.unedited, posterior.draws
        priors = document_prior(found).values
        return cls(
            ids=posterior.ids,
            editing=posterior.editing,
            epochs=posterior.epochs,
            vocabulary=found.corpus.vocabulary,
            word_totals=found.word_totals,
            priors=priors,
            future_prior=future_weights(found.components, priors[priors.any(axis=1)][-1]),
            word_survival=float(draws.read("draw", "word_survival").mean()),
            words=partial(words_to_expect, found),
            landmarks=cache(partial(landmark_topics, found)),
            labelling=found.labelling,
            columns=tuple(found.model.columns),
            cell_shares=found.cell_shares,
        )

    def labels(self, metadata: pd.DataFrame) -> Labels | None:
        if absent := [name for name in self.columns if name not in metadata]:
            note(
                f"These documents lack the metadata {some(absent)}, so they are taken to be like the corpus as a whole."
            )
        if absent or not self.columns or self.labelling is None:
            return None
        self.labelling.check_new(metadata, is_update=False)
        return self.labelling.labels(metadata)


class Unseen:
    """Documents in a run's own words and epochs. `words` is −1 for a word that is not in its vocabulary."""

    def __init__(
        self,
        topics: FixedTopics,
        words: np.ndarray,
        offsets: np.ndarray,
        epoch: np.ndarray,
        keys: np.ndarray,
        metadata: pd.DataFrame,
    ):
        self._topics, self._labels, self._keys, self.epoch = topics, topics.labels(metadata), keys, np.maximum(epoch, 0)
        self.is_known = np.append(self._topics.word_totals > 0, False)[words]
        self._words, self._offsets = words[self.is_known].astype(np.int32), offsets_after(self.is_known, offsets)
        self.lengths = np.diff(self._offsets)
        self.unknown = np.diff(offsets) - self.lengths

    def shares(self, vectors: np.ndarray | None) -> np.ndarray:
        shares = np.empty((len(self.epoch), self._topics.editing.shape[1]), np.float32)
        tokens, offsets, chances = self._words, self._offsets, None
        if vectors is not None and (near := self._topics.landmarks()):
            (landmarks, further), chances = near.landmarks.tokens_for(vectors), near.chances
            tokens = with_landmarks(tokens, self.lengths, len(self._topics.vocabulary) + landmarks, further)
            offsets = offsets_of(self.lengths + further)
        for rows, _, found, _ in self._fold_in(tokens, offsets, chances, complete=False):
            shares[rows] = found @ self._topics.editing
        return shares

    def score(self) -> Score:
        """By words alone: a document's vector would give away the half that is to be predicted."""
        if not len(self._words):
            raise InputError("None of these documents' words is known to the run, so there is nothing to score.")
        unigram = np.log(np.maximum(self._topics.word_totals, 1) / self._topics.word_totals.sum())
        sums = np.zeros((self.epoch.max() + 1, 4))
        for rows, words, _, logs in self._fold_in(self._words, self._offsets, None, complete=True):
            scored = ~np.isnan(logs)
            n_documents = np.count_nonzero(self.lengths[rows])
            sums[self.epoch[rows[0]]] += logs[scored].sum(), unigram[words[scored]].sum(), n_documents, scored.sum()
        used = np.flatnonzero(sums[:, 3])
        labels = pd.Index(self._topics.epochs.resized(len(sums)).labels[used], name="epoch")
        by_epoch = pd.DataFrame([_figures(*row) for row in sums[used]], labels)
        return Score(**_figures(*sums.sum(axis=0)), unknown_tokens=int(self.unknown.sum()), by_epoch=by_epoch)

    def _fold_in(
        self, tokens: np.ndarray, edges: np.ndarray, landmarks: np.ndarray | None, complete: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of one epoch's documents: their rows and words, and the two results of `fold_in`."""
        for members, priors, topics in self._models():
            topics = topics if landmarks is None else np.hstack([topics, np.maximum(landmarks, 1e-30)])
            chances = np.ascontiguousarray(topics.T)
            distinct, kind = np.unique(priors, axis=0, return_inverse=True)
            alike = (
                np.split(members[np.argsort(kind.ravel(), kind="stable")], np.bincount(kind.ravel()).cumsum()[:-1])
                if len(distinct) > 1
                else [members]
            )
            for prior, same in zip(distinct, alike, strict=True):
                for rows in np.array_split(same, 1 + len(same) * len(prior) // _BATCH_VALUES):
                    words, offsets = gather(tokens, edges, rows)
                    # A prior may serve a single document, and costs a pass over the words that the kernel is given.
                    used, own = (
                        np.unique(words, return_inverse=True) if len(words) < len(chances) else (slice(None), words)
                    )
                    yield (
                        rows,
                        words,
                        *fold_in(self._keys[rows], own.astype(np.int32), offsets, chances[used], prior, complete),
                    )

    def _models(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The documents of each epoch and wording, their Dirichlet weights (one or each, topic) and topics."""
        fixed, priors = self._topics, self._topics.priors
        # Where no lasting topic is alive, as in a gap, the nearest epoch that has one stands in.
        living, last = np.flatnonzero(priors.any(axis=1)), len(priors) - 1
        wording = np.zeros_like(self.epoch) - 1 if self._labels is None else self._labels.wording
        for level in np.unique(wording).tolist():
            words = fixed.words(level)
            for epoch in np.unique(self.epoch[wording == level]).tolist():
                source, members = (
                    int(living[np.abs(living - epoch).argmin()]),
                    np.flatnonzero((self.epoch == epoch) & (wording == level)),
                )
                prior, topics = priors[source], np.nan_to_num(words.mean(range(source, source + 1))[0])
                if epoch > last:
                    prior, kept = fixed.future_prior, fixed.word_survival ** (epoch - last)
                    topics = kept * topics + (1.0 - kept) * words.background
                yield (
                    members,
                    self._own_priors(members, epoch if epoch > last else source, prior),
                    np.maximum(topics, 1e-30),
                )

    def _own_priors(self, members: np.ndarray, epoch: int, prior: np.ndarray) -> np.ndarray:
        """The epoch's weight, spread as the documents' nodes and levels say."""
        if self._labels is None or self._topics.cell_shares is None:
            return prior[np.newaxis]
        labels = Labels(*(column[members] for column in self._labels))
        shares = self._topics.cell_shares.of(np.full(len(members), epoch), labels).astype(float)
        whole = shares.sum(axis=1, keepdims=True)
        return np.where(whole > 0, shares * prior.sum() / np.maximum(whole, 1e-300), prior)


def _figures(log_chance: float, log_unigram: float, documents: float, tokens: float) -> dict[str, Any]:
    perplexities = {"perplexity": math.exp(-log_chance / tokens), "unigram_perplexity": math.exp(-log_unigram / tokens)}
    return perplexities | {"documents": int(documents), "tokens": int(tokens)}


def match(topics: FixedTopics, corpus: Corpus) -> tuple[Unseen, pd.Series]:
    """Match words by spelling, and report the unknown ones, which come back with their counts."""
    spelled = pd.Index(topics.vocabulary, dtype=object).get_indexer(pd.Index(corpus.vocabulary, dtype=object))
    keys = corpus.documents["hash"].to_numpy(np.uint64)
    unseen = Unseen(topics, spelled[corpus.tokens], corpus.offsets, corpus.epoch, keys, corpus.metadata)
    counts = pd.Series(np.bincount(corpus.tokens[~unseen.is_known], minlength=len(spelled)), corpus.vocabulary)
    unknown = counts[counts > 0].sort_values(ascending=False, kind="stable")
    if len(unknown):
        wordless = int(((unseen.lengths == 0) & (unseen.unknown > 0)).sum()) * (corpus.vectors is None)
        note(
            f"Left out {counted(len(unknown), 'unknown word')}, which make up {unknown.sum() / corpus.n_tokens:.1%} "
            f"of the tokens: {some(unknown.index, 5)}." + f" That leaves {wordless:,} documents empty." * (wordless > 1)
        )
    if early := int((corpus.epoch < 0).sum()):
        note(f"The first epoch's topics were used for {counted(early, 'document')} from before it.")
    return unseen, unknown


def transform(topics: FixedTopics, corpus: Corpus) -> xr.DataArray:
    unseen, unknown = match(topics, corpus)
    coordinates = {
        "document": corpus.documents["id"].to_numpy(),
        "topic": topics.ids,
        "time": ("document", corpus.documents["time"].to_numpy()),
        "known_tokens": ("document", unseen.lengths),
        "unknown_tokens": ("document", unseen.unknown),
    }
    attributes = {"unknown_words": list(unknown.index[:_NAMED_UNKNOWN])}
    return xr.DataArray(
        unseen.shares(corpus.vectors), coordinates, ("document", "topic"), "document_topics", attributes
    )


def held_out(posterior: TopicPosterior) -> Unseen:
    """The documents that the first fit set aside."""
    posterior.require_held_out()
    store, folder = posterior.store, f"data/{HELD_OUT}"
    words, offsets, epoch, keys = (read_column(store, f"{folder}/{n}") for n in ("tokens", "offsets", "epoch", "hash"))
    rows, metadata = posterior.corpus.held_out_rows, read_metadata(store, folder, len(epoch))
    metadata = metadata.iloc[rows].reset_index(drop=True)
    return Unseen(FixedTopics.of(posterior), *gather(words, offsets, rows), epoch[rows], keys[rows], metadata)
