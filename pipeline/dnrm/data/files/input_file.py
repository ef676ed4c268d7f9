"""An input file on any file system, and its bytes, unpacked and in blocks."""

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
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, TypeVar

import fsspec
import pyarrow as pa

from dnrm.core.notes import some
from dnrm.core.retrying import http_status, may_pass, retried
from dnrm.errors import InputError, printable, redacted

_Answer = TypeVar("_Answer")

PATIENCE_SECONDS = 20.0  # with a busy server; then reading stops, rather than go on without the file
BLOCK_BYTES = 1 << 20
_LARGEST_IN_MEMORY = 64_000_000
# Text packs to a third or a tenth. A file may unpack to this many times its size, and the allowance on top of that.
MAX_RATIO = 100
ALLOWANCE_BYTES = 250_000_000
_LEAST_ALLOWANCE = 4_000_000
_LINE_BYTES = 20  # what a line counts for beside its text, since even an empty one takes time

# What editors, macOS and Spark leave beside the data.
HIDDEN = re.compile(
    r"(^|/)(\.|~\$|__MACOSX|_SUCCESS|_(committed|started)_|(_(common_|spark_)?metadata|_temporary|lost\+found)(/|$))"
)
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|gzip|bz2|xz|zst|zstd|zip)$", re.IGNORECASE)
ZIP_MARK = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {  # by a pattern for the first bytes
    b"\x1f\x8b": gzip.open,
    b"BZh.1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"[(]\xb5/\xfd": partial(pa.input_stream, compression="zstd"),
}
DAMAGE = OSError, EOFError, ValueError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, pa.ArrowException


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

    @cached_property
    def name(self) -> str:
        """The file's name, less a suffix that only tells its compression."""
        return _COMPRESSION_SUFFIX.sub("", posixpath.basename(self.inner_name or self.label))

    @cached_property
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


class Content:
    """An open file's bytes, unpacked.

    Attributes
    ----------
    head
        The first block, which shows the format.
    encoding
        That of its text, if the user named one.
    """

    def __init__(self, file: InputFile, open_packed: Callable[[], IO[bytes]], encoding: str | None) -> None:
        self.file, self.label, self.encoding, self._open_packed = file, file.label, encoding, open_packed
        with self._damage_named(), open_packed() as packed:
            self._unpack = _unpacker_for(packed, file.label)
            packed.seek(0)
            self.head = b"" if self._unpack else packed.read(BLOCK_BYTES)
        if self._unpack:
            with closing(self._checked_blocks()) as blocks:
                self.head = next(blocks, b"")

    def blocks(self) -> Iterator[bytes]:
        if len(self.head) < BLOCK_BYTES:
            return iter([self.head] if self.head else [])
        return self._checked_blocks()

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content as a file in which a reader may jump about."""
        if self._unpack is None and not self.file.archive:
            with self._open_packed() as plain:
                yield plain
            return
        with io.BytesIO() if len(self.head) < BLOCK_BYTES else tempfile.TemporaryFile() as copy:
            copy.writelines(self.blocks())
            copy.seek(0)
            yield copy

    def _checked_blocks(self) -> Generator[bytes, None, None]:
        """Once the content swells, the whole is measured before any more of it is handed on."""
        allowance, is_measured = max(ALLOWANCE_BYTES // self.file.n_files, _LEAST_ALLOWANCE), False
        with self._damage_named():
            for block, excess in self._measured_blocks():
                if excess > BLOCK_BYTES // 2 and not is_measured:
                    if any(later > allowance for _, later in self._measured_blocks()):
                        raise _too_swollen(self.label)
                    is_measured = True
                yield block

    def _measured_blocks(self) -> Iterator[tuple[bytes, int]]:
        """Each block, with how far the latest stretch of the file has gone beyond the ratio."""
        with self._open_packed() as packed, self._unpack(packed) if self._unpack else packed as stream:
            excess, position = 0, packed.tell()
            while block := stream.read(BLOCK_BYTES):
                if self._unpack:
                    size = len(block) + _LINE_BYTES * block.count(b"\n")
                    excess, position = max(excess + size - MAX_RATIO * (packed.tell() - position), 0), packed.tell()
                yield block, excess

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
def opened(file: InputFile, encoding: str | None = None) -> Iterator[Content]:
    if speaks(file.filesystem, "file"):
        yield Content(file, lambda: Path(file.path).open("rb"), encoding)  # noqa: SIM115
        return
    with ExitStack() as stack:
        try:
            open_packed = patiently(lambda: _fetched(file, stack), file.label)
        except FileNotFoundError as error:
            raise InputError(f"Cannot read {file}: there is no such file.") from error
        yield Content(file, open_packed, encoding)


def _fetched(file: InputFile, stack: ExitStack) -> Callable[[], IO[bytes]]:
    """What opens the file. One from a service is fetched first, so that a broken transfer can simply be repeated."""
    filesystem = file.filesystem
    if file.archive:
        return partial(filesystem.open, file.path, "rb")
    size = filesystem.info(file.path).get("size")
    if size is not None and size <= _LARGEST_IN_MEMORY:
        return partial(io.BytesIO, filesystem.cat_file(file.path))
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), "input")
    filesystem.get_file(file.path, str(copy))
    return lambda: copy.open("rb")


def _unpacker_for(packed: IO[bytes], label: str) -> Callable[[IO[bytes]], Any] | None:
    """What unpacks this file, by its first bytes. Workbooks and archives of several files stay as they are."""
    start = packed.read(10)
    if start.startswith(ZIP_MARK):
        with zipfile.ZipFile(packed) as archive:
            check_archive(archive, label)
            return _only_member if len(member_names(archive)) == 1 and not is_office_file(archive) else None
    return next((unpack for mark, unpack in _UNPACKERS.items() if re.match(mark, start)), None)


def _only_member(packed: IO[bytes]) -> IO[bytes]:
    with zipfile.ZipFile(packed) as archive:
        return archive.open(member_names(archive)[0])


def member_names(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and not HIDDEN.search(name)]


def is_office_file(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def check_archive(archive: zipfile.ZipFile, label: str) -> None:
    """Refuse members that hide one another, or that are too large in all. zipfile holds each to its stated size."""
    members = archive.infolist()
    if twice := [name for name, count in Counter(member_names(archive)).items() if count > 1]:
        raise InputError(f"{label} holds several files called {some(twice)}. Pack it again with the one that you mean.")
    check_expansion(archive.start_dir, sum(member.file_size for member in members), label)


def check_expansion(packed: int, unpacked: int, label: str) -> None:
    if unpacked > MAX_RATIO * packed + ALLOWANCE_BYTES:
        raise _too_swollen(label)


def _too_swollen(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than the limit of {MAX_RATIO} times its size plus {ALLOWANCE_BYTES / 1e6:g} MB, "
        "which ordinary data do not. If it is sound, save it without compression, as CSV for example."
    )
