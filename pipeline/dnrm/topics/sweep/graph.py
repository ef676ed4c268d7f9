"""One sweep of the topic model as a Dask graph: the seats given the measures, then the measures given the seats.

Documents are partitioned over the workers, and the word atoms are sharded by word. Atoms travel from the shards
to the partitions and counts travel back; everything else that is exchanged is a sum by topic and epoch.
"""

from typing import NamedTuple

from dnrm.engine.graph import Function, Graph, Ref
from dnrm.engine.state import ChainState
from dnrm.engine.streams import Streams
from dnrm.topics.state import Constraints, Settings
from dnrm.topics.sweep import shards, tokens, words
from dnrm.topics.sweep.groups import content, seating
from dnrm.topics.sweep.levels import update_topics


class Step(NamedTuple):
    """Where one chain's next tasks go, and what they all need to know."""

    graph: Graph
    streams: Streams
    settings: Settings
    constraints: Constraints
    data: list[Ref]

    @property
    def context(self) -> tuple[Streams, Settings, Constraints]:
        return self.streams, self.settings, self.constraints


def add_sweep(step: Step, chain: ChainState) -> ChainState:
    return add_measures(step, add_seating(step, chain))


def add_seating(step: Step, chain: ChainState) -> ChainState:
    """Draw every token's table."""
    if not step.settings.is_plain:
        return _add_grouped_seating(step, chain)
    graph, measures = step.graph, (chain.shared["topics"], chain.shared["words"])
    columns = step.data, chain.local["seats"], _add_atoms(step, chain.sharded["atoms"])
    seats = graph.map(tokens.seat_partition, *step.context, *measures, over=columns)
    return chain._replace(local=chain.local | {"seats": seats})


def _add_grouped_seating(step: Step, chain: ChainState) -> ChainState:
    graph, shared, has_parts = step.graph, chain.shared, "parts" in chain.local
    measures = [shared.get(name) for name in ("topics", "words", "groups", "wordings")]
    atoms = _add_atoms(step, chain.sharded["atoms"])
    private = _add_atoms(step, chain.sharded["private_atoms"]) if has_parts else None
    columns = step.data, chain.local["seats"], chain.local.get("parts"), atoms, private
    seated = graph.map(seating.seat_cells, *step.context, *measures, over=columns)
    return chain._replace(
        local=chain.local | dict(zip(("seats", "parts"), graph.unzip(1 + has_parts, seated), strict=False))
    )


def _add_atoms(step: Step, held: list[Ref]) -> list[Ref]:
    return step.graph.broadcast(shards.listed_for, shards.join_listed, step.settings.block_epochs, shards=held)


def add_measures(step: Step, chain: ChainState) -> ChainState:
    """Count the seats and draw all that lies above them. The occupied topics come first afterwards."""
    graph, (streams, settings, _), old = step.graph, step.context, chain.shared
    if settings.content:
        return _add_superposed_measures(step, chain)
    tallies, cells = graph.unzip(2, _add_counting(step, tokens.count_partitions, old["words"], chain.local["seats"]))
    tally, shared = _add_levels(step, chain, tallies)
    given = graph.add(words.draw_latent_masses, streams, old["topics"], shared["topics"], old["words"], tally)
    occupied, summaries = _add_occupied(step, given, chain.sharded["atoms"], cells)
    base = graph.add(words.update_base, *step.context, shared["topics"], given, *summaries)
    atoms, sums = _add_empty(step, base, occupied)
    shared["words"] = graph.add(words.complete_totals, *step.context, base, *sums)
    return ChainState(shared, _renumbered(step, chain, given), {"atoms": atoms})


def _add_superposed_measures(step: Step, chain: ChainState) -> ChainState:
    """The same with `content`, where the steps of the words run for the shared processes and for the private ones."""
    graph, old, own_step = step.graph, chain.shared, step._replace(streams=content.PrivateStreams(*step.streams))
    counted = _add_counting(step, content.count_parts, old["words"], chain.local["seats"], chain.local["parts"])
    tallies, cells, own_cells, level_tokens = graph.unzip(4, counted)
    tally, shared = _add_levels(step, chain, tallies)
    earlier = old["topics"], shared["topics"], old["words"], old["wordings"]
    latent = graph.add(content.draw_latent_masses, step.streams, *earlier, tally, *level_tokens)
    (given,), (own_given,), (used,) = graph.unzip(3, [latent])
    occupied, summaries = _add_occupied(step, given, chain.sharded["atoms"], cells)
    own_occupied, own_summaries = _add_occupied(own_step, own_given, chain.sharded["private_atoms"], own_cells)
    evidence = shared["topics"], given, own_given, *summaries, *own_summaries
    (base,), (own_base,) = graph.unzip(2, [graph.add(content.update_bases, *step.context, *evidence)])
    (atoms, sums), (own_atoms, own_sums) = (
        _add_empty(step, base, occupied),
        _add_empty(own_step, own_base, own_occupied),
    )
    shared["words"] = graph.add(words.complete_totals, *step.context, base, *sums)
    shared["wordings"] = graph.add(
        content.complete_wordings, *own_step.context, own_base, shared["words"], used, *own_sums
    )
    return ChainState(shared, _renumbered(step, chain, given), {"atoms": atoms, "private_atoms": own_atoms})


def _add_counting(step: Step, count: Function, measure: Ref, *records: list[Ref]) -> list[Ref]:
    return step.graph.combine(count, step.settings, measure, over=[step.data, *records])


def _add_levels(step: Step, chain: ChainState, tallies: list[Ref]) -> tuple[Ref, dict[str, Ref]]:
    """The whole tally, and the shared records of the levels above the words."""
    graph, old = step.graph, chain.shared
    tally = graph.add(tokens.merge_tallies, *tallies)
    shared = {"counts": graph.add(tokens.of_occupied, tally)}
    groups = old.get("groups")
    by_cell = (
        _add_counting(step, seating.count_by_cell, old["topics"], chain.local["seats"]) if step.settings.groups else []
    )
    drawn = graph.add(update_topics, *step.context, old["topics"], groups, tally, *by_cell)
    shared |= {
        name: ref for name, (ref,) in zip(("topics", "groups"), graph.unzip(1 + bool(by_cell), [drawn]), strict=False)
    }
    return tally, shared


def _add_occupied(step: Step, given: Ref, held: list[Ref], cells: list[Ref]) -> list[list[Ref]]:
    columns = held, *step.graph.exchange(cells)
    return step.graph.unzip(2, step.graph.map(words.update_occupied_atoms, *step.context, given, over=columns))


def _add_empty(step: Step, base: Ref, occupied: list[Ref]) -> list[list[Ref]]:
    return step.graph.unzip(
        2, step.graph.map(words.add_empty_atoms, step.streams, step.constraints, base, over=[occupied])
    )


def _renumbered(step: Step, chain: ChainState, given: Ref) -> dict[str, list[Ref]]:
    return chain.local | {"seats": step.graph.map(words.renumber, given, over=[chain.local["seats"]])}
