"""The kinds of columns that are not real: what their cells may hold, and what the sampler needs to know of them.

Readers and the command line's help take the kinds from here, so this module loads neither NumPy nor Numba.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import numpy as np

    from nrm_kernels.core.random import Stream


class ColumnKind(NamedTuple):
    """A column of numbers says which ones it `accepts`. Any other holds labels, and a cell is its level's position."""

    likelihood: str  # by name
    accepts: Callable[[np.ndarray], np.ndarray] | None = None  # whether each finite number is possible
    values: str = ""  # those numbers in words, for a message
    is_whole: bool = True  # whether results round the bounds of a cell

    @property
    def has_levels(self) -> bool:
        return self.accepts is None


KINDS = {
    "count": ColumnKind(
        "count", lambda x: (x >= 0) & (x <= 1e15) & (x % 1 == 0), "counts, which are whole numbers from 0 to 1e+15"
    ),
    "category": ColumnKind("category"),
    "binary": ColumnKind("category"),
}


class Likelihood(NamedTuple):
    """A likelihood for single cells with a conjugate base measure, in terms of three vectors of floats.

    The *base* holds its constants, a *tally* holds sufficient statistics that add up over cells, and a *point* holds
    one cluster's parameters in one epoch. A cell is a float, and is never missing. The first three functions are
    plain Python. The others are compiled and may not allocate; `spare` is scratch space as long as a tally.
    """

    name: str
    # (cells, number of levels) → the few numbers that fix the base. Stores keep them.
    choose_prior: Callable[[np.ndarray, int], np.ndarray]
    # prior → the base, and the lengths of a tally and a point
    prepare: Callable[[np.ndarray], tuple[np.ndarray, int, int]]
    # (base, points (..., parameter)) → the mean and the variance (..., 1) of a cell, or of each level's indicator
    describe: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
    # (base, cell, tally)
    add_cell: Callable[[np.ndarray, float, np.ndarray], None]
    # (base, tally, spare) → the log marginal likelihood of the tallied cells
    log_evidence: Callable[[np.ndarray, np.ndarray, np.ndarray], float]
    # (stream, base, tally, spare, point): draw the point given the tallied cells
    draw_point: Callable[[Stream, np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]
    # (base, point, cell)
    log_density: Callable[[np.ndarray, np.ndarray, float], float]
    # (stream, base, point) → a new cell
    draw_cell: Callable[[Stream, np.ndarray, np.ndarray], float]
