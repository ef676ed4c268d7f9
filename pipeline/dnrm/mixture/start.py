"""Where a chain starts: from seeds among the rows, or from the generation before an update."""

import numpy as np

from dnrm.engine.checkpoints import read_record
from dnrm.engine.streams import Streams
from dnrm.mixture.encoding import join_rows, select_rows
from dnrm.mixture.state import Allocations, MixtureSettings, Partition, State
from dnrm.mixture.strata import NO_PREVALENCE, Prevalence, acceptance
from dnrm.mixture.sweep import assign_rows, gather_state, subsample_rows, sweep_whole
from dnrm.process.update import FIXED, alive
from dnrm.store.store import Store
from nrm_kernels.mixture.columns import draw_from_base
from nrm_kernels.mixture.records import UNPLACED, MeasureDraw, MixingMeasure, Points, Rows, identity

_SKETCH_ROWS, _SKETCH_SWEEPS = 4096, 60  # a large table starts from a short fit to a sample


def unplaced(data: Partition) -> dict[int, Allocations]:
    return {
        number: Allocations(np.full(len(rows.epoch), UNPLACED, np.int32), np.zeros(0)) for number, rows in data.items()
    }


def earlier_labels(store: Store, folder: str, carried: dict[int, list[int]], data: Partition) -> dict[int, Allocations]:
    """Block n joins the blocks `carried[n]` of a checkpoint. The others are new or have lost rows, and start anew."""
    labels = unplaced(data)
    for number in data.keys() & carried.keys():
        old = [read_record(store, f"{folder}/labels-{n}", Allocations) for n in carried[number]]
        labels[number] = Allocations(*map(np.concatenate, zip(*old, strict=True)))
    return labels


def seed_rows(streams: Streams, settings: MixtureSettings, data: Partition) -> list[Rows]:
    """A partition's part of the rows that `seed_measure` works on."""
    samples = subsample_rows(
        streams, settings.schedule(0)._replace(stride=_seed_stride(settings)), data, unplaced(data)
    )
    return [select_rows(rows, sample.number - rows.start) for rows, sample in zip(data.values(), samples, strict=True)]


def seed_measure(streams: Streams, settings: MixtureSettings, *partitions: list[Rows]) -> MeasureDraw:
    """Equal atoms at random rows, so that each row joins the nearest. For many rows, a fit to a sample from there.

    A rough split leaves slivers of neighbouring clusters, which take the longer to dissolve the more rows they hold.
    """
    n_epochs, parameters = len(settings.epoch_rows), settings.process.start
    rows = join_rows([block for blocks in partitions for block in blocks], n_epochs)
    seeds = rows.values[streams.generator("seeds").permutation(len(rows.values))[: settings.initial_clusters]]
    # Hidden cells are first drawn from these atoms, and narrow ones would heap them on the seeds.
    birth, death, points = _cover(streams, settings, parameters.survival, seeds, 1.0 if settings.has_gaps else 100.0)
    layer = settings.epoch_concentration
    measure = MixingMeasure(
        parameters, settings.base, np.zeros(0), birth, death, np.ones(len(birth)), 0.0, points, layer
    )
    if _seed_stride(settings) == 1:
        return MeasureDraw(_at_mean_latent(settings, measure), np.zeros((0, 2), np.int32))
    epoch_rows = np.bincount(rows.epoch, minlength=n_epochs)
    sketch = settings._replace(epoch_rows=epoch_rows, warmup=_SKETCH_SWEEPS, strata=None)
    drawn, data = MeasureDraw(_at_mean_latent(sketch, measure), np.zeros((0, 2), np.int32)), {0: rows}
    labels, sums = assign_rows(streams, settings.extras, drawn, data, unplaced(data), None)
    state, seed = gather_state(streams, drawn, NO_PREVALENCE, sums), int(streams.key("sketch"))
    for sweep in range(_SKETCH_SWEEPS):
        state, labels = sweep_whole(Streams(seed, 0, 0, sweep), sketch, state, data, labels)
    return extend_measure(streams, settings, state)


