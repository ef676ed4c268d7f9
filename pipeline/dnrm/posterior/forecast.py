"""The shares of epochs to come, from each draw's process and from the components' paths so far."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from dnrm.core.notes import note
from dnrm.engine.streams import Streams
from dnrm.posterior import trends
from dnrm.posterior.bands import band
from dnrm.posterior.components import Components
from dnrm.posterior.stored import Posterior
from dnrm.process.update import add_empty, alive
from nrm_kernels.process.records import Atoms, Parameters

_PATHS = 1000
_MOST_VALUES = 1 << 24  # a long forecast gets fewer paths
_TREND_VALUES = 1 << 17  # paths times components that are followed at once
_LEAST_PATHS = 100
_FLOOR = 0.1  # in expected data; smaller atoms count only towards the totals
_TOLERANCE = 0.005


class _Draw(NamedTuple):
    """One draw's process, and how its occupied atoms are divided among the components in the last epoch."""

    parameters: Parameters
    epoch_concentration: float  # infinite without an epoch layer
    latent: np.ndarray
    atom: np.ndarray  # this and the next two by part of an atom
    position: np.ndarray
    part: np.ndarray
    birth: np.ndarray
    death: np.ndarray
    jump: np.ndarray


def forecast(posterior: Posterior, horizon: int, interval: float) -> xr.Dataset:
    """Bands of the next `horizon` epochs' shares: of each lasting component, of unborn ones, and of the rest."""
    components, epochs = posterior.components, posterior.epochs
    if len(epochs) == 1 and posterior.model.survival is None:
        note("This run has one epoch and has seen no change, so the forecast rests on the prior for survival.")
    labels, size = epochs.resized(len(epochs) + horizon).labels[len(epochs) :], len(components.ids)
    futures = future_shares(posterior, horizon)
    paths = xr.DataArray(futures[np.newaxis], {"epoch": labels}, ("chain", "draw", "epoch", components.frame))
    result = band(paths[..., :size].assign_coords({components.frame: components.ids}), interval)
    for name, column in ("unborn", size), ("other", size + 1):
        for statistic, values in band(paths[..., column], interval).items():
            result[f"{name}_{statistic}"] = values
    return result


def future_shares(posterior: Posterior, horizon: int) -> np.ndarray:
    """(path, epoch, component), followed by a column for the unborn and one for the rest."""
    seed, size = posterior.generation.plan.seed, len(posterior.ids)
    n_paths = int(np.clip(_MOST_VALUES // (horizon * (size + 2)), _LEAST_PATHS, _PATHS))
    draws = enumerate(_draws(posterior.components, n_paths))
    futures = np.array([_path(Streams(seed, -1, 0, path), draw, horizon, size) for path, draw in draws])
    if _follows_paths(posterior):
        _follow_paths(posterior, futures, Streams(seed, -1, 0, n_paths).generator("forecast"))
    return futures


def _follows_paths(posterior: Posterior) -> bool:
    """Without an epoch layer, weights move only by births and deaths. Draws of format 1 keep their forecasts."""
    has_layer = "epoch_concentration" in posterior.draws.statistics
    is_long = np.count_nonzero(posterior.epoch_sizes) >= trends.LEAST_EPOCHS
    return has_layer and bool(is_long) and posterior.generation.first_format > 1


def _follow_paths(posterior: Posterior, futures: np.ndarray, rng: np.random.Generator) -> None:
    """Divide anew what the `futures` leave to the lasting components. The process itself has no trends."""
    (n_paths, horizon, _), past = futures.shape, posterior.mean_shares[posterior.epoch_sizes > 0]
    batches = np.array_split(futures, -(-n_paths * past.shape[1] // _TREND_VALUES))
    for batch in (batch for batch in batches if len(batch)):
        shares, lasting = trends.futures(past, horizon, len(batch), rng) + 1e-300, batch[..., :-2]
        lasting[:] = shares / shares.sum(axis=2, keepdims=True) * lasting.sum(axis=2, keepdims=True)


def future_weights(components: Components, last: np.ndarray) -> np.ndarray:
    """The components' weights in epochs to come: in proportion to their living jumps, and with the sum of `last`.

    Survival thins all living atoms alike, so the proportions hold at any horizon. If none is alive, `last` is kept.
    """
    weights = np.zeros(len(last))
    for draw in _draws(components, min(components.draws.n_samples, _PATHS)):
        living = draw.death == len(draw.latent) - 1
        if living.any():
            jumps = draw.jump * living / draw.jump[living].sum()
            weights += np.bincount(draw.position, jumps[draw.atom] * draw.part, len(last))
    return weights * last.sum() / weights.sum() if weights.any() else last


def _draws(components: Components, count: int) -> Iterator[_Draw]:
    """`count` samples spread evenly over all chains, with repeats if there are fewer."""
    draws = components.draws
    parameters = np.column_stack([draws.read("draw", name) for name in Parameters._fields])
    has_layer = "epoch_concentration" in draws.statistics
    layer = draws.read("draw", "epoch_concentration") if has_layer else np.full(draws.n_samples, np.inf)
    latent, columns = draws.read("draw", "latent_mass"), [draws.read(components.frame, n) for n in _Draw._fields[-3:]]
    step = np.arange(count)
    for sample in step * draws.n_draws // count * draws.n_chains + step % draws.n_chains:
        rows, parts = components.rows.of(range(sample, sample + 1)), components.parts(range(sample, sample + 1))
        division = parts.row, parts.position, components.consensus.epoch_weight[parts.member, parts.slot, -1]
        atoms = (column[rows] for column in columns)
        yield _Draw(Parameters(*parameters[sample].tolist()), layer[sample], latent[sample], *division, *atoms)


def _path(streams: Streams, draw: _Draw, horizon: int, size: int) -> np.ndarray:
    """One future (epoch, `size` + 2): the lasting components, then the unborn, then the rest."""
    rng, survival, now = streams.generator("forecast"), draw.parameters.survival, len(draw.latent)
    further = (rng.random((len(draw.jump), horizon)) < survival).cumprod(axis=1).sum(axis=1)
    death = np.where(draw.death == now - 1, draw.death + further, draw.death).astype(np.int16)
    occupied = Atoms(np.array([0, len(death)]), draw.birth.astype(np.int16), death, draw.jump.astype(float))
    # The future has no data, so its U is zero, and its new atoms come from the prior.
    latent, floor = np.pad(draw.latent.astype(float), (0, horizon)), _FLOOR / (1.0 + draw.latent.sum())
    atoms, totals = add_empty(streams, occupied, latent, draw.parameters, floor, _TOLERANCE)
    unlisted = np.setdiff1d(np.arange(len(atoms.jump)), draw.atom)
    column = np.concatenate([draw.position, np.where(atoms.birth[unlisted] >= now, size, size + 1)])
    jumps = alive(atoms.birth - now, atoms.death - now, horizon) * atoms.jump
    parts = np.hstack([jumps[:, draw.atom] * draw.part, jumps[:, unlisted]])
    shares = np.array([np.bincount(column, row, size + 2) for row in parts], float)
    dust, older = np.maximum(totals[now:] - shares.sum(axis=1), 0.0), survival ** np.arange(1, horizon + 1)
    shares[:, size:] += np.column_stack([dust * (1.0 - older), dust * older])
    shares /= shares.sum(axis=1, keepdims=True)
    if np.isfinite(draw.epoch_concentration):
        shares = np.array([rng.dirichlet(draw.epoch_concentration * row) for row in shares])
    return shares
