"""The observations in the store.

A part's rows are stored in the order of their epochs, so that a block of them spans few.
"""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dnrm.data.arrivals import NO_WITHDRAWAL, Withdrawal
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
    rows: range  # among those of all parts that stay
    stays: np.ndarray  # for each row of the pieces, whether no update has withdrawn it

    @property
    def part(self) -> int:
        """The newest that it has rows of."""
        return self.pieces[-1][0]


class Arrivals(Observations):
    """An update's rows. Each row that is withdrawn, by its stored number, has one of these input rows in its place."""

    withdrawal: Withdrawal
    successors: np.ndarray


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
    if data.input_origins.any():
        attributes["has_origins"], columns["input"]["origin"] = True, data.input_origins
    withdrawal = data.withdrawal if isinstance(data, Arrivals) else NO_WITHDRAWAL
    if isinstance(data, Arrivals) and len(data.successors):
        columns["successor"] = {"successors": data.successors}
    folder = write_part(store, part, attributes, columns, ("input", data.input_metadata), withdrawal)
    step = chunk_length(len(data), BLOCK_ROWS)
    values = Array(f"{folder}/values", data.table.shape, np.dtype(np.float64), ["row", "column"], step)
    for start in range(0, len(data), step):
        values.write(store.files, data.table[order[start : start + step]], start)
    values.describe(store.files)