def extend_measure(streams: Streams, settings: MixtureSettings, state: State) -> MeasureDraw:
    """Let the last epoch's atoms live on where they are, and add a broad one for rows that fit none of them."""
    old, n_epochs = state.measure, len(settings.epoch_rows)
    used, added = np.flatnonzero(state.moments.size.any(axis=1)), ((0, 0), (0, n_epochs - len(old.latent)), (0, 0))
    lives_on = (old.death[used] == len(old.latent) - 1) & (old.parameters.survival > 0)
    mean, root, columns = (field[used] for field in old.points)
    kept = np.pad(mean, added, "edge"), root, np.pad(columns, added, "edge")
    birth, death, broad = _cover(streams, settings, old.parameters.survival, np.zeros((1, mean.shape[2])), 0.5)
    if settings.base_prior.scale != FIXED:  # new ties may have raised the least scale
        least = settings.base_prior.least_scale[:, np.newaxis] * (old.base.scale > 0)
        old = old._replace(base=old.base._replace(scale=np.maximum(old.base.scale, least)))
    measure = old._replace(
        birth=np.concatenate([old.birth[used], birth]),
        death=np.concatenate([np.where(lives_on, np.int16(n_epochs - 1), old.death[used]), death]),
        jump=np.concatenate([old.jump[used], np.full(len(birth), 0.001 * old.jump[used].max())]),
        floor=0.0,
        points=Points(*map(np.concatenate, zip(kept, broad, strict=True))),
    )
    moved_to = np.full((len(old.jump), 2), -1, np.int32)
    moved_to[used, 0] = np.arange(len(used))
    return MeasureDraw(_at_mean_latent(settings, measure), moved_to)


def add_effects(
    settings: MixtureSettings, drawn: MeasureDraw, earlier: State | None, earlier_columns: np.ndarray
) -> tuple[MeasureDraw, Prevalence]:
    """With prevalence, effects start at zero, but for the atoms and levels that were there before an update."""
    if (strata := settings.strata) is None:
        return drawn, NO_PREVALENCE
    effects = np.zeros((len(drawn.measure.jump), len(strata.column)))
    scale = np.full(strata.column[-1] + 1, settings.prevalence_concentration**-0.5)
    if earlier is not None:
        rank = np.arange(len(earlier_columns)) - np.searchsorted(earlier_columns, earlier_columns)
        kept, scale = drawn.moved_to[:, 0] >= 0, earlier.prevalence.scale
        places = np.ix_(drawn.moved_to[kept, 0], np.searchsorted(strata.column, earlier_columns) + rank)
        effects[places] = earlier.prevalence.effects[kept]
    weights = np.log(acceptance(strata.covariates.predictor(effects)), order="C")
    return drawn._replace(log_weight=weights), Prevalence(effects, scale, strata.within_epoch(strata.size))


def _seed_stride(settings: MixtureSettings) -> int:
    return max(settings.n_rows // max(_SKETCH_ROWS, 2 * settings.initial_clusters), 1)


def _cover(
    streams: Streams, settings: MixtureSettings, survival: float, centres: np.ndarray, sharpness: float
) -> tuple[np.ndarray, np.ndarray, Points]:
    """Round atoms at the centres, alive in every epoch; if none may survive, a set of them for each epoch."""
    n_epochs, columns = len(settings.epoch_rows), settings.columns
    first = last = np.flatnonzero(settings.epoch_rows)
    if survival > 0:
        first, last = np.array([0]), np.array([n_epochs - 1])
    birth, death = (np.repeat(end, len(centres)).astype(np.int16) for end in (first, last))
    mean = np.tile(centres[:, np.newaxis], (len(first), n_epochs, 1))
    root = np.tile(sharpness * identity(*settings.base.scale.shape), (len(birth), 1, 1))
    others = (
        draw_from_base(streams.key("cover"), columns, len(birth)) if len(columns.kind) else np.zeros((len(birth), 0))
    )
    return birth, death, Points(mean, root, np.repeat(others[:, np.newaxis], n_epochs, axis=1))


def _at_mean_latent(settings: MixtureSettings, measure: MixingMeasure) -> MixingMeasure:
    """The measure with U near its mean given the atoms."""
    rows, layer = settings.epoch_rows, measure.epoch_concentration
    totals = (alive(measure.birth, measure.death, len(rows)) * measure.jump).sum(axis=1)
    latent = np.divide(rows, totals, out=np.zeros(len(rows)), where=rows > 0)
    return measure._replace(latent=layer * np.log1p(latent / layer) if settings.has_layer else latent)
