"""One sweep of the mixture as a Dask graph."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.streams import Streams
from dnrm.mixture.encoding import completed, hidden_values, join_rows, select_rows
from dnrm.mixture.prevalence import sweep_with_prevalence
from dnrm.mixture.state import Allocations, MixtureSettings, Partition, State
from dnrm.mixture.strata import NO_PREVALENCE, Prevalence
from nrm_kernels.mixture.anchors import take_subsample
from nrm_kernels.mixture.epoch_layer import draw_weights
from nrm_kernels.mixture.iterate import MoveSchedule, iterate
from nrm_kernels.mixture.measure import draw_measure
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import Measure, Moments, Moves, Points, Rows, Subsample, Sums
from nrm_kernels.mixture.restricted_gibbs import take_sides
from nrm_kernels.mixture.slices import assign
from nrm_kernels.mixture.split_merge import decide, propose

_NO_SIDES = np.zeros(0, np.int8)
NO_WEIGHTS = np.zeros((0, 0))
_SUBSAMPLE = "pilot"  # the name of a random stream, on which the draws for a seed depend


class BlockSums(NamedTuple):
    """One block's sums. They travel block by block, because the order of adding floats must not vary."""

    atoms: np.ndarray  # those that hold any of its rows
    first_epoch: int
    sums: Sums

    @classmethod
    def of(cls, rows: Rows, sums: Sums) -> "BlockSums":
        atoms = np.flatnonzero(sums.size.any(axis=1))
        return cls(atoms, rows.first_epoch, Sums(*(column[atoms] for column in sums)))


class Drawn(NamedTuple):
    """A new measure, and the atom on it at which the rows of each (earlier atom, side) start."""

    measure: Measure
    moved_to: np.ndarray
    log_weight: np.ndarray = NO_WEIGHTS  # by epoch, or with prevalence by stratum
    prevalence: Prevalence = NO_PREVALENCE


def add_sweep(
    graph: Graph, streams: Streams, settings: MixtureSettings, data: list[Ref], state: Ref, labels: list[Ref]
) -> tuple[Ref, list[Ref]]:
    """Split and merge, draw the measure given the rows' moments, and assign the rows given the measure."""
    schedule = settings.schedule(streams.sweep)
    sides: list[Ref] = [None] * len(data)
    moves, outcomes = None, []
    if schedule.n_pairs:
        samples = graph.map(subsample_rows, streams, schedule, over=[data, labels])
        moves = graph.add(propose_moves, streams, settings, state, *samples)
        sides, outcomes = graph.unzip(2, graph.map(divide_rows, streams, settings, moves, over=[data, labels]))
    drawn = graph.add(update_measure, streams, settings, state, moves, *outcomes)
    return add_assignment(graph, streams, settings, drawn, data, labels, sides)


def add_assignment(
    graph: Graph,
    streams: Streams,
    settings: MixtureSettings,
    drawn: Ref,
    data: list[Ref],
    labels: list[Ref],
    sides: list[Ref],
) -> tuple[Ref, list[Ref]]:
    labels, sums = graph.unzip(2, graph.map(assign_rows, streams, settings, drawn, over=[data, labels, sides]))
    return graph.add(gather, streams, drawn, *sums), labels


