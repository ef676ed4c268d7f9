"""An input file, and what its name says of it."""

import posixpath
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import fsspec

from dnrm.core.retrying import http_status, may_pass, retried
from dnrm.errors import InputError, printable, redacted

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
