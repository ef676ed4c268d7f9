"""Reading the corpus in the store."""

from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from dnrm.data.copies import REMEMBERED_WORDS, Earlier, exact_copies, original_rows, source_numbers, text_numbers
from dnrm.data.metadata import joined_ids, joined_metadata
from dnrm.data.pieces import Written, offsets_of
from dnrm.data.reading import Reading
from dnrm.store.columns import read_column
from dnrm.store.manifest import Generation
from dnrm.store.parts import StoredData, part_attributes, read_metadata
from dnrm.store.store import HELD_OUT
from dnrm.topics.blocks import (
    JOINED_SIZE,
    NO_USES,
    BlockPlan,
    Documents,
    Place,
    Uses,
    joined_plan,
    plan_blocks,
    read_tokens,
)
from dnrm.topics.landmarks import Landmarks

_WRITTEN = ("written", "written_lengths")


class StoredCorpus(StoredData):
    """The documents that one generation of draws has seen.

    Its rows leave out those that an update withdrew, so a document's row may differ between generations. Its *stored*
    row, which counts those too, never does.
    """

    what = "the corpus"

    @cached_property
    def stored_rows(self) -> np.ndarray:
        return np.flatnonzero(self.staying(self._first_rows[-1]))

    @cached_property
    def row_of_stored(self) -> np.ndarray:
        """For each stored row, the document's row, or −1."""
        rows = np.full(self._first_rows[-1], -1)
        rows[self.stored_rows] = np.arange(len(self.stored_rows))
        return rows

    @cached_property
    def _row_of_version(self) -> np.ndarray:
        """The same, where a corrected document has the row of its latest version."""
        rows = self.row_of_stored
        if not self.generation.withdrawn:
            return rows
        ids = joined_ids(self.parts_of("id"))
        return np.where(rows < 0, pd.Series(rows).groupby(ids).transform("max"), rows)

    def rows_in(self, later: "StoredCorpus") -> np.ndarray:
        """Each document's row in a later generation, or −1 if it has been withdrawn."""
        return later.row_of_stored[self.stored_rows]

    @property
    def part_edges(self) -> np.ndarray:
        """The row at which each generation's documents begin, and the number of all."""
        return self.stored_rows.searchsorted(self._first_rows)

    def _shown(self, values: np.ndarray) -> np.ndarray:
        return values if len(values) == len(self.stored_rows) else values[self.stored_rows]

    def column(self, name: str) -> np.ndarray:
        """One of id, time, epoch, hash and, if the text was kept, excerpt, for all documents."""
        return self._shown((joined_ids if name == "id" else np.concatenate)(self.parts_of(name)))

    @cached_property
    def sources(self) -> np.ndarray:
        """For each document a number, from 0 up, that the paragraphs of one text share, and so do copies."""
        hashes = self.column("hash")
        # Releases that did not look for copies fitted them all, but an exact one is still no further witness.
        is_old = ["duplicates" not in own["reading"] and not own["reading"]["pretokenized"] for own in self.attributes]
        exact = exact_copies(hashes, self.lengths) * np.repeat(is_old, np.diff(self.part_edges))
        original = (
            original_rows(hashes, self._optional("copy_of", np.uint64) | exact) if any(is_old) else self.originals
        )
        return source_numbers(self.texts, original, self.lengths + self.repeated * (original != np.arange(len(hashes))))

    @cached_property
    def texts(self) -> np.ndarray:
        """The same, for paragraphs and passages alone."""
        return text_numbers(self.column("id"), True) if self.reading.splits_texts else np.arange(len(self.lengths))

    @cached_property
    def originals(self) -> np.ndarray:
        """The row of each copy's original, and every other document's own. A copy has no tokens."""
        copy_of = self._optional("copy_of", np.uint64)
        return original_rows(self.column("hash") if copy_of.any() else copy_of, copy_of)

    @cached_property
    def repeated(self) -> np.ndarray:
        """How many tokens each document lacks because they repeat earlier text."""
        return self._optional("repeated", np.int32)

    def _optional(self, name: str, dtype: type) -> np.ndarray:
        """A column of the documents, with zeros for the parts that lack it."""
        edges, values = self._first_rows, np.zeros(self._first_rows[-1], dtype)
        parts = [part for part, own in enumerate(self.attributes) if name in own["document_columns"]]
        for part, own in zip(parts, self.parts_of(name, parts), strict=True):
            values[edges[part] : edges[part + 1]] = own
        return self._shown(values)

    @cached_property
    def held_out_rows(self) -> np.ndarray:
        """Those of the held-out documents that no update has withdrawn."""
        return np.setdiff1d(np.arange(self.store.manifest.held_out), -1 - self.listed("withdrawn"))

    def catalogue(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The documents and their metadata, followed by the held-out ones: those must not slip into the fit later."""
        columns = {name: self.column(name) for name in ("id", "time", "hash", *["excerpt"] * self.has_excerpts)}
        columns |= {"origin": self._optional("origin", np.int64), "stored": self.stored_rows}
        columns["part"] = np.repeat(np.arange(len(self.attributes)), np.diff(self.part_edges))
        if not (size := self.store.manifest.held_out):
            return pd.DataFrame(columns), self.metadata
        folder, rows = f"data/{HELD_OUT}", self.held_out_rows
        names = columns.keys() & part_attributes(self.store, folder)["document_columns"]
        held = {"origin": 0 * rows, "stored": -1 - rows, "part": 0 * rows}
        held |= {name: read_column(self.store, f"{folder}/{name}")[rows] for name in names}
        metadata = joined_metadata([self.metadata, read_metadata(self.store, folder, size).iloc[rows]])
        return pd.DataFrame({name: np.append(own, held[name]) for name, own in columns.items()}), metadata

    def counted(self) -> Earlier:
        """What new documents may copy, in the order of the `catalogue`."""
        hashes, copy_of = [self.column("hash")], [self._optional("copy_of", np.uint64)]
        sizes = np.array([own.get("written", 0) for own in self.attributes])
        recent = np.flatnonzero((sizes > 0) & (sizes[::-1].cumsum()[::-1] - sizes < REMEMBERED_WORDS)).tolist()
        written = [Written.blank(size) for size in np.diff(self._first_rows)]
        for part, words, lengths in zip(recent, *(self.parts_of(name, recent) for name in _WRITTEN), strict=True):
            written[part] = Written(words, offsets_of(lengths))
        written = [Written.joined(written).select(self.stored_rows)]
        if self.store.manifest.held_out:
            about = part_attributes(self.store, f"data/{HELD_OUT}")
            names = {"hash", "copy_of"} & {*about["document_columns"]} | {*_WRITTEN * bool(about.get("written"))}
            held = {name: read_column(self.store, f"data/{HELD_OUT}/{name}") for name in names}
            rows, blank = self.held_out_rows, Written.blank(len(held["hash"]))
            hashes.append(held["hash"][rows])
            copy_of.append(held.get("copy_of", 0 * held["hash"])[rows])
            own = Written(held.get("written", blank.words), offsets_of(held.get(_WRITTEN[1], blank.lengths)))
            written.append(own.select(rows))
        return Earlier(np.concatenate(hashes), np.concatenate(copy_of), Written.joined(written))

    def tokens_of(self, rows: np.ndarray) -> np.ndarray:
        """These documents' tokens, end to end."""
        lengths, places = self._first_lengths[rows], [Place(n, own) for n, (own, _) in enumerate(self._layouts)]
        tokens = self._gathered("tokens", dict(enumerate(places)), rows, lengths)
        further = self.returned.among(self.stored_rows[rows])
        order = np.argsort(further.document, kind="stable")  # np.insert keeps the order of equal places
        return np.insert(tokens, lengths.cumsum()[further.document[order]], further.word[order])

    def _gathered(self, column: str, places: dict[int, Place], rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        edges, rows = self._first_rows, self.stored_rows[rows]
        tokens, part = np.empty(lengths.sum(), np.int32), edges.searchsorted(rows, "right") - 1
        parts = np.unique(part[lengths > 0]).tolist()
        pieces = [Documents.of(*places[n], rows[part == n] - edges[n]) for n in parts]
        for number, own in zip(parts, read_tokens(self, pieces, column), strict=True):
            tokens[np.repeat(part == number, lengths)] = own
        return tokens

    @cached_property
    def landmark_parts(self) -> list[int]:
        """The last part that found landmarks anew, for all documents so far, and those that have added to them."""
        parts = [part for part, own in enumerate(self.attributes) if "n_landmarks" in own]
        first = max((part for part in parts if self.attributes[part].get("new_landmarks")), default=0)
        return [part for part in parts if part >= first]

    @property
    def n_landmarks(self) -> int:
        return self.attributes[self.landmark_parts[-1]]["n_landmarks"] if self.landmark_parts else 0

    @cached_property
    def landmarks(self) -> Landmarks | None:
        """None for documents without vectors."""
        if not (parts := self.landmark_parts):
            return None
        centres, newest = np.concatenate(self.parts_of("landmark_centres", parts)), self.attributes[parts[-1]]
        origin = self.parts_of("landmark_origin", parts[:1])[0]
        return Landmarks(origin, centres, newest["landmark_tokens"], newest["landmark_reach"])

    @property
    def vectors(self) -> np.ndarray | None:
        """By stored row, if all were kept."""
        kept = {part: own.get("has_vectors") for part, own in enumerate(self.attributes) if "n_landmarks" in own}
        return np.concatenate(self.parts_of("vectors", kept)) if kept and all(kept.values()) else None

    @property
    def landmark_members(self) -> np.ndarray:
        """The landmark that each document's vector is part of, or −1."""
        return self._shown(np.concatenate(self.parts_of("landmark_member", self.landmark_parts)))

    @cached_property
    def landmark_lengths(self) -> np.ndarray:
        """Each document's landmark tokens, which are in no other count of tokens here."""
        lengths = [np.diff(place.offsets) for place in self._landmark_places.values()]
        return self._shown(np.concatenate(lengths)) if lengths else np.zeros_like(self._first_lengths)

    def landmarks_of(self, rows: np.ndarray) -> np.ndarray:
        """These documents' landmark tokens, end to end."""
        return self._gathered("landmarks", self._landmark_places, rows, self.landmark_lengths[rows])

    @cached_property
    def _landmark_places(self) -> dict[int, Place]:
        """By part. A corpus with vectors has them in every part that has documents."""
        if not (parts := self.landmark_parts):
            return {}
        (first, offsets), *later = zip(parts, self.parts_of("landmark_offsets", parts), strict=True)
        spans = enumerate(pairwise(self._first_rows[: first + 2]))
        places = {part: Place(first, offsets[start : stop + 1]) for part, (start, stop) in spans}
        return places | {part: Place(part, own) for part, own in later}

    @cached_property
    def returned(self) -> Uses:
        """The early uses that have become tokens, by stored row, in the order of the updates that made them so."""
        parts = [part for part, own in enumerate(self.attributes) if own["returning"]]
        columns = zip(Uses._fields, NO_USES, strict=True)
        uses = Uses(*(np.concatenate([none, *self.parts_of(f"returning_{name}", parts)]) for name, none in columns))
        with self.store.reading(self.what):
            for column, limit in zip(uses, (self._first_rows[-1], self.n_words), strict=True) if parts else ():
                if len(column) != len(uses.word) or column.min() < 0 or column.max() >= limit:
                    raise ValueError("it lists tokens of documents or words that it lacks")
        return uses

    def returned_by_block(self) -> dict[int, Uses]:
        """Those that the blocks' plans leave out."""
        found = {n: self.returned.among(self.stored_rows[plan.row]) for n, plan in enumerate(self.blocks) if plan.part}
        return {number: own for number, own in found.items() if len(own.word)}

    def early_uses(self, first_row: int = 0) -> pd.DataFrame:
        """The `document` and `word` of the tokens that updates left out as too rare, from about this row on."""
        edges, ends = self._first_rows, self.part_edges[1:]
        parts = [n for n, own in enumerate(self.attributes) if own["has_early_uses"] and ends[n] > first_row]
        rows = [edges[part] + own for part, own in zip(parts, self.parts_of("early_document", parts), strict=True)]
        words = np.concatenate([np.zeros(0, object), *self.parts_of("early_word", parts)])
        document = self.row_of_stored[np.concatenate([np.zeros(0, np.int64), *rows])]
        return pd.DataFrame({"document": document[document >= 0], "word": words[document >= 0]})

    @property
    def _first_rows(self) -> np.ndarray:
        return np.cumsum([0, *(len(epochs) for _, epochs in self._layouts)])

    @property
    def has_ids(self) -> bool:
        return self.attributes[-1]["has_ids"]

    @property
    def has_excerpts(self) -> bool:
        return all("excerpt" in attributes["document_columns"] for attributes in self.attributes)

    @property
    def reading(self) -> Reading:
        return Reading.from_dict(self.attributes[-1]["reading"])

    @cached_property
    def metadata(self) -> pd.DataFrame:
        whole = joined_metadata(self.metadata_parts)
        return whole if len(whole) == len(self.stored_rows) else whole.iloc[self.stored_rows].reset_index(drop=True)

    @cached_property
    def metadata_parts(self) -> list[pd.DataFrame]:
        """By stored row, so that no level of a column ever changes its code."""
        return self.metadata_of_parts(np.diff(self._first_rows))

    @cached_property
    def vocabulary(self) -> np.ndarray:
        return self.parts_of("vocabulary", [self.generation.number])[0]

    @property
    def rare_words(self) -> pd.Series:
        """For each word that is too rare so far, how many documents have it. A store without text knows none."""
        if not self.has_excerpts:
            return pd.Series([], pd.Index([], dtype=object), np.int64)
        words, counts = (
            self.parts_of(name, [self.generation.number])[0] for name in ("rare_words", "rare_word_documents")
        )
        return pd.Series(counts, index=words)

    @cached_property
    def n_words(self) -> int:
        def read() -> int:
            place = self.place(self.generation.number, "vocabulary")
            return self.store.array(place.path).shape[0] if place.stop is None else place.stop

        return self.following(read)

    @cached_property
    def lengths(self) -> np.ndarray:
        return self._first_lengths + self._shown(np.bincount(self.returned.document, minlength=self._first_rows[-1]))

    @cached_property
    def _first_lengths(self) -> np.ndarray:
        return self._shown(np.concatenate([offsets[1:] - offsets[:-1] for offsets, _ in self._layouts]))

    @cached_property
    def document_epochs(self) -> np.ndarray:
        return self._shown(np.concatenate([epochs for _, epochs in self._layouts]))

    @cached_property
    def epoch_tokens(self) -> np.ndarray:
        return np.bincount(self.document_epochs, self.lengths, len(self.epochs)).astype(np.int64)

    @cached_property
    def blocks(self) -> list[BlockPlan]:
        """Those that this generation's chains sample."""
        layouts, cuts = self._layouts, [own["block_cuts"] for own in self.attributes]
        with self.store.reading(self.what):
            plans = plan_blocks(layouts, cuts, self._landmark_places)
        sizes = np.array([(plan.length.sum(), len(plan.length)) for plan in plans])
        groups = self.grouped_blocks([plan.part for plan in plans], sizes, np.array(JOINED_SIZE), len(layouts) - 1)
        filled = np.setdiff1d(self.returned.document, np.concatenate([plan.row for plan in plans]))  # once empty
        plans = [joined_plan(plans[group]) for group in groups]
        plans[-1] = plans[-1].with_empty(filled, np.concatenate([epochs for _, epochs in layouts])[filled])
        first_read = self.generation.first_read
        plans = [plan.keeping((self.row_of_stored[plan.row] >= 0) & (plan.epoch >= first_read)) for plan in plans]
        firsts = np.cumsum([0, *(len(plan.row) for plan in plans)]).tolist()
        return [
            plan._replace(first_document=first, row=self.row_of_stored[plan.row])
            for plan, first in zip(plans, firsts, strict=False)
            if len(plan.row)
        ]

    def blocks_of(self, generation: Generation, epochs: range, by_id: bool = False) -> list[BlockPlan]:
        """Those of this or an earlier generation, with this one's rows: −1 if withdrawn, or not in these `epochs`.

        `by_id`, a document that this generation corrects stands for its new version.
        """
        own = self if generation.number == self.generation.number else StoredCorpus(self.store, generation)
        rows = self._row_of_version[own.stored_rows] if by_id else own.rows_in(self)
        first, stop = epochs.start, epochs.stop
        return [
            plan._replace(row=np.where((first <= plan.epoch) & (plan.epoch < stop), rows[plan.row], -1))
            for plan in own.blocks
        ]

    @cached_property
    def _layouts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        layouts = list(zip(self.parts_of("offsets"), self.parts_of("epoch"), strict=True))
        with self.store.reading(self.what):
            is_aligned = all(len(offsets) == len(epochs) + 1 for offsets, epochs in layouts)
            lengths = np.concatenate([offsets[1:] - offsets[:-1] for offsets, _ in layouts])
            epoch = np.concatenate([epochs for _, epochs in layouts])
            if not is_aligned or (lengths < 0).any() or ((epoch < 0) | (epoch >= len(self.epochs))).any():
                raise ValueError("its documents' lengths or epochs are impossible")
        return layouts
