"""Rows without ids: which come again, and which only resemble stored ones."""

import numpy as np
import pandas as pd
import pytest

from dnrm.core.notes import collected_notes
from dnrm.data.arrivals import NO_KEYS, admit, described, row_keys
from dnrm.data.files.origins import FLAGS, OPEN

KINDS = {
    "exact": lambda rng, n: rng.normal(size=n),
    "rounded": lambda rng, n: rng.normal(20, 1, n).round(1),
    "answers": lambda rng, n: rng.integers(0, 3, n).astype(float),
}
TIMES = {"undated": 10**6, "daily": 25, "stamped": 1}  # rows at a time


class Kept:
    """What a store would hold."""

    def __init__(self):
        self.rows, self.outdated, self.parts = table([], []).assign(origin=0, part=0), NO_KEYS, 0

    def take(self, *files):
        """Each file is a number for its name, which is 0 for a frame, and its rows."""
        new = pd.concat(
            [rows.assign(origin=(FLAGS + 1) * name + rows["flag"]) for name, rows in files], ignore_index=True
        )
        both = pd.concat([self.rows, new.assign(part=self.parts)], ignore_index=True)
        old, arrived = (
            described(
                own["time"].to_numpy(), row_keys(own["value"]), row_keys(own["time"] * 0), own["origin"].to_numpy()
            )
            for own in (self.rows, new)
        )
        with collected_notes():
            found = admit(
                old.assign(part=self.rows["part"]),
                arrived,
                self.outdated,
                lambda row: [f"{both['value'][row]:g}"],
                "row",
            )
        order, taken = np.arange(len(old)), len(old) + np.flatnonzero(found.is_taken)
        replaces = found.replaces[found.is_taken]
        order[replaces[replaces >= 0]] = taken[replaces >= 0]
        self.rows = both.iloc[np.append(order, taken[replaces < 0])].reset_index(drop=True)
        self.outdated, self.parts = np.append(self.outdated, found.outdated), self.parts + 1
        return self

    def holds(self, *frames):
        return listed(self.rows) == listed(pd.concat(frames))


def table(times, values):
    return pd.DataFrame({"time": np.array(times, float), "value": np.array(values, float), "flag": 0})


def listed(rows):
    return sorted(zip(rows["time"], rows["value"], strict=True))


def unended(rows, value):
    return rows.assign(value=[*rows["value"][:-1], value], flag=[0] * (len(rows) - 1) + [OPEN])


@pytest.fixture(params=[("exact", "stamped"), ("rounded", "undated"), ("answers", "daily")], ids="-".join)
def log(request):
    kind, times = request.param
    return table(np.arange(300) // TIMES[times], KINDS[kind](np.random.default_rng(0), 300))


@pytest.mark.parametrize("names", [[1, 1, 1], [1, 2, 3], [0, 0, 0]], ids=["one file", "renamed", "frames"])
def test_rows_that_grow_or_roll_count_once(log, names):
    for starts in [0, 0, 0], [0, 70, 170]:
        kept = Kept()
        for name, start, stop in zip(names, starts, [110, 210, 300], strict=True):
            kept.take((name, log[start:stop]))
        assert kept.take((names[-1], log[starts[-1] :])).holds(log)


def test_files_that_come_again_among_others_or_newest_first(log):
    kept = Kept().take((1, log[:110]), (2, log[:110]), (3, log[110:160]))
    assert kept.take((4, log[160:]), (5, log[:160]), (6, log[30:90]), (3, log[110:160])).holds(log)
    assert Kept().take((1, log[:90][::-1])).take((1, log[:190][::-1])).take((1, log[::-1])).holds(log)


@pytest.mark.parametrize("name", [0, 1, 2])
def test_new_rows_stay_however_alike(log, name):
    first = 0 if name == 0 else 1
    if log["value"].is_unique:
        log = log.assign(value=log["value"].round())
    second = log.assign(value=np.random.default_rng(1).choice(log["value"], len(log)))
    kept = Kept().take((first, log)).take((name, second))
    assert kept.take((name, log[150:151])).holds(log, second, log[150:151])


def test_a_neighbouring_gauge_is_no_export():
    rng = np.random.default_rng(0)
    rain = table(np.arange(500), (rng.random(500) < 0.04) * rng.integers(1, 9, 500))
    other = rain.assign(value=rain["value"] + (rain["value"] > 0))
    assert Kept().take((1, rain)).take((2, other)).holds(rain, other)


def test_one_answer_a_night():
    kept, nights = Kept().take((1, table([0] * 4, [0, 1, 1, 0]))), [table([0], [own]) for own in (1, 1, 0, 1, 0, 0)]
    for name, rows in enumerate(nights, 2):
        kept.take((name, rows))
    assert kept.holds(table([0] * 4, [0, 1, 1, 0]), *nights)


def test_files_that_were_stored_without_their_names(log):
    other = log.assign(value=np.random.default_rng(1).choice(log["value"], len(log)) + 0.01)
    kept = Kept().take((0, pd.concat([log[:100], other[:100]]))).take((0, pd.concat([log[100:200], other[100:200]])))
    assert kept.take((1, log), (2, other)).holds(log, other)


def test_an_export_in_another_order(log):
    assert Kept().take((1, log[:200])).take((2, log.sample(frac=1, random_state=0))).holds(log)


def test_a_half_row_gives_way_and_does_not_return(log):
    log.loc[99, "value"] = 123.5
    half = unended(log[:100], 12)
    kept = Kept().take((1, half)).take((2, log))
    assert kept.holds(log) and kept.take((3, unended(log[:100], 1))).holds(log)
    assert Kept().take((1, half), (2, log)).holds(log)


def test_a_lone_row_gives_way_only_to_what_it_begins():
    half, whole, other = unended(table([0], [0]), 12), table([0, 0], [12.5, 7]), table([0], [3])
    assert Kept().take((1, half)).take((1, whole)).holds(whole)
    assert Kept().take((1, half)).take((1, other)).holds(half, other)


def test_a_row_that_is_edited_in_its_file(log):
    edited = log.assign(value=log["value"].mask(log.index == 40, 99.0))
    kept = Kept().take((1, log[:200])).take((1, edited))
    assert kept.holds(edited) and kept.take((2, log[:200])).holds(edited)
    assert kept.take((1, log)).holds(log)
