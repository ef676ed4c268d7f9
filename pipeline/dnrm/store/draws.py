"""The draws as they were sampled: frames of equally long columns, which only ever grow at the end.

The frame "draw" has one row per draw and chain, chains varying fastest. Its column `<frame>_rows` says how
many rows of each other frame belong to that draw. Rows past the manifest's count are not committed.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dnrm.core.notes import some
from dnrm.errors import InputError
from dnrm.store.arrays import Array, ensure_parents
from dnrm.store.manifest import Generation
from dnrm.store.store import Store

Draw = dict[str, dict[str, np.ndarray]]  # one draw of one chain, by frame and column

_BUFFER_BYTES = 16 << 20
_ARRAY_OVERHEAD_BYTES = 200
_CHUNK_VALUES = 1 << 18
_KEPT_VALUES = 1 << 22  # a column of no more is read whole, since each read of a part costs as much as a chunk
_CHUNK_DRAWS = 2048
_WRITERS = 4  # sweeps wait for a write, and each column mostly waits for the disk or the network


class DrawWriter:
    """Appends draws to the newest generation in batches, after its committed rows."""

    def __init__(self, store: Store) -> None:
        generation = store.generation
        self._store, self._folder = store, f"draws/{generation.number}"
        self._rows, self._columns = dict(generation.rows), generation.columns
        self._buffer: list[Draw] = []
        self._bytes = 0
        self.batch = 0  # how many draws like the last one fill the buffer

    def append(self, draws: list[Draw]) -> None:
        for draw in draws:
            _check_numbers(draw)
            sizes = {f"{frame}_rows": np.array([_length(draw[frame])]) for frame in draw if frame != "draw"}
            self._buffer.append(draw | {"draw": draw["draw"] | sizes})
            size = sum(c.nbytes + _ARRAY_OVERHEAD_BYTES for frame in draw.values() for c in frame.values())
            self._bytes, self.batch = self._bytes + size, _BUFFER_BYTES // size
        if self._bytes > _BUFFER_BYTES:
            self._flush()

    def written(self, generation: Generation) -> Generation:
        """Write what is buffered, and return the generation that counts those rows."""
        self._flush()
        return replace(generation, rows=dict(self._rows), columns=self._columns)

    def _flush(self) -> None:
        if self._buffer:
            paths = _paths(self._buffer[0])
            if self._columns and (differing := set(paths) ^ set(self._columns)):
                raise TypeError(f"The stored draws and the new ones differ in {some(sorted(differing))}.")
            rows = {f: self._rows.get(f, 0) + sum(_length(draw[f]) for draw in self._buffer) for f in self._buffer[0]}
            for frame in rows.keys() - self._rows.keys():
                ensure_parents(self._store.files, f"{self._folder}/{frame}/column")
            with ThreadPoolExecutor(_WRITERS) as pool:
                list(pool.map(self._write_column, paths))
            self._columns, self._rows, self._buffer, self._bytes = paths, rows, [], 0

    def _write_column(self, column: str) -> None:
        frame, name = column.split("/")
        values, start = np.concatenate([draw[frame][name] for draw in self._buffer]), self._rows.get(frame, 0)
        append_column(self._store, f"{self._folder}/{column}", values, start, len(self._buffer))


def append_column(store: Store, path: str, values: np.ndarray, start: int, n_samples: int) -> None:
    """Write the rows of so many samples after the first `start` rows."""
    with store.reading(path):
        array = Array.read(store.files, path) if start else _new_array(path, values, n_samples)
        array.write(store.files, values, start)
    replace(array, shape=(start + len(values), *array.shape[1:])).describe(store.files)


def _check_numbers(draw: Draw) -> None:
    if lost := [name for name, values in draw["draw"].items() if values.ndim == 1 and np.isnan(values).any()]:
        raise InputError(
            f"Sampling gave no number for {some(lost)}, so it has stopped. A fixed parameter or a prior is too "
            "extreme for the arithmetic: move it nearer to its default."
        )


def _new_array(path: str, column: np.ndarray, n_samples: int) -> Array:
    name, width = path.rpartition("/")[2], max(int(np.prod(column.shape[1:])), 1)
    length = max(1, min(_CHUNK_VALUES // width, _CHUNK_DRAWS * max(len(column) // n_samples, 1)))
    # Columns grow one by one, and xarray would refuse a shared dimension while they differ in length.
    dimensions = [f"{name}_row", *(f"{name}_axis_{axis}" for axis in range(1, column.ndim))]
    return Array(path, column.shape, column.dtype, dimensions, length)


def _paths(draw: Draw) -> list[str]:
    return [f"{frame}/{name}" for frame, columns in draw.items() for name in columns]


def _length(columns: dict[str, np.ndarray]) -> int:
    return len(next(iter(columns.values())))


class Draws:
    """Reads the committed draws of one generation. A sample is one draw of one chain."""

    def __init__(self, store: Store, generation: Generation) -> None:
        self.store, self.generation = store, generation
        self.chains, self.n_draws = range(generation.plan.chains), generation.draws
        self._arrays: dict[str, Any] = {}
        self._offsets: dict[str, np.ndarray] = {}

    @property
    def n_chains(self) -> int:
        return len(self.chains)

    @property
    def n_epochs(self) -> int:
        return self.generation.n_epochs - self.generation.first_stored

    @property
    def n_samples(self) -> int:
        return self.n_chains * self.n_draws

    @cached_property
    def statistics(self) -> list[str]:
        """The parameters and statistics, which are the columns of the frame "draw"."""
        names = (path.removeprefix("draw/") for path in self.generation.columns if path.startswith("draw/"))
        return sorted(name for name in names if not name.endswith("_rows"))

    def has(self, frame: str, column: str) -> bool:
        """Some columns come only with certain options of the model."""
        return f"{frame}/{column}" in self.generation.columns

    def offsets(self, frame: str) -> np.ndarray:
        """Where each sample's rows of `frame` start, and where the last ends."""
        if frame not in self._offsets:
            sizes = np.ones(self.n_samples, np.int64) if frame == "draw" else self.read("draw", f"{frame}_rows")
            self._offsets[frame] = np.concatenate([[0], np.cumsum(sizes)])
        return self._offsets[frame]

    def read(self, frame: str, column: str, samples: range | None = None, *index: Any) -> np.ndarray:
        """One column for consecutive samples (by default all), optionally indexed along its further axes."""
        samples = range(self.n_samples) if samples is None else samples
        path = f"draws/{self.generation.number}/{frame}/{column}"
        start, stop = self.offsets(frame)[[samples.start, samples.stop]].tolist()
        array = self._arrays[path] if path in self._arrays else self.store.array(path)
        with self.store.reading(path):
            if path not in self._arrays:
                self._arrays[path] = array[: self.offsets(frame)[-1]] if array.size <= _KEPT_VALUES else array
            values = self._arrays[path][(slice(start, stop), *index)]
        return values.copy() if isinstance(self._arrays[path], np.ndarray) else values

    def having(self, frame: str) -> np.ndarray:
        """The draws that have rows of `frame`."""
        return np.flatnonzero(np.diff(self.offsets(frame)[:: self.n_chains]))

    def batches(self, frame: str, most_rows: int) -> list[range]:
        """All samples, in ranges of whole draws with about `most_rows` rows of `frame` at most."""
        per_draw = self.offsets(frame)[-1] / max(self.n_draws, 1)
        step = max(1, int(most_rows / max(per_draw, 1))) * self.n_chains
        return [range(start, min(start + step, self.n_samples)) for start in range(0, self.n_samples, step)]

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Turn the leading axis of samples into (chain, draw)."""
        return values.reshape(-1, self.n_chains, *values.shape[1:]).swapaxes(0, 1)


class ChainDraws(Draws):
    """One chain's draws, read as if the generation had no others."""

    def __init__(self, store: Store, generation: Generation, chain: int) -> None:
        super().__init__(store, generation)
        self._all, self.chains = Draws(store, generation), range(chain, chain + 1)

    def read(self, frame: str, column: str, samples: range | None = None, *index: Any) -> np.ndarray:
        draws, step = range(self.n_draws) if samples is None else samples, self._all.n_chains
        among = range(draws.start * step + self.chains.start, (draws.stop - 1) * step + self.chains.stop)
        sizes = np.diff(self._all.offsets(frame)[among.start : among.stop + 1])
        return self._all.read(frame, column, among, *index)[np.repeat(np.arange(len(among)) % step == 0, sizes)]
