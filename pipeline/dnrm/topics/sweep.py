"""One sweep of the topic model as a Dask graph."""

from dnrm.engine.graph import Graph, Ref
from dnrm.engine.sampler import Chain
from dnrm.engine.streams import Streams
from dnrm.topics.levels import update_topics
from dnrm.topics.state import Settings, Steering
from dnrm.topics.tokens import merge_tallies, seat_partition
from dnrm.topics.words import assemble, fill_shard, update_base, update_shard


def add_sweep(
    graph: Graph, streams: Streams, settings: Settings, steering: Steering, data: list[Ref], chain: Chain
) -> Chain:
    """Draw all measures given the seats, and then the seats given the measures."""
    topics, words, atoms, tally = (chain.shared[name] for name in ("topics", "words", "atoms", "tally"))
    n_shards = graph.workers
    topics = graph.add(update_topics, streams, settings, steering, topics, tally)
    shards, summaries = zip(
        *(
            graph.add_split(2, update_shard, streams, steering, shard, n_shards, words, atoms, tally)
            for shard in range(n_shards)
        ),
        strict=True,
    )
    base = graph.add(update_base, streams, settings, steering, words, *summaries)
    filled = [
        graph.add(fill_shard, streams, settings, steering, topics, base, shard, shard is shards[-1]) for shard in shards
    ]
    words, atoms = graph.add_split(2, assemble, base, *filled)
    graph.repeat_on_workers(words, atoms)
    return add_seating(graph, streams, settings, steering, data, (topics, words, atoms), chain.local)


def add_seating(
    graph: Graph,
    streams: Streams,
    settings: Settings,
    steering: Steering,
    data: list[Ref],
    measures: tuple[Ref, Ref, Ref],
    local: dict[str, list[Ref]],
) -> Chain:
    """Draw the seats given the topics, words and atoms in `measures`."""
    seats, tallies = graph.add_along(seat_partition, (streams, settings, steering, *measures), data, local["seats"])
    shared = dict(zip(("topics", "words", "atoms"), measures, strict=True))
    tally = graph.reduce(merge_tallies, tallies)
    if graph.workers == 2:  # they swap their tallies; more workers would each receive several
        graph.repeat_on_workers(tally)
    return Chain(shared | {"tally": tally}, local | {"seats": seats})


def add_recount(
    graph: Graph,
    streams: Streams,
    settings: Settings,
    data: list[Ref],
    measures: tuple[Ref, Ref, Ref],
    local: dict[str, list[Ref]],
) -> Chain:
    """Follow `atoms.moved_to` and count the seats again, drawing nothing."""
    return add_seating(
        graph, streams, settings._replace(first_epoch=settings.n_epochs), Steering(), data, measures, local
    )
