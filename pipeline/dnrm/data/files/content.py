"""A file's bytes, unpacked, in blocks, so that the file need not fit in memory."""

import io
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO

from dnrm.core.retrying import http_status
from dnrm.data.files.input_file import InputFile, patiently, speaks
from dnrm.data.files.unpacking import BLOCK_BYTES, DAMAGE, unpacked_blocks, unpacker_for
from dnrm.errors import InputError, redacted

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
