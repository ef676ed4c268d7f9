"""What `fit`, `resume`, `update`, `open` and workflows need from each kind of model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dnrm.data.corpus import Corpus
from dnrm.data.observations import Observations
from dnrm.engine.sampler import Sampler
from dnrm.errors import InputError, StoreError
from dnrm.mixture.encoding import check_range, has_gaps, real_positions
from dnrm.mixture.intake import new_rows
from dnrm.mixture.model import MixtureModel, base_arrays
from dnrm.mixture.run import MixtureRun
from dnrm.mixture.sampler import MixtureSampler
from dnrm.mixture.stored import StoredObservations, write_observations
from dnrm.process.covariates import Design
from dnrm.process.limits import (
    MAX_EMPTY_WORDS,
    check_components,
    check_empty,
    empty_atoms,
    empty_components,
    least_value,
    setting_of,
)
from dnrm.process.options import Model
from dnrm.store.manifest import Generation, Plan
from dnrm.store.store import Store
from dnrm.topics.groups import Labelling, check_groups
from dnrm.topics.landmarks import tokens_per_document
from dnrm.topics.model import TopicModel
from dnrm.topics.run import TopicRun
from dnrm.topics.sampler import TopicSampler
from dnrm.topics.search.warmup import AUTO_START, default_plan
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.update.intake import new_documents, write_new_documents
from dnrm.topics.update.schedule import reaching_back, scheduled, update_plan
from dnrm.topics.writing import write_corpus

_MAX_DOCUMENT_CONCENTRATION = 1e18  # the token kernel multiplies it in single precision
_FEW_ROWS = 8192  # so few leave the lives of dated clusters open, and chains take longer to go through the choices
_TALLY = 24  # about how many statistics a column has that is not real, beside its levels


class Family(NamedTuple):
    """One kind of model. Its functions take that kind's own model and data."""

    model: type[Model]
    default_plan: Callable[[Any, Any, bool], Plan]  # for a model and its data, and whether it is to be thorough
    check: Callable[[Any, Any], None]  # refuses data that the model cannot be fitted to
    memory: Callable[[Any, Any, Plan], float]  # about how many bytes a fit in one process takes
    update_memory: Callable[[Any, Any, Plan, Store], float]  # the same for new data with those of a store
    held: Callable[[Store, int], float]  # the bytes that a store's data and so many of its chains take
    write_data: Callable[..., None]  # (store, the part's name, data): writes one part of the data
    write_update: Callable[[Store, Generation, Any], None]  # the same for the part of the next generation
    sampler: Callable[[Store], Sampler]
    run: type[TopicRun] | type[MixtureRun]
    # (store, source, whether to skip what is present, reading options) → the next part of the data
    take_new: Callable[[Store, Any, bool, Mapping[str, Any]], Any]
    update_plan: Callable[[Plan], Plan]  # an update's default plan, given the first fit's
    # (store, the next generation, its part, recent, refresh) → with the epochs that it samples again
    schedule: Callable[[Store, Generation, Any, int | None, bool], Generation] | None = None  # by default all
    redo: Callable[[Store], Generation | None] | None = None  # a finished update, if it must be sampled otherwise
    takes_turns: bool = False  # whether chains do where memory is short. Then `memory` counts only one


def _check_corpus(model: TopicModel, corpus: object) -> None:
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


def _sampled_lengths(corpus: Corpus) -> np.ndarray:
    return np.diff(corpus.offsets) + tokens_per_document(corpus)


def _topic_plan(model: TopicModel, corpus: Corpus, thorough: bool) -> Plan:
    n_tokens = int(_sampled_lengths(corpus).sum())
    return default_plan(model, n_tokens, thorough, n_tokens - corpus.n_tokens)


def _topic_memory(model: TopicModel, corpus: Corpus, plan: Plan, earlier: Store | None = None) -> float:
    """The least that will do, which is when the chains take turns."""
    stored = StoredCorpus(earlier, earlier.generation) if earlier else None
    lengths = np.concatenate([_sampled_lengths(corpus), stored.lengths + stored.landmark_lengths if stored else []])
    metadata = [] if not model.columns else stored.metadata_parts if stored else [corpus.metadata]
    return _chains_memory(model, lengths, len(corpus.vocabulary), len(corpus.epochs), metadata, 1)


