"""Deciding which of the rows that arrive for an update are new."""

from typing import Any

import numpy as np
import pandas as pd

from dnrm.core.notes import counted, note, some
from dnrm.data.epochs import Epochs, show_time
from dnrm.errors import InputError

_HARMLESS_GAP = 30  # empty epochs; a date beyond more than these, and than the whole run, is likely a mistake
_WIDEST_ZONE, _ZONE_STEP = 14 * 3600, 15 * 60  # in seconds


def row_keys(table: np.ndarray | pd.DataFrame) -> np.ndarray:
    """A 64-bit hash of each row of numbers."""
    return pd.util.hash_pandas_object(pd.DataFrame(table + 0), index=False).to_numpy()  # adding 0 turns −0.0 into 0.0


def timed_keys(times: np.ndarray, content: np.ndarray) -> np.ndarray:
    """The same of each row's time and the hash of its content."""
    return row_keys(pd.DataFrame({"time": _ticks(times), "content": content}))


def already_present(
    times: np.ndarray, content: np.ndarray, stored_times: np.ndarray, stored_content: np.ndarray, noun: str, by: str
) -> np.ndarray:
    """Which rows are stored with the same time and content, which is a hash.

    Rows that return with other times, as from an export in another time zone, would be doubled. They are known by
    content that is stored just once, and refused if they are most of what arrives for the stored stretch of time.
    """
    keys, stored_keys = timed_keys(times, content), timed_keys(stored_times, stored_content)
    present = _among(keys, stored_keys)
    note_present(present, noun, by)
    suspects = np.flatnonzero(np.isin(stored_content, content[~present], kind="sort"))
    suspects = suspects[~pd.Index(stored_content[suspects]).duplicated(keep=False)]
    suspects = suspects[~np.isin(stored_keys[suspects], keys, kind="sort")]
    twin = pd.Index(stored_content[suspects]).get_indexer(pd.Index(content))
    if not len(moved := np.flatnonzero(twin >= 0)):
        return present
    before = stored_times[suspects[twin[moved]]]
    is_late = ~present & (times <= stored_times.max())
    if 2 * is_late[moved].sum() > max(is_late.sum(), 2):
        raise InputError(
            f"{_repeats(times[moved], before, noun)} Give the times as they are stored, leave these out, or fit "
            "again. If they are new all the same, add them with skip_present=False."
        )
    shift = abs(_ticks(times[moved]) - _ticks(before))
    if times.dtype.kind == "M" and (zoned := (shift <= _WIDEST_ZONE) & (shift % _ZONE_STEP == 0)).any():
        note(f"{_repeats(times[moved][zoned], before[zoned], noun)} They were added. Has the time zone changed?")
    return present


def _ticks(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]").view(np.int64) if times.dtype.kind == "M" else times.astype(float)


def _among(keys: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Which keys are stored already. A key that is stored n times accounts for its first n arrivals only."""
    # NumPy 2.0 overflows if it chooses a table for unsigned keys.
    times_stored = pd.Series(stored[np.isin(stored, keys, kind="sort")]).value_counts().reindex(keys, fill_value=0)
    return pd.Series(keys).groupby(keys).cumcount().to_numpy() < times_stored.to_numpy()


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


def note_present(present: np.ndarray, noun: str, by: str) -> None:
    if present.any():
        note(f"Skipped {present.sum():,} of {counted(len(present), noun)} as already present, by {by}.")


def reaching(earlier: Epochs, epoch: Any) -> Epochs:
    """The earlier epochs, extended just as far as the positions `epoch` need."""
    return earlier.resized(max(len(earlier), np.max(epoch, initial=0) + 1))
