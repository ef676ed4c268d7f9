"""Plots of a run over time, and of its draws."""

from collections.abc import Iterable

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from dnrm.core.checks import one_of
from dnrm.data.epochs import Epochs
from dnrm.errors import InputError
from dnrm.mixture.results.densities import grid_over, histogram, marginal_bands, real_values
from dnrm.mixture.results.posterior import MixturePosterior
from dnrm.mixture.run import MixtureRun
from dnrm.output.display import epoch_names, measure_name
from dnrm.plots.axes import BAND_OPACITY, LINES, ROWS, axes_or_new, choose, draw_band, drawable, require, with_legend
from dnrm.posterior.diagnostics import monitored
from dnrm.posterior.indexing import Ids, Words, select
from dnrm.posterior.tree import statistics
from dnrm.run import Measure, Run, posterior_of
from dnrm.topics.results.posterior import TopicPosterior
from dnrm.topics.run import TopicRun


def shares(
    run: Run,
    ids: Ids | None = None,
    *,
    of: Measure | None = None,
    interval: float = 0.9,
    cluster: str | None = None,
    census: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Shares through time, with their bands.

    Parameters
    ----------
    run
        A fitted topic model or mixture.
    ids
        The topics or clusters to show, by default the six largest that are not filler.
    of, cluster, census
        As for `run.shares`.
    interval
        The probability within a band.
    ax
        The axes to draw on, by default new ones.

    Examples
    --------
    >>> dnrm.plots.shares(run).figure.savefig("shares.png")
    """
    posterior = posterior_of(run)
    chosen, has_time = choose(posterior, ids, LINES), len(posterior.epochs) > 1
    summary = run.shares(interval, of=of, cluster=cluster, census=census)
    ax = axes_or_new(ax)
    for place, (position, label) in enumerate(chosen.items()):
        path = summary.isel({posterior.noun: position})
        draw_band(ax, path if has_time else path.assign_coords(epoch=[place]), "epoch", label)
    if not has_time:  # they stand side by side
        ax.set(xticks=[], xlim=(-0.5, len(chosen) - 0.5))
    label = f"{measure_name(summary.attrs['of'])}, with {interval:.0%} band" + " of one chain" * (
        posterior.plan.chains == 1
    )
    ax.set_ylabel(label + (f"\n({drawable(summary.attrs['sample'])})" if cluster or census else ""), parse_math=False)
    ax.set_ylim(0, None)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return with_legend(ax)


def lifetimes(run: Run, ids: Ids | None = None, *, interval: float = 0.9, ax: Axes | None = None) -> Axes:
    """A bar from birth to death, over a paler one for the interval. An arrow marks what is still alive.

    Parameters
    ----------
    run, interval, ax
        As for `shares`.
    ids
        The topics or clusters to show, by default the 30 largest.

    Examples
    --------
    >>> ax = dnrm.plots.lifetimes(run, interval=0.5)
    """
    posterior = posterior_of(run)
    chosen, last = choose(posterior, ids, ROWS), posterior.epochs.labels[-1]
    table = run.lifetimes(interval).iloc[list(chosen)].assign(label=list(chosen.values()))
    is_alive = table["death"].isna()
    table = table.fillna({"death": last, "death_upper": last}).assign(is_alive=is_alive)
    table, rows = table.sort_values(["birth", "death"]), np.arange(len(table))
    ax = axes_or_new(ax, height=1.0 + 0.24 * len(table))
    for start, end, opacity in (("birth_lower", "death_upper", BAND_OPACITY), ("birth", "death", 1.0)):
        ends = (table[name].to_numpy(last.dtype) for name in (start, end))
        ax.hlines(rows, *ends, color="C0", alpha=opacity, linewidth=5, capstyle="round")
    living = rows[table["is_alive"]]
    ax.plot(np.full(len(living), last), living, ">", color="C0", markersize=9)
    ax.set_yticks(rows, table["label"], parse_math=False)
    ax.set_ylim(len(rows) - 0.3, -0.7)
    return ax


def word_drift(
    run: TopicRun, topic: int, words: Words | None = None, *, interval: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The paths of some words within a topic, during its life.

    Parameters
    ----------
    run
        A fitted topic model.
    topic
        The topic's id.
    words
        The words to show, by default the six that are most its own.
    interval, ax
        As for `shares`.

    Examples
    --------
    >>> ax = dnrm.plots.word_drift(run, run.topics().index[0], ["ship", "farm"])
    """
    posterior = require(run, TopicPosterior, "word_drift")
    (position,) = select("topic", posterior.ids, [topic])
    if words is None:
        words = posterior.own_words(LINES)[position]
    birth, death = (ends[position] for ends in posterior.lifespans)
    paths = run.word_path([words] if isinstance(words, str) else words, topic, interval=interval)
    ax = axes_or_new(ax)
    for word in paths["word"].values:
        draw_band(ax, paths.sel(word=word).isel(epoch=slice(birth, death + 1)), "epoch", word)
    ax.set(ylabel=f"Probability in topic {topic}, with {interval:.0%} band", ylim=(0, None))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return with_legend(ax)


def density(
    run: MixtureRun,
    column: str | None = None,
    *,
    epochs: ArrayLike | None = None,
    interval: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """A mixture's density along one column, with its band. A single epoch is drawn over a histogram of its rows.

    Parameters
    ----------
    run
        A fitted mixture.
    column
        The name of a real column, by default that of the first.
    epochs
        Times that lie in the epochs to show; by default the first, middle and last epoch.
    interval, ax
        As for `shares`.

    Examples
    --------
    >>> ax = dnrm.plots.density(mixture, "height", epochs=[2002])
    """
    posterior = require(run, MixturePosterior, "density")
    real, rows, names = posterior.data.encoding.real_names, run.observations(), epoch_names(posterior.epochs)
    if not real:
        raise InputError("A density needs a real column, and this run has none. Try cluster_paths.")
    position = _column(real, column)
    shown = np.unique([0, len(names) // 2, len(names) - 1]) if epochs is None else _locate(posterior.epochs, epochs)
    values = rows.sel(column=real[position]).values
    grid, ax = grid_over(real_values(posterior)[:, position]), axes_or_new(ax)
    if len(shown) == 1:
        ax.stairs(*histogram(values[rows["position"].values == shown[0]], grid), fill=True, color="0.88")
    for epoch in shown.tolist():
        bands = marginal_bands(posterior.predictive, posterior.data.units, position, grid, epoch, interval)
        draw_band(ax, bands, "point", names[epoch])
    ax.set(ylabel=f"Density, with {interval:.0%} band", ylim=(0, None))
    ax.set_xlabel(drawable(real[position]), parse_math=False)
    return with_legend(ax) if len(names) > 1 else ax


def cluster_paths(
    run: MixtureRun, column: str | None = None, *, ids: Ids | None = None, interval: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The clusters' means along one column, during their lives.

    Parameters
    ----------
    run, column
        As for `density`. The column may also be a count, or one level of a category as "column=level".
    ids, interval, ax
        As for `shares`.

    Examples
    --------
    >>> ax = dnrm.plots.cluster_paths(mixture, "height")
    """
    posterior = require(run, MixturePosterior, "cluster_paths")
    (birth, death), paths = posterior.lifespans, run.paths(interval=interval)
    chosen, paths = choose(posterior, ids, LINES), paths.isel(column=_column(paths["column"].values.tolist(), column))
    ax = axes_or_new(ax)
    for cluster, label in chosen.items():
        draw_band(ax, paths.isel(cluster=cluster, epoch=slice(birth[cluster], death[cluster] + 1)), "epoch", label)
    ax.set_ylabel(f"Mean {drawable(paths['column'].item())}, with {interval:.0%} band", parse_math=False)
    return with_legend(ax)


def count(run: Run, *, ax: Axes | None = None) -> Axes:
    """The posterior of the number of topics or clusters, stacked by chain so that disagreement shows.

    Parameters
    ----------
    run, ax
        As for `shares`.

    Examples
    --------
    >>> dnrm.plots.count(mixture).get_xlabel()
    'Clusters that hold any data'
    """
    posterior = posterior_of(run)
    posterior.require_draws()
    counts = posterior.statistic(f"n_{posterior.noun}s")
    ax, values = axes_or_new(ax), np.arange(counts.min(), counts.max() + 1)
    bottom = np.zeros(len(values))
    for chain, draws in enumerate(counts):
        heights = np.bincount(draws - values[0], minlength=len(values)) / counts.size
        ax.bar(values, heights, bottom=bottom, label=f"chain {chain}")
        bottom = bottom + heights
    ax.set(xlabel=f"{posterior.noun.capitalize()}s that hold any data", ylabel="Share of the draws")
    ax.set_ylim(0, 1.05 * np.max(bottom))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return with_legend(ax) if len(counts) > 1 else ax


def traces(run: Run, names: str | Iterable[str] | None = None) -> np.ndarray:
    """Each parameter's value from draw to draw, with one colour for each chain.

    Parameters
    ----------
    run
        A fitted topic model or mixture.
    names
        The parameters to show, by default the counts, the log-likelihood and all that were learned.

    Returns
    -------
    numpy.ndarray
        New axes, one for each parameter.

    Examples
    --------
    >>> [ax.get_title() for ax in dnrm.plots.traces(run, ["survival", "discount"])]
    ['survival', 'discount']
    """
    posterior = posterior_of(run)
    posterior.require_draws()
    available = monitored(posterior) if names is None else statistics(posterior)
    labels = np.array(list(available), object)
    chosen = labels[select("parameter", labels, names)]
    n_columns = min(len(chosen), 2)
    n_rows = -(-len(chosen) // n_columns)
    figure = plt.figure(figsize=(9, 0.6 + 1.6 * n_rows), layout="constrained")
    for place, name in enumerate(chosen, 1):
        ax = figure.add_subplot(n_rows, n_columns, place, title=name, xlabel="Draw")
        for chain, values in enumerate(available[name].values):
            ax.plot(values, color=f"C{chain}", linewidth=0.8)
    return np.array(figure.axes)


def _column(names: list[str], column: str | None) -> int:
    return 0 if column is None else names.index(one_of("column", column, names))


def _locate(epochs: Epochs, times: ArrayLike) -> np.ndarray:
    try:
        positions = epochs.locate(np.atleast_1d(np.asarray(times, "M8[s]" if epochs.is_calendar else float)))
    except (TypeError, ValueError) as error:
        raise InputError(f"epochs must be times such as {epochs.labels[0]}: {error}") from error
    if not len(positions) or ((positions < 0) | (positions >= len(epochs))).any():
        raise InputError(f"epochs must be times within the run's {epochs}, not {times!r}.")
    return positions
