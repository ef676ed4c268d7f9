"""A file's content as UTF-8 with Unix line ends, whatever it was saved in."""

import codecs
import re
from collections.abc import Iterator

from dnrm.core.notes import note
from dnrm.data.files.input_file import ZIP_MARK, Content, InputFile, opened, roughly_count
from dnrm.errors import InputError

MAX_RECORD_BYTES = 64_000_000  # of a line, or of a row or record of several
WINDOW_COST = 64_000_000  # about the bytes that a window takes once it is parsed
_PREVIEW_BYTES = 20_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNFINISHED = re.compile(rb"(\r{1,2}|[\xc2-\xf4][\x80-\xbf]{0,2})?\Z")  # a line end or a letter that may go on
# Bytes that are not UTF-8 arrive as lone surrogates, and leave as Windows-1252 (Latin-1 in its five holes).
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(file: InputFile) -> str:
    """All of a small file, such as a list of words."""
    with opened(file) as content:
        return b"".join(window for window, _ in windows(content, None)).decode()


def preview(content: Content, encoding: str | None) -> str:
    """The opening, as far as it can be made out, for telling the format."""
    head = content.head[:_PREVIEW_BYTES].removeprefix(codecs.BOM_UTF8)
    try:
        text = head.decode(_encoding(content, encoding) or "utf-8", "ignore")
    except UnicodeError:
        return ""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def windows(content: Content, encoding: str | None) -> Iterator[tuple[bytes, bool]]:
    """The text in runs of whole lines, each with whether it is the last. Most files are one window."""
    held: list[bytes] = []
    cost = line_length = 0
    for block in utf8_blocks(content, encoding):
        if cost >= WINDOW_COST and (end := block.rfind(b"\n", 0, -1) + 1):
            window, held, cost, block = b"".join([*held, block[:end]]), [], 0, block[end:]
            yield window, False
            del window
        held.append(block)
        cost += len(block) + 100 * roughly_count(block, b"\n") + 30 * roughly_count(block, b",;\t|")
        end = block.rfind(b"\n")
        line_length = len(block) - end if end >= 0 else line_length + len(block)
        check_record_size(line_length, content.label)
    window, held = b"".join(held), []
    yield window, True


def text_lines(content: Content, encoding: str | None) -> Iterator[str]:
    for window, _ in windows(content, encoding):
        yield from window.decode().removesuffix("\n").split("\n")


def check_record_size(n_bytes: int, label: str) -> None:
    if n_bytes > MAX_RECORD_BYTES:
        raise InputError(f"{label} has a line or a record beyond the limit of {MAX_RECORD_BYTES / 1e6:g} MB. Split it.")


def utf8_blocks(content: Content, encoding: str | None) -> Iterator[bytes]:
    """The text without its byte-order mark, in blocks that end between letters."""
    _check_is_text(content)
    encoding = _encoding(content, encoding)
    is_noted = False
    for number, block in enumerate(_whole_letters(_decoded(content, encoding) if encoding else content.blocks())):
        if not encoding and not block.isascii() and not _is_utf8(block):
            if not is_noted:
                _note_windows_1252(block, content)
            block, is_noted = block.decode(errors="surrogateescape").translate(_AS_WINDOWS_1252).encode(), True
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block if number else block.removeprefix(codecs.BOM_UTF8)


def _check_is_text(content: Content) -> None:
    head = content.head
    if head.startswith((b"%PDF-", b"{\\rtf", ZIP_MARK, b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{content.label} is a PDF or office document, not plain text. Save it as plain text or CSV.")
    if head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:100]:
        raise InputError(f"{content.label} is a tar archive. Unpack it, or pack its files as a zip.")


def _encoding(content: Content, given: str | None) -> str | None:
    """The encoding by the byte-order mark, the option or the zeros of UTF-16. None stands for UTF-8 or Windows-1252."""
    head = content.head
    try:
        "a".encode(given or "utf-8")
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {content.label} as {given}: {error}. Check encoding= (--encoding).") from error
    if head.startswith(codecs.BOM_UTF8):
        return None
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), given):
        return marked
    even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, odd) > min(len(head), 2000) / 10 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(content: Content, encoding: str) -> Iterator[bytes]:
    if codecs.lookup(encoding).name in ("utf-16", "utf-32") and not content.head.startswith(
        (b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe")
    ):
        encoding = codecs.lookup(encoding).name + "-le"
    try:
        yield from (text.encode() for text in codecs.iterdecode(content.blocks(), encoding))
    except UnicodeError as error:
        raise InputError(
            f"Cannot read {content.label} as {encoding}: {error}. Check encoding= (--encoding)."
        ) from error


def _whole_letters(blocks: Iterator[bytes]) -> Iterator[bytes]:
    held = next(blocks, b"")
    for block in blocks:
        end = len(held) - len(_UNFINISHED.findall(held[-3:])[0])
        if end:
            yield held[:end]
        held = held[end:] + block
    yield held


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return False
    return True


def _note_windows_1252(block: bytes, content: Content) -> None:
    label, start = content.label, content.head[:2000]
    if len(re.findall(rb"[\x00-\x08]", start)) > len(start) / 100:
        raise InputError(f"{label} is not text, nor a table in a format that dnrm reads. Save it as CSV or plain text.")
    # Western text has an accent here and there; other scripts have whole words of high bytes.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", block)]
    n_invalid = len(re.findall("[\udc80-\udcff]", block.decode(errors="surrogateescape")))
    if sum(length for length in runs if length > 2) > sum(runs) / 2 and n_invalid > sum(runs) / 10:
        raise InputError(
            f"{label} is neither UTF-8 nor Windows-1252. Name its encoding with encoding= (--encoding), such as "
            "cp1251 (Cyrillic), cp1253 (Greek), gb18030 (Chinese), cp932 (Japanese) or cp949 (Korean)."
        )
    note(f"{label} is not UTF-8, so it was read as Windows-1252. If accents look wrong, set encoding= (--encoding).")
