"""The draws as densities, in standard units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, logsumexp

from dnrm.mixture.encoding import select_rows
from dnrm.mixture.state import MixtureSettings
from dnrm.mixture.strata import MEAN_CHANCE, Covariates, acceptance
from dnrm.posterior.indexing import evenly_spaced
from dnrm.process.covariates import Design
from dnrm.process.update import FIXED
from dnrm.store.draws import Draws
from nrm_kernels.mixture.predictions import Terms, log_mixtures
from nrm_kernels.mixture.records import BaseMeasure, Columns, Extras, Rows, diagonal_entries, identity

_HELD_VALUES = 1 << 24  # longer runs are thinned evenly to about this many numbers
_BATCH_VALUES = 1 << 21
_STORED = "share", "mean", "root", "point", "weight", "effects"


class DrawParameters(NamedTuple):
    """The learned parameters, one of each per draw."""

    kappa: np.ndarray
    scale: np.ndarray
    persistence: np.ndarray
    survival: np.ndarray


def _stored_shapes(settings: MixtureSettings) -> dict[str, tuple[int, ...]]:
    """The further axes of the stored clusters' columns. Those without cells are not stored."""
    n_epochs, matrix, columns = len(settings.epoch_rows), settings.base.scale.shape, settings.columns
    by_epoch = {"share": (), "mean": matrix[:1], "point": (columns.point_at[-1],)}
    return {name: (n_epochs, *shape) for name, shape in by_epoch.items()} | {
        "root": matrix,
        "weight": (0 if settings.strata is None else n_epochs,),
        "effects": (0 if settings.strata is None else len(settings.strata.column),),
    }


def _read_clusters(draws: Draws, settings: MixtureSettings, name: str, samples: range) -> np.ndarray:
    shape, offsets = _stored_shapes(settings)[name], draws.offsets("cluster")
    if all(shape):
        return draws.read("cluster", name, samples)
    return np.zeros((offsets[samples.stop] - offsets[samples.start], *shape))


