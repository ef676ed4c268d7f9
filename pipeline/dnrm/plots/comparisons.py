"""Plots that compare groups, topics and words."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter
from scipy.cluster import hierarchy

from dnrm.core.checks import whole_number
from dnrm.errors import InputError
from dnrm.output.effects import DISCOVERY, described, remarks
from dnrm.plots.axes import LINES, ROWS, axes_or_new, choose, draw_band, drawable, require, with_legend
from dnrm.posterior.indexing import Ids, select
from dnrm.topics.results.groups import wording_contrast
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.run import TopicRun

_MOST_LEVELS = 10
_FOOT_WIDTH = 100
_FOOT: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": "x-small", "color": "0.3", "parse_math": False}


def effects(table: pd.DataFrame, ids: Ids | None = None, *, ax: Axes | None = None) -> Axes:
    """Estimates with their intervals, as full dots where the q-value is under 0.05. Those by epoch are lines.

    Parameters
    ----------
    table
        From `run.effects` or `run.regress`, whole or some of its rows. An intercept is drawn only if it is alone.
        With `means=True` and two groups, each row also names both shares.
    ids
        The topics or clusters to show, by default the 30 with the largest effects, or by epoch the six. Filler is
        shown only if you ask for it.
    ax
        The axes to draw on, by default new ones.

    Examples
    --------
    >>> dnrm.plots.effects(run.effects("desk")).get_xlabel()
    'Share: inland minus coast (percentage points, with 90% interval)'
    """
    about, (noun, axis), by_epoch = described(table), table.index.names[:2], "epoch" in table.index.names
    table = table.dropna(subset="estimate") if not by_epoch else table
    if table["estimate"].isna().all():
        raise InputError(" ".join(["This table has no estimate to draw.", *about["cautions"]]))
    if axis == "term" and len(table.index.unique(axis)) > 1:
        table = table[table.index.get_level_values(axis) != "Intercept"]
    sizes, levels = table["estimate"].abs().groupby(noun).mean(), table.index.unique(axis)
    if len(levels) > _MOST_LEVELS:
        raise InputError(f"{len(levels):,} {axis}s are too many for one plot. Choose some with table.query(...).")
    every = sizes.index.to_numpy()
    is_filler = sizes.index.isin(about["filler"])
    subjects = sizes[~is_filler | is_filler.all()]
    shown = subjects.nlargest(LINES if by_epoch else ROWS).index if ids is None else every[select(noun, every, ids)]
    labels = {own: drawable(f"{own}: {about['names'].get(str(own), '')}") for own in shown}
    subject = levels[0] if len(levels) == 1 else about["column"]
    if about["formula"]:
        what = f"coefficient of {subject}" if subject else "coefficients"
    elif about["reference"] is None:
        what = f"change for each unit of {subject}"
    else:
        what = f"{subject} minus {about['reference']}"
    title = f"Share: {drawable(what)} (percentage points, with {about['interval']:.0%} interval)"
    ax = axes_or_new(ax, 4.6 if by_epoch else 1.6 + len(shown) * (0.16 + 0.1 * len(levels)))
    if by_epoch:
        for (own, level), path in table.loc[list(shown)].groupby([noun, axis], sort=False):
            band = (
                path.droplevel([0, 1])[["estimate", "lower", "upper"]].rename(columns={"estimate": "mean"}).to_xarray()
            )
            draw_band(ax, band, "epoch", labels[own] + f" ({level})" * (len(levels) > 1))
        ax.tick_params(axis="x", labelrotation=30)
        ax.set_ylabel(title.replace(" (perc", "\n(perc"), parse_math=False)
    else:
        _draw_dots(ax, table, labels)
        ax.set_xlabel(title, parse_math=False)
        ax.set_title(f"● q < {DISCOVERY}     ○ q ≥ {DISCOVERY}", loc="right", fontsize="small")
    foot = "\n".join(textwrap.fill(drawable(line), _FOOT_WIDTH) for line in remarks(table))
    ax.annotate(foot, (1, 0), (0, -6), xycoords=(ax, ax.xaxis.label), textcoords="offset points", **_FOOT)
    (ax.axhline if by_epoch else ax.axvline)(0, color="0.5", linewidth=0.8, zorder=0)
    (ax.yaxis if by_epoch else ax.xaxis).set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.4g}"))
    return with_legend(ax) if by_epoch or len(levels) > 1 else ax


def _draw_dots(ax: Axes, table: pd.DataFrame, labels: dict[int, str]) -> None:
    order, levels = table["estimate"].groupby(level=0).mean()[list(labels)].sort_values().index, table.index.unique(1)
    for number, level in enumerate(levels):
        own, colour = table.xs(level, level=1).reindex(order), f"C{number}"
        rows = np.arange(len(order)) - 0.7 * (number - (len(levels) - 1) / 2) / len(levels)
        ax.hlines(rows, own["lower"], own["upper"], color=colour)
        ax.plot(own["estimate"], rows, "o", color=colour, markerfacecolor="white", label=drawable(level))
        ax.plot(own["estimate"].where(own["q_value"] < DISCOVERY), rows, "o", color=colour)
    if "mean" in table and len(levels) == 1:
        for row, (mean, other) in enumerate(own[["mean", "reference_mean"]].to_numpy()):
            place = ax.get_yaxis_transform()
            ax.text(1.01, row, f"{mean:.1%} vs {other:.1%}", transform=place, va="center", size="small")
    ax.set_yticks(range(len(order)), [labels[own] for own in order], parse_math=False)
    ax.set_ylim(-0.7, len(order) - 0.3)


def correlations(
    run: TopicRun, ids: Ids | None = None, *, cluster: str | None = None, interval: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The topics' correlations as colours, with related topics side by side. A dot marks an interval above zero.

    Parameters
    ----------
    run
        A fitted topic model.
    ids
        The topics to show, by default the 30 largest.
    cluster, interval
        As for `run.correlations`.
    ax
        The axes to draw on, by default new ones.

    Examples
    --------
    >>> ax = dnrm.plots.correlations(run)
    """
    chosen = choose(require(run, TopicPosterior, "correlations"), ids, ROWS)
    found, order = run.correlations(cluster=cluster, interval=interval), np.array(list(chosen))
    if len(order) > 2:
        distances = 1 - found["mean"].values[np.ix_(order, order)][np.triu_indices(len(order), 1)]
        order = order[hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))]
    found, is_other = found.isel(topic=order, other_topic=order), ~np.eye(len(order), dtype=bool)
    ax, reach = axes_or_new(ax, 2.0 + 0.2 * len(order)), np.abs(found["mean"].values[is_other]).max(initial=0.01)
    image = ax.imshow(np.where(is_other, found["mean"], np.nan), cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.set_aspect("auto")  # square cells would push long names off the figure
    ax.plot(*np.nonzero(is_other & (found["lower"].values > 0)), ".", color="black", markersize=3)
    ax.set_yticks(range(len(order)), [chosen[position] for position in order], parse_math=False)
    ax.set_xticks(range(len(order)), map(str, found["topic"].values), fontsize="small")
    ax.figure.colorbar(image, ax=ax, label="Correlation over documents (• interval above zero)", shrink=0.7)
    return ax


def frex(run: TopicRun, ids: Ids | None = None, *, n: int = 5, weight: float = 0.5, ax: Axes | None = None) -> Axes:
    """A bar for each topic's share of the words, with its best words by frequency and exclusivity.

    Parameters
    ----------
    run, ids, ax
        As for `correlations`.
    n, weight
        As for `run.frex`.

    Examples
    --------
    >>> ax = dnrm.plots.frex(run, n=3)
    """
    posterior = require(run, TopicPosterior, "frex")
    shares = posterior.overview()["share"].iloc[list(choose(posterior, ids, ROWS))].sort_values()
    words = run.frex(n, weight=weight)["word"].groupby("topic").agg(", ".join).reindex(shares.index, fill_value="")
    ax = axes_or_new(ax, 1.0 + 0.26 * len(shares))
    ax.bar_label(ax.barh(shares.index.astype(str), shares), words.map(drawable), padding=4, parse_math=False)
    ax.set(xlabel="Share of the words", ylabel="Topic", xlim=(0, 2.5 * shares.max()), ylim=(-0.7, len(shares) - 0.3))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def wordings(
    run: TopicRun, topic: int, levels: Sequence[object] | None = None, *, n: int = 10, ax: Axes | None = None
) -> Axes:
    """The words in which two levels of the model's `content` differ most within a topic.

    Parameters
    ----------
    run, ax
        As for `correlations`.
    topic
        The topic's id.
    levels
        The two to compare. They may be left out if there are no others.
    n
        How many words to show on each side.

    Examples
    --------
    >>> desks = dnrm.Corpus.from_tokens([["sail", "ship"], ["sail", "boat"]] * 20, metadata={"desk": ["a", "b"] * 20})
    >>> worded = dnrm.fit(dnrm.TopicModel(topics=1, content="desk"), desks, warmup=20, draws=5, thin=1, chains=1)
    >>> ax = dnrm.plots.wordings(worded, worded.topics().index[0])
    """
    n, gaps = whole_number("n", n, 1), wording_contrast(require(run, TopicPosterior, "wordings"), topic, levels)
    gaps = pd.concat([gaps[gaps < 0].nsmallest(n), gaps[gaps > 0].nlargest(n)]).sort_values().rename(gaps.name)
    ax = axes_or_new(ax, 1.0 + 0.24 * len(gaps))
    ax.barh(range(len(gaps)), gaps, color=["C0" if gap > 0 else "C1" for gap in gaps])
    ax.set_yticks(range(len(gaps)), map(drawable, gaps.index), parse_math=False)
    ax.set_xlabel(f"Probability in topic {topic}: {drawable(gaps.name)}", parse_math=False)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax
