"""JSON values from a stream of text, one at a time. Python's json module does the parsing."""

import json
import re
from collections.abc import Iterator
from typing import Any

from dnrm.errors import InputError

MAX_VALUE_CHARACTERS = 500_000_000
_SPACE = re.compile(r"\s*")
_LIST_OF_RECORDS = re.compile(r"\[\s*[\[{]")
_MARGIN = 40  # nearer to the end of the text so far, a number or a word may be cut short


class JsonValues:
    def __init__(self, blocks: Iterator[bytes], label: str) -> None:
        self._blocks, self._label = blocks, label
        self._decode = json.JSONDecoder(strict=False).raw_decode
        self._text, self._at, self._is_all = "", 0, False
        self._n_before = self._lines_before = self._columns_before = 0

    @property
    def n_read(self) -> int:
        return self._n_before + self._at

    def peek(self) -> str:
        """The next character but space, or nothing at the end."""
        while True:
            self._at = space.end() if (space := _SPACE.match(self._text, self._at)) else self._at
            if self._at < len(self._text) or not self._read_on():
                return self._text[self._at : self._at + 1]

    def opens_list_of_records(self) -> bool:
        return self.peek() == "[" and _LIST_OF_RECORDS.match(self._text, self._at) is not None

    def value(self) -> Any:
        self.peek()
        return self._value()

    def _value(self) -> Any:
        while True:
            try:
                value, end = self._decode(self._text, self._at)
            except json.JSONDecodeError as error:
                may_go_on = error.msg.startswith("Unterminated") or error.pos > len(self._text) - _MARGIN
                if self._is_all or not may_go_on:
                    raise self._invalid(error.pos, error.msg) from error
            except ValueError as error:
                raise InputError(f"{self._label} cannot be read as JSON: {error}") from error
            else:
                if self._is_all or end < len(self._text) - _MARGIN:
                    self._at = end
                    return value
            self._read_on()

    def following(self) -> Iterator[Any]:
        """The values up to the end."""
        while self.peek():
            yield self._value()

    def elements(self) -> Iterator[Any]:
        """Those of the list that comes next, which therefore need not fit in memory."""
        self._at += 1
        is_first = True
        while (mark := self.peek()) != "]":
            if not is_first and mark != ",":
                raise self._invalid(self._at, "Expecting ',' or ']'")
            self._at += not is_first
            is_first = False
            yield self.value()
        self._at += 1

    def _read_on(self) -> bool:
        """Drop what has been read and at least double the rest. False if there is no more."""
        done, parts = self._text[: self._at], [self._text[self._at :]]
        self._n_before += len(done)
        self._lines_before += done.count("\n")
        self._columns_before = len(done) - done.rfind("\n") - 1 + ("\n" not in done) * self._columns_before
        if len(parts[0]) > MAX_VALUE_CHARACTERS:
            raise InputError(
                f"{self._label} has one value beyond the limit of {MAX_VALUE_CHARACTERS / 1e6:g} MB. "
                "Save it as JSON Lines or as a list of records, which may be of any length."
            )
        n_added = 0
        while not self._is_all and n_added <= 3 * len(parts[0]):
            block = next(self._blocks, None)
            self._is_all = block is None
            parts.append((block or b"").decode())
            n_added += len(parts[-1])
        self._text, self._at = "".join(parts), 0
        return n_added > 0

    def _invalid(self, at: int, cause: str) -> InputError:
        before = self._text[:at]
        line = self._lines_before + before.count("\n") + 1
        column = at - before.rfind("\n") + ("\n" not in before) * self._columns_before
        return InputError(
            f"{self._label} is not valid JSON at line {line:,}, column {column:,}, near "
            f"{self._text[max(at - 20, 0) : at + 20]!r}: {cause}. Correct or remove that part."
        )