class StoredObservations(StoredData):
    """The rows that one generation of draws has seen.

    A row that corrects another takes its number among the input rows. A row's *stored* number never changes.
    """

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
    def stored_numbers(self) -> np.ndarray:
        """Of each input row."""
        numbers = np.arange(self._input_edges[-1])
        parts = [part for part, own in enumerate(self.attributes) if own.get("withdrawn")]
        place = numbers.copy()
        for part, old, new in zip(parts, *(self.parts_of(n, parts) for n in ("withdrawn", "successors")), strict=True):
            with self.store.reading(self.what):
                place[self._input_edges[part] + new] = place[old]
                numbers[place[old]] = self._input_edges[part] + new
        return numbers[place == np.arange(len(place))]

    @cached_property
    def _input_edges(self) -> np.ndarray:
        return np.cumsum([0] + [attributes["n_input_rows"] for attributes in self.attributes])

    @cached_property
    def _number_of_stored(self) -> np.ndarray:
        numbers = np.full(self._input_edges[-1], -1)
        numbers[self.stored_numbers] = np.arange(len(self.stored_numbers))
        return numbers

    @cached_property
    def _stored_rows(self) -> np.ndarray:
        """The stored numbers of all parts' usable rows."""
        parts = zip(self.parts_of("input_row"), self._input_edges, strict=False)
        return np.concatenate([start + own for own, start in parts])

    def _stays(self, last: int | None = None) -> np.ndarray:
        """Which of those no generation up to `last` has withdrawn."""
        if not self._has_withdrawn:
            return np.broadcast_to(True, sum(own.sum() for own in self._part_rows))
        return self.staying(self._input_edges[-1], last)[self._stored_rows]

    @property
    def _has_withdrawn(self) -> bool:
        return any(own.get("withdrawn") for own in self.attributes)

    def _shown(self, values: np.ndarray) -> np.ndarray:
        return values[self._stays()] if self._has_withdrawn else values

    def staying_since(self, generation: int) -> np.ndarray:
        """Which of an earlier generation's rows this one has. They are its first."""
        size = sum(own.sum() for own in self._part_rows[: generation + 1])
        return self._stays()[:size][self._stays(generation)[:size]]

    def held_out(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, the table of numbers and the input rows of the rows that the first fit set aside."""
        with self.store.reading("the held-out rows"):
            times, rows = (read_column(self.store, f"data/{HELD_OUT}/{name}") for name in ("time", "input_row"))
            table, rows = self.store.array(f"data/{HELD_OUT}/values")[:], self._number_of_stored[rows]
            return times[rows >= 0], table[rows >= 0], rows[rows >= 0]

    def input_sources(self) -> tuple[np.ndarray, np.ndarray]:
        """Each input row's origin and part."""
        edges, origins = self._input_edges, np.zeros(self._input_edges[-1], np.int64)
        parts = [part for part, own in enumerate(self.attributes) if own.get("has_origins")]
        for part, own in zip(parts, self.parts_of("origin", parts), strict=True):
            origins[edges[part] : edges[part + 1]] = own
        return origins[self.stored_numbers], edges.searchsorted(self.stored_numbers, "right") - 1

    @cached_property
    def input_ids(self) -> np.ndarray | None:
        """Of all input rows, with None for those of an input that had none. They are numbers only if all are."""
        if not any(own["has_ids"] for own in self.attributes):
            return None
        filled = {part: own for part, own in enumerate(self.attributes) if own["n_input_rows"]}
        ids = iter(self.parts_of("id", [part for part, own in filled.items() if own["has_ids"]]))
        return joined_ids(
            [next(ids) if own["has_ids"] else np.full(own["n_input_rows"], None) for own in filled.values()]
        )[self.stored_numbers]

    @cached_property
    def input_metadata(self) -> pd.DataFrame:
        return joined_metadata(self.metadata_parts).iloc[self.stored_numbers].reset_index(drop=True)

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
        return self._shown(np.concatenate([self.design.codes(frame) for frame in self._fitted_metadata], dtype=float))

    @property
    def strata(self) -> Strata | None:
        if not self.design.columns:
            return None
        return Strata.of(self.design, self.covariates, self._row_epochs(), len(self.epochs))

    def _row_epochs(self) -> np.ndarray:
        return self._shown(np.concatenate([np.repeat(np.arange(len(rows)), rows) for rows in self._part_rows]))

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
        return sum(own["n_input_rows"] - own.get("withdrawn", 0) for own in self.attributes)

    @cached_property
    def epoch_rows(self) -> np.ndarray:
        """How many rows each epoch has."""
        if self._has_withdrawn:
            return np.bincount(self._row_epochs(), minlength=len(self.epochs))
        return np.sum([np.pad(rows, (0, len(self.epochs) - len(rows))) for rows in self._part_rows], axis=0)

    def table(self) -> np.ndarray:
        """All rows in the stored order, as `Observations.table` holds them."""
        return self._shown(np.concatenate(self.parts_of("values")))

    def times(self) -> np.ndarray:
        return self._shown(np.concatenate(self.parts_of("time")))

    def input_rows(self) -> np.ndarray:
        """Each stored row's number in the inputs, counting on from one input to the next."""
        return self._number_of_stored[self._shown(self._stored_rows)]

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
        stays = self._stays(generation)
        marks = [stays[edges[group.start] : edges[group.stop]] for group in groups]
        ends = np.cumsum([0, *map(np.count_nonzero, marks)]).tolist()
        plans = map(BlockPlan, (tuple(pieces[group]) for group in groups), map(range, ends, ends[1:]), marks)
        return [plan for plan in plans if plan.rows]

    def carried_blocks(self) -> dict[int, list[int]]:
        """For each block that has just the rows of some of the generation before, the numbers of those."""
        before = self.blocks_of(len(self.attributes) - 2)
        holder = {piece: number for number, plan in enumerate(self.blocks) for piece in plan.pieces}
        joined = defaultdict(list)
        for number, plan in enumerate(before):
            joined[holder.get(plan.pieces[0], -1)].append(number)
        return {
            number: old
            for number, old in joined.items()
            if number >= 0 and sum(len(before[each].rows) for each in old) == len(self.blocks[number].rows)
        }

    def read_block(self, number: int) -> Rows:
        """One block, in standard units."""
        pieces, rows, stays = self.blocks[number]
        edges = [np.cumsum(self._part_rows[part]).clip(own.start, own.stop) - own.start for part, own in pieces]
        epoch = np.concatenate(
            [np.repeat(np.arange(len(own), dtype=np.int16), np.diff(own, prepend=0)) for own in edges]
        )[stays]
        block = self.encoding.rows(self.following(lambda: self._values(pieces))[stays], epoch, self.has_gaps)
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
