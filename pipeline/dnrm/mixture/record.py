"""Turning a chain's state into a stored draw, in standard units, whose clusters have ids that last.

The sampler's atoms have no identity: with few rows, it replaces an atom by a like one within a few iterations. So
each draw's clusters are matched to running means of those seen before. Ids have no effect on the sampling.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from dnrm.engine.streams import Streams
from dnrm.mixture.state import MixtureSettings, State
from dnrm.mixture.strata import MEAN_CHANCE, Strata, acceptance, tilts
from dnrm.process.options import MATCH
from dnrm.process.update import add_empty, alive
from dnrm.store.draws import Draw
from nrm_kernels.mixture.records import Columns, RowMoments, diagonal_entries
from nrm_kernels.mixture.summaries import (
    Profiles,
    Register,
    columns_likeness,
    likeness,
    log_likelihood,
    occupied_profiles,
    remember,
)
from nrm_kernels.process.records import Atoms

_SENIORITY = 0.25  # the edge of the most frequent id over a new one, so that twins do not take turns
# The largest standard deviation, relative to a total Z, of the small jumps that their mean stands in for.
_TOLERANCE = 0.005


def empty_register(settings: MixtureSettings) -> Register:
    n_epochs, matrix = len(settings.epoch_rows), settings.base.scale.shape
    shapes = (n_epochs,), (n_epochs, matrix[0]), matrix, (settings.columns.tally_at[-1],)
    profiles = Profiles(*(np.zeros((0, *shape)) for shape in shapes))
    none = np.zeros(0, np.int64)
    return Register(none, profiles, none, none, none, 0, False)


def after_update(register: Register) -> Register:
    return register._replace(is_stale=True)


def similarity(ours: Profiles, theirs: Profiles, columns: Columns, by_size: bool = True) -> np.ndarray:
    """From 0 to 1: the overlap of two clusters' distributions over epochs and space, less if their sizes differ."""
    scores = likeness(ours, theirs, by_size)
    return scores * columns_likeness(columns, ours.tally, theirs.tally) if len(columns.kind) else scores


def update_register(settings: MixtureSettings, state: State, register: Register) -> Register:
    """Add one draw's clusters to the register, and list their ids as its `latest`."""
    base, columns = state.measure.base, settings.columns
    clusters = occupied_profiles(state.moments, base.dof, base.scale)
    known, found = _match(register, clusters, columns)
    if register.is_stale:
        register = _extended(register, known, clusters.size.shape[1])
    return remember(register, clusters, known, found)


