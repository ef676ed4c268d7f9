"""The groups of documents: the node and levels of each, the checks on them, and each block's cells and anchors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.notes import note, some
from dnrm.data.corpus import Corpus
from dnrm.data.pieces import used_words
from dnrm.errors import InputError
from dnrm.process.covariates import Design
from dnrm.process.marked import Grouping
from dnrm.process.network import Wiring
from dnrm.process.update import FIXED, ProcessSettings, process_settings
from dnrm.topics.blocks import BlockPlan
from dnrm.topics.model import TopicModel
from dnrm.topics.state import ContentSettings, DocumentCells, GroupedBlock, Keywords, Partition, TopicSettings
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.sweep.keywords import check_keywords, find_keywords
from nrm_kernels.topics.blocks import token_words
from nrm_kernels.topics.records import Block

MAX_WORDINGS = 500
_FIRST_CONCENTRATION = 5.0
_FIRST_PRIVATE_CONCENTRATION = 10.0


class Labels(NamedTuple):
    """By document. A level that the designs lack is `UNKNOWN`."""

    node: np.ndarray
    wording: np.ndarray
    levels: np.ndarray  # (document, column), numbered within each column


class Labelling:
    """A model's columns, with the levels that they have in the stored `parts` of the metadata."""

    def __init__(self, model: TopicModel, parts: Sequence[pd.DataFrame]) -> None:
        self.prevalence = Design.of("prevalence", model.prevalence or (), parts)
        self.content = Design.of("content", [model.content] if model.content else [], parts, categorical=True)
        self.wiring, self._node = Wiring.of(model.network), model.node

    @property
    def wordings(self) -> tuple[str, ...]:
        return self.content.columns[0].levels if self.content.columns else ()

    def labels(self, metadata: pd.DataFrame) -> Labels:
        node = self.wiring.node_codes(self._node, metadata) if self._node else np.zeros(len(metadata), np.int32)
        return Labels(node, self.content.codes(metadata).sum(axis=1, dtype=np.int32), self.prevalence.codes(metadata))

    def check_new(self, metadata: pd.DataFrame, is_update: bool) -> None:
        self.labels(metadata)
        outcomes = ("It joins the others.",) * 2
        if not is_update:
            outcomes = "Its documents get the average weights.", "Its documents get the words of all levels together."
        for design, outcome in zip((self.prevalence, self.content), outcomes, strict=True):
            design.check_new(metadata, "document", outcome)
        for column in self.content.columns if is_update and len(metadata) else ():
            _check_wordings(column.name, len(column.extended(metadata[column.name])))


def _check_wordings(name: str, n_levels: int) -> None:
    if n_levels > MAX_WORDINGS:
        raise InputError(
            f"The column {name!r} of content has {n_levels:,} levels, and the limit is {MAX_WORDINGS}. Each level gets "
            "its own wording of every topic, so numbers should be cut into a few ranges first."
        )


def check_groups(model: TopicModel, corpus: Corpus) -> None:
    """For a first fit."""
    labelling, metadata, n_words = Labelling(model, [corpus.metadata]), corpus.metadata, len(corpus.vocabulary)
    _check_wordings(model.content or "", len(labelling.wordings))
    for design in labelling.prevalence, labelling.content:
        design.check_first(metadata, "document")
    nodes, is_used = labelling.wiring.nodes, np.bincount(labelling.labels(metadata).node) > 0
    if empty := [name for node, name in enumerate(nodes) if node >= len(is_used) or not is_used[node]]:
        note(f"No document is at the network's node {some(empty, 5)}, so what it holds follows from the other nodes.")
    if model.keywords:
        tokens = corpus.tokens
        is_used = used_words(tokens, n_words) if isinstance(tokens, np.ndarray) else tokens.used_words(n_words)
        check_keywords(model.keywords, corpus.vocabulary, is_used, corpus.reading)


class GroupPlan(NamedTuple):
    cells: DocumentCells
    anchors: np.ndarray  # (anchor, 3): the document in the block, the word and the topic's id


def plan_groups(
    model: TopicModel, corpus: StoredCorpus, blocks: list[BlockPlan], plain: TopicSettings
) -> tuple[TopicSettings, list[GroupPlan]]:
    labelling = Labelling(model, corpus.metadata_parts)
    labels = labelling.labels(corpus.metadata)
    settings = grouped_settings(model, labelling, labels, plain)
    anchors = np.zeros((0, 3), np.int64)
    if model.keywords:
        found = find_keywords(model.keywords, corpus.vocabulary, corpus.reading)
        found = [np.unique(words[words >= 0]) for words in found]
        topic = np.repeat(np.arange(len(found)), [len(words) for words in found])
        settings = settings._replace(keywords=Keywords(np.concatenate(found), topic, model.keyword_weight))
        anchors = _choose_anchors(corpus, list(model.keywords), found)
    plans, first = [], 0
    for block in blocks:
        cells = find_cells(settings, block.epoch, Labels(*(column[block.row] for column in labels)), first)
        document = pd.Index(block.row).get_indexer(anchors[:, 0])
        plans.append(GroupPlan(cells, np.column_stack([document, anchors[:, 1:]])[document >= 0]))
        first += len(cells.epoch)
    return settings._replace(groups=settings.groups and settings.groups._replace(n_cells=first)), plans


