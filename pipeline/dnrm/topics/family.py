"""The topic model's default plan, the data that it accepts, and the memory that it needs."""

import numpy as np
import pandas as pd

from dnrm.data.corpus import Corpus
from dnrm.errors import InputError
from dnrm.process.limits import (
    MAX_EMPTY_WORDS,
    check_components,
    check_empty,
    empty_atoms,
    empty_components,
    least_value,
    setting_of,
)
from dnrm.store.manifest import Plan
from dnrm.store.store import Store
from dnrm.topics.model import TopicModel
from dnrm.topics.search.warmup import AUTO_START
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.sweep.groups.labels import Labelling, check_groups

DEFAULT_PLAN = Plan(warmup=700, draws=70, thin=4, chains=6, seed=0)
_MAX_DOCUMENT_CONCENTRATION = 1e18  # the token kernel multiplies it in single precision


def check_data(model: TopicModel, corpus: object) -> None:
    if not isinstance(corpus, Corpus):
        raise InputError(
            f"A TopicModel is fitted to a Corpus, not to {type(corpus).__name__}. "
            "Make one with dnrm.read_corpus, Corpus.from_texts or Corpus.from_tokens."
        )
    if corpus.n_tokens == 0:
        raise InputError("The corpus has no tokens, so there is nothing to fit.")
    check_groups(model, corpus)
    check_components(model, len(corpus.epochs), "topics")
    setting = setting_of(model, "word_concentration")
    check_empty(_empty_words(model, len(corpus.epochs)), MAX_EMPTY_WORDS, setting, "unused words in the topics")
    if least_value(model, "document_concentration") > _MAX_DOCUMENT_CONCENTRATION:
        raise InputError(
            f"{setting_of(model, 'document_concentration')} goes beyond the limit of "
            f"{_MAX_DOCUMENT_CONCENTRATION:g}. Far below that, every document has its epoch's shares."
        )


def _empty_words(model: TopicModel, n_epochs: int) -> float:
    n_topics = model.initial_topics or (AUTO_START if model.topics == "auto" else model.topics)
    survival = model.word_survival if model.drift else 1.0
    return n_topics * empty_atoms(least_value(model, "word_concentration"), survival, n_epochs)


def memory_needed(model: TopicModel, corpus: Corpus, plan: Plan, earlier: Store | None = None) -> float:
    """The least that will do, which is when the chains take turns."""
    stored = StoredCorpus(earlier, earlier.generation) if earlier else None
    lengths = np.concatenate([np.diff(corpus.offsets), stored.lengths if stored else []])
    metadata = [] if not model.columns else stored.metadata_parts if stored else [corpus.metadata]
    return _memory(model, lengths, len(corpus.vocabulary), len(corpus.epochs), metadata, 1)


def memory_side_by_side(store: Store) -> float:
    """What all chains of the newest generation take together."""
    model, corpus = TopicModel(**store.manifest.model), StoredCorpus(store, store.generation)
    metadata, n_chains = corpus.metadata_parts if model.columns else [], store.generation.plan.chains
    return _memory(model, corpus.lengths, corpus.n_words, len(corpus.epoch_tokens), metadata, n_chains)


def _memory(
    model: TopicModel, lengths: np.ndarray, n_words: int, n_epochs: int, metadata: list[pd.DataFrame], n_chains: int
) -> float:
    n_tokens = int(lengths.sum())
    n_topics = 1.5 * max(model.initial_topics or 0, 200 if model.topics == "auto" else model.topics)
    n_topics += empty_components(model, n_epochs)
    n_atoms = min(0.4 * n_tokens, 0.5 * n_topics * n_words)
    per_chain = 16 * n_tokens + 120 * n_atoms + 150 * n_topics * n_epochs + 70 * _empty_words(model, n_epochs)
    if model.columns:  # the private words' totals, and the loads of the empty topics, which far outnumber the others
        labelling = Labelling(model, metadata)
        rows = n_epochs * (len(labelling.wordings) + 3 * len(labelling.wiring.nodes))
        per_chain += 2 * n_tokens + 80 * n_topics * (rows + sum(map(len, labelling.prevalence.columns)))
    return 8 * n_tokens + 100 * len(lengths) + n_chains * per_chain
