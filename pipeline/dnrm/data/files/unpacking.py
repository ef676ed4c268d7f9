"""Undoing compression block by block, and refusing a small file that unpacks to a huge one."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa

from dnrm.core.notes import some
from dnrm.data.files.input_file import HIDDEN
from dnrm.errors import InputError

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
    for block, excess in _blocks(raw, unpacker):
        if excess > BLOCK_BYTES // 2 and not is_measured:
            position, is_measured = raw.tell(), True
            if any(later > allowance for _, later in _blocks(raw, unpacker)):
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


def _blocks(raw: IO[bytes], unpacker: Unpacker | None) -> Iterator[tuple[bytes, int]]:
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