def grouped_settings(model: TopicModel, labelling: Labelling, labels: Labels, settings: TopicSettings) -> TopicSettings:
    wiring = labelling.wiring
    if model.prevalence or model.network:
        fixed, layout = model.prevalence_concentration, labelling.prevalence.layout(labels.levels)
        law = (fixed, FIXED) if fixed else (_FIRST_CONCENTRATION, model.prior("prevalence_concentration"))
        settings = settings._replace(groups=Grouping(layout, *law, wiring, bool(model.network), model.learn_rates))
    if model.network:  # the process of topics stands for the average node
        masses, (start, prior) = (
            wiring.mean_paths(wiring.rates).mean(axis=0) * wiring.concentration,
            settings.topic_process,
        )
        start = start._replace(
            discount=float(np.average(wiring.discount, weights=masses)), concentration=float(masses.sum())
        )
        settings = settings._replace(
            topic_process=ProcessSettings(start, prior._replace(discount=FIXED, concentration=FIXED))
        )
    if model.content:
        process = process_settings(
            (model.word_discount, model.content_concentration, model.word_survival if model.drift else 1.0),
            None,
            (model.prior("word_discount"), model.prior("content_concentration"), model.prior("word_survival")),
            settings.word_process.start._replace(concentration=_FIRST_PRIVATE_CONCENTRATION),
        )
        settings = settings._replace(content=ContentSettings(len(labelling.wordings), process))
    return settings


def find_cells(settings: TopicSettings, epoch: np.ndarray, labels: Labels, first: int) -> DocumentCells:
    cells, of_document = np.unique(np.column_stack([epoch, *labels]), axis=0, return_inverse=True)
    levels = cells[:, 3:] + (settings.groups.layout.offsets[:-1] if settings.groups else 0)
    return DocumentCells(
        cells[:, 0], cells[:, 1], cells[:, 2].astype(np.uint16), levels, of_document.ravel().astype(np.uint16), first
    )


def _choose_anchors(corpus: StoredCorpus, names: list[str], found: list[np.ndarray]) -> np.ndarray:
    """For each topic, (document, word, id): the commonest keyword in the sampled document that has most of them."""
    wanted, hits = np.concatenate(found), []
    for block in corpus.blocks:
        tokens, document = corpus.tokens_of(block.row), np.repeat(block.row, corpus.lengths[block.row])
        at = np.flatnonzero(np.isin(tokens, wanted))
        hits.append(pd.DataFrame({"document": document[at], "word": tokens[at]}).value_counts())
    counts = pd.concat(hits).groupby(["document", "word"]).sum().rename("tokens").reset_index()
    anchors = []
    # Where topics have keywords in common, the one with the fewest uses chooses first.
    for topic in np.argsort([counts["word"].isin(words).sum() for words in found], kind="stable"):
        own = counts[counts["word"].isin(found[topic])]
        if own.empty and corpus.generation.number:  # lately, nobody speaks of it
            continue
        if own.empty:
            raise InputError(f"Other topics' keywords leave no document for {names[topic]!r}. Give it more.")
        by_document = own.groupby("document")["tokens"]
        own = own.assign(kinds=by_document.transform("size"), total=by_document.transform("sum"))
        best = own.sort_values(["kinds", "total", "tokens"], ascending=False, kind="stable").index[0]
        anchors.append((own["document"][best], own["word"][best], topic))
        counts = counts.drop(best)
    return np.array(anchors, np.int64).reshape(-1, 3)


def with_groups(data: Partition, plans: dict[int, GroupPlan]) -> Partition:
    grouped = {number: _grouped(block, plans[number]) for number, block in data.blocks.items()}
    blocks = {number: block._replace(document=grouped[number].swept.document) for number, block in data.blocks.items()}
    return data._replace(blocks=blocks, grouped=grouped)


def _grouped(block: Block, plan: GroupPlan) -> GroupedBlock:
    """Sort each run's tokens by cell, and cut it where the cell changes and around each anchor."""
    words, cells = token_words(block), plan.cells
    keys = (words.astype(np.int64) << 16) + cells.of_document[block.document]
    order = np.argsort(keys, kind="stable")
    document, keys = block.document[order], keys[order]
    held = np.array([np.flatnonzero((document == own) & (words == word))[0] for own, word, _ in plan.anchors], np.int64)
    is_last = np.append(keys[1:] != keys[:-1], True)
    is_last[held], is_last[held - 1] = True, True
    last = np.flatnonzero(is_last)
    epoch = np.where(np.isin(last, held), np.int16(-1), block.epoch[document[last]])
    swept = Block(document, words[last], epoch, (last + 1).astype(np.int32), block.length, block.epoch)
    return GroupedBlock(cells, swept, cells.of_document[document[last]], np.column_stack([held, plan.anchors[:, 2]]))
