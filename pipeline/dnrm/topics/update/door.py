"""Which documents an update lets in, which stored ones they replace, and what becomes of the copies of those."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dnrm.data.arrivals import Withdrawal, admit, within_reach
from dnrm.data.copies import NO_EARLIER, Earlier, ids_of_texts
from dnrm.data.corpus import Corpus
from dnrm.data.metadata import joined_ids, joined_metadata, typed_like
from dnrm.data.pieces import Written, offsets_of
from dnrm.data.versions import Documents, Texts, as_texts, paragraph_numbers
from dnrm.errors import InputError
from dnrm.topics.stored import StoredCorpus
from dnrm.topics.writing import Arrivals


class DocumentDoor:
    """A `Door`, which remembers what it decided.

    Attributes
    ----------
    known
        The store's catalogue of documents.
    corrects, numbers
        For each document that it let in: whether it replaces a stored one, and its id in a run without any.
    """

    def __init__(self, stored: StoredCorpus, skip_present: bool, allow_gaps: bool, source: object) -> None:
        self._stored, self._skip_present, self._allow_gaps = stored, skip_present, allow_gaps
        self.known, self._metadata = stored.catalogue()
        self._is_split = stored.reading.splits_texts
        # A selection from a corpus may hold only some of a text's paragraphs, which must not replace the others.
        self._by_text = self._is_split and not (isinstance(source, Corpus) and _lacks_paragraphs(source))

    def __call__(self, arrived: Documents) -> tuple[np.ndarray, Earlier]:
        stored, table = self._stored, arrived.table
        if stored.has_ids and not arrived.has_ids:
            raise InputError("The earlier documents had ids, but these have none. Name them with id= (--id).")
        times = table["time"].to_numpy()
        is_wanted = within_reach(table["epoch"].to_numpy(), times, stored.epochs, "document", self._allow_gaps)
        metadata = typed_like(arrived.metadata[is_wanted], stored.metadata_parts).filter(self._metadata.columns)
        origins, lengths = arrived.origins[is_wanted], np.asarray(arrived.lengths)[is_wanted]
        new = as_texts(Documents(table[is_wanted], metadata, origins, stored.has_ids, lengths), self._by_text)
        order, old = self._stored_texts(metadata.columns)

        def spelled(row: int) -> list[str]:
            opening = old.opening(row) if row < len(old.rows) else new.opening(row - len(old.rows))
            return opening if stored.has_excerpts else []

        found = admit(old.rows, new.rows, stored.listed("outdated", np.uint64), spelled, "document", self._skip_present)
        is_taken = found.is_taken[new.of_document]
        text, self._outdated = new.of_document[is_taken], found.outdated
        self.corrects, self._gone = found.replaces[text] >= 0, order[np.isin(old.of_document, found.replaces)]
        if not stored.has_ids:
            self.numbers = self._numbered(new.documents["id"][is_taken], order[old.first], found.replaces[text], text)
        is_wanted[is_wanted] = is_taken
        self._hashes = table["hash"].to_numpy()[is_wanted]
        return is_wanted, self._counted() if stored.reading.duplicates == "once" and is_wanted.any() else NO_EARLIER

    def _stored_texts(self, columns: pd.Index) -> tuple[np.ndarray, Texts]:
        """With the catalogue's rows in their order, which without ids is that of their files."""
        order = np.arange(len(self.known)) if self._stored.has_ids else np.argsort(self._row_numbers, kind="stable")
        table = self.known.iloc[order]
        documents = Documents(
            table, self._metadata[columns].iloc[order], table["origin"].to_numpy(), self._stored.has_ids
        )
        return order, as_texts(documents, self._by_text, part=table["part"].to_numpy())

    @cached_property
    def _row_numbers(self) -> np.ndarray:
        ids = self.known["id"]
        return (ids if ids.dtype.kind == "i" else ids_of_texts(ids)).to_numpy(np.int64)

    def _numbered(self, ids: pd.Series, first: np.ndarray, replaced: np.ndarray, text: np.ndarray) -> Any:
        """Row numbers that follow the known ones, but for corrections. A paragraph's is followed by "#" and its own."""
        if self._is_split and not self._by_text:
            text = pd.factorize(ids_of_texts(ids))[0]
        numbers = self._row_numbers[first[replaced]]
        numbers[replaced < 0] = self._row_numbers.max() + 1 + pd.factorize(text[replaced < 0])[0]
        if not self._is_split:
            return numbers
        return pd.Series(numbers).astype(str) + "#" + pd.Series(paragraph_numbers(ids)).astype(str)

    # A copy has no tokens of its own, so it must not be left without an original.

    @cached_property
    def _orphans(self) -> pd.DataFrame:
        """By row, the copies of what is gone, with their `original` and the earliest of them, its `heir`."""
        original = self._stored.originals
        is_gone = np.isin(np.arange(len(original)), self._gone)
        rows = np.flatnonzero(is_gone[original] & ~is_gone)
        rows = rows[np.argsort(self.known["time"].to_numpy()[rows], kind="stable")]
        orphans = pd.DataFrame({"original": original[rows], "heir": rows}, rows)
        return orphans.assign(heir=orphans.groupby("original")["heir"].transform("first"))

    @cached_property
    def _bequeathed(self) -> pd.DataFrame:
        """Those whose original's text does not come again, as it does if only its time or metadata were corrected."""
        return self._orphans[~self.known["hash"].iloc[self._orphans["original"]].isin(self._hashes).to_numpy()]

    def _counted(self) -> Earlier:
        """A correction is no copy of what it replaces, unless an heir now has those words."""
        hashes, copy_of, written = earlier = self._stored.counted()
        if not len(self._gone):
            return earlier
        original, heir = self._bequeathed.to_numpy().T
        self._written = written.select(original)
        hashes[original] = copy_of[self._bequeathed.index] = hashes[heir]
        stays = np.ones(len(hashes), bool)
        stays[self._gone], stays[self._orphans.index], stays[original], stays[self._bequeathed.index] = (
            False,
            False,
            True,
            True,
        )
        # Nor does it repeat a document that mostly repeats others, and perhaps the one that it replaces.
        is_own = np.pad(
            self._stored.repeated <= self._stored.lengths, (0, len(hashes) - len(self._stored.lengths)), "maximum"
        )
        return Earlier(hashes[stays], copy_of[stays], written.only(is_own).select(np.flatnonzero(stays)))

    def with_heirs(self, new: Arrivals) -> Arrivals:
        """Add what is withdrawn. An heir is stored again with its original's tokens, and so are its copies."""
        stored, known, orphans = self._stored, self.known, self._bequeathed
        rows, (original, heir), hashes = orphans.index.to_numpy(), orphans.to_numpy().T, known["hash"].to_numpy()
        changes = (rows == heir) | (hashes[heir] != hashes[original])
        rows, original, heir = rows[changes], original[changes], heir[changes]
        gone = np.append(self._gone, rows)
        epochs = stored.document_epochs[gone[gone < len(stored.lengths)]]
        new = replace(new, withdrawal=Withdrawal(known["stored"].to_numpy()[gone], epochs, self._outdated))
        if not len(rows):
            return new
        is_heir, lengths = rows == heir, stored.lengths[original] * (rows == heir)
        documents = known.iloc[rows].assign(
            epoch=stored.document_epochs[rows],
            copy_of=hashes[heir] * ~is_heir,
            repeated=np.where(is_heir, stored.repeated[original], stored.repeated[rows]),
        )
        own = new.documents.reindex(columns=new.documents.columns.union(["copy_of", "repeated"], False), fill_value=0)
        table = pd.concat([own.astype({"copy_of": np.uint64}), documents[own.columns]], ignore_index=True)
        written = self._written.select(np.flatnonzero(changes)).only(is_heir)
        origins = np.zeros(new.n_documents, np.int64) if new.origins is None else new.origins
        return replace(
            new,
            tokens=np.append(np.asarray(new.tokens), stored.tokens_of(original[is_heir])),
            offsets=offsets_of(np.append(np.diff(new.offsets), lengths)),
            documents=table.assign(id=joined_ids([own["id"].to_numpy(), documents["id"].to_numpy()])),
            metadata=joined_metadata([new.metadata, stored.metadata.iloc[rows]]),
            vectors=None if new.vectors is None else np.vstack([new.vectors, self._vectors(original, new.vectors)]),
            written=Written.joined([new.written or Written.blank(new.n_documents), written]),
            origins=np.append(origins, documents["origin"]),
        )

    def _vectors(self, rows: np.ndarray, like: np.ndarray) -> np.ndarray:
        """Zeros if the store keeps none."""
        kept = self._stored.vectors
        return np.zeros((len(rows), like.shape[1]), np.int16) if kept is None else kept[self._stored.stored_rows[rows]]


def _lacks_paragraphs(corpus: Corpus) -> bool:
    ids = corpus.documents["id"]
    numbers = pd.Series(paragraph_numbers(ids)).groupby(ids_of_texts(ids).to_numpy())
    return bool((numbers.max() != numbers.size()).any())
