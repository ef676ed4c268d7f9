"""What is new in a generation: components born, dead, rising, falling and drifting."""

import json
from typing import Any, NotRequired, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from dnrm.errors import printable_line
from dnrm.posterior.events import PEAK
from dnrm.posterior.examples import examples, plain_time, showing
from dnrm.posterior.stored import Posterior

NOTABLE_SHARE = 0.002  # of an epoch; smaller components are never announced, and nor is filler
NOTABLE_UNSTABLE_SHARE = 0.01  # nor is the birth of a smaller one, unless it is stable
LEAST_RATIO = 1.25  # between two shares, for a rise or a fall
CERTAINTY = 0.9  # the share of the draws that must agree on its direction
_DEVIATIONS = 2.0  # by which it must exceed chance, and the component's usual steps
_LEAST_STEPS, _MOST_STEPS = 5, 26  # from one epoch to the next, which say what is usual
_NORMAL_MEDIAN = 0.6745  # of a standard normal's size
_EXCERPT = 120  # characters of an example that are printed
KINDS = ("born", "dead", "rising", "falling", "drifting")
LISTS = ("emerging", "events", *KINDS)
_DECLINES = ("dead", "falling", "fade")


def changes(posterior: Posterior, earlier: Posterior | None) -> dict[str, Any]:
    """Compare the last epoch with data against a baseline, and the list of components against `earlier`'s.

    The baseline is `earlier`'s last epoch, or the one before if no epoch was added since. Without an
    earlier generation, births and deaths are those since the baseline.
    """
    used = np.flatnonzero(posterior.epoch_sizes)
    latest, before = int(used[-1]), used[:-1]
    before = before if earlier is None else before[before < len(earlier.epochs)]
    baseline = int(before[-1]) if len(before) else latest
    table, (birth, death) = _describe(posterior, latest, baseline), posterior.lifespans
    measure = posterior.measure
    shares = posterior.shares_of(measure).isel(epoch=used[used >= baseline]).values
    was, now, highest = shares[:, :, 0], shares[:, :, -1], shares.mean(axis=(0, 1)).max(axis=0)
    notable = (highest >= NOTABLE_SHARE) & ~posterior.is_filler
    is_credible = posterior.components.trust()["stable"] | (highest >= NOTABLE_UNSTABLE_SHARE)

    if earlier is None:
        born, dead, gone = birth > baseline, (death >= baseline) & (death < latest), table[:0]
    else:
        last = int(np.flatnonzero(earlier.epoch_sizes)[-1])
        old = _describe(earlier, last, last)
        living = old[(earlier.lifespans[1] >= last) & (old["share"] >= NOTABLE_SHARE)]
        regrouped = posterior.regrouped(earlier)
        born, dead = ~table.index.isin([*old.index, *regrouped]), table.index.isin(living.index) & (death < latest)
        gone = living.drop([*table.index, *regrouped], errors="ignore").assign(share=0.0)
    lasting, dead = ~born & ~dead & notable, dead & ~posterior.is_filler
    rising = ((now > was).mean(axis=(0, 1)) >= CERTAINTY) & (table["share"] >= LEAST_RATIO * table["share_before"])
    falling = ((now < was).mean(axis=(0, 1)) >= CERTAINTY) & (table["share_before"] >= LEAST_RATIO * table["share"])
    has_moved = lasting & _is_unusual(posterior, table, used[used <= baseline], latest)
    steady = lasting & (table[["share", "share_before"]].min(axis=1) >= NOTABLE_SHARE)
    chosen = (
        table[born & notable & is_credible],
        pd.concat([table[dead], gone]) if len(gone) else table[dead],
        table[has_moved & rising],
        table[has_moved & falling],
        table[steady].join(posterior.drifting(baseline, latest), how="inner"),
    )
    labels = posterior.epochs.labels
    found = {
        "emerging": posterior.stories(None if earlier is None else earlier.generation.number),
        "events": _new_events(posterior, table[notable & is_credible], labels[baseline]),
        "of": measure,
        "since_generation": None if earlier is None else earlier.generation.number,
        "epoch": plain_time(labels[latest]),
        "baseline_epoch": plain_time(labels[baseline]),
        **{kind: _records(rows) for kind, rows in zip(KINDS, chosen, strict=True)},
    }
    _add_evidence(posterior, found, baseline, latest)
    return found


