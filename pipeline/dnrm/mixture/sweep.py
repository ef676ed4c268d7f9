"""One sweep of the mixture: its iteration as tasks over many blocks of rows, or as one task over all of them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.streams import Streams
from dnrm.mixture.encoding import completed, hidden_values, join_rows, select_rows
from dnrm.mixture.prevalence import iterate_with_prevalence
from dnrm.mixture.state import Allocations, MixtureSettings, Partition, State
from dnrm.mixture.strata import NO_PREVALENCE, Prevalence
from nrm_kernels.mixture.iteration import Updates, gather, iterate, make_iteration, update_measure
from nrm_kernels.mixture.records import (
    Division,
    Extras,
    MeasureDraw,
    MixingMeasure,
    Moves,
    MoveSchedule,
    Points,
    Priors,
    Rows,
    Subsample,
    Sums,
)
from nrm_kernels.mixture.restricted_gibbs import take_sides
from nrm_kernels.mixture.slices import assign
from nrm_kernels.mixture.split_merge import propose, take_subsample

_NO_SIDES = np.zeros(0, np.int8)


def sweep_whole(streams: Streams, settings: MixtureSettings, state: State, *partitions: Any) -> tuple[Any, ...]:
    """A sweep as one task, for data that are too few to share out, and for prevalence.

    It takes every partition's rows and then every partition's labels, and returns the state and those labels.
    """
    data, labels = partitions[: len(partitions) // 2], partitions[len(partitions) // 2 :]
    blocks = [
        completed(rows, own[n].hidden) for part, own in zip(data, labels, strict=True) for n, rows in part.items()
    ]
    whole, schedule = join_rows(blocks, len(settings.epoch_rows)), settings.schedule(streams.sweep)
    atoms, prevalence = np.concatenate([block.atom for own in labels for block in own.values()]), state.prevalence
    if settings.strata is None:
        fixed = settings.priors, schedule, settings.extras
        atoms, assigned = iterate(streams.key("iterations"), whole, atoms, state.assigned, *fixed)
    else:
        random = streams.generator("iterations")
        atoms, assigned, prevalence = iterate_with_prevalence(random, settings, whole, atoms, state, schedule)

    def labels_of(rows: Rows) -> Allocations:
        own = slice(rows.start, rows.start + len(rows.epoch))
        return Allocations(atoms[own], hidden_values(select_rows(whole, own) if settings.has_gaps else rows))

    fresh = ({number: labels_of(rows) for number, rows in partition.items()} for partition in data)
    return State(*assigned, _draw_seed(streams), prevalence), *fresh


def add_sweep(
    graph: Graph, streams: Streams, settings: MixtureSettings, data: list[Ref], state: Ref, labels: list[Ref]
) -> tuple[Ref, list[Ref]]:
    """One iteration, in which each pass over the rows is a task for every partition."""
    schedule = settings.schedule(streams.sweep)._replace(iterations=1)
    labels, state = _over_blocks(
        _Tasks(graph, streams), data, labels, state, settings.priors, schedule, settings.extras
    )
    return state, labels


def add_assignment(
    graph: Graph,
    streams: Streams,
    settings: MixtureSettings,
    drawn: Ref,
    data: list[Ref],
    labels: list[Ref],
    prevalence: Ref = NO_PREVALENCE,
) -> tuple[Ref, list[Ref]]:
    """The end of an iteration alone, with which a chain starts."""
    tasks = _Tasks(graph, streams)
    labels, sums = tasks.assign(data, labels, [], drawn, settings.extras)
    return tasks.gather(drawn, sums, prevalence), labels


class _Tasks(NamedTuple):
    """The updates as tasks, which name their own streams. A sweep without moves leaves out the first three."""

    graph: Graph
    streams: Streams

    def take_subsample(self, data: list[Ref], labels: list[Ref], schedule: MoveSchedule) -> list[Ref]:
        return self.graph.map(subsample_rows, self.streams, schedule, over=[data, labels]) if schedule.n_pairs else []

    def propose(self, state: Ref, samples: list[Ref], *fixed: Any) -> Ref:
        return self.graph.add(propose_moves, self.streams, *fixed, state, *samples) if samples else None

    def take_sides(self, data: list[Ref], labels: list[Ref], moves: Ref, *fixed: Any) -> list[list[Ref]]:
        passes = [] if moves is None else self.graph.map(divide_rows, self.streams, *fixed, moves, over=[data, labels])
        return self.graph.unzip(2, passes)

    def update_measure(self, state: Ref, moves: Ref, divisions: list[Ref], *fixed: Any) -> Ref:
        return self.graph.add(draw_from_sums, self.streams, *fixed, state, moves, *divisions)

    def assign(
        self, data: list[Ref], labels: list[Ref], sides: list[Ref], drawn: Ref, extras: Extras | None
    ) -> list[list[Ref]]:
        passes = self.graph.map(assign_rows, self.streams, extras, drawn, over=[data, labels, sides or None])
        return self.graph.unzip(2, passes)

    def gather(self, drawn: Ref, sums: list[Ref], prevalence: Ref = NO_PREVALENCE) -> Ref:
        return self.graph.add(gather_state, self.streams, drawn, prevalence, *sums)


_over_blocks = make_iteration(
    Updates(
        lambda tasks: tasks,
        _Tasks.take_subsample,
        _Tasks.propose,
        _Tasks.take_sides,
        _Tasks.update_measure,
        _Tasks.assign,
        _Tasks.gather,
    )
)


class BlockSums(NamedTuple):
    """One block's sums. They travel block by block, because the order of adding floats must not vary."""

    atoms: np.ndarray  # those that hold any of its rows
    first_epoch: int
    sums: Sums

    @classmethod
    def of(cls, rows: Rows, sums: Sums) -> "BlockSums":
        atoms = np.flatnonzero(sums.size.any(axis=1))
        return cls(atoms, rows.first_epoch, Sums(*(column[atoms] for column in sums)))


