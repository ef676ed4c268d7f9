"""What stored draws say about rows: their densities, and the values of their hidden cells."""

import math
from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import borrower, helper, inline, kernel
from nrm_kernels.core.random import Key, open_stream
from nrm_kernels.mixture.columns import own
from nrm_kernels.mixture.gaps import EVERY, Hidden, has_gaps, integrate, log_censored, log_chance, new_hidden, scan_gaps
from nrm_kernels.mixture.likelihoods.registry import add_cell, draw_cell, log_density, log_evidence
from nrm_kernels.mixture.records import Columns, Extras, Rows, as_int, diagonal

_NODES = (-40, 9)  # of the trapezoid rule over a Student t's precision
_SCANS = 3


class Terms(NamedTuple):
    """Weighted components. The real values follow a Student t, or a Gaussian if `dof` is infinite."""

    mean: np.ndarray
    root: np.ndarray  # whitens a residual; if it is diagonal, each dimension has a t of its own
    log_peak: np.ndarray  # the weighted log-density of the real values at the mean
    dof: np.ndarray
    columns: np.ndarray  # the other columns' points
    memory: np.ndarray  # the chance that each such point holds; otherwise it is drawn from the base


@kernel
def log_mixtures(rows: Rows, offsets: np.ndarray, terms: Terms, extras: Extras | None) -> np.ndarray:
    """The log-density (mixture, row) of mixtures whose terms are at `offsets[m]:offsets[m + 1]`."""
    out, logs = np.empty((len(offsets) - 1, len(rows.epoch))), np.empty(len(terms.dof))
    if extras is not None:
        work, fresh = new_hidden(terms.root.shape[1], terms.root.shape[2]), _under_base(extras.columns, rows.cells)
    for mixture in range(len(out)):
        for row in range(len(rows.epoch)):
            best = -np.inf
            for term in range(offsets[mixture], offsets[mixture + 1]):
                if extras is not None and has_gaps(rows, row):
                    logs[term] = _with_gaps(work, rows, row, terms, term)
                else:
                    logs[term] = _complete(rows.values, row, terms, term)
                if extras is not None:
                    logs[term] += _cells(extras.columns, rows.cells[row], fresh[row], terms, term)
                best = max(best, logs[term])
            if offsets[mixture + 1] - offsets[mixture] > 1 and best > -np.inf:
                total = 0.0
                for term in range(offsets[mixture], offsets[mixture + 1]):
                    total += math.exp(logs[term] - best)
                best += math.log(total)
            out[mixture, row] = best
    return out


@kernel
def draw_rows(key: Key, rows: Rows, chosen: np.ndarray, terms: Terms, columns: Columns) -> np.ndarray:
    """Rows (row, draw, dimensions and then columns) with their hidden cells drawn from the `chosen` Gaussian terms.

    Censored cells that depend on each other take a few Gibbs scans from one draw to the next. They change in place.
    """
    stream, (_, n_dims, width) = open_stream(key), terms.root.shape
    work, out = new_hidden(n_dims, width), np.empty((len(chosen), chosen.shape[1], n_dims + len(columns.kind)))
    for row in range(len(chosen)):
        for draw, term in enumerate(chosen[row]):
            for _ in range(_SCANS if has_gaps(rows, row) else 0):
                scan_gaps(stream, work, rows, row, terms.mean[term], terms.root[term])
            for i in range(n_dims):
                out[row, draw, i] = rows.values[row, i]
            for column, cell in enumerate(rows.cells[row]):
                if math.isnan(cell):
                    point = terms.columns[term][own(columns.point_at, column)]
                    cell = draw_cell(columns.kind[column], stream, columns.base[own(columns.base_at, column)], point)
                out[row, draw, n_dims + column] = cell
    return out


@inline
def _falloff(distance: float, dof: float, n_dims: int) -> float:
    return 0.5 * (distance if dof == np.inf else (dof + n_dims) * math.log1p(distance / dof))


@inline
def _excess(dof: float, n_dims: int) -> float:
    """By how much a t's log-density at its mean exceeds a Gaussian's."""
    return math.lgamma(0.5 * (dof + n_dims)) - math.lgamma(0.5 * dof) - 0.5 * n_dims * math.log(0.5 * dof)


