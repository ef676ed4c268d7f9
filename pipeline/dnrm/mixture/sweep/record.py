"""Turning a chain's state into a stored draw, in standard units."""

import numpy as np
from scipy.special import softmax

from dnrm.engine.streams import Streams
from dnrm.mixture.prevalence.strata import MEAN_CHANCE, Strata, acceptance, tilts
from dnrm.mixture.state import Settings, State
from dnrm.mixture.sweep.naming import name_clusters
from dnrm.process.update import add_empty, alive
from dnrm.store.draws import Draw
from nrm_kernels.mixture.profiles import Register, occupied_profiles
from nrm_kernels.mixture.records import Moments
from nrm_kernels.mixture.summaries import log_likelihood
from nrm_kernels.mixture.triangles import diagonal_entries
from nrm_kernels.process.records import Atoms

# The largest standard deviation, relative to a total Z, of the small jumps that their mean stands in for.
_TOLERANCE = 0.005


def update_register(settings: Settings, state: State, register: Register) -> Register:
    base = state.measure.base
    return name_clusters(register, occupied_profiles(state.moments, base.dof, base.scale), settings.columns)


def make_draw(settings: Settings, state: State, register: Register) -> Draw:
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


def _occupied(state: State) -> tuple[np.ndarray, Moments]:
    used = np.flatnonzero(state.moments.size.any(axis=1))
    return used, Moments(*(column.take(used, axis=0) for column in state.moments))
