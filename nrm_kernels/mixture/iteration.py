"""One iteration of the mixture's sampler, as a sequence of named updates.

The updates that pass over the rows return sums, and the others see only those sums. So the one sequence runs in three
ways, by exchanging updates: compiled here, for rows that fit one block; as tasks over many blocks, in
`dnrm.mixture.sweep`; and with weights that depend on covariates, in `dnrm.mixture.prevalence`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nrm_kernels.core.jit import kernel, spliced
from nrm_kernels.core.random import Key, Stream, bits, open_stream
from nrm_kernels.mixture.measure import draw_measure
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import (
    Assigned,
    Division,
    Extras,
    MeasureDraw,
    Moves,
    MoveSchedule,
    Priors,
    Rows,
    Sums,
    as_bool,
    as_int,
)
from nrm_kernels.mixture.restricted_gibbs import take_sides
from nrm_kernels.mixture.slices import assign
from nrm_kernels.mixture.split_merge import decide, propose, take_subsample
from nrm_kernels.process.epoch_layer import draw_log_weights


class Updates(NamedTuple):
    """`make_iteration` shows what each takes and returns."""

    next_key: Callable[..., Any]  # from the source of random numbers, for one update
    take_subsample: Callable[..., Any]  # some rows, to choose splits and merges by
    propose: Callable[..., Any]  # the splits and merges
    take_sides: Callable[..., Any]  # their rows
    update_measure: Callable[..., Any]  # accept or reject them, and draw the measure | the partition
    assign: Callable[..., Any]  # the rows | the measure
    gather: Callable[..., Any]  # the next state


def make_iteration(updates: Updates) -> Callable[..., Any]:
    """This is a factory because Numba cannot cache a kernel that is given functions."""
    next_key, take_subsample, propose, take_sides, update_measure, assign, gather = updates

    def iterations(
        random: Any, rows: Any, labels: Any, state: Any, priors: Priors, schedule: MoveSchedule, extras: Extras | None
    ) -> tuple[Any, Any]:
        n_iterations, n_pairs, n_scans, stride, _, floor_rows = schedule
        for _iteration in range(n_iterations):
            sample = take_subsample(next_key(random), rows, labels, schedule)
            moves = propose(next_key(random), state, sample, schedule, extras)
            sides, division = take_sides(next_key(random), rows, labels, moves, as_bool(False), extras)
            drawn = update_measure(random, state, moves, division, priors, schedule, extras)
            labels, sums = assign(next_key(random), rows, labels, sides, drawn, extras)
            state = gather(random, drawn, sums)
            schedule = MoveSchedule(n_iterations, n_pairs, n_scans, stride, as_bool(False), floor_rows)
        return labels, state

    return iterations


# The next two are plain Python, which Python calls as it is and `ON_ONE_BLOCK` compiles. As kernels of their own,
# they would make a first fit compile all that they call once more.


def update_measure(
    keys: tuple[Key, Key, Key],
    state: Assigned,
    moves: Moves,
    division: Division,
    priors: Priors,
    schedule: MoveSchedule,
    extras: Extras | None,
) -> MeasureDraw:
    """Decide the splits and merges, and draw the measure and the epoch layer's weights given the clusters."""
    clusters = decide(keys[0], state, moves, division, extras)
    measure, weights = draw_measure(keys[1], state[0], clusters, priors, schedule.floor_rows, extras), np.zeros((0, 0))
    if extras is not None and measure.epoch_concentration < np.inf:
        atoms = measure.birth, measure.death, measure.jump
        weights = draw_log_weights(keys[2], clusters.moments.size, measure.epoch_concentration, *atoms)
    return MeasureDraw(measure, clusters.moved_to, weights)


def gather(_random: Any, drawn: MeasureDraw, sums: Sums) -> Assigned:
    """For sums that start at the first epoch."""
    return drawn.measure, centre(sums, as_int(0), drawn.measure.points)


_update_measure = spliced(update_measure)


@spliced
def _update_from_stream(
    stream: Stream,
    state: Assigned,
    moves: Moves,
    division: Division,
    priors: Priors,
    schedule: MoveSchedule,
    extras: Extras | None,
) -> MeasureDraw:
    keys = bits(stream), bits(stream), bits(stream) if state[0].epoch_concentration < np.inf else np.uint64(0)
    return _update_measure(keys, state, moves, division, priors, schedule, extras)


ON_ONE_BLOCK = Updates(bits, take_subsample, propose, take_sides, _update_from_stream, assign, spliced(gather))
_iterations = spliced(make_iteration(ON_ONE_BLOCK))


@kernel
def iterate(
    key: Key,
    rows: Rows,
    labels: np.ndarray,
    state: Assigned,
    priors: Priors,
    schedule: MoveSchedule,
    extras: Extras | None,
) -> tuple[np.ndarray, Assigned]:
    """A sweep's iterations over a block that covers every epoch. Hidden cells are drawn in place.

    With few rows, calling each update from Python would cost more than the updates do.
    """
    return _iterations(open_stream(key), rows, labels, state, priors, schedule, extras)
