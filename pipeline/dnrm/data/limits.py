"""The largest input that dnrm accepts. Each limit lies well above real use."""

from dnrm.errors import InputError

MAX_EPOCHS = 20_000  # the kernels hold epochs in int16
MAX_DOCUMENT_TOKENS = 1_000_000
MAX_DOCUMENT_CHARACTERS = 20_000_000
MAX_OPEN_TAGS = 20_000  # parsing takes a time that grows with the square of their depth
MAX_COLUMNS = 20_000
# A table may have this many cells for each that holds something, and the allowance on top of that.
MAX_CELLS_PER_FILLED = 20
EMPTY_CELL_ALLOWANCE = 2_000_000
# Likewise for the tokens that a file of counts stands for.
MAX_TOKENS_PER_ENTRY = 100
TOKEN_ALLOWANCE = 20_000_000
MAX_WORDS = 5_000_000


def check_document_length(longest: float) -> None:
    """Refuse a document beyond the limit."""
    if longest > MAX_DOCUMENT_TOKENS:
        raise InputError(
            f"The longest document has {longest:,.0f} tokens, and the limit is {MAX_DOCUMENT_TOKENS:,}. "
            "Split it; for text, paragraphs=True (--paragraphs) or passages=200 (--passages) does that."
        )


def check_text_length(longest: int) -> None:
    """Refuse a text beyond the limit, before it is split into words."""
    if longest > MAX_DOCUMENT_CHARACTERS:
        raise InputError(
            f"A document has more than the limit of {MAX_DOCUMENT_CHARACTERS:,} characters. "
            "Split it, with paragraphs=True (--paragraphs), passages=200 (--passages) or input_format='lines' "
            "(--input-format)."
        )


def check_open_tags(n_tags: int) -> None:
    if n_tags > MAX_OPEN_TAGS:
        raise InputError(
            f"A document has {n_tags:,} tags of HTML that are never closed, and the limit is {MAX_OPEN_TAGS:,}. "
            "Split it, or save it as plain text."
        )


def check_vocabulary_size(n_words: int) -> None:
    """Refuse a vocabulary beyond the limit."""
    if n_words > MAX_WORDS:
        raise InputError(
            f"The vocabulary has {n_words:,} words, and the limit is {MAX_WORDS:,}. "
            "Set min_documents= (--min-documents) or max_words= (--max-words)."
        )


def check_columns(n_columns: int, label: str) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"{label} has a row of more than the limit of {MAX_COLUMNS:,} columns. Save it with fewer, or check "
            "separator= (--separator). For counts of words, use Corpus.from_counts or the Matrix Market format."
        )


def is_too_sparse(n_cells: int, n_filled: int) -> bool:
    return n_cells > MAX_CELLS_PER_FILLED * n_filled + EMPTY_CELL_ALLOWANCE


def check_cells(n_cells: int, n_filled: int, label: str) -> None:
    """Refuse a table that is nearly all empty, before it is laid out."""
    if is_too_sparse(n_cells, n_filled):
        raise InputError(
            f"{label} spans {n_cells:,} cells but fills only about {n_filled:,}, which is beyond the limit. "
            "Delete any stray cells far from the table, or save the table alone as CSV."
        )


def check_tokens_of_entries(n_tokens: float, n_entries: int, label: str) -> None:
    """Refuse a small file of counts that stands for a huge corpus."""
    if n_tokens > (limit := MAX_TOKENS_PER_ENTRY * n_entries + TOKEN_ALLOWANCE):
        raise InputError(
            f"The {n_entries:,} entries of {label} stand for {n_tokens:,.0f} tokens, and the limit for so few is "
            f"{limit:,}. Check that they are counts of words. If so, load them and use Corpus.from_counts."
        )
