"""The documents or rows that show a change, and from which of them on it has become more frequent."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from dnrm.data.epochs import show_time

EXAMPLES = 3


class Items(NamedTuple):
    """A generation's documents or rows, in their stored order."""

    id: np.ndarray
    time: np.ndarray
    epoch: np.ndarray
    content: np.ndarray  # equal for repeats of one text
    length: np.ndarray  # in tokens; 1 for a row


def plain_time(label: Any) -> Any:
    """A date as text, and a number as itself."""
    return show_time(label) if label.dtype.kind == "M" else label.item()


def first_and_best(items: Items, first: int, best: np.ndarray) -> np.ndarray:
    """The row `first`, and then the leading ones of `best` that repeat no other."""
    rows = np.append(first, best)
    return rows[np.sort(np.unique(items.content[rows], return_index=True)[1])[:EXAMPLES]]


def showing(items: Items, rows: np.ndarray, shares: np.ndarray, is_rise: bool) -> np.ndarray:
    """Examples of a component among `rows`, which are in order of time and have these `shares` of it.

    They begin where its documents became more frequent, or without `is_rise` at the first of them.
    """
    shares = np.nan_to_num(shares) * (items.length[rows] > 0)
    if not shares.any():
        return rows[:0]
    belongs = shares >= shares.max() * 2 / 3
    first = onset(belongs) if is_rise else int(belongs.argmax())
    members = first + np.flatnonzero(belongs[first:])
    # A few words say less about a document than many do.
    weight = shares[members] * np.log1p(items.length[rows[members]])
    return first_and_best(items, rows[first], rows[members[np.argsort(-weight, kind="stable")]])


def examples(items: Items, rows: np.ndarray, excerpts: list[str | None]) -> list[dict[str, Any]]:
    return [
        {"id": name, "time": plain_time(time), "excerpt": excerpt}
        for name, time, excerpt in zip(items.id[rows].tolist(), items.time[rows], excerpts, strict=True)
    ]


def rise_evidence(now: np.ndarray, before: np.ndarray, exposure: float | np.ndarray) -> np.ndarray:
    """The log likelihood ratio of two Poisson counts, against `now` having `exposure` times the mean of `before`."""
    total = np.maximum(now + before, 1e-9)
    expected = total * exposure / (1.0 + exposure)
    ratio = xlogy(now, now / expected) + xlogy(before, before / (total - expected))
    return np.where(now > expected, ratio, 0.0)


def onset(belongs: np.ndarray) -> int:
    """The position of the member from which on members are most surely more frequent than before."""
    rows = np.flatnonzero(belongs)
    earlier = np.arange(len(rows))
    evidence = rise_evidence(len(rows) - earlier, earlier, (len(belongs) - rows) / (rows + 1.0))
    return int(rows[evidence.argmax()])
