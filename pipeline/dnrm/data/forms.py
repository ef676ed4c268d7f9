"""Telling a form that documents fill in from a footer beside their own text, and from a story that they reprint.

Reprints differ at places that chance picks, and a footer is complete. A form has *blanks*: places where its wording
breaks off and the documents go their own ways. The wording is then a part of what each says, as in "A bill to suspend
the duty on ...", and stays.
"""

import numpy as np

from dnrm.data.pieces import PieceList
from dnrm.data.shingles import (
    MANY,
    RUN,
    SHORT_RUN,
    Holders,
    Mask,
    RunSet,
    Shared,
    covered,
    look_up,
    own_stretches,
    taken,
    words_of_runs,
)

_RARE_WAY = 1 / 3  # of a run's documents. So many must go on in ways that each have no more
_SENTENCE = 30  # words. More of them without a blank are a passage, even in a form
_WORDS_PER_BLANK = 100  # a longer text with one blank is a reprint, in which errors happen to meet
_LEAST_FILLING = 4  # words that each blank counts for, since a filling such as "Tuesday" is nobody's own
_BYLINE = 2  # words at the end of a near copy, which fill no blank


def parting_runs(texts: PieceList, holders: Holders) -> Mask:
    """For each shared run, whether a blank may follow: its documents go on in many ways, and none is complete."""
    is_last = np.zeros(len(holders.number), bool)
    is_last[np.concatenate(texts.collect(_last_runs))] = True
    leaving = np.bincount(np.concatenate(texts.collect(_left_runs, holders, is_last)), minlength=len(is_last))
    return (leaving >= MANY) & (leaving >= _RARE_WAY * holders.number)


def _last_runs(shared: Shared) -> np.ndarray:
    latest = np.flatnonzero(np.diff(shared.document, append=-1))
    return shared.run[latest[_words_after(shared, latest) == 0]]


def _left_runs(shared: Shared, holders: Holders, is_last: Mask) -> np.ndarray:
    """The runs after which a document goes on as few others do. A complete text may be followed by a "via"."""
    number, is_joined = holders.number[shared.run], np.diff(shared.start, append=-1) == 1
    left = np.flatnonzero(np.where(is_joined, np.roll(number, -1), 1) <= _RARE_WAY * number)
    return shared.run[left[~is_last[shared.run[left]] & ~(is_last[shared.run[left - 1]] & is_joined[left - 1])]]


def _words_after(shared: Shared, occurrences: np.ndarray) -> np.ndarray:
    return shared.text.offsets[shared.document[occurrences] + 1] - shared.start[occurrences] - RUN


def has_any(shared: Shared, is_parting: Mask) -> Mask:
    return np.bincount(shared.document[is_parting[shared.run]], minlength=len(shared.rank)) > 0


def wording(shared: Shared, holders: Holders, is_parting: Mask, is_form: Mask) -> np.ndarray:
    """Which occurrences of earlier runs in these forms are their wording, and no passage."""
    chosen = np.flatnonzero(is_form[shared.document])
    chosen = chosen[taken(shared, holders, chosen)]
    stretch = np.cumsum((np.diff(shared.start[chosen], prepend=-2) > 1) | np.roll(is_parting[shared.run[chosen]], 1))
    return chosen[np.bincount(stretch)[stretch] + RUN - 1 <= _SENTENCE]


def filled_in(
    shared: Shared, holders: Holders, known: RunSet, is_parting: Mask, candidates: tuple[np.ndarray, Mask]
) -> Mask:
    """Which documents are forms. `candidates` has the rank of each one's nearest, or -1, and marks near copies."""
    (nearest, is_near), text = candidates, shared.text
    if (nearest < 0).all():
        return nearest >= 0

    def total(documents: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(documents, weights, len(nearest))

    worded = wording(shared, holders, is_parting, nearest >= 0)
    parts = worded[is_parting[shared.run[worded]]]
    parts = parts[np.diff(shared.start[parts], prepend=-RUN) > SHORT_RUN]  # fillings that start alike part again
    document, blank = shared.document[parts], shared.start[parts] + RUN
    # One place alone may be the end of a header or of a story, unless a stop word shows that something is missing.
    has_blanks = total(document, 2 - text.is_token()[blank - 1]) >= 2

    # One that agrees with its nearest as far as the last filling is a reprint of that.
    is_inner, last = _words_after(shared, parts) > _BYLINE * is_near[document], np.full(len(nearest), -1)
    last[document[is_inner]] = blank[is_inner]
    compared = shared.start[worded[shared.start[worded] + RUN <= last[shared.document[worded]]]]
    starts, is_known = look_up(text, covered(text, compared, RUN + 1), known, nearest)
    differs = np.diff(starts[~is_known].searchsorted(text.offsets)) > 0

    # A footer may have a blank too, but then most that the document has of its own stands beside it.
    writer, start, length = own_stretches(shared, holders, known, nearest)
    reach = np.maximum(start - RUN, text.offsets[writer])
    is_filling = blank.searchsorted(start, "right") > blank.searchsorted(reach, "right")
    is_outer = (start == text.offsets[writer]) | (start + length == text.offsets[writer + 1])
    is_beside = ~is_filling & (is_outer | (length >= RUN))
    n_own, n_beside = total(writer, length), total(writer, length * is_beside)
    has_text = n_beside > np.maximum(n_own - n_beside, _LEAST_FILLING * total(document))

    in_passage = taken(shared, holders)
    in_passage[worded] = False
    n_form = text.lengths - total(shared.document[in_passage], words_of_runs(shared.start[in_passage]))
    is_most = (2 * n_own <= n_form) & (4 * n_form >= text.lengths)
    return has_blanks & differs & ~has_text & is_most & (n_form <= _WORDS_PER_BLANK * total(document))
