"""Where a chain starts: from seeds among the rows, or from the generation before an update."""

import numpy as np

from dnrm.chain import alive
from dnrm.engine.checkpoints import read_record
from dnrm.engine.streams import Streams
from dnrm.mixture.state import Labels, Partition, Settings, State
from dnrm.mixture.sweep import Drawn, join_pilots
from dnrm.store.store import Store
from nrm_kernels.chain.records import Parameters
from nrm_kernels.mixture.records import UNPLACED, Base, Gaussians, Measure, Pilot


def unplaced(data: Partition) -> dict[int, Labels]:
    return {number: Labels(np.full(len(rows.epoch), UNPLACED, np.int32)) for number, rows in data.items()}


def earlier_labels(store: Store, folder: str, n_blocks: int, data: Partition) -> dict[int, Labels]:
    """The labels of the first `n_blocks` blocks from a checkpoint. The others' rows are new."""
    earlier = {number: read_record(store, f"{folder}/labels-{number}", Labels) for number in data if number < n_blocks}
    return unplaced(data) | earlier


def seed_measure(streams: Streams, settings: Settings, *pilots: list[Pilot]) -> Drawn:
    """Equal atoms at random rows, so that each row joins the nearest."""
    values = join_pilots(pilots).values
    seeds = streams.generator("seeds").permutation(values)[: settings.initial_clusters]
    parameters = settings.chain.start
    birth, death, gaussians = _cover(settings, parameters, seeds, 100.0)
    measure = _measure(settings, parameters, settings.base, birth, death, np.ones(len(birth)), gaussians)
    return Drawn(measure, np.zeros((0, 2), np.int32))


def extend_measure(settings: Settings, state: State) -> Drawn:
    """Let the last epoch's atoms live on where they are, and add a broad one for rows that fit none of them."""
    old, n_epochs = state.measure, len(settings.epoch_rows)
    used, added = np.flatnonzero(state.moments.size.any(axis=1)), n_epochs - len(old.latent)
    lives_on = (old.death[used] == len(old.latent) - 1) & (old.parameters.survival > 0)
    mean = np.pad(old.gaussians.mean[used], ((0, 0), (0, added), (0, 0)), "edge")
    birth, death, broad = _cover(settings, old.parameters, np.zeros((1, mean.shape[2])), 0.5)
    measure = _measure(
        settings,
        old.parameters,
        old.base,
        np.concatenate([old.birth[used], birth]),
        np.concatenate([np.where(lives_on, np.int16(n_epochs - 1), old.death[used]), death]),
        np.concatenate([old.jump[used], np.full(len(birth), 0.01 * old.jump[used].max())]),
        Gaussians(np.concatenate([mean, broad.mean]), np.concatenate([old.gaussians.root[used], broad.root])),
    )
    moved_to = np.full((len(old.jump), 2), -1, np.int32)
    moved_to[used, 0] = np.arange(len(used))
    return Drawn(measure, moved_to)


def _cover(
    settings: Settings, parameters: Parameters, centres: np.ndarray, sharpness: float
) -> tuple[np.ndarray, np.ndarray, Gaussians]:
    """Round atoms at the centres, alive in every epoch; if none may survive, a set of them for each epoch."""
    n_epochs, n_dims = len(settings.epoch_rows), centres.shape[1]
    first = last = np.flatnonzero(settings.epoch_rows)
    if parameters.survival > 0:
        first, last = np.array([0]), np.array([n_epochs - 1])
    birth, death = (np.repeat(end, len(centres)).astype(np.int16) for end in (first, last))
    mean = np.tile(centres[:, np.newaxis], (len(first), n_epochs, 1))
    return birth, death, Gaussians(mean, np.tile(sharpness * np.eye(n_dims), (len(birth), 1, 1)))


def _measure(
    settings: Settings,
    parameters: Parameters,
    base: Base,
    birth: np.ndarray,
    death: np.ndarray,
    jump: np.ndarray,
    gaussians: Gaussians,
) -> Measure:
    """The atoms with U at its mean, and no floor."""
    rows = settings.epoch_rows
    totals = (alive(birth, death, len(rows)) * jump).sum(axis=1)
    latent = np.divide(rows, totals, out=np.zeros(len(rows)), where=rows > 0)
    return Measure(parameters, base, latent, birth, death, jump, 0.0, gaussians)
