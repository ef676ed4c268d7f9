"""Undoing compression block by block, and refusing a small file that unpacks to a huge one."""

import bz2
import gzip
import io
import lzma
import posixpath
import re
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

import fsspec
import pyarrow as pa

from dnrm.core.notes import some
from dnrm.core.retrying import http_status, may_pass, retried
from dnrm.errors import InputError, printable, redacted

# An input file, and what its name says of it.

_Answer = TypeVar("_Answer")

PATIENCE_SECONDS = 20.0
TEXT_SUFFIXES = (".txt", ".text", ".md")
TABLE_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv"), "csv"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "excel"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
}
REFERENCE_SUFFIXES = (".ris", ".bib", ".nbib", ".enw", ".ciw")
# What editors, macOS and Spark leave beside the data.
HIDDEN = re.compile(
    r"(^|/)(\.|~\$|__MACOSX|_SUCCESS|_(committed|started)_|(_(common_|spark_)?metadata|_temporary|lost\+found)(/|$))"
)
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|gzip|bz2|xz|zst|zstd|zip)$", re.IGNORECASE)


@dataclass(frozen=True)
class InputFile:
    """A file on any file system.

    Attributes
    ----------
    label
        Its path below the folder or pattern that led to it. Unlike `path`, it holds none of a URL's secrets.
    archive
        The archive that it lies in, if any.
    inner_name
        For a zip file with one member, that member's name.
    n_files
        How many files are read with it. They share the allowance for what unpacks to far more than its size.
    """

    filesystem: fsspec.AbstractFileSystem
    path: str = field(repr=False)
    label: str
    archive: str = field(default="", repr=False)
    inner_name: str = ""
    n_files: int = 1

    def __str__(self) -> str:
        return printable(self.label)

    @property
    def name(self) -> str:
        """The file's name, less a suffix that only tells its compression."""
        return _COMPRESSION_SUFFIX.sub("", posixpath.basename(self.inner_name or self.label))

    @property
    def suffix(self) -> str:
        """The extension of `name`, in lower case."""
        return posixpath.splitext(self.name)[1].lower()

    def details(self) -> dict[str, Any]:
        """What its file system says of it, such as its size."""
        if (details := look_up(self.filesystem, self.path, self.label)) is None:
            raise InputError(f"Cannot read {self}: there is no such file.")
        return details

    def sibling(self, names: Iterable[str]) -> "InputFile | None":
        """The first of these files that exists in the same folder."""
        for name in (name + compression for name in names for compression in ("", ".gz")):
            path = posixpath.join(posixpath.dirname(self.path), name)
            try:
                details = look_up(self.filesystem, path, name) if path != self.path else None
            except InputError:  # a server may forbid what does not exist
                continue
            if details and details["type"] == "file":
                return InputFile(self.filesystem, path, name, self.archive)
        return None


def patiently(request: Callable[[], _Answer], subject: str) -> _Answer:
    """The answer to a request about `subject`, asked again while a server is busy or out of reach.

    Raises `FileNotFoundError` if there is no such thing, `ConnectionError` if an outage lasts, and `InputError` for
    any other refusal. None has the library's own error as its cause, because that quotes the whole URL.
    """
    try:
        return retried(request, f"read {printable(subject)}", PATIENCE_SECONDS)
    except Exception as error:  # each file system has errors of its own
        is_missing = isinstance(error, FileNotFoundError | NotADirectoryError)
        if isinstance(error, InputError | MemoryError) or may_pass(error):
            raise
        if is_missing and http_status(error) in (None, 404, 410):  # fsspec calls a forbidden file missing too
            raise FileNotFoundError(redacted(subject)) from None
        raise InputError(f"Cannot read {subject}: {error.__cause__ if is_missing else error}") from None


def look_up(filesystem: fsspec.AbstractFileSystem, path: str, subject: str) -> dict[str, Any] | None:
    """A path's details, or None if it does not exist. Unlike `isfile`, this takes no failed request for a no."""
    try:
        return patiently(lambda: filesystem.info(path), subject)
    except FileNotFoundError:
        return None


def speaks(filesystem: fsspec.AbstractFileSystem, *protocols: str) -> bool:
    own = filesystem.protocol
    return not set(protocols).isdisjoint([own] if isinstance(own, str) else own)


BLOCK_BYTES = 1 << 20
# Text packs to a third or a tenth. A file may unpack to this many times its size, and the allowance on top of that.
MAX_RATIO = 100
ALLOWANCE_BYTES = 250_000_000
_LINE_BYTES = 20  # what a line counts for beside its text, since even an empty one takes time
_STRIDE = 61
_LEAST_SHARE = 4_000_000

ZIP_MARK = b"PK\x03\x04"
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
    pa.ArrowException,
)

Unpacker = Callable[[IO[bytes]], Any]  # gives a context manager with `read`