def _is_unusual(posterior: Posterior, table: pd.DataFrame, past: np.ndarray, latest: int) -> np.ndarray:
    """Whether a share has moved more than a sample of this size does by chance, and than it usually does.

    On the scale of square roots, small and large shares vary alike.
    """
    is_census, compared = posterior.rule.census, [past[-1], latest]
    sizes = posterior.epoch_items if is_census else posterior.sample_sizes(posterior.measure)[0]
    spread = np.sqrt((1 / sizes[compared]).sum(axis=0)) / 2
    if len(past) > _LEAST_STEPS:
        shares = posterior.shares_of(posterior.measure)[:, :, past[-_MOST_STEPS - 1 :]]
        steps = np.diff(np.sqrt(shares.values.mean(axis=(0, 1))), axis=0)
        spread = np.maximum(spread, np.median(np.abs(steps), axis=0) / _NORMAL_MEDIAN)
    return np.abs(np.sqrt(table["share"]) - np.sqrt(table["share_before"])).to_numpy() > _DEVIATIONS * spread


def _new_events(posterior: Posterior, table: pd.DataFrame, baseline: Any) -> list[dict[str, Any]]:
    """The take-offs and fades of these components that may lie after the baseline."""
    events = posterior.events(0.9)
    events = events[(events["event"] != PEAK) & (events["upper"] > baseline)]
    times = {name: [plain_time(label) for label in events[name].to_numpy()] for name in ("epoch", "lower", "upper")}
    return _records(events.assign(**times).set_index(posterior.noun).join(table, how="inner"))


def _add_evidence(posterior: Posterior, found: dict[str, Any], baseline: int, latest: int) -> None:
    """Give each entry its `examples`, and as `since` the time of the first. A decline dates from its epoch."""
    entries = [(entry.get("event", kind), entry) for kind in ("events", *KINDS) for entry in found[kind]]
    if not entries:
        return
    items, labels, noun = posterior.items, [plain_time(label) for label in posterior.epochs.labels], posterior.noun
    used, spans = np.flatnonzero(posterior.epoch_sizes), []
    after = int(used[used > baseline].min(initial=latest))
    for kind, entry in entries:
        start = _position(labels, entry["epoch"]) if "event" in entry else after
        if kind in _DECLINES:
            spans.append((int(used[used < start].max(initial=used[0])), start))
        else:
            spans.append((min(_position(labels, entry["birth"]), baseline) if kind == "born" else start, start))
    rows = np.flatnonzero(items.epoch >= min(span[0] for span in spans))
    rows, ids = rows[np.argsort(items.time[rows], kind="stable")], sorted({entry[noun] for _, entry in entries})
    ids = [each for each in ids if each in posterior.ids]
    shares = dict(zip(ids, posterior.item_shares(rows, ids).T, strict=True))
    for (kind, entry), (first, start) in zip(entries, spans, strict=True):
        inside = items.epoch[rows] >= first
        own = shares.get(entry[noun], np.zeros(len(rows)))
        shown = showing(items, rows[inside], own[inside], kind in ("born", "take-off"))
        is_dated = len(shown) and kind not in _DECLINES
        entry["since"] = plain_time(items.time[shown[0]]) if is_dated else labels[start]
        entry["examples"] = examples(items, shown, posterior.excerpts(shown))


def _position(labels: list[Any], label: Any) -> int:
    """A number in an entry is rounded."""
    return labels.index(label) if isinstance(label, str) else int(np.abs(np.array(labels) - label).argmin())