def sweep_whole(streams: Streams, settings: MixtureSettings, state: State, *partitions: Any) -> tuple[Any, ...]:
    """The same sweep as one task, for data that are too few to share out, and for prevalence.

    It takes every partition's rows and then every partition's labels, and returns the state and those labels.
    """
    data, labels = partitions[: len(partitions) // 2], partitions[len(partitions) // 2 :]
    blocks = [
        completed(rows, own[n].hidden) for part, own in zip(data, labels, strict=True) for n, rows in part.items()
    ]
    whole = join_rows(blocks, len(settings.epoch_rows))
    atoms = np.concatenate([block.atom for partition in labels for block in partition.values()])
    schedule = settings.schedule(streams.sweep)
    if settings.strata is None:
        fixed = settings.process.prior, settings.base_prior, schedule, settings.extras
        atoms, measure, moments = iterate(streams.key("iterations"), whole, atoms, state.measure, state.moments, *fixed)
        state = state._replace(measure=measure, moments=moments)
    else:
        atoms, state = sweep_with_prevalence(streams.generator("iterations"), settings, whole, atoms, state, schedule)

    def labels_of(rows: Rows) -> Allocations:
        own = slice(rows.start, rows.start + len(rows.epoch))
        return Allocations(atoms[own], hidden_values(select_rows(whole, own) if settings.has_gaps else rows))

    fresh = ({number: labels_of(rows) for number, rows in partition.items()} for partition in data)
    return state._replace(seed=_draw_seed(streams)), *fresh


def subsample_rows(
    streams: Streams, schedule: MoveSchedule, data: Partition, labels: dict[int, Allocations]
) -> list[Subsample]:
    return [
        take_subsample(streams.key(_SUBSAMPLE, n), completed(rows, labels[n].hidden), labels[n].atom, schedule.stride)
        for n, rows in data.items()
    ]


def join_subsamples(partitions: Iterable[list[Subsample]]) -> Subsample:
    return Subsample(*map(np.concatenate, zip(*(sample for samples in partitions for sample in samples), strict=True)))


def propose_moves(streams: Streams, settings: MixtureSettings, state: State, *samples: list[Subsample]) -> Moves:
    schedule = settings.schedule(streams.sweep)
    sample, plan = join_subsamples(samples), (schedule.n_pairs, schedule.n_scans, schedule.searching, settings.extras)
    return propose(streams.key("propose"), state.measure, state.moments, sample, *plan)


def divide_rows(
    streams: Streams, settings: MixtureSettings, moves: Moves, data: Partition, labels: dict[int, Allocations]
) -> tuple[dict[int, np.ndarray], list[tuple[BlockSums, np.ndarray]]]:
    sides, outcomes = {}, []
    for number, rows in data.items() if len(moves.atoms) else ():
        key, (atoms, hidden) = streams.key("sides", number), labels[number]
        sides[number], sums, chance = take_sides(key, completed(rows, hidden), atoms, moves, False, settings.extras)
        outcomes.append((BlockSums.of(rows, sums), chance))
    return sides, outcomes


def update_measure(
    streams: Streams,
    settings: MixtureSettings,
    state: State,
    moves: Moves | None,
    *outcomes: list[tuple[BlockSums, np.ndarray]],
) -> Drawn:
    moves = moves or _no_moves(state.measure)
    blocks = [outcome for partition in outcomes for outcome in partition]
    halves = _pool((sums for sums, _ in blocks), moves.points, state.moments.tally.shape[2])
    log_chance = sum((chance for _, chance in blocks), np.zeros(len(moves.atoms)))
    clusters = decide(streams.key("decide"), state.measure, state.moments, moves, halves, log_chance, settings.extras)
    priors = settings.process.prior, settings.base_prior
    measure = draw_measure(
        streams.key("measure"), state.measure, clusters, *priors, settings.floor_rows, settings.extras
    )
    weights = draw_weights(streams.key("weights"), measure, clusters.moments.size) if settings.has_layer else NO_WEIGHTS
    return Drawn(measure, clusters.moved_to, weights)


def assign_rows(
    streams: Streams,
    settings: MixtureSettings,
    drawn: Drawn,
    data: Partition,
    labels: dict[int, Allocations],
    sides: dict[int, np.ndarray] | None,
) -> tuple[dict[int, Allocations], list[BlockSums]]:
    fresh, all_sums = {}, []
    for number, block in data.items():
        rows = completed(block, labels[number].hidden)
        key, side = streams.key("assign", number), sides[number] if sides else _NO_SIDES
        atoms, sums = assign(
            key, rows, labels[number].atom, side, drawn.moved_to, drawn.measure, drawn.log_weight, settings.extras
        )
        fresh[number] = Allocations(atoms, hidden_values(rows))
        all_sums.append(BlockSums.of(rows, sums))
    return fresh, all_sums


def gather(streams: Streams, drawn: Drawn, *partitions: list[BlockSums]) -> State:
    blocks = [block for partition in partitions for block in partition]
    moments = _pool(blocks, drawn.measure.points, blocks[0].sums.tally.shape[2])
    return State(drawn.measure, moments, _draw_seed(streams), drawn.prevalence)


def _draw_seed(streams: Streams) -> int:
    return int(streams.key("draw")) >> 1


def _pool(blocks: Iterable[BlockSums], points: Points, n_statistics: int) -> Moments:
    shape = points.mean.shape
    whole = Sums(
        np.zeros(shape[:2], np.int64), np.zeros(shape), np.zeros_like(points.root), np.zeros((*shape[:2], n_statistics))
    )
    for atoms, first, sums in blocks:
        epochs = slice(first, first + sums.size.shape[1])
        whole.size[atoms, epochs] += sums.size
        whole.total[atoms, epochs] += sums.total
        whole.square[atoms] += sums.square
        if n_statistics:
            whole.tally[atoms, epochs] += sums.tally
    return centre(whole, 0, points)


def _no_moves(measure: Measure) -> Moves:
    pairs, (mean, root, columns) = np.zeros((0, 2), np.int64), measure.points
    side, weights = np.full(len(mean), -1), np.zeros((0, mean.shape[1]))
    return Moves(side, pairs, pairs, weights, Points(mean[:0], root[:0], columns[:0]), np.zeros(0), np.zeros((0, 3)))