def unpacker_for(raw: IO[bytes], label: str) -> Unpacker | None:
    """What unpacks this file, by its first bytes. Workbooks and archives of several files stay as they are."""
    start = raw.read(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open
    if start.startswith(b"BZh") and start[4:] == b"1AY&SY":
        return bz2.open
    if start.startswith(b"\xfd7zXZ"):
        return lzma.open
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return lambda packed: pa.input_stream(_Borrowed(packed), compression="zstd")
    if start.startswith(ZIP_MARK):
        with zipfile.ZipFile(raw) as archive:
            check_archive(archive, label)
            return _only_member if len(member_names(archive)) == 1 and not is_office_file(archive) else None
    return None


def unpacked_blocks(raw: IO[bytes], unpacker: Unpacker | None, label: str, n_files: int) -> Iterator[bytes]:
    """The content from its start. Once it swells, the whole is measured before any more of it is handed on."""
    allowance, is_measured = max(ALLOWANCE_BYTES // n_files, _LEAST_SHARE), False
    for block, excess in _measured_blocks(raw, unpacker):
        if excess > BLOCK_BYTES // 2 and not is_measured:
            position, is_measured = raw.tell(), True
            if any(later > allowance for _, later in _measured_blocks(raw, unpacker)):
                raise too_swollen(label)
            raw.seek(position)
        yield block


def roughly_count(block: bytes, marks: bytes) -> int:
    """About how many of a block's bytes are one of these."""
    sample = block[::_STRIDE]
    return _STRIDE * (len(sample) - len(sample.translate(None, marks)))


def check_expansion(packed: int, unpacked: int, label: str) -> None:
    if unpacked > MAX_RATIO * packed + ALLOWANCE_BYTES:
        raise too_swollen(label)


def too_swollen(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than the limit of {MAX_RATIO} times its size plus {ALLOWANCE_BYTES / 1e6:g} MB, "
        "which ordinary data do not. If it is sound, save it without compression, as CSV for example."
    )


def check_archive(archive: zipfile.ZipFile, label: str) -> None:
    """Refuse members that hide one another, or that are too large in all. zipfile holds each to its stated size."""
    members = archive.infolist()
    if twice := [name for name, count in Counter(member_names(archive)).items() if count > 1]:
        raise InputError(f"{label} holds several files called {some(twice)}. Pack it again with the one that you mean.")
    check_expansion(archive.start_dir, sum(member.file_size for member in members), label)


def member_names(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and not HIDDEN.search(name)]


def is_office_file(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def _measured_blocks(raw: IO[bytes], unpacker: Unpacker | None) -> Iterator[tuple[bytes, int]]:
    """Each block, with how far the latest stretch of the file has gone beyond the ratio."""
    raw.seek(0)
    if unpacker is None:
        yield from ((block, 0) for block in iter(lambda: raw.read(BLOCK_BYTES), b""))
        return
    with unpacker(raw) as stream:
        excess, position = 0, raw.tell()
        while block := stream.read(BLOCK_BYTES):
            excess = max(
                excess + len(block) + _LINE_BYTES * roughly_count(block, b"\n") - MAX_RATIO * (raw.tell() - position), 0
            )
            position = raw.tell()
            yield block, excess


@contextmanager
def _only_member(raw: IO[bytes]) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(raw) as archive, archive.open(member_names(archive)[0]) as member:
        yield member


class _Borrowed(io.RawIOBase):
    """Arrow closes the stream that it reads, and this one is still needed."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._stream.read(size)


# A file's bytes, unpacked, in blocks, so that the file need not fit in memory.

_LARGEST_IN_MEMORY = 64_000_000


class Content:
    """An open file. `head` is its first block, which shows its format. Only one pass over it may run at a time."""

    def __init__(self, file: InputFile, raw: IO[bytes]) -> None:
        self.file, self.label, self._raw = file, file.label, raw
        with self._damage_named():
            self._unpacker = unpacker_for(raw, file.label)
        with closing(self._blocks()) as blocks:
            self.head = next(blocks, b"")

    def blocks(self) -> Iterator[bytes]:
        if len(self.head) < BLOCK_BYTES:
            return iter([self.head] if self.head else [])
        return self._blocks()

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content as a file in which a reader may jump about."""
        if self._unpacker is None and not self.file.archive:
            self._raw.seek(0)
            yield self._raw
            return
        with io.BytesIO() if len(self.head) < BLOCK_BYTES else tempfile.TemporaryFile() as copy:
            copy.writelines(self.blocks())
            copy.seek(0)
            yield copy

    def _blocks(self) -> Generator[bytes, None, None]:
        with self._damage_named():
            yield from unpacked_blocks(self._raw, self._unpacker, self.label, self.file.n_files)

    @contextmanager
    def _damage_named(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(f"Cannot read {self.label}: {error}") from None
        except Exception as error:  # a member of an archive on the web is fetched while it is read
            if http_status(error) is None:
                raise
            raise ConnectionError(redacted(f"Cannot read {self.label}: {error}")) from None


@contextmanager
def opened(file: InputFile) -> Iterator[Content]:
    with ExitStack() as stack:
        try:
            raw = patiently(lambda: _local_copy(file, stack), file.label)
        except FileNotFoundError as error:
            raise InputError(f"Cannot read {file}: there is no such file.") from error
        yield Content(file, stack.enter_context(raw))


def _local_copy(file: InputFile, stack: ExitStack) -> IO[bytes]:
    """A file from a service is fetched before it is read, so that a broken transfer can simply be repeated."""
    filesystem = file.filesystem
    if speaks(filesystem, "file"):
        return Path(file.path).open("rb")
    if file.archive:
        return filesystem.open(file.path, "rb")
    size = filesystem.info(file.path).get("size")
    if size is not None and size <= _LARGEST_IN_MEMORY:
        return io.BytesIO(filesystem.cat_file(file.path))
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "input")
    filesystem.get_file(file.path, str(copy))
    return copy.open("rb")