def _held_topics(store: Store, n_chains: int) -> float:
    model, corpus = TopicModel(**store.manifest.model), StoredCorpus(store, store.generation)
    metadata = corpus.metadata_parts if model.columns else []
    lengths = corpus.lengths + corpus.landmark_lengths
    return _chains_memory(model, lengths, corpus.n_words, len(corpus.epoch_tokens), metadata, n_chains)


def _chains_memory(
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


def _check_observations(model: MixtureModel, data: object) -> None:
    if not isinstance(data, Observations):
        raise InputError(
            f"A MixtureModel is fitted to Observations, not to {type(data).__name__}. "
            "Make them with dnrm.Observations(values) or dnrm.read_observations."
        )
    check_components(model, len(data.epochs), "clusters")
    check_range(data.table, (*data.columns, *data.reading.bound_columns))
    n_dims = len(real_positions(data.reading))
    if not n_dims and (model.base is not None or model.covariance != "full"):
        raise InputError("base and covariance describe real columns, and these data have none. Leave them out.")
    if model.base is not None:
        base_arrays(model.base, n_dims, model.covariance == "diagonal")
    if model.prevalence:
        design = Design.of("prevalence", model.prevalence, [data.metadata])
        if both := [column.name for column in design.columns if column.name in data.columns]:
            raise InputError(f"The column {both[0]!r} cannot be both fitted and part of prevalence. Choose one use.")
        design.check_first(data.metadata, "row")


def _mixture_memory(model: MixtureModel, data: Observations, plan: Plan) -> float:
    n_dims = len(real_positions(data.reading))
    n_atoms = 2 * max(model.initial_clusters or 0, 30) + empty_components(model, len(data.epochs))
    matrix = n_dims * (1 if model.covariance == "diagonal" else n_dims)
    per_epoch = n_dims + _TALLY * (len(data.columns) - n_dims) + sum(map(len, data.reading.levels.values()))
    bounds = 3 * data.table.nbytes * has_gaps(data.table, data.reading)
    per_chain = 10 * len(data) + bounds / 3 + 64 * n_atoms * (matrix + per_epoch * len(data.epochs))
    if model.prevalence and len(data):
        codes = Design.of("prevalence", model.prevalence, [data.metadata]).codes(data.metadata)
        per_chain += 40 * len(data) + 100 * n_atoms * len(np.unique(np.column_stack([data.epoch, codes]), axis=0))
    return 2 * data.table.nbytes + bounds + 40 * len(data) + plan.chains * per_chain


def _mixture_plan(model: MixtureModel, data: Observations, thorough: bool) -> Plan:
    longer = 4 if thorough else 1
    draws = 500 if len(data.epochs) > 1 and len(data) <= _FEW_ROWS else 250
    return Plan(warmup=150 * longer, draws=draws, thin=longer, chains=4, seed=0)


def _mixture_update_plan(first: Plan) -> Plan:
    return replace(first, warmup=max(first.warmup // 4, 50))


def _mixture_update_memory(model: MixtureModel, new: Observations, plan: Plan, earlier: Store) -> float:
    return _mixture_memory(model, new, plan) + _held_rows(earlier, plan.chains)


def _held_rows(store: Store, n_chains: int) -> float:
    data = StoredObservations(store, store.generation)
    return int(data.epoch_rows.sum()) * (16 * len(data.columns) + 40 + 10 * n_chains)


FAMILIES = {
    TopicModel.family: Family(
        model=TopicModel,
        default_plan=_topic_plan,
        check=_check_corpus,
        memory=_topic_memory,
        update_memory=_topic_memory,
        held=_held_topics,
        write_data=write_corpus,
        write_update=write_new_documents,
        sampler=TopicSampler,
        run=TopicRun,
        take_new=new_documents,
        update_plan=update_plan,
        schedule=scheduled,
        redo=reaching_back,
        takes_turns=True,
    ),
    MixtureModel.family: Family(
        model=MixtureModel,
        default_plan=_mixture_plan,
        check=_check_observations,
        memory=_mixture_memory,
        update_memory=_mixture_update_memory,
        held=_held_rows,
        write_data=write_observations,
        write_update=lambda store, generation, rows: write_observations(store, generation.number, rows),
        sampler=MixtureSampler,
        run=MixtureRun,
        take_new=new_rows,
        update_plan=_mixture_update_plan,
    ),
}


def family(name: str) -> Family:
    if name not in FAMILIES:
        raise StoreError(f"This dnrm does not know models of the kind {name!r}. Upgrade dnrm.")
    return FAMILIES[name]
