"""A mixture's posterior by brute force, and its sampler without the engine."""

import itertools

import numpy as np
from scipy.special import gammaln, multigammaln

from dnrm.engine.streams import Streams
from dnrm.mixture import start
from dnrm.mixture.encoding import Units, completed, real_rows, select_rows
from dnrm.mixture.model import base_arrays
from dnrm.mixture.state import MixtureSettings
from dnrm.mixture.sweep import add_assignment
from nrm_kernels.mixture.iteration import iterate
from support.eager import EagerGraph


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [items[:1], *rest]
        for at, block in enumerate(rest):
            yield [*rest[:at], items[:1] + block, *rest[at + 1 :]]


def log_marginal(values, epoch, base, persistence=1.0):
    """The matrix t density of one cluster's rows, from their joint covariance and with no filter."""
    n, d = values.shape[-2:]
    mean, scale = base_arrays(base, d)
    among_rows = np.eye(n) + persistence ** np.abs(epoch[:, None] - epoch) / base.kappa
    posterior = scale + (values - mean).swapaxes(-1, -2) @ np.linalg.solve(among_rows, values - mean)
    log_dets = [np.linalg.slogdet(matrix)[1] for matrix in (among_rows, scale, posterior)]
    constant = multigammaln((base.dof + n) / 2, d) - multigammaln(base.dof / 2, d) - n * d / 2 * np.log(np.pi)
    return constant + (base.dof * log_dets[1] - d * log_dets[0] - (base.dof + n) * log_dets[2]) / 2


def enumerate_posterior(model, values, epoch, log_evidence=None):
    """Every partition of the rows and its posterior probability, with U integrated on a grid.

    `log_evidence` takes a cluster's rows. By default they are Gaussian.
    """
    persistence = model.persistence if model.drift else 1.0
    log_evidence = log_evidence or (lambda rows: log_marginal(values[rows], epoch[rows], model.base, persistence))
    a, theta, q, last = model.discount, model.concentration, model.survival, epoch.max()
    counts, nodes = np.bincount(epoch), np.exp(np.arange(-6.0, 14.0, 0.7))
    latent = np.meshgrid(*(nodes if count else [0.0] for count in counts), sparse=True)
    lives = {
        (b, d): ((1 - q) ** (b > 0) * q ** (d - b) * (1 - q) ** (d < last), 1 + sum(latent[b : d + 1]))
        for b, d in itertools.combinations_with_replacement(range(last + 1), 2)
    }
    psi = sum(w * ((rate**a - 1) / a if a else np.log(rate)) for w, rate in lives.values())
    common = np.exp(-theta * psi + sum(n * np.log(u) for n, u in zip(counts, latent, strict=True) if n))
    factors, evidence, integrals = {}, {}, {}
    found, weights = list(partitions(tuple(range(len(epoch))))), []
    for partition in found:
        shapes = tuple(sorted((len(rows), min(epoch[[*rows]]), max(epoch[[*rows]])) for rows in partition))
        for n, first, final in set(shapes) - factors.keys():
            tilts = sum(w * rate ** (a - n) for (b, d), (w, rate) in lives.items() if b <= first and final <= d)
            factors[n, first, final] = theta * np.exp(gammaln(n - a) - gammaln(1 - a)) * tilts
        for rows in set(partition) - evidence.keys():
            evidence[rows] = log_evidence([*rows])
        if shapes not in integrals:
            integrals[shapes] = (common * np.prod(np.broadcast_arrays(*map(factors.get, shapes)), axis=0)).sum()
        weights.append(integrals[shapes] * np.exp(sum(map(evidence.get, partition))))
    assert np.isfinite(weights).all()
    return found, np.array(weights) / sum(weights)


def count_posterior(model, values, epoch):
    """Entry k is the chance of k clusters."""
    found, chance = enumerate_posterior(model, values, epoch)
    return np.bincount([len(partition) for partition in found], chance)


def distance(counts, posterior):
    """The total variation between drawn counts and `count_posterior`."""
    return np.abs(np.bincount(np.ravel(counts), minlength=len(posterior)) / np.size(counts) - posterior).sum() / 2


def settings_for(model, n_dims, epoch):
    """The settings for data that are in standard units already."""
    return MixtureSettings.of(model, Units(np.zeros(n_dims), np.ones(n_dims), np.zeros(n_dims)), np.bincount(epoch), 0)


def as_blocks(rows, size):
    blocks = {}
    for number, at in enumerate(range(0, len(rows.epoch), size)):
        block = select_rows(rows, slice(at, at + size))
        blocks[number] = block._replace(
            first_epoch=int(block.epoch[0]), n_epochs=int(np.ptp(block.epoch)) + 1, start=at
        )
    return blocks


def rows_of(values, epoch, **fields):
    return real_rows(values.copy(), epoch.astype(np.int16))._replace(**fields)


def started(settings, blocks):
    """The state and labels before the first sweep."""
    streams, labels = Streams(0, 0, 0, -1), start.unplaced(blocks)
    drawn = start.seed_measure(streams, settings, start.seed_rows(streams, settings, blocks))
    state, (labels,) = add_assignment(EagerGraph(), streams, settings, drawn, [blocks], [labels])
    return state, labels


def assert_finite(measure, moments):
    """A chain that has met a NaN may still move, and even look right."""
    arrays = *measure.parameters, *measure.base, measure.latent, measure.jump, *measure.points, *moments
    assert all(np.isfinite(array).all() for array in arrays), "the state is not finite"


def drawn_labels(settings, rows, schedule, steps):
    """The rows' atoms (step, row) along one chain."""
    (measure, moments, *_), labels = started(settings, {0: rows})
    rows, drawn = completed(rows, labels[0].hidden), [labels[0].atom]
    fixed = settings.priors, schedule, settings.extras
    for step, key in enumerate(np.random.default_rng(0).integers(2**63, size=steps + 100, dtype=np.uint64)):
        atoms, (measure, moments) = iterate(key, rows, drawn[-1], (measure, moments), *fixed)
        drawn.append(atoms)
        if step % 50 == 0:
            assert_finite(measure, moments)
    return np.array(drawn[101:])


def beyond(scores, limit):
    """The z-scores that exceed the limit, or are NaN."""
    return {name: z for name, z in scores.items() if not abs(z) <= limit}


def z_scores(exact, ours):
    """Geweke's comparison of independent statistics with those along a chain, which is cut into 20 batches."""
    scores = {}
    for name in exact[0]:
        theirs, mine = (np.array([row[name] for row in rows], float) for rows in (exact, ours))
        variance = theirs.var() / len(theirs) + mine.reshape(20, -1).mean(axis=1).var(ddof=1) / 20
        scores[name] = (mine.mean() - theirs.mean()) / np.sqrt(variance)
    print(f"largest |z| {np.abs(list(scores.values())).max():.1f}")
    return scores
