"""Matplotlib axes, bands and legends in dnrm's style."""

import re

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container

from dnrm.errors import printable_line

BAND_OPACITY = 0.2
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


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
