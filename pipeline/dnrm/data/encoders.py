"""Encoding texts with a model or a user's function: in fixed batches, in parallel, and safely against interruption.

An encoder is the name or folder of a sentence-transformers model, such a model itself, or else any function or object
with `encode` that takes a list of texts.
"""

import functools
import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import scipy.sparse
from dask.system import CPU_COUNT
from tqdm.auto import tqdm

from dnrm.core.checks import whole_number
from dnrm.core.notes import counted
from dnrm.core.workers import check_versions
from dnrm.data.vectors import OPTION, Vectors, stacked, vector_cells
from dnrm.errors import InputError, redacted

BATCH = 32  # a vector's last digits depend on its batch, so batches never depend on the workers
LINE_SECONDS = 30.0
_BYTES_PER_TOKEN = 4  # of UTF-8: a little under what the usual tokenizers take, in English and in Chinese alike
_LONGEST_PASSAGE = 512  # tokens; a model's time and memory grow with the square
_PROBE, _PROBE_NUMBERS = "The harbour was quiet after the election.", 16
_STALE_SECONDS = 7 * 24 * 3600
_RESULT = f"The result of {OPTION}"

Map: TypeAlias = Callable[[Callable[..., Any], list[Any]], Iterator[Any]]  # `task(encoder, item)` for each, in order

_where: ContextVar[tuple[Any, ...]] = ContextVar("where", default=(None, None, None))
_loading = threading.Lock()


@contextmanager
def encoding_on(client: Any = None, workers: int | None = None, progress: object = None) -> Iterator[None]:
    """Where this thread's encoding runs meanwhile, and whether it shows, as for `fit`. None changes nothing."""
    if client is not None:
        check_versions(client)
    given = client, None if workers is None else whole_number("workers", workers, 1), progress
    before = _where.set(tuple(old if new is None else new for old, new in zip(_where.get(), given, strict=True)))
    try:
        yield
    finally:
        _where.reset(before)


def is_model(encoder: object) -> bool:
    return isinstance(encoder, str) or hasattr(encoder, "max_seq_length")


class Traits(NamedTuple):
    """What a model shows of itself before the work begins."""

    dimension: int
    probe: tuple[float, ...]  # the start of one sentence's vector, by which the model is known under any name
    passage_bytes: int
    is_on_cpu: bool


def traits_of(encoder: Any) -> Traits:
    with _mapping(encoder, 1) as run:
        return next(run(_traits, [_PROBE]))


def encode(encoder: Any, texts: Sequence[str], traits: Traits | None) -> Vectors:
    """A vector for each text, none of which is empty. A model gets a long one in passages, and a function whole."""
    cut = [_passages(text, traits.passage_bytes) if traits and is_model(encoder) else [text] for text in texts]
    codes, distinct = pd.factorize(np.array([passage for own in cut for passage in own], object))
    sizes = np.fromiter(map(len, distinct), np.int64)
    order = np.argsort(-sizes, kind="stable")  # so that a batch needs little padding
    batches = [distinct[order[start : start + BATCH]].tolist() for start in range(0, len(order), BATCH)]
    # A user's function may not bear being called from several threads, and a graphics card gains nothing by it.
    threads = CPU_COUNT if traits and traits.is_on_cpu and is_model(encoder) else 1
    with _mapping(encoder, threads) as run, _reporting(len(order)) as advance:
        vectors, rows = _encode_all(batches, run, advance), np.argsort(order)[codes]
    if len(rows) == len(texts):
        return vectors[rows]
    # A text's vector is the mean of its passages', brought back to their usual length.
    edges = np.cumsum([0, *map(len, cut)])
    weights = sizes[codes] / np.repeat(np.add.reduceat(sizes[codes], edges[:-1]), np.diff(edges))
    mean = scipy.sparse.csr_array((weights.astype(np.float32), rows, edges))
    means = mean @ vectors
    scale = mean @ np.linalg.norm(vectors, axis=1) / np.maximum(np.linalg.norm(means, axis=1), 1e-30)
    return means * scale[:, np.newaxis]