@dataclass(frozen=True, eq=False)
class Predictive:
    """Some draws' occupied atoms. The rest of a draw's mass is spread as the base's predictive density."""

    base: BaseMeasure  # only its mean and dof are used
    columns: Columns
    parameters: DrawParameters
    sample: np.ndarray  # (atom): which of these draws it is in, rising
    row: np.ndarray  # (atom): its row in the stored table
    share: np.ndarray  # (atom, epoch)
    mean: np.ndarray  # (atom, epoch, dimension)
    root: np.ndarray
    point: np.ndarray  # (atom, epoch, parameter) of the other columns
    # With prevalence, `share` is an average over the fitted rows, and rows with covariates go by these.
    weight: np.ndarray  # (atom, epoch)
    effects: np.ndarray
    design: Design
    n_chains: int = 1  # pooled chains are thinned alike, so that each counts equally

    @classmethod
    def read(
        cls, draws: Draws, settings: MixtureSettings, design: Design, n_chains: int = 1, among: np.ndarray | None = None
    ) -> Self:
        """All samples or those `among`, as far as they fit in memory."""
        base, offsets, n_epochs = settings.base, draws.offsets("cluster"), len(settings.epoch_rows)
        (n_dims, width), n_parameters = base.scale.shape, settings.columns.point_at[-1]
        n_effects = _stored_shapes(settings)["effects"][0]
        most_rows = _HELD_VALUES // ((n_dims + 1) * (width + n_epochs) + n_parameters * n_epochs + n_effects)
        among = np.arange(draws.n_samples) if among is None else among
        samples = among[_whole_draws(len(among), max(int(draws.n_samples * most_rows / offsets[-1]), 1), n_chains)]
        sample = np.repeat(np.arange(draws.n_samples), np.diff(offsets))
        is_held = np.isin(sample, samples)
        batches = [(batch, slice(*offsets[[batch.start, batch.stop]])) for batch in draws.batches("cluster", most_rows)]
        batches = [(batch, rows) for batch, rows in batches if is_held[rows].any()]
        atoms = {
            name: np.concatenate([_read_clusters(draws, settings, name, part)[is_held[rows]] for part, rows in batches])
            for name in _STORED
        }
        kappa, persistence, survival = (
            draws.read("draw", name)[samples] for name in ("kappa", "persistence", "survival")
        )
        learned = draws.read("draw", "base_scale")[samples] if n_dims else np.zeros((len(samples), 0))
        parameters = DrawParameters(
            kappa, np.where(identity(n_dims, width), learned[..., np.newaxis], base.scale), persistence, survival
        )
        return cls(
            base,
            settings.columns,
            parameters,
            np.searchsorted(samples, sample[is_held]),
            np.flatnonzero(is_held),
            design=design,
            n_chains=n_chains,
            **atoms,
        )

    @property
    def n_samples(self) -> int:
        return len(self.parameters.kappa)

    def thinned(self, most: int) -> Self:
        """At most this many of the draws, but one of each pooled chain."""
        samples = _whole_draws(self.n_samples, most, self.n_chains)
        parameters, atoms = (
            DrawParameters(*(values[samples] for values in self.parameters)),
            np.isin(self.sample, samples),
        )
        fields = {name: getattr(self, name)[atoms] for name in ("row", *_STORED)}
        return replace(self, parameters=parameters, sample=np.searchsorted(samples, self.sample[atoms]), **fields)

    def log_densities(self, rows: Rows, epoch: int) -> Iterator[np.ndarray]:
        """Each draw's log-density (draw, row), for one batch of the rows after another."""
        atoms, share, clusters = self.clusters(epoch, bool(rows.covariates.size))
        sample = np.concatenate([self.sample[atoms], np.arange(self.n_samples)])
        order, offsets = np.argsort(sample, kind="stable"), np.concatenate([[0], np.bincount(sample).cumsum()])
        terms = Terms(*(np.concatenate(pair)[order] for pair in zip(clusters, self._rest(atoms, share), strict=True)))
        if not rows.covariates.size:
            yield from (self._log_mixtures(batch, offsets, terms) for batch in _batches(rows, self.n_samples))
            return
        weight = np.concatenate([share, self._rest_share(atoms, share)])[order, np.newaxis]
        for batch in _batches(rows, len(order)):
            chance = np.vstack([self._chances(atoms, batch), np.full((self.n_samples, len(batch.epoch)), MEAN_CHANCE)])
            logs = self._log_mixtures(batch, np.arange(len(order) + 1), terms) + np.log(chance[order])
            totals = np.add.reduceat(weight * chance[order], offsets[:-1])
            yield np.logaddexp.reduceat(logs, offsets[:-1]) - np.log(totals)

    def log_mean_density(self, rows: Rows, epoch: int) -> np.ndarray:
        sums = [logsumexp(batch, axis=0) for batch in self.log_densities(rows, epoch)]
        return np.concatenate(sums) - np.log(self.n_samples)

    def memberships(self, rows: Rows, epoch: int, with_rest: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The atoms alive in the epoch, and the chance (atom, row) of each within its draw, batch by batch.

        `with_rest` leaves the chance of a cluster of the row's own out of each draw's total of one.
        """
        atoms, share, clusters = self.clusters(epoch, bool(rows.covariates.size))
        rest, (samples, starts, sample) = self._rest(atoms, share), np.unique(self.sample[atoms], True, True)
        for batch in _batches(rows, len(atoms)):
            terms = self._log_mixtures(batch, np.arange(len(atoms) + 1), clusters)
            if rows.covariates.size:
                terms += np.log(self._chances(atoms, batch) / MEAN_CHANCE)
            peak = np.maximum.reduceat(terms, starts)
            total = np.zeros_like(peak)
            if with_rest:
                alone = self._log_mixtures(batch, np.arange(self.n_samples + 1), rest)[samples]
                peak = np.maximum(peak, alone)
                total = np.exp(alone - peak)
            weights = np.exp(terms - peak[sample])
            yield atoms, weights / (total + np.add.reduceat(weights, starts))[sample]

    def priors(self, rows: Rows, epoch: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As `memberships` without the rest, from the rows' epoch and covariates alone."""
        atoms, share, _ = self.clusters(epoch, bool(rows.covariates.size))
        _, starts, sample = np.unique(self.sample[atoms], True, True)
        for batch in _batches(rows, len(atoms)):
            chances = self._chances(atoms, batch) if rows.covariates.size else np.ones(len(batch.epoch))
            weights = share[:, np.newaxis] * chances
            yield atoms, weights / np.add.reduceat(weights, starts)[sample]

    def draw_labels(self, rows: Rows, random: np.random.Generator, with_rest: bool, repeats: int = 1) -> np.ndarray:
        """Each row's atom (row, repeat and draw), drawn again from the draw's measure; −1 for a cluster of its own."""
        drawn = np.full((len(rows.epoch), repeats * self.n_samples), -1)
        for position, members in by_epoch(rows.epoch):
            for atoms, chance in self.memberships(select_rows(rows, members), position, with_rest):
                batch, members = members[: chance.shape[1]], members[chance.shape[1] :]
                samples, starts, sample = np.unique(self.sample[atoms], return_index=True, return_inverse=True)
                reached, counts = chance.cumsum(axis=0), np.bincount(sample)[:, np.newaxis]
                for first in range(0, drawn.shape[1], self.n_samples):
                    target = (reached - chance)[starts] + random.random((len(starts), len(batch)))
                    passed = np.add.reduceat(reached <= target[sample], starts, dtype=np.int64)
                    chosen = atoms[starts[:, np.newaxis] + np.minimum(passed, counts - 1)]
                    drawn[np.ix_(batch, first + samples)] = np.where((passed < counts) | (not with_rest), chosen, -1).T
        return drawn

    def clusters(self, epoch: int, has_covariates: bool = False) -> tuple[np.ndarray, np.ndarray, Terms]:
        """The atoms alive in an epoch, their shares and terms. Outside the fitted epochs, their expected ones."""
        nearest = min(max(epoch, 0), self.share.shape[1] - 1)
        steps, base = abs(epoch - nearest), self.base
        share = self.share[:, nearest] * self.parameters.survival[self.sample] ** steps
        atoms = np.flatnonzero(share > 0)
        if has_covariates:
            share = (self.weight[:, nearest] * self.parameters.survival[self.sample] ** steps).clip(1e-300)
        memory, kappa = (
            self.parameters.persistence[self.sample[atoms]] ** steps,
            self.parameters.kappa[self.sample[atoms]],
        )
        mean = base.mean + memory[:, np.newaxis] * (self.mean[atoms, nearest] - base.mean)
        root = self.root[atoms] / np.sqrt(1.0 + (1.0 - memory**2) / kappa)[:, np.newaxis, np.newaxis]
        log_peak = np.log(share[atoms]) + _log_determinant(root) - 0.5 * len(base.mean) * np.log(2 * np.pi)
        terms = Terms(mean, root, log_peak, np.full(len(atoms), np.inf), self.point[atoms, nearest], memory)
        return atoms, share[atoms], terms

    def _rest(self, atoms: np.ndarray, share: np.ndarray) -> Terms:
        """Each draw's Student t for a row on a new atom."""
        base, n_samples, (_, n_dims, width) = self.base, self.n_samples, self.root.shape
        dof = base.dof - width + 1
        shape = self.parameters.scale * ((1.0 + 1.0 / self.parameters.kappa) / dof)[:, np.newaxis, np.newaxis]
        root = np.tril(np.linalg.inv(np.linalg.cholesky(shape))) if width == n_dims else shape**-0.5
        weight = self._rest_share(atoms, share)
        constant = gammaln((dof + width) / 2) - gammaln(dof / 2) - 0.5 * width * np.log(dof * np.pi)
        log_peak = np.log(weight) + _log_determinant(root) + constant * (1 if width == n_dims else n_dims)
        no_points = np.zeros((n_samples, self.point.shape[2]))
        return Terms(
            np.tile(base.mean, (n_samples, 1)), root, log_peak, np.full(n_samples, dof), no_points, np.zeros(n_samples)
        )

    def _rest_share(self, atoms: np.ndarray, share: np.ndarray) -> np.ndarray:
        return np.maximum(1.0 - np.bincount(self.sample[atoms], share, self.n_samples), np.finfo(float).tiny)

    def _chances(self, atoms: np.ndarray, rows: Rows) -> np.ndarray:
        return acceptance(Covariates.of(self.design, rows.covariates).predictor(self.effects[atoms]))

    def _log_mixtures(self, rows: Rows, offsets: np.ndarray, terms: Terms) -> np.ndarray:
        extras = Extras(self.columns, FIXED) if rows.cells.size or rows.low.size else None
        return log_mixtures(rows, offsets, terms, extras)


def covariance_from(root: np.ndarray) -> np.ndarray:
    """The covariances that these roots whiten; as one column if the roots are."""
    if root.shape[1] != root.shape[2]:
        return root**-2.0
    factor = np.linalg.inv(root)
    return factor @ factor.swapaxes(1, 2)


def _log_determinant(root: np.ndarray) -> np.ndarray:
    return np.log(diagonal_entries(root)).sum(axis=1)


def _whole_draws(n_samples: int, most: int, n_chains: int) -> np.ndarray:
    """At most `most` evenly spaced samples, but equally many of each chain, and at least one."""
    draws = evenly_spaced(n_samples // n_chains, most // n_chains)
    return (draws[:, np.newaxis] * n_chains + np.arange(n_chains)).ravel()


def _batches(rows: Rows, height: int) -> Iterator[Rows]:
    step = max(_BATCH_VALUES // max(height, 1), 1)
    return (select_rows(rows, slice(at, at + step)) for at in range(0, len(rows.epoch), step))


def by_epoch(epoch: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each epoch that occurs, with the positions of its rows."""
    order = np.argsort(epoch, kind="stable")
    epochs, starts = np.unique(epoch[order], return_index=True)
    return zip(epochs.tolist(), np.split(order, starts[1:]), strict=True)
