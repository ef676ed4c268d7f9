"""One sweep of the topic model: the seats given the measures, then the measures given the seats.

The documents are cut into blocks, and the word atoms into shards by word. Atoms are broadcast to the blocks, and counts
are exchanged back; everything else that travels is a sum by topic and epoch.
"""

from typing import NamedTuple

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.sampler import ChainState
from dnrm.engine.streams import Streams
from dnrm.topics.state import Constraints, TopicSettings
from dnrm.topics.sweep import counting, words
from dnrm.topics.sweep.levels import update_topics
from dnrm.topics.sweep.shards import join_listed, listed_for
from dnrm.topics.sweep.tokens import seat_partition

ATOMS = "atoms", "private_atoms"  # the sharded record of each part of the words. Only `content` has the second


class Step(NamedTuple):
    """Where one chain's next tasks go, and what they all need to know."""

    graph: Graph
    streams: Streams
    settings: TopicSettings
    constraints: Constraints
    data: list[Ref]

    @property
    def context(self) -> tuple[Streams, TopicSettings, Constraints]:
        return self.streams, self.settings, self.constraints


def add_sweep(step: Step, chain: ChainState) -> ChainState:
    return add_measures(step, add_seating(step, chain))


def add_seating(step: Step, chain: ChainState) -> ChainState:
    """Draw every token's table."""
    graph, (shared, local, sharded) = step.graph, chain
    measures = shared["topics"], shared["words"], shared.get("groups"), shared.get("wordings")
    atoms = [
        graph.broadcast(listed_for, join_listed, step.settings.block_epochs, shards=sharded[name])
        for name in ATOMS
        if name in sharded
    ]
    columns = step.data, local["seats"], local.get("parts"), *atoms
    seated = graph.map(seat_partition, *step.context, *measures, over=columns)
    return chain._replace(local=local | _named(graph, local, ("seats", "parts"), seated))


def add_measures(step: Step, chain: ChainState) -> ChainState:
    """Count the seats and draw all that lies above them. The occupied topics come first afterwards."""
    graph, (old, local, sharded) = step.graph, chain
    columns = step.data, local["seats"], local.get("parts")
    counted = graph.combine(counting.count_seats, step.settings, old["words"], over=columns)
    tallies, *cells = graph.unzip(1 + len(sharded), counted)
    tally = graph.add(counting.merge_tallies, *tallies)
    levels = graph.add(update_topics, step.streams, step.settings, old["topics"], old.get("groups"), tally)
    shared = {name: ref for name, (ref,) in _named(graph, old, ("topics", "groups"), [levels]).items()}
    shared["counts"] = graph.add(counting.of_occupied, tally)

    earlier = old["topics"], old["words"], old.get("wordings")
    given = graph.add(words.draw_latent_masses, step.streams, *earlier, shared["topics"], tally)
    atoms, processes = _add_words(step, shared["topics"], tally, given, sharded, cells)
    seats = graph.map(words.renumber, given, over=[local["seats"]])
    return ChainState(shared | processes, local | {"seats": seats}, atoms)


def _add_words(
    step: Step, topics: Ref, tally: Ref, given: Ref, sharded: dict[str, list[Ref]], cells: list[list[Ref]]
) -> tuple[dict[str, list[Ref]], dict[str, Ref]]:
    """Each part's occupied atoms, then the parameters of all, and then each part's empty atoms and totals."""
    graph, occupied, summaries = step.graph, [], []
    for part, counted in enumerate(cells):
        columns = sharded[ATOMS[part]], *graph.exchange(counted)
        drawn, summary = graph.unzip(
            2, graph.map(words.update_occupied_atoms, *step.context, part, given, over=columns)
        )
        occupied.append(drawn)
        summaries += summary
    bases = graph.add(words.update_bases, *step.context, topics, given, *summaries)
    atoms, sums = {}, []
    for part, drawn in enumerate(occupied):
        completed = graph.map(words.add_empty_atoms, step.streams, step.constraints, part, bases, over=[drawn])
        atoms[ATOMS[part]], own = graph.unzip(2, completed)
        sums.append(own)
    shared = {"words": graph.add(words.complete_totals, *step.context, words.SHARED, bases, *sums[words.SHARED])}
    if step.settings.content:
        beside = shared["words"], tally
        shared["wordings"] = graph.add(words.complete_wordings, *step.context, bases, *beside, *sums[words.PRIVATE])
    return atoms, shared


def _named(graph: Graph, records: dict[str, Ref], names: tuple[str, str], pairs: list[Ref]) -> dict[str, list[Ref]]:
    """Take pairs of results apart. Only a model that has the second record keeps it."""
    kept = [name for name in names if name in records]
    return dict(zip(kept, graph.unzip(len(kept), pairs), strict=True))
