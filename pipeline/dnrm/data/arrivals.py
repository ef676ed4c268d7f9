"""Deciding which of the rows that arrive are new, which are stored already, and which correct stored ones.

Both models describe their rows in one table, of `described`. A row with a `name` is known by it. The others are known
only as parts of a file or a frame that comes again, which `dnrm.data.overlaps` finds.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dnrm.core.notes import counted, note, some
from dnrm.data.cells import as_texts
from dnrm.data.epochs import Epochs, show_time
from dnrm.data.files.origins import FLAGS, OPEN, OPEN_ID, OPEN_TIME
from dnrm.data.overlaps import Overlaps
from dnrm.errors import InputError

_HARMLESS_GAP = 30  # empty epochs; a date beyond more than these, and than the whole run, is likely a mistake
_WIDEST_ZONE, _ZONE_STEP = 14 * 3600, 15 * 60  # in seconds
_MANY_REUSED = 10  # ids with another time and another content, which is more than corrections explain
_LEAST_RARITY = 3.0  # of all contents together that return with other times, or they are chance
NO_KEYS = np.zeros(0, np.uint64)


def row_keys(*columns: Any) -> np.ndarray:
    """A 64-bit hash of each row of these columns of numbers."""
    table = pd.DataFrame({at: np.asarray(column) + 0 for at, column in enumerate(columns)})  # −0.0 + 0 is 0.0
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


def text_keys(cells: Any) -> np.ndarray:
    """The same of each cell as text, since one part's may be numbers while another's are not. An empty one has 0."""
    codes, distinct = pd.factorize(pd.Series(cells))
    texts = np.array(as_texts(pd.Series(distinct)) if distinct.dtype.kind == "f" else distinct.astype(str), object)
    return np.append(pd.util.hash_array(texts, categorize=False), np.uint64(0))[codes]


def metadata_keys(metadata: pd.DataFrame) -> np.ndarray:
    """The same of the cells that are filled, whatever the order of the columns."""
    keys = np.zeros(len(metadata), np.uint64)
    for name, column in metadata.items():
        keys += text_keys(column) * (text_keys([name]) | np.uint64(1))
    return keys


def described(
    times: np.ndarray, content: np.ndarray, details: np.ndarray, origins: np.ndarray, ids: Any = None, **more: Any
) -> pd.DataFrame:
    """Rows in the order of their input, with hashes of their `content` and of their metadata, the `details`.

    Stored rows also have their `part`. `name` tells the versions of one row, and is 0 where nothing does.
    `is_distinct` marks a content that cannot recur by chance, and `opening` is what a half row would begin like.
    """
    own = np.zeros(len(times), np.uint64) if ids is None else text_keys(ids)
    columns: dict[str, Any] = {"time": _ticks(times), "when": times, "content": content, "details": details}
    columns |= {"id": own, "name": own}
    columns |= {"origin": origins, "label": None if ids is None else np.asarray(ids), "part": -1, "is_distinct": False}
    return pd.DataFrame(columns | more)


class Admitted(NamedTuple):
    is_taken: np.ndarray  # by arrival
    replaces: np.ndarray  # by arrival: the stored row whose place it takes, or −1
    outdated: np.ndarray  # the keys of the versions that have lost to another, and must not return


class Withdrawal(NamedTuple):
    """What an update takes out of the earlier parts. Each model numbers the rows in its own way."""

    rows: np.ndarray = np.zeros(0, np.int64)
    epochs: np.ndarray = np.zeros(0, np.int32)  # of those that were fitted, and not held out
    outdated: np.ndarray = NO_KEYS


NO_WITHDRAWAL = Withdrawal()


def admit(
    stored: pd.DataFrame,
    new: pd.DataFrame,
    outdated: np.ndarray,
    spelled: Callable[[int], Sequence[str]],
    noun: str,
    skip_present: bool = True,
) -> Admitted:
    """Sort the `new` rows, and say what became of them. `spelled` gives the cells of a row of both tables."""
    door = _Door(pd.concat([stored, new] if len(stored) else [new], ignore_index=True), len(stored), outdated, spelled)
    door.by_name(skip_present)
    if skip_present:
        door.by_file()
        door.check_reused_ids(noun)
        door.check_moved_times(noun)
    return door.verdict(noun)


class _Door:
    """Stored rows and arrivals in one table. A row `counts` until it proves to be another again, or is replaced."""

    def __init__(
        self, rows: pd.DataFrame, n_stored: int, outdated: np.ndarray, spelled: Callable[[int], Sequence[str]]
    ) -> None:
        origin = rows["origin"].to_numpy(np.int64)
        rows = rows.assign(key=row_keys(*(rows[name] for name in ("id", "time", "content", "details"))))
        rows = rows.assign(file=origin & ~FLAGS, is_open=origin & OPEN > 0, is_outdated=rows["key"].isin(outdated))
        self.rows = rows.assign(batch=rows.groupby(["part", "file"], sort=False).ngroup())
        self.key, self.file, self.name = (rows[name].to_numpy() for name in ("key", "file", "name"))
        self.n_stored, self.is_new, self._spelled = n_stored, np.arange(len(rows)) >= n_stored, spelled
        self.counts, self.replaces = np.ones(len(rows), bool), np.full(len(rows), -1)
        self.has_lost, self.is_stale = np.zeros((2, len(rows)), bool)

    def _differ(self, column: str, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        values = self.rows[column].to_numpy()
        return np.asarray(values[old] != values[new])

    def _replace(self, old: np.ndarray, new: np.ndarray) -> None:
        self.counts[old], self.has_lost[old] = False, True
        self.replaces[new] = np.where(self.is_new[old], self.replaces[old], old)

    def by_name(self, skip_present: bool) -> None:
        """The latest version counts. An outdated one returns only in the file that outdated it."""
        named = np.flatnonzero(self.name)
        old, new = named[~self.is_new[named]], named[self.is_new[named]]
        names = self.rows[["name", "file"]]
        old = old[~names["name"].iloc[old].duplicated(keep="last")]
        present = np.append(old, -1)[pd.Index(self.name[old]).get_indexer(pd.Index(self.name[new]))]
        is_same = (present >= 0) & (self.key[present] == self.key[new])
        is_reverted = (present >= 0) & (self.file[present] == self.file[new]) & (self.file[new] != 0)
        is_stale = self.rows["is_outdated"].to_numpy()[new] & ~is_same & ~is_reverted & skip_present
        is_taken_id = (present >= 0) | names["name"].iloc[new].duplicated().to_numpy()
        is_cut = (self.rows["origin"].to_numpy()[new] & OPEN_ID > 0) & is_taken_id & ~is_same
        if is_cut.any():
            note(
                f"The id {some(self.rows['label'].iloc[new[is_cut]])} is taken, and may be cut short, since it ends "
                "its file without a line end. Its row is left out until it has one."
            )
        is_last = np.zeros(len(new), bool)
        is_last[~is_cut] = ~names.iloc[new[~is_cut]].duplicated(keep="last")
        wins = is_last & ~is_same & ~is_stale
        wins[wins] = ~pd.Index(self.key[new[wins]]).duplicated()
        # Of several files' versions, a whole one beats what may be the half of it.
        rivals = pd.Series(self.name[new[wins]]).iloc[np.argsort(~self._is_half(new[wins]), kind="stable")]
        wins[wins] = ~rivals.duplicated(keep="last").sort_index()
        self.counts[new[~wins]], self.is_stale[new[is_stale & is_last]] = False, True
        self.has_lost[new[~wins & ~is_cut]] = True
        self._replace(present[wins & (present >= 0)], new[wins & (present >= 0)])
        self._finish_names(old, new[wins & (present < 0)], new)

    def _is_half(self, rows: np.ndarray) -> np.ndarray:
        is_half = np.zeros(len(rows), bool)
        for at in np.flatnonzero(self.rows["is_open"].to_numpy()[rows]):
            others = rows[(self.name[rows] == self.name[rows[at]]) & (rows != rows[at])]
            is_half[at] = any(self._begins(rows[at], other) for other in others)
        return is_half

    def _finish_names(self, old: np.ndarray, fresh: np.ndarray, arrived: np.ndarray) -> None:
        """A row that was cut within its id, or a time that belongs to its name, has another name once it is whole."""
        content, origin, label = (self.rows[name].to_numpy() for name in ("content", "origin", "label"))
        halves = old[(origin[old] & (OPEN_ID | OPEN_TIME) > 0) & self.counts[old]]
        for half in halves[~np.isin(self.key[halves], self.key[arrived])]:
            before = old[(old < half) & (self.file[old] == self.file[half])][-1:]
            for whole in fresh[(content[fresh] == content[half]) & (self.replaces[fresh] < 0)]:
                cut, full = str(label[half]), str(label[whole])
                is_in_place = self.name[whole - 1] in self.name[before] and self.is_new[whole - 1]
                is_in_place |= self.file[whole] == self.file[half] and bool(origin[half] & OPEN_ID or not len(before))
                if is_in_place and (full.startswith(cut) if origin[half] & OPEN_ID else full == cut):
                    self._replace(np.array([half]), np.array([whole]))
                    break

    def _begins(self, half: int, whole: int) -> bool:
        return all(full.startswith(cut) for cut, full in zip(self._spelled(half), self._spelled(whole), strict=True))

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.rows, self._begins)

    def by_file(self) -> None:
        """Each file is compared with all that came before it, be that stored or in the same batch of files."""
        rows = np.flatnonzero(self.name == 0)
        first = pd.Series(rows).groupby(self.key[rows]).transform("min").set_axis(rows)
        arrived = rows[self.is_new[rows]]
        for own in pd.Series(arrived).groupby(self.file[arrived], sort=False).indices.values():
            new = arrived[own]
            old = rows[: rows.searchsorted(new[0])]
            may_be_finished = self.file[new[0]] and self.file[new[0]] in self.file[: self.n_stored]
            if may_be_finished or first[new].min() < new[0]:
                self._compare(old[self.counts[old]], new)

    def _compare(self, old: np.ndarray, new: np.ndarray) -> None:
        """What is found is taken out of both sides, so that the rest may begin with another file's rows."""
        may_go_on = True
        while len(new) and len(old):
            found = (self.overlaps.in_order(own, new, may_go_on) for own in self._sequences(old, new))
            theirs, ours = next((pairs for pairs in found if len(pairs[0])), (old[:0], new[:0]))
            if not len(ours):
                theirs, ours = self.overlaps.in_any_order(old, new)
                self.counts[ours] = False
                is_stale = self.rows["is_outdated"].to_numpy()[new] & self.counts[new] & (2 * len(ours) > len(new))
                is_stale &= ~pd.Index(self.key[new] * is_stale).duplicated()
                self.counts[new[is_stale]], self.is_stale[new[is_stale]] = False, True
                return
            self._settle(theirs, ours)
            may_go_on &= self.file[theirs[0]] != self.file[ours[0]]
            old, new = old[~np.isin(old, theirs)], new[~np.isin(new, ours)]

    def _sequences(self, old: np.ndarray, new: np.ndarray) -> Iterator[np.ndarray]:
        """The rows of the same file, all rows, and each other file's. Some files have their newest rows first."""
        own, batch = self.file[new[0]], self.rows["batch"].to_numpy()
        if len(rows := old[self.file[old] == own]):
            yield rows
            if batch[rows[0]] != batch[rows[-1]]:
                yield rows[np.argsort(-batch[rows], kind="stable")]
        others = pd.Series(self.file[old[pd.Index(self.key[old]).isin(self.key[new])]]).value_counts()
        if len(rows) < len(old) and len(others):
            yield old
            yield from (old[self.file[old] == other] for other in others.index if other != own)

    def _settle(self, old: np.ndarray, new: np.ndarray) -> None:
        """Where the rows of one place differ, the new one is an edit if it has kept its time or its content."""
        is_same, is_open = self.key[old] == self.key[new], self.rows["is_open"].to_numpy()
        is_own = (self.file[old] == self.file[new]) & (self.file[new] != 0)
        is_stale = ~is_same & ~is_own & self.rows["is_outdated"].to_numpy()[new]
        is_same[-1] |= self.overlaps.is_half(new[-1], old[-1]) and not is_open[old[-1]]
        is_edit = is_open[old] | ~self._differ("time", old, new) | ~self._differ("content", old, new)
        is_edit &= ~is_same & ~is_stale
        self.counts[new[is_same | is_stale]], self.is_stale[new[is_stale]] = False, True
        self._replace(old[is_edit], new[is_edit])

    def check_reused_ids(self, noun: str) -> None:
        """Ids that start afresh in each file would make every new row wipe out an old one."""
        is_fresh = ~self.rows["is_outdated"].to_numpy() & ~pd.Index(self.key).isin(self.key[self.counts])
        lost, kept = (np.flatnonzero(own & (self.name != 0)) for own in (self.has_lost & is_fresh, self.counts))
        winners = pd.Series(kept, self.name[kept])
        winners = winners[~winners.index.duplicated()].reindex(self.name[lost], fill_value=-1).to_numpy()
        is_undated = self.is_new[lost] & (np.ptp(self.rows["time"].to_numpy()) == 0)
        is_other = (self._differ("time", lost, winners) | is_undated) & self._differ("content", lost, winners)
        reused = lost[is_other & (winners >= 0)]
        if len(reused) >= _MANY_REUSED and 2 * len(reused) >= (self.is_new & self.counts).sum():
            raise InputError(
                f"Ids must be unique, but {len(reused):,} of these also stand for quite another {noun}: "
                f"{some(self.rows['label'].iloc[reused])}. Give them ids of their own. If they do correct stored "
                "ones, update with skip_present=False."
            )

    def check_moved_times(self, noun: str) -> None:
        """Rows that return with other times, as from an export in another time zone, would be doubled.

        They are known by content that is stored just once, and refused if they are most of what is added to the stored
        stretch of time.
        """
        content, times = self.rows["content"].to_numpy() ^ self.rows["id"].to_numpy(), self.rows["when"].to_numpy()
        added, stored = np.flatnonzero(self.is_new & self.counts & (self.replaces < 0)), content[: self.n_stored]
        suspects = np.flatnonzero(pd.Index(stored).isin(content[added]))
        suspects = suspects[~pd.Index(content[suspects]).duplicated(keep=False)]
        suspects = suspects[~pd.Index(self.key[suspects]).isin(self.key[self.is_new])]
        twin = pd.Index(content[suspects]).get_indexer(pd.Index(content[added]))
        moved, before = added[twin >= 0], suspects[twin[twin >= 0]]
        moved, before = (own[times[moved] != times[before]] for own in (moved, before))
        if not len(moved) or self.overlaps.rarity[moved].sum() < _LEAST_RARITY:
            return
        is_late = times <= times[: self.n_stored].max()
        if 2 * is_late[moved].sum() > max(is_late[added].sum(), 2):
            raise InputError(
                f"{_repeats(times[moved], times[before], noun)} Give the times as they are stored, leave these out, "
                "or fit again. If they are new all the same, add them with skip_present=False."
            )
        shift = abs(_ticks(times[moved]) - _ticks(times[before]))
        if times.dtype.kind == "M" and (zoned := (shift <= _WIDEST_ZONE) & (shift % _ZONE_STEP == 0)).any():
            now, then = times[moved[zoned]], times[before[zoned]]
            note(f"{_repeats(now, then, noun)} They were added. Has the time zone changed?")

    def verdict(self, noun: str) -> Admitted:
        def named(rows: np.ndarray) -> str:
            ids = self.rows["label"][rows & (self.name != 0)]
            return counted(int(rows.sum()), noun) + f" (id {some(ids)})" * bool(len(ids))

        is_taken = self.is_new & self.counts
        is_lost = self.has_lost & ~(pd.Index(self.key).isin(self.key[self.counts]) & (self.name != 0))
        is_beaten = self.is_new & is_lost & ~self.is_stale & ~self.rows["is_outdated"].to_numpy()
        if n_present := np.count_nonzero(self.is_new & ~self.counts & ~self.is_stale & ~is_beaten):
            note(f"Skipped {n_present:,} of {counted(int(self.is_new.sum()), noun)} as already present.")
        if (corrects := is_taken & (self.replaces >= 0)).any():
            note(f"Replaced {named(corrects)} by the version that has now come.")
        if is_beaten.any():
            note(f"Left out {named(is_beaten)} of which a later version has come too.")
        if self.is_stale.any():
            note(f"Left out {named(self.is_stale)} of which the store has a corrected version.")
        outdated = np.unique(self.key[is_lost & ~self.rows["is_outdated"].to_numpy()])
        return Admitted(is_taken[self.is_new], np.where(is_taken, self.replaces, -1)[self.is_new], outdated)


