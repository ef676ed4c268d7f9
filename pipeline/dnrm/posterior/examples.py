"""The evidence for a change: its shares, the documents or rows that show it, and from which of them on."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from dnrm.data.epochs import show_time
from dnrm.posterior.bands import sampling_reach

EXAMPLES = 3
INTERVAL = 0.9

# In nats. A search can make a topic of any few late documents, so less evidence of a rise must be borne out by a word.
BEYOND_CHOICE, _MARGIN = 25.0, 3.0


class Items(NamedTuple):
    """A generation's documents or rows, in their stored order."""

    id: np.ndarray
    time: np.ndarray
    epoch: np.ndarray
    content: np.ndarray  # equal for repeats of one text
    length: np.ndarray  # in tokens; 1 for a row
    number: np.ndarray  # the same in every generation that has it


def plain_time(label: Any) -> Any:
    """A date as text, and a number as itself."""
    return show_time(label) if label.dtype.kind == "M" else label.item()


def share_fields(suffix: str, band: Iterable[float], period: list[Any]) -> dict[str, Any]:
    """From the mean, lower and upper share."""
    share, *interval = (round(float(each), 5) for each in band)
    return {f"share{suffix}": share, f"interval{suffix}": interval, f"period{suffix}": period}


def sampled_share(share: float, size: float) -> tuple[float, float, float]:
    """A share among so many independent items, with the ends of its interval."""
    down, up = sampling_reach(np.array(share), np.array(size), np.inf, INTERVAL)
    return share, share - down, share + up


def first_and_best(items: Items, sources: np.ndarray, first: int, best: np.ndarray) -> np.ndarray:
    """The row `first`, and then the leading ones of `best` that repeat no other's text or source."""
    rows = np.append(first, best)
    for same in items.content, sources:
        rows = rows[np.sort(np.unique(same[rows], return_index=True)[1])]
    return rows[:EXAMPLES]


def showing(items: Items, sources: np.ndarray, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Examples of a component among `rows`, which are in order of time and have these `shares` of it."""
    if not shares.any():
        return rows[:0]
    members = np.flatnonzero(shares >= shares.max() * 2 / 3)
    # A few words say less about a document than many do.
    weight = shares[members] * np.log1p(items.length[rows[members]])
    return first_and_best(items, sources, rows[members[0]], rows[members[np.argsort(-weight, kind="stable")]])


def examples(items: Items, rows: np.ndarray, excerpts: list[str | None]) -> list[dict[str, Any]]:
    return [
        {"id": name, "time": plain_time(time), "excerpt": excerpt}
        for name, time, excerpt in zip(items.id[rows].tolist(), items.time[rows], excerpts, strict=True)
    ]


def is_word_burst(now: np.ndarray, before: np.ndarray, exposure: float | np.ndarray, n_words: int) -> np.ndarray:
    """Whether the documents that have a word rose by more than those of any of so many words would by chance."""
    return rise_evidence(now, before, exposure) >= np.log(n_words) + _MARGIN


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