def _passages(text: str, most_bytes: int) -> list[str]:
    """Even parts, cut at a space where one is near."""
    count = -(-len(text.encode()) // most_bytes)
    cuts, reach = np.linspace(0, len(text), count + 1).astype(int).tolist(), min(20, len(text) // count // 2)
    cuts[1:-1] = [text.rfind(" ", cut - reach, cut) + 1 or cut for cut in cuts[1:-1]]
    return [text[start:stop] for start, stop in pairwise(cuts)]


def _encode_all(batches: list[list[str]], run: Map, advance: Callable[[int], object]) -> Vectors:
    first = next(run(_encode_batch, batches[:1]))
    vectors = np.empty((sum(map(len, batches)), first.shape[1]), np.float32)
    vectors[: len(first)] = first
    advance(len(first))
    kept, waiting = _Kept(first), []
    for number, batch in enumerate(batches[1:], 1):
        if (found := kept.get(batch)) is None:
            waiting.append(number)
        else:
            vectors[number * BATCH :][:BATCH] = found
            advance(len(batch))
    for number, found in zip(waiting, run(_encode_batch, [batches[number] for number in waiting]), strict=True):
        if found.shape[1] != first.shape[1]:
            raise InputError(f"{_RESULT} has vectors of {first.shape[1]:,} and of {found.shape[1]:,} numbers.")
        vectors[number * BATCH :][:BATCH] = found
        kept.put(batches[number], found)
        advance(len(found))
    kept.clear()
    return vectors


# The tasks, which run on a thread or a worker.


def _encode_batch(encoder: Any, texts: list[str]) -> Vectors:
    encoder = _loaded(encoder)
    if is_model(encoder):
        with _one_core():
            result = encoder.encode(texts, batch_size=BATCH, show_progress_bar=False)
    else:
        result = getattr(encoder, "encode", encoder)(list(texts))
    if len(cells := vector_cells(result, _RESULT)) != len(texts):
        raise InputError(f"{_RESULT} has {counted(len(cells), 'row')} for a list of {counted(len(texts), 'text')}.")
    return stacked(cells, _RESULT)


def _traits(encoder: Any, sentence: str) -> Traits:
    model = _loaded(encoder)
    vector = _encode_batch(model, [sentence])[0].astype(float)
    probe = (vector / max(np.linalg.norm(vector), 1e-30))[:_PROBE_NUMBERS].round(5)
    tokens = min(getattr(model, "max_seq_length", None) or _LONGEST_PASSAGE, _LONGEST_PASSAGE)
    is_on_cpu = str(getattr(model, "device", "cpu")) == "cpu"
    return Traits(len(vector), tuple(probe.tolist()), tokens * _BYTES_PER_TOKEN, is_on_cpu)


@contextmanager
def _one_core() -> Iterator[None]:
    """PyTorch would divide each sum among the cores that it finds, which can change the last digits."""
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, _usual_cores(torch))
            torch.set_num_threads(1)
        yield


@functools.cache
def _usual_cores(torch: Any) -> int:
    """Asked only once, since a thread would otherwise find the setting of another."""
    return torch.get_num_threads()


def _loaded(encoder: Any) -> Any:
    if not isinstance(encoder, str):
        return encoder
    hint = f"{OPTION} takes the name or folder of a model, a column that the input has, or a .npy file."
    if Path(encoder).is_absolute() and not Path(encoder).is_dir():
        raise InputError(f"There is no model in {encoder}, which is not a folder. {hint}")
    try:
        from sentence_transformers import SentenceTransformer
    except ImportError as error:
        raise InputError(
            f"The model {encoder!r} needs sentence-transformers: pip install 'dnrm[embeddings]'. "
            "If you meant a column of vectors, which needs no extra, the input has none of that name."
        ) from error
    try:
        with _loading:
            return _load(SentenceTransformer, encoder)
    except Exception as error:  # the hub, the files and the model's own class each raise their own kinds
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise InputError(redacted(f"Cannot load the model {encoder!r}: {cause.rstrip('.')}. {hint}")) from error


@functools.lru_cache(maxsize=1)
def _load(kind: Any, name: str) -> Any:
    model = kind(name, trust_remote_code=False)
    _encode_batch(model, [_PROBE])  # its tokenizer sets itself up on first use, which threads must not do at once
    return model


@contextmanager
def _mapping(encoder: Any, threads: int) -> Iterator[Map]:
    client, workers, _ = _where.get()
    with ExitStack() as stack:
        sent, mapped = encoder, cast(Any, map)
        if client is not None:  # as a task's result, the encoder travels once and survives the loss of a worker
            sent, cluster = client.submit(lambda: encoder, pure=False), client.get_executor(pure=False)
            stack.callback(cluster.shutdown, wait=False)
            mapped = cluster.map
        elif (workers or threads) > 1:
            pool = ThreadPoolExecutor(workers or threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            mapped = pool.map
        yield lambda task, items: mapped(task, [sent] * len(items), items)


@contextmanager
def _reporting(total: int) -> Iterator[Callable[[int], object]]:
    """A bar where someone can see it, and elsewhere a line now and then."""
    progress = _where.get()[2]
    if sys.stderr is None or progress not in (None, True):
        yield lambda _: None
    elif progress or "ipykernel" in sys.modules or sys.stderr.isatty():
        with tqdm(total=total, desc="encoding", unit=" texts", delay=0 if progress else 1, file=sys.stderr) as bar:
            yield bar.update
    else:
        done, due = 0, time.monotonic() + LINE_SECONDS

        def advance(count: int) -> None:
            nonlocal done, due
            done += count
            if time.monotonic() >= due:
                due = time.monotonic() + LINE_SECONDS
                with suppress(OSError):
                    print(f"dnrm: encoding, {done:,} of {total:,} texts", file=sys.stderr, flush=True)

        yield advance


class _Kept:
    """The finished batches, in the user's cache folder until all are done.

    A text can be partly recovered from its vector, so each file is masked by a stream that only its own texts give.
    The first batch is always encoded afresh and enters that key, so no encoder is served another's vectors.
    """

    def __init__(self, first: Vectors) -> None:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
        self._folder, self._first, self._paths = Path(home, "dnrm", "encoding"), first, set[Path]()

    def get(self, texts: list[str]) -> Vectors | None:
        path, mask = self._place(texts)
        with suppress(OSError, ValueError):
            payload = (np.fromfile(path, np.uint8) ^ mask).tobytes()
            if payload == _with_checksum(payload[:-8]):
                return np.frombuffer(payload[:-8], np.float32).reshape(len(texts), -1)
        return None

    def put(self, texts: list[str], vectors: Vectors) -> None:
        path, mask = self._place(texts)
        with suppress(OSError):  # without room for them, an interruption only costs the time again
            self._folder.parent.mkdir(0o700, parents=True, exist_ok=True)
            self._folder.mkdir(0o700, exist_ok=True)
            (np.frombuffer(_with_checksum(vectors.tobytes()), np.uint8) ^ mask).tofile(path)

    def clear(self) -> None:
        """Remove these, and those that were left for a week."""
        for path in self._folder.glob("*.batch"):
            with suppress(OSError):
                if path in self._paths or path.stat().st_mtime < time.time() - _STALE_SECONDS:
                    path.unlink()

    def _place(self, texts: list[str]) -> tuple[Path, np.ndarray]:
        key = self._first.tobytes() + repr(texts).encode()
        stream = hashlib.shake_256(key).digest(16 + len(texts) * self._first[0].nbytes + 8)
        self._paths.add(path := self._folder / f"{stream[:16].hex()}.batch")
        return path, np.frombuffer(stream[16:], np.uint8)


def _with_checksum(payload: bytes) -> bytes:
    return payload + hashlib.blake2b(payload, digest_size=8).digest()
