"""Whole iterations over data that fit one block, where calling each step from Python would cost most."""

from typing import NamedTuple

import numpy as np

from nrm_kernels.core.jit import kernel
from nrm_kernels.core.random import Key, bits, open_stream
from nrm_kernels.mixture.anchors import take_subsample
from nrm_kernels.mixture.epoch_layer import draw_weights
from nrm_kernels.mixture.measure import draw_measure
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import BasePrior, Extras, Measure, Moments, Rows, as_bool
from nrm_kernels.mixture.restricted_gibbs import take_sides
from nrm_kernels.mixture.slices import assign
from nrm_kernels.mixture.split_merge import decide, propose
from nrm_kernels.process.records import Prior


class MoveSchedule(NamedTuple):
    """How much one sweep does. Only `searching` changes the distribution that it leaves invariant."""

    iterations: int
    n_pairs: int  # of anchors for splits and merges
    n_scans: int  # restricted Gibbs scans in a launch
    stride: int  # the subsample takes one row in this many
    searching: bool  # in the first iteration
    floor_rows: float


@kernel
def iterate(
    key: Key,
    rows: Rows,
    labels: np.ndarray,
    measure: Measure,
    moments: Moments,
    prior: Prior,
    base_prior: BasePrior,
    schedule: MoveSchedule,
    extras: Extras | None,
) -> tuple[np.ndarray, Measure, Moments]:
    """The labels, measure and moments after `schedule.iterations` iterations. Hidden cells are drawn in place."""
    stream, weights = open_stream(key), np.zeros((0, 0))
    for iteration in range(schedule.iterations):
        sample = take_subsample(bits(stream), rows, labels, schedule.stride if schedule.n_pairs else len(labels))
        searching = schedule.searching and iteration == 0
        moves = propose(bits(stream), measure, moments, sample, schedule.n_pairs, schedule.n_scans, searching, extras)
        moving = labels[: len(labels) if len(moves.atoms) else 0]  # without moves, no row need take a side
        sides, sums, log_chance = take_sides(bits(stream), rows, moving, moves, as_bool(False), extras)
        halves = centre(sums, rows.first_epoch, moves.points)
        clusters = decide(bits(stream), measure, moments, moves, halves, log_chance, extras)
        measure = draw_measure(bits(stream), measure, clusters, prior, base_prior, schedule.floor_rows, extras)
        if extras is not None and measure.epoch_concentration < np.inf:
            weights = draw_weights(bits(stream), measure, clusters.moments.size)
        labels, sums = assign(bits(stream), rows, labels, sides, clusters.moved_to, measure, weights, extras)
        moments = centre(sums, rows.first_epoch, measure.points)
    return labels, measure, moments
