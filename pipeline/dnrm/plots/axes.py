"""What all plots share: choosing what to show, axes, bands and legends in dnrm's style, and saving a figure."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container

from dnrm.core.checks import one_of
from dnrm.errors import InputError, printable_line
from dnrm.output.files import Output, replacing
from dnrm.posterior.indexing import Ids, select
from dnrm.posterior.stored import Posterior
from dnrm.run import Run, posterior_of

BAND_OPACITY = 0.2
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")

LINES, ROWS = 6, 30
_Kind = TypeVar("_Kind", bound=Posterior)


def drawable(text: object) -> str:
    """Users' text with those characters spelt out that no font has, and that SVG cannot hold."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], printable_line(text))


def axes_or_new(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(9, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_band(ax: Axes, summary: xr.Dataset, along: str, label: str) -> None:
    x, mean, lower, upper = (summary[name].values for name in (along, "mean", "lower", "upper"))
    is_point = np.isfinite(mean).sum() == 1  # a line through one epoch would not show
    (line,) = ax.plot(x, mean, label=label, marker="o" if is_point else "")
    ax.fill_between(x, lower, upper, color=line.get_color(), alpha=BAND_OPACITY, linewidth=8 * is_point)
    ax.margins(x=0.01)


def with_legend(ax: Axes) -> Axes:
    """Users' words stay as they are: Matplotlib would read "$" as mathematics, and hide a leading "_"."""
    drawn: list[Artist | Container] = [*ax.lines, *ax.containers]
    artists = [artist for artist in drawn if not str(artist.get_label()).startswith("_child")]
    legend = ax.legend(artists, ["word"] * len(artists), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set(text=drawable(artist.get_label()), parse_math=False)
    return ax


def require(run: Run, kind: type[_Kind], plot: str) -> _Kind:
    posterior = posterior_of(run)
    if not isinstance(posterior, kind):
        raise InputError(f"{plot} needs a run with {kind.noun}s, and this one has {posterior.noun}s.")
    return posterior


def choose(posterior: Posterior, ids: Ids | None, most: int) -> dict[int, str]:
    """The labels of the components to show, by position."""
    if ids is None:
        ids = posterior.headlines(most).index
    every, names = posterior.ids, posterior.names()
    return {
        position: drawable(f"{every[position]}: {names[position]}") for position in select(posterior.noun, every, ids)
    }


def figure_format(path: Path) -> str:
    return one_of("The figure's suffix", path.suffix.lower(), [".png", ".pdf", ".svg"])[1:]


def save(plot: Callable[[], Axes], path: Path, overwrite: bool) -> None:
    form = figure_format(path)
    with replacing(path, Output.FIGURE, overwrite) as draft:
        plt.sca(plot())
        try:
            plt.gcf().savefig(draft, format=form, dpi=200, metadata={"Creator": "dnrm"})
        finally:
            plt.close()
