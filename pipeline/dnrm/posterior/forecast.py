"""The shares of epochs to come, from each draw's process and from the components' paths so far."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr

from dnrm.core.notes import note
from dnrm.engine.streams import Streams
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

_LEAST_EPOCHS = 6  # with fewer, the forecast is that of the process alone, which has no trends
_MOST_EPOCHS = 400
# Each smoother's gain, the part of that which goes to the trend, and how much of the level outlasts an epoch.
_GAIN, _TREND, _PERSISTENCE = np.array(list(product((0.2, 0.5, 0.8, 1.0), (0, 0.3, 1), (0.5, 0.8, 1)))).T[..., None]
_DAMPING = 0.8
_SLOW = 0.1  # the gain of the slow mean
_MEMORY = 0.9  # how much of the past errors is remembered an epoch later
_SHARPNESS = 5.0  # half the number of epochs that this memory is worth
_UNSEEN = 0.01  # the root of a share too small to have begun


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
    if epochs.boundaries and len(epochs) + horizon > len(epochs.boundaries):
        note("The forecast goes beyond the last boundary of epoch=, where its epochs are given the usual length.")
    labels, size = epochs.resized(len(epochs) + horizon).labels[len(epochs) :], len(components.ids)
    futures = future_shares(posterior, horizon)
    paths = xr.DataArray(futures[np.newaxis], {"epoch": labels}, ("chain", "draw", "epoch", components.frame))
    result = band(paths[..., :size].assign_coords({components.frame: components.ids}), interval)
    # What is dead in a path may only have been missed.
    missed = (futures[..., :size] < 1e-12).mean(axis=0) * posterior.unseen_share(interval)[-1]
    result["upper"] = result["upper"].clip(min=missed)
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
    """Without an epoch layer, weights move only by births and deaths."""
    has_layer = "epoch_concentration" in posterior.draws.statistics
    is_long = np.count_nonzero(posterior.epoch_sizes) >= _LEAST_EPOCHS
    return has_layer and bool(is_long)


def _follow_paths(posterior: Posterior, futures: np.ndarray, rng: np.random.Generator) -> None:
    """Divide anew what the `futures` leave to the lasting components. The process itself has no trends."""
    (n_paths, horizon, _), past = futures.shape, posterior.mean_shares[posterior.epoch_sizes > 0]
    batches = np.array_split(futures, -(-n_paths * past.shape[1] // _TREND_VALUES))
    for batch in (batch for batch in batches if len(batch)):
        shares, lasting = trend_futures(past, horizon, len(batch), rng) + 1e-300, batch[..., :-2]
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
        rows, parts = (
            components.sampled.of(range(sample, sample + 1)),
            components.contributions(range(sample, sample + 1)),
        )
        division = parts.row, parts.position, components.epoch_weight[parts.member, parts.slot, -1]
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
    small, older = np.maximum(totals[now:] - shares.sum(axis=1), 0.0), survival ** np.arange(1, horizon + 1)
    shares[:, size:] += np.column_stack([small * (1.0 - older), small * older])
    shares /= shares.sum(axis=1, keepdims=True)
    if np.isfinite(draw.epoch_concentration):
        shares = np.array([rng.dirichlet(draw.epoch_concentration * row) for row in shares])
    return shares


class _Smoothers:
    """States (..., smoother, component)."""

    def __init__(self, first: np.ndarray) -> None:
        self.level, self.slow = np.tile(first, (2, len(_GAIN), 1))
        self.trend = np.zeros_like(self.level)

    def expected(self) -> np.ndarray:
        return np.maximum(self.slow + _PERSISTENCE * (self.level - self.slow) + _DAMPING * self.trend, 0.0)

    def see(self, root: np.ndarray, age: np.ndarray) -> None:
        """A component starts from its first share: neither the zeros before it nor the leap from them count."""
        expected = self.expected()
        step = _GAIN * (root - expected)
        self.level = np.where(age > 1, expected + step, root)
        self.trend = np.where(age > 1, _DAMPING * self.trend + _TREND * step, 0.0)
        self.slow = self.slow + np.maximum(1 / np.maximum(age, 1), _SLOW) * (root - self.slow)


def trend_futures(shares: np.ndarray, horizon: int, n_paths: int, rng: np.random.Generator) -> np.ndarray:
    """(path, epoch, component), given the past `shares` (epoch, component). They need not add up to one.

    Each path is followed on the scale of square roots, where small and large shares vary alike, by damped-trend
    smoothers whose level can also return to a slow mean. They are weighted by how well they have foreseen the next
    epoch, and their past errors, scaled to how restless each component has lately been, make the spread.
    """
    roots = np.sqrt(shares[-_MOST_EPOCHS:])
    ages = np.cumsum(np.cumsum(roots > _UNSEEN, axis=0) > 0, axis=0)
    smoothers, loss = _Smoothers(roots[0]), np.full((len(_GAIN), roots.shape[1]), 1e-12)
    errors, seen, surprises = np.zeros(roots.shape[1]), np.zeros(roots.shape[1]), [np.zeros(0)]
    for root, age in zip(roots[1:], ages[1:], strict=True):
        expected, counts = smoothers.expected(), (age > 1) | (root <= _UNSEEN)
        centre = (_weights(loss) * expected).sum(axis=0)
        if seen.any():
            surprises.append(((root - centre) / _scale(errors, seen, centre))[(age > 1) & (centre > _UNSEEN)])
        loss = _MEMORY * loss + counts * np.abs(root - expected) + 1e-12
        errors, seen = _MEMORY * errors + (age > 1) * np.abs(root - centre), _MEMORY * seen + (age > 1)
        smoothers.see(root, age)
    pool, weights = np.concatenate(surprises), _weights(loss)
    pool = pool - np.median(pool) if len(pool) else np.zeros(1)
    scale = _scale(errors, seen, (weights * smoothers.expected()).sum(axis=0))
    paths = np.zeros((n_paths, horizon, roots.shape[1]))
    for step in range(horizon):
        centre = (weights * smoothers.expected()).sum(axis=-2)
        paths[:, step] = np.maximum(centre + scale * rng.choice(pool, paths[:, step].shape), 0.0)
        if step + 1 < horizon:
            smoothers.see(paths[:, step, np.newaxis], ages[-1] + step + 1)
    return paths**2


def _weights(loss: np.ndarray) -> np.ndarray:
    """Half by a component's own errors and half by everyone's, since few epochs say little about one."""
    logs = np.log(loss / loss.min(axis=0)) + np.log(loss.sum(axis=1, keepdims=True))
    weights = np.exp(-_SHARPNESS * (logs - logs.min(axis=0)))
    return weights / weights.sum(axis=0)


def _scale(errors: np.ndarray, seen: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The mean recent error, with two more epochs of what is usual for a component of this size."""
    size = np.sqrt(centre)
    usual = errors.sum() / max(float(seen @ size), 1e-12) * size
    return np.maximum((errors + 2 * usual) / (seen + 2), 1e-12)
