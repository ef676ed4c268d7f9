"""The account of what is new in a generation, which Python, the command, workflows, alerts and the report all give."""

import json
from contextlib import suppress
from typing import Any, NotRequired, TypeAlias, TypedDict

import numpy as np

from dnrm.errors import InputError, printable_line
from dnrm.posterior.comparison import Comparison, Finding, findings, joined
from dnrm.posterior.events import FADE, TAKE_OFF
from dnrm.posterior.examples import examples, plain_time, share_fields, showing
from dnrm.posterior.stored import Posterior

LISTS = ("emerging", "events", "born", "dead", "rising", "falling", "drifting", "divided", "joined")
_GAINS, _LOSSES = ("born", TAKE_OFF, "rising"), ("dead", FADE, "falling")  # the strongest word first
_REGROUPINGS = {"divided": "told apart from", "joined": "now mostly in"}
_ORDER = ("emerging", *_GAINS, *_LOSSES, "drifting", *_REGROUPINGS)
_EXCERPT = 120  # characters of an example that are printed


def changes(posterior: Posterior, earlier: Posterior | None) -> dict[str, Any]:
    """Compare the last epoch with data against a baseline, and the list of components against `earlier`'s.

    The baseline is `earlier`'s last epoch, or the one before if no epoch was added since. Without an
    earlier generation, births are those since the baseline.
    """
    now, then, since = Comparison(posterior, len(earlier.epochs) if earlier else None), None, None
    if earlier is not None:
        with suppress(InputError):  # the earlier data may lack the rule's column
            earlier = earlier.under(*posterior.rule)
        then, since = Comparison(earlier), earlier.generation.number
    entries = _entries(now, findings(now, then)) + (_entries(then, joined(now, then)) if then else [])
    entries.sort(key=lambda entry: -abs(entry["share"] - entry["share_before"]))
    found: dict[str, Any] = {kind: [] for kind in LISTS}
    for entry in *posterior.stories(since), *entries:
        found["events" if "event" in entry else entry["change"]].append(entry)
    compared = {"epoch": now.labels[now.latest], "baseline_epoch": now.labels[now.baseline]}
    return {"of": posterior.measure, "since_generation": since} | compared | found


def _entries(comparison: Comparison, found: list[Finding]) -> list[dict[str, Any]]:
    if not found:
        return []
    posterior, labels = comparison.posterior, comparison.labels
    table = posterior.portraits().assign(name=posterior.names(), stable=posterior.components.trust()["stable"])
    about, entries = json.loads(table.to_json(orient="records", double_precision=5)), []
    comparison.read([each.position for each in found])
    for each in found:
        at = each.position
        entry = {"change": each.change, posterior.noun: posterior.ids[at].item(), **about[at]}
        entry |= {"birth": labels[posterior.lifespans[0][at]]} | (
            {} if posterior.draws.n_chains > 1 else {"stable": None}
        )
        for suffix, epoch in ("_before", each.before), ("", each.after):
            entry |= share_fields(suffix, comparison.band[:, epoch, at], [labels[epoch]] * 2)
        entries.append(entry | _evidence(comparison, each) | dict(each.details))
    return entries


def _evidence(comparison: Comparison, finding: Finding) -> dict[str, Any]:
    """Whom it rests on, its `examples`, and as `since` the time of the first. A loss dates from its epoch."""
    posterior, items, (change, at, before, after, start, _) = comparison.posterior, comparison.posterior.items, finding
    if change in _REGROUPINGS:
        first, last = 0, comparison.latest
    else:
        first, last = (before, max(before, start - 1)) if change in _LOSSES else (start, after)
    rows, support = np.flatnonzero((first <= items.epoch) & (items.epoch <= last)), comparison.support(at, first, last)
    rows = rows[np.argsort(items.time[rows], kind="stable")]
    shown = showing(items, posterior.sources, rows, comparison.own(at)[rows])
    return {
        "since": plain_time(items.time[shown[0]]) if len(shown) and change not in _LOSSES else comparison.labels[start],
        "sources": round(float(support.sources), 1),
        "dominated": support.dominated,
        "examples": examples(items, shown, posterior.excerpts(shown)),
    }


def without_examples(found: dict[str, Any]) -> dict[str, Any]:
    return found | {kind: [entry | {"examples": []} for entry in found[kind]] for kind in LISTS if kind in found}


