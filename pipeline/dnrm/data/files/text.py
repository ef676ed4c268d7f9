"""A file's content as text with Unix line ends, whatever it was saved in."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from dnrm.core.notes import note
from dnrm.data.files.input_file import ZIP_MARK, Content, InputFile, opened
from dnrm.data.files.origins import is_arriving
from dnrm.errors import InputError

MAX_RECORD_BYTES = 64_000_000  # of a line, or of a row of several
WINDOW_CHARACTERS = 16_000_000
_OPENING_BYTES = 20_000
_CUT_CHARACTER = "unexpected end of data", "truncated data", "incomplete multibyte sequence"  # as codecs say it
_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE
_UNICODE = "utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be"
_CODE_PAGES = """cp1250 cp1251 cp1252 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 cp949 cp850 mac-roman iso8859-2
    koi8-r gb18030 big5 euc-jp"""
# A few accents or dashes fit several code pages about equally, so the commonest starts ahead and a rare one behind.
_HEAD_START = {"cp1252": 0.03, "mac-roman": -0.03, "cp850": -0.03}


def read_text(file: InputFile) -> str:
    """All of a small file, such as a list of words."""
    with opened(file) as content:
        return "".join(windows(content))


def opening_of(content: Content) -> str:
    """The first lines, as far as they can be made out, for telling the format."""
    head = content.head[:_OPENING_BYTES]
    try:
        text = head.decode(_named_encoding(content) or _detected_encoding(head) or "ascii", "ignore")
    except UnicodeError:
        return ""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def text_blocks(content: Content) -> Iterator[str]:
    check_is_text(content)
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    for text in _decoded(content):
        yield line_ends.decode(text.replace("\r\r\n", "\n"))  # as Python's csv module writes on Windows
    yield line_ends.decode("", final=True)


def windows(content: Content) -> Iterator[str]:
    """The text in runs of whole lines. Most files are one window."""
    held: list[str] = []
    size = line_length = 0
    for block in text_blocks(content):
        if size >= WINDOW_CHARACTERS and (end := block.rfind("\n", 0, -1) + 1):
            yield "".join([*held, block[:end]])
            held, size, block = [], 0, block[end:]
        held.append(block)
        size += len(block)
        line_length = len(block) - block.rfind("\n") if "\n" in block else line_length + len(block)
        check_record_size(line_length, content.label)
    yield "".join(held)


def text_lines(content: Content) -> Iterator[str]:
    return chain.from_iterable(map(split_lines, windows(content)))


def split_lines(window: str) -> list[str]:
    return window.removesuffix("\n").split("\n")


def check_record_size(size: int, label: str) -> None:
    if size > MAX_RECORD_BYTES:
        raise InputError(f"{label} has a line or a record beyond the limit of {MAX_RECORD_BYTES / 1e6:g} MB. Split it.")


def check_is_text(content: Content) -> None:
    head = content.head
    if head.startswith((b"%PDF-", b"{\\rtf", ZIP_MARK, b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{content.label} is a PDF or office document, not plain text. Save it as plain text or CSV.")
    if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:100]:
        raise InputError(f"{content.label} is a tar archive. Unpack it, or pack its files as a zip.")


def _decoded(content: Content) -> Iterator[str]:
    """The first block that is not ASCII shows the encoding, unless the user named it."""
    label, blocks, encoding = content.label, content.blocks(), _named_encoding(content)
    block = next(blocks, b"")
    if encoding is None:
        while block and block.isascii() and not _starts_with_zeros(content.head):
            yield block.decode()
            block = next(blocks, b"")
        block += next(blocks, b"")
        if (encoding := _detected_encoding(block)) is None:
            raise InputError(f"{label} is not text, nor in a format that dnrm reads. Save it as CSV or plain text.")
        if not encoding.startswith("utf"):
            name = encoding.replace("cp125", "Windows-125")
            note(f"{label} is not UTF-8, so it was read as {name}. If letters look wrong, set encoding= (--encoding).")
    try:
        yield from codecs.iterdecode(chain([block], blocks), encoding)
    except UnicodeError as error:
        if is_arriving() and getattr(error, "reason", "") in _CUT_CHARACTER:
            return
        place = error.object[max(error.start - 30, 0) : error.end] if isinstance(error, UnicodeDecodeError) else b""
        raise InputError(
            f"Cannot read {label} as {encoding.removesuffix('-sig')}, at the end of {place!r}. Correct that place, or "
            "name the right encoding with encoding= (--encoding)."
        ) from error


def _named_encoding(content: Content) -> str | None:
    """The user's, unless a byte-order mark overrules it or it leaves the order of bytes open."""
    if not content.encoding:
        return None
    try:
        "a".encode(content.encoding)
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {content.label}: {error}. Check encoding= (--encoding).") from error
    name = codecs.lookup(content.encoding).name
    return None if content.head.startswith(_BYTE_ORDER_MARKS) or name in ("utf-16", "utf-32") else name


def _detected_encoding(sample: bytes) -> str | None:
    """UTF-8 if the sample is that, or mostly that, and otherwise chardet's choice. None if it is no text."""
    text = sample.decode(errors="ignore")
    n_faults, n_accents = len(sample) - len(text.encode()), len(text) - len(text.encode("ascii", "ignore"))
    if n_faults <= n_accents and not _starts_with_zeros(sample):
        return "utf-8-sig"
    import chardet

    if b"\0" not in sample:  # chardet weighs only the start of a sample, where there may be nothing but ASCII
        sample = b"\n".join(field for field in re.split(rb"[\n,;\t]", sample) if not field.isascii())
    known = f"{_UNICODE} {_CODE_PAGES}".split()
    guesses = chardet.detect_all(sample, True, max_bytes=len(sample), include_encodings=known, compat_names=False)
    return max(guesses, key=lambda guess: guess["confidence"] + _HEAD_START.get(guess["encoding"] or "", 0))["encoding"]


def _starts_with_zeros(data: bytes) -> bool:
    """As UTF-16 and UTF-32 do, which may otherwise pass for ASCII."""
    return b"\0" in data[:16]