def _match(register: Register, clusters: Profiles, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions in the register and among the clusters, compared in the epochs that both know."""
    scores = similarity(register.profiles, clusters, columns)
    # New rows may have made any cluster larger, so just after an update size only breaks ties.
    is_alike = (similarity(register.profiles, clusters, columns, False) if register.is_stale else scores) >= MATCH
    edge = 1.0 + _SENIORITY * register.present / register.present.max(initial=1)
    known, found = linear_sum_assignment(is_alike * (scores * edge[:, np.newaxis]) ** 4, maximize=True)
    is_kept = is_alike[known, found]
    return known[is_kept], found[is_kept]


def _extended(register: Register, known: np.ndarray, n_epochs: int) -> Register:
    """Add the new epochs, and let the matched clusters' means start again."""
    size, mean, covariance, tally = register.profiles
    added, present = (0, n_epochs - size.shape[1]), np.minimum(register.present, 1)
    present[known] = 0
    profiles = Profiles(np.pad(size, ((0, 0), added)), np.pad(mean, ((0, 0), added, (0, 0))), covariance, tally)
    return register._replace(profiles=profiles, present=present, missing=np.zeros_like(present))


def make_draw(settings: MixtureSettings, state: State, register: Register) -> Draw:
    """The occupied atoms by id. Their shares need the totals Z, which the sampler does without."""
    measure, base = state.measure, state.measure.base
    used, moments = _occupied(state)
    mean, root, columns = (field.take(used, axis=0) for field in measure.points)
    birth, death, jump, size = measure.birth[used], measure.death[used], measure.jump[used], moments.size.sum(axis=1)
    atoms, streams = Atoms(np.array([0, len(used)]), birth, death, jump), Streams(state.seed, 0, 0, 0)
    strata, latent, log_rates = settings.strata, measure.latent, np.zeros(1)
    if strata is not None:  # the empty atoms come last, and are taken to accept rows as the prior does on average
        chance = acceptance(strata.covariates.predictor(state.prevalence.effects[used]))
        accepted = strata.by_epoch(chance * state.prevalence.fraction)
        own = tilts(measure, np.vstack([accepted, np.full(len(latent), MEAN_CHANCE)]))
        latent, log_rates = own[-1], own / measure.epoch_concentration
    _, totals = add_empty(streams, atoms, latent, measure.parameters, measure.floor, _TOLERANCE)
    is_alive = alive(birth, death, len(totals)).T
    share = np.divide(jump[:, np.newaxis], totals, out=np.zeros(is_alive.shape), where=is_alive)
    statistics = {
        "n_clusters": len(used),
        **measure.parameters._asdict(),
        "latent_mass": measure.latent,
        "persistence": base.persistence,
        "kappa": base.kappa,
        "base_scale": diagonal_entries(base.scale),
        "pinned_share": size[jump <= measure.floor].sum() / size.sum(),
        "log_likelihood": log_likelihood(moments, mean, root, base.persistence, settings.extras),
    }
    clusters = {
        "id": register.latest,
        "size": size,
        "jump": jump,
        "birth": birth,
        "death": death,
        "share": share,
        "epoch_size": moments.size,
        "mean": np.where(is_alive[..., np.newaxis], mean, np.nan),
        "root": root,
        "point": columns,
        "tally": moments.tally.sum(axis=1),
    }
    if settings.has_layer:
        statistics["epoch_concentration"] = measure.epoch_concentration
        clusters["share"] = _layered(streams, measure.epoch_concentration * totals, share, moments.size, log_rates)
    if strata is not None:
        statistics["prevalence_concentration"] = state.prevalence.scale**-2
        clusters |= {"effects": state.prevalence.effects[used], "weight": clusters["share"]}
        clusters["share"] = _averaged(strata, clusters["weight"], chance)
    row = {name: np.asarray(value)[np.newaxis] for name, value in statistics.items()}
    frames = {"draw": row, "cluster": clusters}
    return {frame: {name: array for name, array in arrays.items() if array.size} for frame, arrays in frames.items()}


def _layered(
    streams: Streams, concentration: np.ndarray, share: np.ndarray, sizes: np.ndarray, log_rates: np.ndarray
) -> np.ndarray:
    """Each epoch's shares | c·Z, J/Z, sizes ~ Dirichlet(c·J + size), drawn in logarithms since c·J may be tiny."""
    shapes = np.vstack([concentration * share + sizes, concentration * (1.0 - share.sum(axis=0))]).clip(1e-300)
    random = streams.generator("layer")
    logs = np.log(random.gamma(shapes + 1.0)) - random.exponential(size=shapes.shape) / shapes
    return softmax(logs - log_rates, axis=0)[:-1] * (share > 0)


def _averaged(strata: Strata, weight: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The shares (cluster, epoch) among each epoch's rows, or among all rows for an epoch that has none."""
    rest, share = MEAN_CHANCE * (1.0 - weight.sum(axis=0)).clip(1e-300), np.empty_like(weight)
    for epoch in range(strata.n_epochs):
        own = slice(*np.searchsorted(strata.epoch, [epoch, epoch + 1])) if epoch in strata.epoch else slice(None)
        accepted = weight[:, epoch, np.newaxis] * chance[:, own]
        share[:, epoch] = np.average(accepted / (accepted.sum(axis=0) + rest[epoch]), 1, strata.size[own])
    return share


def _occupied(state: State) -> tuple[np.ndarray, RowMoments]:
    used = np.flatnonzero(state.moments.size.any(axis=1))
    return used, RowMoments(*(column.take(used, axis=0) for column in state.moments))
