"""Findings: how components differ between two epochs, and which have come or gone between two generations.

Each finding names the two epochs that it compares, and its numbers are the band of the shares in those.
docs/methods.md gives the rules.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dnrm.posterior.bands import tails
from dnrm.posterior.events import EVENT_DATES, PEAK, TAKE_OFF, is_thin
from dnrm.posterior.examples import BEYOND_CHOICE, INTERVAL, plain_time, rise_evidence, sampled_share, share_fields
from dnrm.posterior.stored import Posterior
from dnrm.posterior.witnesses import Support

NOTABLE_SHARE = 0.002  # of an epoch; a smaller component's moves are never announced, and nor are filler's
LEAST_RATIO = 1.25  # between two shares, for a rise or a fall
_LEAST_SCORE = special.ndtri(tails(INTERVAL)[1])
_LARGE_MOVE = 0.15  # a move of d needs a p-value of (d / this)³, since small components are many and matter less
_LEAST_SOURCES = 2.5  # effective ones, for a drift: three that are about equal
_LATE = 2  # an event may become clear so many epochs after its date, and still be news
_NEW_RATIO = 5.0  # by which a new subject's share exceeds what it had before
_RECENT = 0.25  # the last part of the earlier data, in which a new subject may have begun
_TRACED_ITEMS, _LEAST_TRACE = 1000, 0.05


class Finding(NamedTuple):
    """What happened to the component at a `position`, from the epoch `start` on."""

    change: str
    position: int
    before: int
    after: int
    start: int
    details: Mapping[str, Any] = {}


class Comparison:
    """One generation's last epoch with data, against the last one among the first `n_epochs` that lies before it."""

    def __init__(self, posterior: Posterior, n_epochs: int | None = None) -> None:
        self.posterior, self.used = posterior, np.flatnonzero(posterior.epoch_sizes)
        self.latest, before = int(self.used[-1]), self.used[:-1]
        self.baseline = int(before[before < (n_epochs or self.latest)].max(initial=self.used[0]))
        self.labels = [plain_time(label) for label in posterior.epochs.labels]
        self.is_shown = ~np.isin(posterior.ids, list(posterior.edits.hidden))  # a generation may have no others
        self._columns: dict[int, np.ndarray] = {}

    @cached_property
    def band(self) -> np.ndarray:
        """The mean, lower and upper share (3, epoch, component)."""
        return self.posterior.share_band(self.posterior.measure, INTERVAL)[["mean", "lower", "upper"]].to_array().values

    def read(self, positions: list[int]) -> None:
        """Keep these components' shares of the items, which may take a pass over all of them."""
        if wanted := set(positions) - set(self._columns):
            columns, has_data = enumerate(self.posterior.own_columns), self.posterior.items.length > 0
            self._columns |= {at: np.nan_to_num(own) * has_data for at, own in columns if at in wanted}

    def own(self, position: int) -> np.ndarray:
        self.read([position])
        return self._columns[position]

    def support(self, position: int, first: int, last: int) -> Support:
        epoch = self.posterior.items.epoch
        return self.posterior.voices.behind(self.own(position), np.flatnonzero((first <= epoch) & (epoch <= last)))

    def finding(self, change: str, position: int, **details: Any) -> Finding:
        """Between the baseline and the latest epoch."""
        start = int(self.used[self.used > self.baseline].min(initial=self.latest))
        return Finding(change, position, self.baseline, self.latest, start, details)

    @cached_property
    def _is_subject(self) -> np.ndarray:
        return self.is_shown & ~self.posterior.is_filler

    @cached_property
    def moves(self) -> list[Finding]:
        """The deaths, rises, falls and drifts."""
        if self.baseline == self.latest:
            return []
        posterior, (mean, lower, upper) = self.posterior, self.band[:, [self.baseline, self.latest]]
        (low, high), is_up, death = np.sort(mean, axis=0), mean[1] > mean[0], posterior.lifespans[1]
        down, up = mean - lower, upper - mean
        # The difference in its own errors, from the reaches of the two bands (Zou and Donner, 2008).
        reach = np.where(is_up, np.hypot(down[1], up[0]), np.hypot(down[0], up[1]))
        score = _LEAST_SCORE * (high - low) / reach.clip(1e-12)
        differs = self._is_subject & (score >= _LEAST_SCORE) & (high >= np.maximum(LEAST_RATIO * low, NOTABLE_SHARE))
        if not (is_census := posterior.rule.census or not posterior.has_own_shares):
            differs &= self._jackknifed(differs, is_up) >= _LEAST_SCORE
        is_clear = differs & (2 * special.ndtr(-score) <= ((high - low) / _LARGE_MOVE) ** 3)
        is_dead = differs & ~is_up & (self.baseline <= death) & (death < self.latest)
        chosen = {"dead": is_dead, "rising": is_clear & is_up, "falling": is_clear & ~is_up & ~is_dead}
        found = [self.finding(change, at) for change, own in chosen.items() for at in np.flatnonzero(own).tolist()]
        return found + list(self._drifts(self._is_subject & (low >= NOTABLE_SHARE), is_census))

    def _jackknifed(self, chosen: np.ndarray, is_up: np.ndarray) -> np.ndarray:
        """By how many errors the higher share exceeds the lower, if no witness counts for more than the usual one."""
        posterior, epoch, cells = self.posterior, self.posterior.items.epoch, (slice(0, 1), slice(1, 2))
        tally = posterior.tally(posterior.measure, np.where(np.isin(epoch, (self.baseline, self.latest)), epoch, -1))
        return np.array(
            [
                tally.excess(tally.held(own), *cells[:: 1 if rises else -1]) if is_chosen else 0.0
                for own, is_chosen, rises in zip(posterior.own_columns, chosen, is_up, strict=True)
            ]
        )

    def _drifts(self, is_steady: np.ndarray, is_census: bool) -> Iterator[Finding]:
        table = self.posterior.drifting(self.baseline, self.latest)
        positions = np.flatnonzero(is_steady & np.isin(self.posterior.ids, table.index)).tolist()
        self.read(positions)
        for at in positions:
            sources = min(self.support(at, epoch, epoch).sources for epoch in (self.baseline, self.latest))
            if is_census or sources >= _LEAST_SOURCES:
                yield self.finding("drifting", at, **table.to_dict("index")[self.posterior.ids[at]])

    @cached_property
    def events(self) -> list[Finding]:
        """Every take-off and fade, from the far end of the level that it leaves to that of the one it reaches."""
        table, labels, found = self.posterior.events(INTERVAL), self.posterior.epochs.labels, []
        table = table[table["event"] != PEAK].rename(columns={self.posterior.noun: "at"})
        table["at"] = pd.Index(self.posterior.ids).get_indexer(table["at"])
        table = table.assign(**{name: labels.searchsorted(table[name].to_numpy()) for name in EVENT_DATES})
        stops = table.groupby("at")["epoch"].shift(-1, fill_value=len(labels))
        for row, stop in zip(table.to_dict("records"), stops, strict=True):
            at, start, sign = row.pop("at"), row["epoch"], 1 if row["event"] == TAKE_OFF else -1
            before = self._extreme(at, self._preceding(row["lower"]), start, -sign)
            after = self._extreme(at, start, stop if sign > 0 else min(row["upper"] + 1, stop), sign)
            low, high = self.band[0, [before, after], at][::sign]
            if self._is_subject[at] and high >= max(LEAST_RATIO * low, NOTABLE_SHARE):
                dates = {name: self.labels[row[name]] for name in EVENT_DATES}
                found.append(Finding(row["event"], at, before, after, start, row | dates))
        return found

    def _preceding(self, epoch: int) -> int:
        return int(self.used[self.used < epoch].max(initial=self.used[0]))

    def _extreme(self, position: int, first: int, stop: int, sign: int) -> int:
        """The epoch with the highest share, or for −1 the lowest. One with next to no data is the last choice."""
        inside = (first <= self.used) & (self.used < max(stop, first + 1))
        rank = sign * self.band[0, self.used, position] - 2 * is_thin(self.posterior.epoch_items[self.used])
        return int(self.used[inside][rank[inside].argmax()])

    def birth(self, position: int, is_added: np.ndarray) -> Finding | None:
        """If the component is a new subject: one that began among the added items, or shortly before them."""
        items, n_epochs = self.posterior.items, len(self.labels)
        cells, cell = np.unique(items.epoch + n_epochs * is_added, return_inverse=True)
        held, size = (np.bincount(cell, values).cumsum() for values in (self.own(position), items.length > 0))
        (splits,) = np.nonzero((size > 0) & (size < size[-1]))
        if not len(splits) or not self._is_subject[position]:
            return None
        exposure = size[-1] / size[splits] - 1
        last = splits[(evidence := rise_evidence(held[-1] - held[splits], held[splits], exposure)).argmax()]
        was, now = held[last] / size[last], (held[-1] - held[last]) / (size[-1] - size[last])
        old = size[cells < n_epochs]
        if now <= _NEW_RATIO * was or (last + 1 < len(old) - _LATE and size[last] < (1 - _RECENT) * old[-1]):
            return None
        if evidence.max() < BEYOND_CHOICE and not self.posterior.has_new_words(position, cell > last):
            return None
        start = int(cells[last + 1 :][np.diff(size[last:]) > 0][0]) % n_epochs
        before, after = self._preceding(start), self._extreme(position, start, n_epochs, 1)
        # Without an earlier epoch, as in undated data, it is compared with the earlier items.
        details = share_fields("_before", sampled_share(was, size[last]), [self.labels[start]] * 2)
        return Finding("born", position, before, after, start, details if before == start else {})

    def trace(self, weight: np.ndarray, other: "Comparison") -> dict[str, Any]:
        """The component of `other` that has most of the items with this `weight`, beyond its usual share."""
        theirs = other.posterior
        weight = pd.Series(weight, self.posterior.items.number).reindex(theirs.items.number, fill_value=0).to_numpy()
        rows = np.argsort(-weight, kind="stable")[: min(np.count_nonzero(weight), _TRACED_ITEMS)]
        if len(rows) and theirs.has_own_shares:
            shares = np.average(theirs.item_shares(rows, theirs.ids.tolist()), axis=0, weights=weight[rows] ** 2)
            usual = theirs.overview()["share"].to_numpy()
            excess = (shares - usual * (shares < 1 / 2)) * other.is_shown
            if excess[best := excess.argmax()] >= _LEAST_TRACE:
                return {"other": theirs.ids[best].item(), "other_name": theirs.names()[best]}
        return {"other": None, "other_name": None}


