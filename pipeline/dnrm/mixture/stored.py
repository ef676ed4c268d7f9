"""The observations in the store.

A part's rows are stored in the order of their epochs, so that a block of them spans few.
"""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dnrm.data.metadata import joined_ids, joined_metadata, typed_like
from dnrm.data.observations import Observations
from dnrm.data.reading import ObservationReading
from dnrm.mixture.encoding import Encoding, Units, has_gaps
from dnrm.mixture.strata import Strata
from dnrm.process.covariates import Design
from dnrm.store.arrays import Array
from dnrm.store.columns import chunk_length, read_column
from dnrm.store.manifest import Generation
from dnrm.store.parts import StoredData, write_part
from dnrm.store.store import HELD_OUT, Store
from nrm_kernels.mixture.records import Rows

BLOCK_ROWS = 1 << 15  # stores depend on this


class BlockPlan(NamedTuple):
    """Where a block's rows are."""

    pieces: tuple[tuple[int, range], ...]  # a part, and rows within it
    rows: range  # among those of all parts

    @property
    def part(self) -> int:
        """The newest that it has rows of."""
        return self.pieces[-1][0]


def write_observations(store: Store, part: int | str, data: Observations) -> None:
    """Write new rows in their own units. The first part also fixes their encoding for the sampler."""
    attributes: dict[str, Any] = {"reading": data.reading.to_dict(), "n_input_rows": data.n_input_rows}
    attributes |= {"has_gaps": has_gaps(data.table, data.reading), "has_ids": data.input_ids is not None}
    if part == 0:
        attributes |= Encoding.of(data.table, data.reading).to_dict()
    order = np.argsort(data.epoch, kind="stable")
    columns = {
        "row": {"input_row": data.rows[order], "time": data.times[order]},
        "epoch": {"epoch_rows": np.bincount(data.epoch)},
        "input": {} if data.input_ids is None else {"id": data.input_ids},
    }
    folder = write_part(store, part, attributes, columns, ("input", data.input_metadata))
    step = chunk_length(len(data), BLOCK_ROWS)
    values = Array(f"{folder}/values", data.table.shape, np.dtype(np.float64), ["row", "column"], step)
    for start in range(0, len(data), step):
        values.write(store.files, data.table[order[start : start + step]], start)
    values.describe(store.files)