def headlines(found: dict[str, Any]) -> list[dict[str, Any]]:
    """The entries to tell a reader: those not `repeated`, with each gain or loss once, by its strongest word."""
    entries = [entry for kind in LISTS for entry in found[kind] if not entry["repeated"]]
    told: dict[object, dict[str, Any]] = {}
    for entry in sorted(entries, key=lambda entry: (_ORDER.index(entry["change"]), entry.get("stable") is False)):
        way = next((own for own in (_GAINS, _LOSSES) if entry["change"] in own), entry["change"])
        told.setdefault((way, entry["name"], entry.get("topic", entry.get("cluster"))), entry)
    return list(told.values())


def announcements(found: dict[str, Any]) -> list[str]:
    """One line for each of the `headlines`, and one for each example of a story."""
    lines = []
    for entry in headlines(found):
        marks = ["not stable"] * (entry.get("stable") is False) + ["mostly from one source"] * entry["dominated"]
        lines.append(printable_line("; ".join([f"{entry['change']}: {_sentence(entry)}", *marks])))
        lines += [
            "  " + printable_line(f"{each['time']} [{each['id']}] {(each['excerpt'] or '')[:_EXCERPT]}".rstrip())
            for each in entry["examples"] * (entry["change"] == "emerging")
        ]
    return lines


def _sentence(entry: dict[str, Any]) -> str:
    was, now = (
        "{} ({} to {})".format(*map(_percent, [entry[f"share{suffix}"], *entry[f"interval{suffix}"]]))
        for suffix in ("_before", "")
    )
    if entry["change"] == "emerging":
        return f"{', '.join(entry['top_words'][:6])}, since {entry['since']}, {was} -> {now} of the documents"
    noun, first, last = "topic" if "topic" in entry else "cluster", entry["period_before"][0], entry["period"][0]
    if entry["change"] in _REGROUPINGS:
        other = f"{noun} {entry['other']} ({entry['other_name']})" if entry["other"] is not None else "the rest"
        detail = f"{_REGROUPINGS[entry['change']]} {other}"
    elif entry["change"] == "drifting":
        detail = f"now with {', '.join(entry['entered'])}" if "entered" in entry else f"by {entry['drift']:.1f} sd"
    else:
        detail = f"{was} -> {now}" if first == last else f"{was} in {first} -> {now} in {last}"
    return f"{noun} {entry[noun]} ({entry['name']}), {detail}"


def _percent(share: float) -> str:
    """A small upper bound must not read as zero."""
    return f"{share:.1%}" if share >= 0.001 else f"{100 * share:.1g}%"


# The keys of the results that are plain JSON values, so that an editor completes them and a checker knows them.

Time: TypeAlias = str | float  # an epoch's label: a date as text, or a number


class Example(TypedDict):
    """A document or a row. The excerpt is None if no text was kept."""

    id: str | int
    time: Time
    excerpt: str | None


class Entry(TypedDict):
    """What all entries have. A share has its 90% `interval`, and the first and last epoch of its `period`."""

    change: str
    name: str
    share: float
    interval: list[float]
    period: list[Time]
    share_before: float
    interval_before: list[float]
    period_before: list[Time]
    since: Time
    sources: float
    dominated: bool
    repeated: bool
    examples: list[Example]


class Story(Entry):
    """Words that have suddenly become frequent together. Shares are of the documents, and `topic` holds most."""

    top_words: list[str]
    topic: int | None
    documents: int


class Change(Entry):
    """One topic or cluster that changed. A cluster's also has a key for each column, such as `mean_depth`."""

    topic: NotRequired[int]
    cluster: NotRequired[int]
    birth: Time
    stable: bool | None
    top_words: NotRequired[list[str]]
    drift: NotRequired[float]
    entered: NotRequired[list[str]]
    left: NotRequired[list[str]]
    moved: NotRequired[dict[str, float]]


class Regrouping(Change):
    """An id that has come or gone while its documents or rows stayed, and the `other` that had or has most of them."""

    other: int | None
    other_name: str | None


class Event(Change):
    """A take-off or a fade, with the bounds of its 90% interval."""

    event: str
    epoch: Time
    lower: Time
    upper: Time
    probability: float
    burst: int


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
    divided: list[Regrouping]
    joined: list[Regrouping]


class Verdict(TypedDict):
    verdict: str
    passed: bool
    findings: list[dict[str, str]]


class WorkflowSummary(Changes):
    """What `run_workflow` returns. A backtest or a comparison has only its own key and the `fingerprint`."""

    generation: int
    created: str
    added: int
    replaced: int
    seen: int
    first_epoch: Time
    topics: NotRequired[int]
    clusters: NotRequired[int]
    diagnostics: Verdict
    holdout: dict[str, float] | None
    backtest: NotRequired[list[dict[str, str | float]]]
    compare: NotRequired[list[dict[str, str | float]]]
    fingerprint: NotRequired[str]