def _ticks(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]").view(np.int64) if times.dtype.kind == "M" else times.astype(float)


def _repeats(times: np.ndarray, stored_times: np.ndarray, noun: str) -> str:
    now, before = show_time(times[0]), show_time(stored_times[0])
    return f"The store has {counted(len(times), noun)} of these with other times, such as {before} for {now}."


def within_reach(epoch: np.ndarray, times: np.ndarray, earlier: Epochs, noun: str, allow_gaps: bool) -> np.ndarray:
    """Which rows lie in or after the `earlier` epochs. Epochs cannot be removed, so a far stray is refused."""
    early, start = epoch < 0, show_time(earlier.labels[0])
    if early.any():
        finding = f"from before the first epoch, which starts {start} ({some(map(show_time, np.unique(times[early])))})"
        if early.all():
            raise InputError(f"Every new {noun} is {finding}. Epochs are only added at the end, so fit again.")
        note(f"Left out {counted(int(early.sum()), noun)} {finding}. Only a new fit can include them.")
    used = np.unique(np.append(epoch[epoch >= len(earlier)], len(earlier) - 1))
    beyond = used[1:][np.diff(used) - 1 > max(_HARMLESS_GAP, len(earlier))]
    if len(beyond) and not allow_gaps:
        strays = times[epoch >= beyond[0]]
        raise InputError(
            f"The run has {earlier}, and {counted(len(strays), noun)} would follow after a long gap: "
            f"{some(map(show_time, np.unique(strays)))}. Correct or remove them, or keep them with "
            "allow_gaps=True (--allow-gaps)."
        )
    return ~early


def reaching(earlier: Epochs, epoch: Any) -> Epochs:
    """The earlier epochs, extended just as far as the positions `epoch` need."""
    return earlier.resized(max(len(earlier), np.max(epoch, initial=0) + 1))