def read_held_out(store: Store) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, the table of numbers and the input rows of the rows that the first fit set aside."""
    with store.reading("the held-out rows"):
        times, rows = (read_column(store, f"data/{HELD_OUT}/{name}") for name in ("time", "input_row"))
        return times, store.array(f"data/{HELD_OUT}/values")[:], rows


class StoredObservations(StoredData):
    """The rows that one generation of draws has seen."""

    what = "the observations"

    @property
    def reading(self) -> ObservationReading:
        return ObservationReading.from_dict(self.attributes[-1]["reading"])

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.attributes[0]["reading"]["columns"])

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding.from_dict(self.attributes[0])

    @property
    def units(self) -> Units:
        return self.encoding.units

    @property
    def has_gaps(self) -> bool:
        return any(attributes["has_gaps"] for attributes in self.attributes)

    @cached_property
    def input_ids(self) -> np.ndarray | None:
        """Of all input rows, with None for those of an input that had none. They are numbers only if all are."""
        if not any(own["has_ids"] for own in self.attributes):
            return None
        filled = {part: own for part, own in enumerate(self.attributes) if own["n_input_rows"]}
        ids = iter(self.parts_of("id", [part for part, own in filled.items() if own["has_ids"]]))
        return joined_ids(
            [next(ids) if own["has_ids"] else np.full(own["n_input_rows"], None) for own in filled.values()]
        )

    @cached_property
    def input_metadata(self) -> pd.DataFrame:
        return joined_metadata(self.metadata_parts)

    @cached_property
    def design(self) -> Design:
        """The columns of the model's prevalence, if it has any."""
        terms = self.store.manifest.model.get("prevalence") or ()
        return Design.of("prevalence", terms, self._fitted_metadata if terms else [])

    @cached_property
    def covariates(self) -> np.ndarray:
        """The stored rows' codes in the design, as `Rows` holds them."""
        if not self.design.columns:
            return np.zeros((self.epoch_rows.sum(), 0))
        return np.concatenate([self.design.codes(frame) for frame in self._fitted_metadata], dtype=float)

    @property
    def strata(self) -> Strata | None:
        if not self.design.columns:
            return None
        epoch = np.concatenate([np.repeat(np.arange(len(rows)), rows) for rows in self._part_rows])
        return Strata.of(self.design, self.covariates, epoch, len(self.epochs))

    def encode(self, data: Observations) -> Rows:
        """New rows as the kernels take them."""
        rows = self.encoding.rows(data.table, data.epoch)
        if not self.design.columns:
            return rows
        metadata = typed_like(data.metadata, self.metadata_parts)
        self.design.check_new(metadata, "row", "Such rows are weighted as the average level is.")
        return rows._replace(covariates=self.design.codes(metadata).astype(float))

    @property
    def n_input_rows(self) -> int:
        """The rows of all inputs, with those that were left out."""
        return sum(attributes["n_input_rows"] for attributes in self.attributes)

    @cached_property
    def epoch_rows(self) -> np.ndarray:
        """How many rows each epoch has."""
        return np.sum([np.pad(rows, (0, len(self.epochs) - len(rows))) for rows in self._part_rows], axis=0)

    def table(self) -> np.ndarray:
        """All rows in the stored order, as `Observations.table` holds them."""
        return np.concatenate(self.parts_of("values"))

    def times(self) -> np.ndarray:
        return np.concatenate(self.parts_of("time"))

    def input_rows(self) -> np.ndarray:
        """Each stored row's number in the inputs, counting on from one input to the next."""
        starts = np.cumsum([0] + [attributes["n_input_rows"] for attributes in self.attributes])
        return np.concatenate([start + own for own, start in zip(self.parts_of("input_row"), starts, strict=False)])

    @cached_property
    def blocks(self) -> list[BlockPlan]:
        return self.blocks_of(len(self.attributes) - 1)

    def blocks_of(self, generation: int) -> list[BlockPlan]:
        """Those of this generation or of an earlier one."""
        parts = [range(epoch_rows.sum()) for epoch_rows in self._part_rows[: generation + 1]]
        pieces = [(part, rows[at : at + BLOCK_ROWS]) for part, rows in enumerate(parts) for at in rows[::BLOCK_ROWS]]
        sizes = np.array([len(rows) for _, rows in pieces])
        edges = np.cumsum([0, *sizes]).tolist()
        groups = self.grouped_blocks([part for part, _ in pieces], sizes, np.array(BLOCK_ROWS), generation)
        return [BlockPlan(tuple(pieces[group]), range(edges[group.start], edges[group.stop])) for group in groups]

    def read_block(self, number: int) -> Rows:
        """One block, in standard units."""
        pieces, rows = self.blocks[number]
        edges = [np.cumsum(self._part_rows[part]).clip(own.start, own.stop) - own.start for part, own in pieces]
        epoch = np.concatenate(
            [np.repeat(np.arange(len(own), dtype=np.int16), np.diff(own, prepend=0)) for own in edges]
        )
        block = self.encoding.rows(self.following(lambda: self._values(pieces)), epoch, self.has_gaps)
        first, last = int(epoch.min()), int(epoch.max())
        block = block._replace(covariates=self.covariates[rows.start : rows.stop])
        return block._replace(first_epoch=first, n_epochs=last - first + 1, start=rows.start)

    def _values(self, pieces: tuple[tuple[int, range], ...]) -> np.ndarray:
        """The pieces that lie in one array follow each other there."""
        by_array, tables = defaultdict(list), []
        for part, rows in pieces:
            path, start, _ = self.place(part, "values")
            by_array[path].append((start + rows.start, start + rows.stop, self.attributes[part]["has_gaps"]))
        for path, spans in by_array.items():
            starts, stops, have_gaps = zip(*spans, strict=True)
            with self.store.reading(path):
                tables.append(self.store.array(path)[starts[0] : stops[-1]])
                if len(tables[-1]) != stops[-1] - starts[0] or not self._is_possible(tables[-1], any(have_gaps)):
                    raise ValueError(
                        "it lacks rows or holds values that are not finite, or that their column cannot have"
                    )
        return np.concatenate(tables)

    def _is_possible(self, table: np.ndarray, has_gaps: bool) -> bool:
        real = table[:, self.encoding.real]
        return bool((~np.isinf(real) if has_gaps else np.isfinite(real)).all()) and self.encoding.is_possible(table)

    @cached_property
    def metadata_parts(self) -> list[pd.DataFrame]:
        return self.metadata_of_parts([attributes["n_input_rows"] for attributes in self.attributes])

    @cached_property
    def _fitted_metadata(self) -> list[pd.DataFrame]:
        return [frame.iloc[rows] for frame, rows in zip(self.metadata_parts, self.parts_of("input_row"), strict=True)]

    @cached_property
    def _part_rows(self) -> list[np.ndarray]:
        parts = self.parts_of("epoch_rows")
        with self.store.reading(self.what):
            if any(len(rows) > len(self.epochs) or (rows < 0).any() for rows in parts):
                raise ValueError("their epochs are impossible")
        return parts


def load_partition(store: Store, generation: Generation, blocks: range) -> dict[int, Rows]:
    observations = StoredObservations(store, generation)
    return {number: observations.read_block(number) for number in blocks}
