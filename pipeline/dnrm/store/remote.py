"""Files behind an fsspec URL, where each is written whole and for good."""

import errno
import posixpath
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import fsspec

from dnrm.core.retrying import http_status, retried
from dnrm.core.urls import filesystem_at
from dnrm.errors import StoreError, redacted
from dnrm.store.files import Files
from dnrm.store.layout import ROOT

_Result = TypeVar("_Result")

# For how long a failing request is repeated. A writer has unsaved sweeps to lose, and a reader has someone waiting.
WRITER_SECONDS, READER_SECONDS = 60.0, 10.0
_MISSING = (FileNotFoundError, IsADirectoryError, NotADirectoryError)
_LOST_RACES = 5
_DELETERS = 16


def remote_files(url: str) -> "RemoteFiles":
    try:
        # Other processes write here too, so a remembered listing would soon be wrong. And s3fs would ask for each
        # file's size, to see whether it is worth fetching in several parts.
        in_one_part = {"max_concurrency": 1}
        filesystem, path = filesystem_at(url, {"s3": in_one_part, "s3a": in_one_part}, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise StoreError(f"Cannot open {url}: {error}") from None
    return (S3Files if "s3" in filesystem.protocol else RemoteFiles)(url, filesystem, path.rstrip("/"))


class RemoteFiles(Files):
    def __init__(self, url: str, filesystem: fsspec.AbstractFileSystem, path: str) -> None:
        self._url, self._filesystem, self._root = url, filesystem, path

    def get(self, key: str) -> bytes | None:
        with suppress(*_MISSING):
            return self._request("read", key, lambda: self._filesystem.cat_file(self._path(key)))
        return None

    def put(self, key: str, payload: bytes) -> None:
        self._request("write", key, lambda: self._put(key, payload))

    def create(self, key: str, payload: bytes) -> None:
        self._request("write", key, lambda: self._create(key, payload))

    def remove(self, keys: Sequence[str]) -> None:
        def request() -> None:
            self.check_guard()
            self._remove([self._path(key) for key in keys])

        if keys:
            self._request("delete", keys[0], request)

    def names(self, folder: str) -> list[str]:
        with suppress(*_MISSING):
            paths = self._request("list", folder, lambda: self._filesystem.ls(self._path(folder), detail=False))
            return [path.rstrip("/").rpartition("/")[2] for path in paths if path.rstrip("/") != self._path(folder)]
        return []

    def walk(self, folder: str) -> list[str]:
        with suppress(*_MISSING):
            paths = self._request("list", folder, lambda: self._filesystem.find(self._path(folder)))
            return [path.removeprefix(f"{self._root}/") for path in paths]
        return []

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}".rstrip("/")

    def _put(self, key: str, payload: bytes) -> None:
        self.check_guard()
        self._pipe(key, payload)

    def _create(self, key: str, payload: bytes) -> None:
        with suppress(FileExistsError):
            self._pipe(key, payload, mode="create")

    def _pipe(self, key: str, payload: bytes, **options: str) -> None:
        try:
            self._filesystem.pipe_file(self._path(key), payload, **options)
        except FileNotFoundError:  # here folders are real, as over SFTP
            self._filesystem.makedirs(posixpath.dirname(self._path(key)), exist_ok=True)
            self._filesystem.pipe_file(self._path(key), payload, **options)

    def _remove(self, paths: list[str]) -> None:
        for path in paths:
            self._remove_file(path)

    def _remove_file(self, path: str) -> None:
        with suppress(*_MISSING):
            self._filesystem.rm_file(path)

    def _request(self, verb: str, key: str, request: Callable[[], _Result]) -> _Result:
        url = f"{self._url}/{key}"
        seconds = WRITER_SECONDS if self.guard is not None or verb == "write" else READER_SECONDS
        try:
            result = retried(request, f"{verb} {url}", seconds if self.is_patient else 0.0)
        except ConnectionError:
            self.is_patient = False  # or each request that is still to come would wait as long again
            raise
        except StoreError:
            raise
        except _MISSING as error:
            raise _failure(errno.ENOENT, str(error), url) from None
        except Exception as error:  # each storage library has its own, such as for missing credentials
            # A bucket that may not be listed calls a missing file forbidden. The root shows whether we may read.
            is_reading = verb in ("read", "list") and self.guard is None
            if is_reading and http_status(error) == 403 and key != ROOT and self.get(ROOT) is not None:
                raise _failure(errno.ENOENT, "It is missing or forbidden", url) from None
            cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
            raise _failure(getattr(error, "errno", None) or errno.EIO, cause, url) from None
        self.is_patient = True
        return result


