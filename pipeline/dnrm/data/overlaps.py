"""Telling rows that come again from new rows that merely resemble old ones, where no id says which they are.

Rounded measurements and short answers repeat by chance, so an equal row proves nothing. The evidence is that a file
agrees with what came before far better than chance would have it: row by row, or else in any order.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

_SURE = math.log(1000)  # the odds at which agreement is no chance
_LIKELY = math.log(20)  # which suffice for a file that is known by its name or its bounds
_DISTINCT = 30.0  # the surprise of a text that is too long to recur
_RARE = math.log(10)  # against all stored rows, for a row to count as evidence by itself
# The share of the rows that may have been edited, and the chance of an edit: under a file's name, and under another.
_OWN_EDITS, _OTHER_EDITS = (1 / 3, 0.2), (0.05, 0.001)
_DEALT = 16  # rows of neighbouring times, at least, among which contents are dealt out anew
_MIXER = np.uint64(0x9E3779B97F4A7C15)

Pairs = tuple[np.ndarray, np.ndarray]  # rows that came before, and the arrivals that stand for them


class Overlaps:
    """Compares some `rows` of a table of `dnrm.data.arrivals`. `begins(a, b)` says whether a could be half of b."""

    def __init__(self, rows: pd.DataFrame, begins: Callable[[int, int], bool]) -> None:
        self._rows, self._begins = rows, begins
        self._key, self._time, self._file = (rows[name].to_numpy() for name in ("key", "time", "file"))
        self._is_open, self._is_outdated = rows["is_open"].to_numpy(), rows["is_outdated"].to_numpy()
        self._content, self._batch = rows["content"].to_numpy(), rows["batch"].to_numpy()

    @cached_property
    def _once(self) -> pd.DataFrame:
        """The rows, less those that may be another batch's again."""
        turn = self._rows.groupby(["batch", "key"]).cumcount()
        return self._rows[~self._rows[["key"]].assign(turn=turn).duplicated()]

    @cached_property
    def surprise(self) -> np.ndarray:
        """−log of the chance that a new row has this one's content. That of a single one is Good and Turing's."""
        counts = self._once["content"].value_counts()
        single = min((2 * (counts == 2).sum() + 1) / max((counts == 1).sum(), 1), 1.0)
        chance = counts.astype(float).mask(counts == 1, single)[self._content].to_numpy() / len(self._once)
        return np.where(self._rows["is_distinct"], _DISTINCT, -np.log(chance))

    @cached_property
    def rarity(self) -> np.ndarray:
        """−log of the chance that any other row has this one's content."""
        return np.maximum(self.surprise - math.log(len(self._once)), 0.0)

    @cached_property
    def _time_surprise(self) -> float:
        """That of a row's having the time of the one before it."""
        return -math.log((np.count_nonzero(np.diff(self._once["time"]) == 0) + 1) / len(self._once))

    @cached_property
    def _n_batches(self) -> int:
        return self._rows["batch"].nunique()

    def in_order(self, old: np.ndarray, new: np.ndarray, may_go_on: bool) -> Pairs:
        """Slide the `new` rows along the `old`, to where they agree wherever both have rows, but for a few edits.

        A file that `may_go_on` from its own last rows needs no further evidence.
        """
        is_own = bool((self._file[old] == self._file[new[0]]).all())
        starts = np.flatnonzero(np.diff(self._batch[old], prepend=-1))
        if may_go_on and is_own and self._file[new[0]] and np.array_equal(self._key[old], self._key[new[: len(old)]]):
            return old, new[: len(old)]  # as most files do, which spares the search
        for shift in self._shifts(old, new, starts):
            pairs = old[max(shift, 0) : len(new) + shift], new[max(-shift, 0) : len(old) - shift]
            begins_batch, reaches_end = shift in starts, shift + len(new) >= len(old)
            is_whole = begins_batch and (shift + len(new) in (*starts, len(old)))
            # A file goes on from where it was. A frame has no name, so it must begin with all, or be the last again.
            goes_on = begins_batch and reaches_end and bool(self._file[new[0]] or shift == 0 or is_whole)
            if may_go_on and is_own and goes_on and self._is_same(*pairs):
                return pairs
            is_named = is_own and bool(self._file[new[0]])
            is_at_edge = begins_batch or (reaches_end and shift >= 0) or (shift < 0 and shift + len(new) <= len(old))
            places = max(len(old), len(new)) if not is_at_edge else 1 if is_named else self._n_batches - 1
            odds = _LIKELY if is_whole or (is_named and begins_batch and reaches_end) else _SURE
            if self._evidence(*pairs, *_OWN_EDITS if is_named else _OTHER_EDITS) >= odds + math.log(places):
                return pairs
        return self._opening_within(old, new) if not is_own and not self._file[old].any() else (old[:0], new[:0])

    def _opening_within(self, old: np.ndarray, new: np.ndarray) -> Pairs:
        """Rows that were stored without their files' names may be those of several, so a file's may end anywhere."""
        agrees, starts, size = self._agreement(old, new), np.arange(len(old)), 0
        for step in 1 << np.arange(len(new).bit_length())[::-1]:
            fitting = starts[(starts + size + step <= len(old)) & (size + step <= len(new))]
            if len(fitting) and len(fitting := fitting[agrees(fitting, 0, size + step)]):
                starts, size = fitting, size + step
        pairs = old[starts[0] : starts[0] + size], new[:size]
        is_sure = size and self._evidence(*pairs, *_OTHER_EDITS) >= 2 * _SURE + math.log(len(old))
        return pairs if is_sure else (old[:0], new[:0])

    def _agreement(self, old: np.ndarray, new: np.ndarray) -> Callable[..., np.ndarray]:
        """Says by polynomial hashes whether `new[first:stop]` is in `old`, so many rows further on."""
        power = np.cumprod(np.full(max(len(old), len(new)), _MIXER))
        ours, theirs = (np.append(np.uint64(0), (self._key[own] * power[: len(own)]).cumsum()) for own in (new, old))

        def agrees(shift: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
            sums = ours[stop] - ours[first], theirs[stop + shift] - theirs[first + shift]
            return np.asarray(sums[0] * power[first + shift] == sums[1] * power[first])

        return agrees

    def _shifts(self, old: np.ndarray, new: np.ndarray, starts: np.ndarray) -> list[int]:
        """Where `new` may start in `old`: at the longest exact overlaps, where most single rows put it, or at 0."""
        shift = np.arange(len(old) - 1, -len(new), -1)
        first, stop = np.maximum(-shift, 0), np.minimum(len(old) - shift, len(new))
        size = stop - first
        stop -= self._is_open[new[stop - 1]] | self._is_open[old[stop - 1 + shift]]
        agrees = self._agreement(old, new)(shift, first, stop)
        at_start = agrees & np.isin(shift, starts) & (shift + len(new) >= len(old))
        shifts = [int(shift[(size * own).argmax()]) for own in (at_start, agrees) if own.any()]
        single = np.flatnonzero(~pd.Index(self._key[old]).duplicated(keep=False))
        found = pd.Index(self._key[old[single]]).get_indexer(pd.Index(self._key[new]))
        votes = pd.Series(single[found[found >= 0]] - np.flatnonzero(found >= 0)).mode()
        return list(dict.fromkeys([*sorted(shifts, key=lambda own: -size[len(old) - 1 - own]), *votes[:1], 0]))

    def is_half(self, half: int, whole: int) -> bool:
        return bool(self._is_open[half]) and self._begins(half, whole)

    def _is_same(self, old: np.ndarray, new: np.ndarray) -> bool:
        """All rows are, or the last was cut short."""
        is_equal = self._key[old] == self._key[new]
        return bool(is_equal[:-1].all() and (is_equal[-1] or self.is_half(old[-1], new[-1])))

    def _evidence(self, old: np.ndarray, new: np.ndarray, most_edits: float, chance_of_edit: float) -> float:
        """The log odds of these being the same rows. One that repeats the row before it, as when sorted, adds none."""
        is_equal = self._key[old] == self._key[new]
        is_excused = self._is_outdated[new]
        is_excused[-1] |= self._is_open[old[-1]] | self._is_open[new[-1]]
        if len(old) * most_edits >= 1:  # then other metadata alone are no reason for doubt
            is_equal |= (self._content[old] == self._content[new]) & (self._time[old] == self._time[new])
        n_edits = np.count_nonzero(~is_equal & ~is_excused)
        if n_edits > most_edits * len(old) or not is_equal.any():
            return -math.inf
        is_telling = is_equal & np.append(True, self._key[new[1:]] != self._key[new[:-1]])
        return float(self.surprise[new[is_telling]].sum() + self._time_surprise + n_edits * math.log(chance_of_edit))

    def in_any_order(self, old: np.ndarray, new: np.ndarray) -> Pairs:
        """Equal rows, if all rows of the same times agree beyond chance. Otherwise only those with rare contents."""
        old = old[pd.Index(self._time[old]).isin(self._time[new])]
        numbered = [
            pd.DataFrame({"key": self._key[own], "turn": pd.Series(own).groupby(self._key[own]).cumcount(), "row": own})
            for own in (old, new)
        ]
        theirs, ours = numbered[0].merge(numbered[1], on=["key", "turn"])[["row_x", "row_y"]].to_numpy().T
        is_rare = self.rarity[ours] >= _RARE
        if not len(ours) or (not is_rare.all() and self._agree(old, new[np.isin(self._time[new], self._time[old])])):
            return theirs, ours
        n_rare, n_new = int(is_rare.sum()), len(new)
        choices = math.lgamma(n_new + 1) - math.lgamma(n_rare + 1) - math.lgamma(n_new - n_rare + 1)
        evidence = self.rarity[ours[is_rare]].sum() + self._time_surprise
        is_rare &= evidence >= _SURE + choices
        is_rare |= self._rows["is_distinct"].to_numpy()[ours]
        return theirs[is_rare], ours[is_rare]

    def _agree(self, old: np.ndarray, new: np.ndarray) -> bool:
        """A permutation test: at each time, the side with fewer rows should have nothing that the other lacks."""
        rows, side = np.append(old, new), np.repeat([1, -1], [len(old), len(new)])
        time = np.unique(self._time[rows], return_inverse=True)[1]
        order = np.argsort(time, kind="stable")
        rows, side, time = rows[order], side[order], time[order]
        fewer = np.where(np.bincount(time, side) > 0, -1, 1)[time] * side
        content = pd.factorize(self._content[rows] ^ self._rows["details"].to_numpy()[rows])[0]

        def lacking(contents: np.ndarray) -> int:
            return int((np.bincount(pd.factorize(time * len(rows) + contents)[0], fewer) > 0).sum())

        dealt = np.lexsort((np.random.default_rng(0).random(len(rows)), time.searchsorted(time) // _DEALT))
        return 10 * lacking(content) <= lacking(content[dealt]) - _SURE
