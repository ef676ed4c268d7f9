"""Writing a figure to a file that a later run may replace."""

from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from dnrm.core.checks import one_of
from dnrm.output.files import Output, replacing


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
