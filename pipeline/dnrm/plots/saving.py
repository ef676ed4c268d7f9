"""Writing a figure to a file that a later run may replace."""

from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from dnrm.core.checks import one_of
from dnrm.core.output import Output, replacing

_MARK = "dnrm figure"
FIGURE = Output("a figure", lambda earlier: _MARK.encode() in earlier.read_bytes())


def figure_format(path: Path) -> str:
    return one_of("The figure's suffix", path.suffix.lower(), [".png", ".pdf", ".svg"])[1:]


def save(plot: Callable[[], Axes], path: Path) -> None:
    form = figure_format(path)
    with replacing(path, FIGURE) as draft:
        plt.sca(plot())
        try:
            plt.gcf().savefig(draft, format=form, dpi=200, metadata={"Creator": _MARK})
        finally:
            plt.close()