def _failure(number: int, cause: str, url: str) -> OSError:
    """To raise in place of a library's own error, which quotes the whole URL."""
    shown, _, cause = redacted(f"{url}\n{cause}").partition("\n")
    return OSError(number, cause, shown)


class S3Files(RemoteFiles):
    """A guarded write goes through only if the object is still as it was before the guard was asked."""

    _has_conditions = True  # some servers that speak S3 do not
    _takes_quotes = True  # around an ETag, as HTTP demands. Some versions of Ceph refuse them

    def fence(self) -> None:
        """A commit is conditional on the root's ETag, which is a hash, so any change to the root defeats it."""

        def touch() -> None:
            for _ in range(_LOST_RACES):
                tag, payload = self._tag(ROOT), self.get(ROOT)
                if payload is None or self._put_if(ROOT, payload + b"\n", tag):
                    return
            raise self._contested()

        self._request("write", ROOT, touch)

    def _put(self, key: str, payload: bytes) -> None:
        if self.guard is None:
            return self._filesystem.pipe_file(self._path(key), payload)
        # The condition also fails when a response was lost, and botocore has sent the request again.
        for _ in range(_LOST_RACES):
            tag = self._tag(key)
            self.guard()
            if self._put_if(key, payload, tag):
                return
        raise self._contested()

    def _create(self, key: str, payload: bytes) -> None:
        self._put_if(key, payload, None)

    def _remove(self, paths: list[str]) -> None:
        """One by one. For DeleteObjects, older servers demand a checksum that botocore no longer sends."""
        with ThreadPoolExecutor(_DELETERS) as pool:
            list(pool.map(self._remove_file, paths))

    def _tag(self, key: str) -> str | None:
        bucket, name, _ = self._filesystem.split_path(self._path(key))
        with suppress(FileNotFoundError):
            return str(self._filesystem.call_s3("head_object", Bucket=bucket, Key=name)["ETag"])
        return None

    def _put_if(self, key: str, payload: bytes, tag: str | None) -> bool:
        """Write if the object has this ETag, or for None if there is no object."""
        if tag is None or not self._takes_quotes:
            return self._send(key, payload, tag and tag.strip('"'))
        if self._send(key, payload, tag):
            return True
        if self._tag(key) != tag or not self._send(key, payload, tag.strip('"')):
            return False
        self._takes_quotes = False
        return True

    def _send(self, key: str, payload: bytes, tag: str | None) -> bool:
        condition = ({"IfNoneMatch": "*"} if tag is None else {"IfMatch": tag}) if self._has_conditions else {}
        try:
            self._filesystem.pipe_file(self._path(key), payload, chunksize=2**31, **condition)  # in a single request
        except Exception as error:
            status = http_status(error)
            is_refused_bare = status == 400 and tag is not None and self._takes_quotes and '"' not in tag
            if status in (409, 412) or (status == 404 and tag is not None) or is_refused_bare:
                return False
            if not condition or not (status == 501 or type(error).__name__ == "ParamValidationError"):
                raise
            self._has_conditions = False  # the server, or an old botocore, does not know them
            return self._send(key, payload, tag)
        return True

    def _contested(self) -> OSError:
        return OSError(errno.EBUSY, "It keeps changing, so another program is writing to it")
