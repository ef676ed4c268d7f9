"""Documents as `dnrm.data.arrivals` compares them: a text is one row, however many paragraphs or passages it has."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dnrm.data.arrivals import NO_KEYS, admit, described, metadata_keys, row_keys
from dnrm.data.copies import NO_EARLIER, Earlier, ids_of_texts

_DISTINCT_TOKENS = 10  # a text with fewer can come from many people
_OPENING = 100  # characters, of which even a short passage has as many


class Documents(NamedTuple):
    """What is known of documents before their copies are sought, and their texts encoded."""

    table: pd.DataFrame  # as `Corpus.documents`
    metadata: pd.DataFrame
    origins: np.ndarray
    has_ids: bool
    lengths: np.ndarray | int = 0


# Says which of the documents that were read are wanted, and what those may be copies of.
Door = Callable[[Documents], tuple[np.ndarray, Earlier]]


class Texts(NamedTuple):
    rows: pd.DataFrame
    of_document: np.ndarray
    first: np.ndarray  # each one's first document
    documents: pd.DataFrame

    def opening(self, text: int) -> list[str]:
        return [self.documents["excerpt"].iloc[self.first[text]][:_OPENING] if "excerpt" in self.documents else ""]


def paragraph_numbers(ids: pd.Series) -> np.ndarray:
    return ids.astype(str).str.extract(r"#(\d{1,9})$")[0].fillna("1").to_numpy(np.int64)


def as_texts(documents: Documents, is_split: bool, **more: np.ndarray) -> Texts:
    """A text that comes twice is two rows. `more` has further columns, by document."""
    table, ids = documents.table, documents.table["id"]
    content, details = table["hash"].to_numpy(), metadata_keys(documents.metadata)
    text = first = np.arange(len(ids))
    lengths = np.broadcast_to(documents.lengths, len(ids))
    if is_split:
        number, ids = paragraph_numbers(ids), ids_of_texts(ids)
        codes = pd.factorize(ids)[0]
        text = pd.factorize(codes + len(ids) * (pd.Series(number == 1).groupby(codes).cumsum().to_numpy() - 1).clip(0))[
            0
        ]
        first, lengths = np.unique(text, return_index=True)[1], np.bincount(text, lengths)
        sums = pd.DataFrame({"content": row_keys(content, number), "details": row_keys(details, number)})
        content, details = sums.groupby(text).sum().to_numpy(np.uint64).T
    named = ids.to_numpy()[first] if documents.has_ids else None
    more = {name: values[first] for name, values in more.items()} | {"is_distinct": lengths >= _DISTINCT_TOKENS}
    rows = described(table["time"].to_numpy()[first], content, details, documents.origins[first], named, **more)
    return Texts(rows, text, first, table)


def each_once(documents: Documents, is_split: bool) -> tuple[np.ndarray, Earlier]:
    """The door of a workflow's first fit, whose files may overlap as later ones do."""
    texts = as_texts(documents, is_split)
    return admit(texts.rows[:0], texts.rows, NO_KEYS, texts.opening, "document").is_taken[texts.of_document], NO_EARLIER