def subsample_rows(
    streams: Streams, schedule: MoveSchedule, data: Partition, labels: dict[int, Allocations]
) -> list[Subsample]:
    return [
        take_subsample(
            streams.key("pilot", number), completed(rows, labels[number].hidden), labels[number].atom, schedule
        )
        for number, rows in data.items()
    ]


def propose_moves(
    streams: Streams, schedule: MoveSchedule, extras: Extras | None, state: State, *partitions: list[Subsample]
) -> Moves:
    columns = zip(*(sample for samples in partitions for sample in samples), strict=True)
    return propose(streams.key("propose"), state.assigned, Subsample(*map(np.concatenate, columns)), schedule, extras)


def divide_rows(
    streams: Streams,
    is_intermediate: bool,
    extras: Extras | None,
    moves: Moves,
    data: Partition,
    labels: dict[int, Allocations],
) -> tuple[dict[int, np.ndarray], list[tuple[BlockSums, np.ndarray]]]:
    sides, divisions = {}, []
    for number, rows in data.items() if len(moves.atoms) else ():
        key, (atoms, hidden) = streams.key("sides", number), labels[number]
        sides[number], division = take_sides(key, completed(rows, hidden), atoms, moves, is_intermediate, extras)
        divisions.append((BlockSums.of(rows, division.sums), division.log_chance))
    return sides, divisions


def draw_from_sums(
    streams: Streams,
    priors: Priors,
    schedule: MoveSchedule,
    extras: Extras | None,
    state: State,
    moves: Moves | None,
    *partitions: list[tuple[BlockSums, np.ndarray]],
) -> MeasureDraw:
    moves, blocks = moves or _no_moves(state.measure), [block for partition in partitions for block in partition]
    sums = _pool((sums for sums, _ in blocks), moves.points, state.moments.tally.shape[2])
    division = Division(sums, sum((chance for _, chance in blocks), np.zeros(len(moves.atoms))))
    keys = streams.key("decide"), streams.key("measure"), streams.key("weights")
    return update_measure(keys, state.assigned, moves, division, priors, schedule, extras)


def assign_rows(
    streams: Streams,
    extras: Extras | None,
    drawn: MeasureDraw,
    data: Partition,
    labels: dict[int, Allocations],
    sides: dict[int, np.ndarray] | None,
) -> tuple[dict[int, Allocations], list[BlockSums]]:
    fresh, all_sums = {}, []
    for number, block in data.items():
        rows, side = completed(block, labels[number].hidden), sides[number] if sides else _NO_SIDES
        atoms, sums = assign(streams.key("assign", number), rows, labels[number].atom, side, drawn, extras)
        fresh[number] = Allocations(atoms, hidden_values(rows))
        all_sums.append(BlockSums.of(rows, sums))
    return fresh, all_sums


def gather_state(streams: Streams, drawn: MeasureDraw, prevalence: Prevalence, *partitions: list[BlockSums]) -> State:
    blocks = [block for partition in partitions for block in partition]
    sums = _pool(blocks, drawn.measure.points, blocks[0].sums.tally.shape[2])
    return State(*gather(streams, drawn, sums), _draw_seed(streams), prevalence)


def _draw_seed(streams: Streams) -> int:
    return int(streams.key("draw")) >> 1


def _pool(blocks: Iterable[BlockSums], points: Points, n_statistics: int) -> Sums:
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
    return whole


def _no_moves(measure: MixingMeasure) -> Moves:
    pairs, (mean, root, columns) = np.zeros((0, 2), np.int64), measure.points
    side, weights = np.full(len(mean), -1), np.zeros((0, mean.shape[1]))
    return Moves(side, pairs, pairs, weights, Points(mean[:0], root[:0], columns[:0]), np.zeros(0), np.zeros((0, 3)))
