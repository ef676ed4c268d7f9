"""The draws as they were sampled: tables that only ever grow at the end.

Table "draw" has one row per draw and chain, chains varying fastest. Its column `<table>_rows` says how
many rows of each other table belong to that draw. Rows past the manifest's count are not committed.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dnrm.engine.sampler import Draw
from dnrm.store.arrays import Array, ensure_parents
from dnrm.store.manifest import Generation
from dnrm.store.store import Store

_BUFFER_BYTES = 16 << 20
_ARRAY_OVERHEAD_BYTES = 200
_CHUNK_VALUES = 1 << 18
_CHUNK_DRAWS = 2048
_WRITERS = 4  # sweeps wait for a write, and each column mostly waits for the disk or the network


class DrawWriter:
    """Appends draws to the newest generation in batches, after its committed rows."""

    def __init__(self, store: Store) -> None:
        self._store, self._folder = store, f"draws/{store.generation.number}"
        self._rows = dict(store.generation.rows)
        self._buffer: list[Draw] = []
        self._bytes = 0

    def append(self, draws: list[Draw]) -> None:
        for draw in draws:
            sizes = {
                f"{table}_rows": np.array([_length(columns)]) for table, columns in draw.items() if table != "draw"
            }
            self._buffer.append(draw | {"draw": draw["draw"] | sizes})
            self._bytes += sum(c.nbytes + _ARRAY_OVERHEAD_BYTES for table in draw.values() for c in table.values())
        if self._bytes > _BUFFER_BYTES:
            self.flush()

    def flush(self) -> dict[str, int]:
        """Write what is buffered, and return each table's rows for the manifest."""
        self._store.check_lock()
        rows, columns = dict(self._rows), []
        for table, first in self._buffer[0].items() if self._buffer else ():
            rows[table] = rows.get(table, 0) + sum(_length(draw[table]) for draw in self._buffer)
            columns += [(table, name) for name in first]
            if not self._rows.get(table):
                ensure_parents(self._store.files, f"{self._folder}/{table}/column")
        with ThreadPoolExecutor(_WRITERS) as pool:
            list(pool.map(lambda column: self._write_column(*column), columns))
        self._rows, self._buffer, self._bytes = rows, [], 0
        return dict(rows)

    def _write_column(self, table: str, name: str) -> None:
        files, path, start = self._store.files, f"{self._folder}/{table}/{name}", self._rows.get(table, 0)
        parts = [draw[table][name] for draw in self._buffer]
        values = np.concatenate(parts)
        with self._store.reading(path):
            array = Array.read(files, path) if start else self._new_array(path, name, parts[0])
            array.write(files, values, start)
        replace(array, shape=(start + len(values), *array.shape[1:])).describe(files)

    def _new_array(self, path: str, name: str, column: np.ndarray) -> Array:
        length = max(1, min(_CHUNK_VALUES // int(np.prod(column.shape[1:])), _CHUNK_DRAWS * max(len(column), 1)))
        # Columns grow one by one, and xarray would refuse a shared dimension while they differ in length.
        dimensions = [f"{name}_row", *(f"{name}_axis_{axis}" for axis in range(1, column.ndim))]
        return Array(path, column.shape, column.dtype, dimensions, length)


def _length(columns: dict[str, np.ndarray]) -> int:
    return len(next(iter(columns.values())))


class Draws:
    """Reads the committed draws of one generation. A sample is one draw of one chain."""

    def __init__(self, store: Store, generation: Generation) -> None:
        self.store, self.generation = store, generation
        self.n_chains, self.n_draws = generation.plan.chains, generation.draws
        self.n_samples = self.n_chains * self.n_draws
        self._arrays: dict[str, Any] = {}
        self._offsets: dict[str, np.ndarray] = {}

    @cached_property
    def statistics(self) -> list[str]:
        """The columns of the table "draw"."""
        with self.store.reading("the draws"):
            names = self.store.group(f"draws/{self.generation.number}/draw").array_keys()
            return sorted(name for name in names if not name.endswith("_rows"))

    def offsets(self, table: str) -> np.ndarray:
        """Where each sample's rows of `table` start, and where the last ends."""
        if table not in self._offsets:
            sizes = np.ones(self.n_samples, np.int64) if table == "draw" else self.read("draw", f"{table}_rows")
            self._offsets[table] = np.concatenate([[0], np.cumsum(sizes)])
        return self._offsets[table]

    def read(self, table: str, column: str, samples: range | None = None, *index: Any) -> np.ndarray:
        """One column for consecutive samples (by default all), optionally indexed along its further axes."""
        samples = range(self.n_samples) if samples is None else samples
        path = f"draws/{self.generation.number}/{table}/{column}"
        if path not in self._arrays:
            self._arrays[path] = self.store.array(path)
        start, stop = self.offsets(table)[[samples.start, samples.stop]].tolist()
        with self.store.reading(path):
            return self._arrays[path][(slice(start, stop), *index)]

    def batches(self, table: str, most_rows: int) -> list[range]:
        """All samples, in ranges of whole draws with about `most_rows` rows of `table` at most."""
        per_draw = self.offsets(table)[-1] / max(self.n_draws, 1)
        step = max(1, int(most_rows / max(per_draw, 1))) * self.n_chains
        return [range(start, min(start + step, self.n_samples)) for start in range(0, self.n_samples, step)]

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Turn the leading axis of samples into (chain, draw)."""
        return values.reshape(-1, self.n_chains, *values.shape[1:]).swapaxes(0, 1)