def findings(now: Comparison, then: Comparison | None) -> list[Finding]:
    """What the generation `now` has to say of its own components. Each says whether `then` said it already."""
    ids, (birth, _) = now.posterior.ids, now.posterior.lifespans
    is_new = birth > now.baseline if then is None else ~np.isin(ids, then.posterior.ids)
    is_added = ~np.isin(now.posterior.items.number, (then or now).posterior.items.number)
    found, new = [], np.flatnonzero(is_new & now.is_shown).tolist()
    now.read(new)
    for at in new:
        if born := now.birth(at, is_added):
            found.append(born)
        elif then is not None:
            found.append(now.finding("divided", at, **now.trace(now.own(at), then)))
    born_ones = [each.position for each in found if each.change == "born"]
    found += [_unless_moved(now, each, born_ones) for each in now.moves if each.position not in born_ones]
    since = now.baseline if then is None else now.used[now.used <= now.baseline][-_LATE:][0] - 1
    found += [each for each in now.events if each.start > since]
    told = [then is not None and _is_told(now, then, each) for each in found]
    return [
        each._replace(details={**each.details, "repeated": is_told})
        for each, is_told in zip(found, told, strict=True)
        if not (is_told and each.start <= now.baseline)
    ]


def joined(now: Comparison, then: Comparison) -> list[Finding]:
    """The components of `then` whose ids have gone. Their documents or rows are still there, so they have not died."""
    gone = np.flatnonzero(then.is_shown & ~np.isin(then.posterior.ids, now.posterior.ids)).tolist()
    then.read(gone)
    return [then.finding("joined", at, **then.trace(then.own(at), now), repeated=False) for at in gone]


def _unless_moved(now: Comparison, finding: Finding, born: list[int]) -> Finding:
    """A component that ends is not called dead while any of its members are in one that is called new."""
    if finding.change != "dead" or not born:
        return finding
    source, epoch = now.posterior.sources, now.posterior.items.epoch
    members = source[(now.own(finding.position) > 1 / 2) & (epoch >= now.baseline)]
    is_later = np.isin(source, members) & (epoch > now.baseline)
    if not any((now.own(at)[is_later] > 1 / 2).any() for at in born):
        return finding
    return finding._replace(change="joined", details=now.trace(1.0 * is_later * (epoch == epoch[is_later].max()), now))


def _is_told(now: Comparison, then: Comparison, finding: Finding) -> bool:
    """Whether the earlier generation had the same move between the same epochs, or the same event near that date."""
    if "event" in finding.details:
        reach = now.labels.index(finding.details["lower"]) - 1
        same = [] if reach > then.latest else [e for e in then.events if then.labels.index(e.details["upper"]) >= reach]
    else:
        same = then.moves if (then.baseline, then.latest) == (now.baseline, now.latest) else []
    own = finding.change, now.posterior.ids[finding.position]
    return any((each.change, then.posterior.ids[each.position]) == own for each in same)
