"""Which node and levels each document has, and the checks on the metadata that say so."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.notes import note, some
from dnrm.data.corpus import Corpus
from dnrm.data.pieces import used_words
from dnrm.errors import InputError
from dnrm.process.covariates import Design
from dnrm.process.network import Wiring
from dnrm.topics.model import TopicModel
from dnrm.topics.sweep.groups.keywords import check_keywords

MAX_WORDINGS = 500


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
        check_keywords(model.keywords, corpus.vocabulary, is_used)