def _describe(posterior: Posterior, latest: int, baseline: int) -> pd.DataFrame:
    shares = posterior.shares_of(posterior.measure)[:, :, [latest, baseline]].values.mean(axis=(0, 1))
    births = [plain_time(label) for label in posterior.epochs.labels[posterior.lifespans[0]]]
    columns = {"name": posterior.names(), "birth": births, "share": shares[0], "share_before": shares[1]}
    return pd.DataFrame(columns, pd.Index(posterior.ids, name=posterior.noun)).join(posterior.portraits())


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """The largest change first."""
    order = np.argsort(-(rows["share"] - rows["share_before"]).abs().to_numpy(), kind="stable")
    return json.loads(rows.iloc[order].reset_index().to_json(orient="records", double_precision=5))


def without_examples(found: dict[str, Any]) -> dict[str, Any]:
    return found | {kind: [entry | {"examples": []} for entry in found[kind]] for kind in LISTS}


def announcements(found: dict[str, Any]) -> list[str]:
    """One line for each entry of `changes`, and one for each example of a story."""
    lines = []
    for story in found.get("emerging", ()):
        size = f"{story['share_before']:.1%} -> {story['share']:.1%} of the documents"
        lines.append(printable_line(f"emerging: {', '.join(story['top_words'][:6])}, since {story['since']}, {size}"))
        lines += [
            "  " + printable_line(f"{each['time']} [{each['id']}] {(each['excerpt'] or '')[:_EXCERPT]}".rstrip())
            for each in story["examples"]
        ]
    for kind in "events", *KINDS:
        for entry in found.get(kind, ()):
            noun = "topic" if "topic" in entry else "cluster"
            detail = f"{entry['share_before']:.1%} -> {entry['share']:.1%}"
            if kind == "events":
                detail = f"in {entry['epoch']} ({entry['lower']} to {entry['upper']}), {detail}"
            elif kind == "drifting":
                detail = (
                    f"now with {', '.join(entry['entered'])}" if "entered" in entry else f"by {entry['drift']:.1f} sd"
                )
            lines.append(
                printable_line(f"{entry.get('event', kind)}: {noun} {entry[noun]} ({entry['name']}), {detail}")
            )
    return lines


# The keys of the results that are plain JSON values, so that an editor completes them and a checker knows them.

Time: TypeAlias = str | float  # an epoch's label: a date as text, or a number


class Example(TypedDict):
    """A document or a row. The excerpt is None if no text was kept."""

    id: str | int
    time: Time
    excerpt: str | None


class Story(TypedDict):
    """Words that have suddenly become frequent together. Shares are of the documents, and `topic` holds most."""

    name: str
    top_words: list[str]
    topic: int
    documents: int
    share: float
    share_before: float
    since: Time
    examples: list[Example]


class Change(TypedDict):
    """One topic or cluster that changed. A cluster's also has a key for each column, such as `mean_depth`."""

    topic: NotRequired[int]
    cluster: NotRequired[int]
    name: str
    birth: Time
    share: float
    share_before: float
    since: Time
    examples: list[Example]
    top_words: NotRequired[list[str]]
    drift: NotRequired[float]
    entered: NotRequired[list[str]]
    left: NotRequired[list[str]]
    moved: NotRequired[dict[str, float]]


class Event(Change):
    """A take-off or a fade, with the bounds of its 90% interval."""

    event: str
    epoch: Time
    lower: Time
    upper: Time
    probability: float
    burst: int
    sources: float
    dominated: bool


class Changes(TypedDict):
    """What `run.changes` returns."""

    emerging: list[Story]
    events: list[Event]
    of: str
    since_generation: int | None
    epoch: Time
    baseline_epoch: Time
    born: list[Change]
    dead: list[Change]
    rising: list[Change]
    falling: list[Change]
    drifting: list[Change]


class Verdict(TypedDict):
    verdict: str
    passed: bool
    findings: list[dict[str, str]]


class WorkflowSummary(Changes):
    """What `run_workflow` returns. A backtest or a comparison has only its own key and the `fingerprint`."""

    generation: int
    created: str
    added: int
    seen: int
    first_epoch: Time
    topics: NotRequired[int]
    clusters: NotRequired[int]
    diagnostics: Verdict
    holdout: dict[str, float] | None
    backtest: NotRequired[list[dict[str, str | float]]]
    compare: NotRequired[list[dict[str, str | float]]]
    fingerprint: NotRequired[str]