@borrower
def _complete(values: np.ndarray, row: int, terms: Terms, term: int) -> float:
    (_, n_dims, width), dof, total = terms.root.shape, terms.dof[term], 0.0
    for i in range(n_dims):
        z, last = 0.0, diagonal(i, width)
        for j in range(last + 1):
            z += terms.root[term, i, j] * (values[row, i - last + j] - terms.mean[term, i - last + j])
        total += _falloff(z * z, dof, 1) if width == 1 else z * z
    return terms.log_peak[term] - (total if width == 1 else _falloff(total, dof, n_dims))


@inline
def _precision(node: int, shape: float, rate: float) -> tuple[float, float]:
    """A t is a Gaussian whose precision has a Gamma factor: that factor's root at a node, and the node's log-weight."""
    step = 0.5 / math.sqrt(shape)
    x = math.log(shape) + node * step
    return math.sqrt(math.exp(x) / rate), shape * x - math.exp(x) - math.lgamma(shape) + math.log(step)


@borrower
def _with_gaps(work: Hidden, rows: Rows, row: int, terms: Terms, term: int) -> float:
    mean, root, dof, total = terms.mean[term], terms.root[term], terms.dof[term], terms.log_peak[term]
    if dof < np.inf and root.shape[1] == 1:
        for i in range(len(mean)):
            low, high = root[i, 0] * (rows.low[row, i] - mean[i]), root[i, 0] * (rows.high[row, i] - mean[i])
            if low == high:
                total -= _falloff(low * low, dof, 1)
                continue
            chance = 0.0 if low == -np.inf and high == np.inf else -np.inf
            for node in range(_NODES[0], _NODES[1] if chance else _NODES[0]):
                sharpness, weight = _precision(node, 0.5 * dof, 0.5 * dof)
                chance = np.logaddexp(chance, weight + log_chance(sharpness * low, sharpness * high))
            total += chance - math.log(root[i, 0] / math.sqrt(2.0 * math.pi)) - _excess(dof, 1)
        return total
    left = integrate(work, rows, row, mean, root, as_int(EVERY))
    n_known = len(mean) - left.n_hidden
    total += left.log_gain - _falloff(left.distance, dof, n_known)
    if dof == np.inf:
        return total + log_censored(work, rows, row, mean, left, 1.0)
    chance = 0.0 if left.n_hidden == left.n_missing else -np.inf
    for node in range(_NODES[0], _NODES[1] if chance else _NODES[0]):
        sharpness, weight = _precision(node, 0.5 * (dof + n_known), 0.5 * (dof + left.distance))
        chance = np.logaddexp(chance, weight + log_censored(work, rows, row, mean, left, sharpness))
    return total + chance + _excess(dof, n_known) - _excess(dof, len(mean))


@borrower
def _cells(columns: Columns, cells: np.ndarray, fresh: np.ndarray, terms: Terms, term: int) -> float:
    memory, total = terms.memory[term], 0.0
    for column, cell in enumerate(cells):
        if not math.isnan(cell):
            base, point = columns.base[own(columns.base_at, column)], terms.columns[term][own(columns.point_at, column)]
            kept = log_density(columns.kind[column], base, point, cell)
            total += (
                kept if memory == 1.0 else np.logaddexp(math.log(memory) + kept, math.log1p(-memory) + fresh[column])
            )
    return total


@helper
def _under_base(columns: Columns, cells: np.ndarray) -> np.ndarray:
    """Each cell's log-probability with its point integrated over the base."""
    out, spare = np.zeros(cells.shape), np.empty(columns.tally_at[-1])
    for column, kind in enumerate(columns.kind):
        base = columns.base[own(columns.base_at, column)]
        for row in range(len(cells)):
            if not math.isnan(cells[row, column]):
                tally = np.zeros(columns.tally_at[column + 1] - columns.tally_at[column])
                add_cell(kind, base, cells[row, column], tally)
                out[row, column] = log_evidence(kind, base, tally, spare)
    return out
