"""Geweke's test of the epoch layer, and of the parameters that columns of other kinds and gaps bear on."""

import numpy as np
import pytest

import dnrm
from nrm_kernels.mixture.columns import join_columns
from nrm_kernels.mixture.iteration import iterate
from nrm_kernels.mixture.likelihoods.category import CATEGORY
from nrm_kernels.mixture.likelihoods.count import COUNT
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import MeasureDraw, MoveSchedule
from nrm_kernels.mixture.slices import assign
from support.mixtures import assert_finite, beyond, rows_of, settings_for, started, z_scores
from support.prior import Process, Restaurant

EPOCH, N_EPOCHS, DOF = np.array([0, 0, 0, 0, 1, 3, 3, 3]), 4, 6.0
PRIORS = {"discount": (3, 7), "survival": (9, 3), "concentration": (8, 5), "persistence": (3, 2)}
KAPPA, SCALE, LAYER = (6.0, 3.0), (5.0, 4.0), (4.0, 3.0)
ALPHA, MEAN, SIZES = np.array([0.8, 1.5, 0.7]), 1.0, np.geomspace(0.2, 8.0, 20)
Z_LIMIT = 4.0


def statistics(known, atom, life, variance, rate, chances, values, cells):
    """`atom` and the later arguments have one entry per row."""
    together, is_kept = atom[:, None] == atom, chances[0, 0] == chances[5:, 0]
    within = together[np.triu_indices(4, 1)].mean()
    return known | {
        "clusters": len(set(atom)),
        "together in an epoch": within,
        "together epochs apart": together[:4, 5:].mean(),
        "together and layer": within * known["layer"],
        "death": life[:4, 1].mean(),
        "birth": life[5:, 0].mean(),
        "variance": np.log(variance).mean(),
        "variance and scale": np.log(variance[:, 0]).mean() * known["scale"],
        "rate": np.log1p(rate).mean(),
        "chance": chances[:, 1].mean(),
        "kept": is_kept.mean(),
        "kept and persistence": is_kept.mean() * (known["persistence"] - 0.6),
        "hidden value": np.log1p(values[:2, 0] ** 2).mean(),
        "hidden value and variance": (values[:2, 0] ** 2 / variance[:2, 0]).mean(),
        "zeros": (cells[:, 0] == 0).mean(),
        "level and chance": chances[np.arange(8), cells[:, 1].astype(int)].mean(),
    }


def draw_rows(rng, mean, variance, rate, size, chances):
    counts = rng.poisson(rate * np.where(size < np.inf, rng.gamma(size.clip(max=9)) / size, 1.0))
    levels = (rng.random((len(rate), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return rng.normal(mean, np.sqrt(variance)), np.column_stack([counts, levels]).astype(float)


def count_points(rng, shape):
    """(..., mean and size)."""
    size = rng.choice(SIZES, shape)
    binomial = np.stack([size * rng.gamma(0.5, size=shape) / rng.gamma(1 + 0.5 * size / MEAN), size], axis=-1)
    poisson = np.stack([rng.gamma(0.5, 2 * MEAN, shape), np.full(shape, np.inf)], axis=-1)
    return np.where(rng.random((*shape, 1)) < 1 / 3, poisson, binomial)


def forward(rng):
    a, q, rho = (rng.beta(*PRIORS[name]) for name in ("discount", "survival", "persistence"))
    theta, kappa, layer = (rng.gamma(shape) / rate for shape, rate in (PRIORS["concentration"], KAPPA, LAYER))
    scale, process = rng.gamma(SCALE[0], size=2) / SCALE[1], Process(rng, a, theta, q, N_EPOCHS)
    layers = [Restaurant(rng, layer * process.total[t], 0.0, lambda t=t: process.draw(t)) for t in range(N_EPOCHS)]
    names, births, deaths, _ = np.array([layers[epoch].seat() for epoch in EPOCH]).T
    atom, variance = np.unique(names, return_inverse=True)[1], scale / rng.chisquare(DOF, (8, 2))
    paths = [rng.normal(0, np.sqrt(variance / kappa))]
    while len(paths) < N_EPOCHS:
        paths.append(rng.normal(rho * paths[-1], np.sqrt(variance * (1 - rho**2) / kappa)))
    stretch = (rng.random((2, N_EPOCHS, 8)) > rho).cumsum(axis=1)[:, EPOCH, atom]
    rate, size = count_points(rng, (N_EPOCHS + 1, 8))[stretch[0], atom].T
    chances = rng.dirichlet(ALPHA, (N_EPOCHS + 1, 8))[stretch[1], atom]
    known = {"discount": a, "concentration": theta, "survival": q, "persistence": rho, "kappa": kappa}
    hidden = np.log(rng.gamma(4) / rng.gamma(layer * process.total[0] + 1))
    hidden += rng.exponential() / (layer * process.total[0])  # log W, where W ~ Gamma(rows, the epoch's total γ)
    known |= {"scale": scale[0], "layer": np.log(layer), "latent": min(np.log(layer * np.logaddexp(0, hidden)), 5)}
    rows = draw_rows(rng, np.array(paths)[EPOCH, atom], variance[atom], rate, size, chances)
    return statistics(known, atom, np.column_stack([births, deaths]), variance[atom], rate, chances, *rows)


def hide(values, cells):
    """Row 0 lacks a value, row 1 shows only the sign of one, and row 7 lacks its count."""
    low, high, shown = values.copy(), values.copy(), cells.copy()
    low[0, 0], high[0, 0], shown[7, 0] = -np.inf, np.inf, np.nan
    low[1, 0], high[1, 0] = (0.0, np.inf) if values[1, 0] > 0 else (-np.inf, 0.0)
    return rows_of(values, EPOCH, cells=shown, low=low, high=high)


def swept(rng, steps, spoil):
    settings = settings_for(dnrm.MixtureModel(priors=PRIORS), 2, EPOCH)
    settings = settings._replace(
        base=settings.base._replace(dof=DOF, scale=np.ones((2, 1))),
        base_prior=settings.base_prior._replace(kappa=KAPPA, scale=SCALE),
        columns=join_columns([COUNT, CATEGORY], [np.array([MEAN, SIZES[-1]]), ALPHA]),
        has_gaps=True,
        epoch_concentration=1.0,
        layer_prior=LAYER,
    )
    cells = np.zeros((8, 2))
    rows, extras = hide(rng.normal(size=(8, 2)), cells), settings.extras
    (measure, moments, *_), labels = started(settings, {0: rows})
    atom, fixed = (
        labels[0].atom,
        (settings.priors, MoveSchedule(2, 2, 1, 1, False, 0.3), extras),
    )
    for key in rng.integers(2**63, size=steps + 100, dtype=np.uint64):
        atom, (measure, moments) = iterate(key, rows, atom, (spoil(measure), moments), *fixed)
        base, variance, point = measure.base, measure.points.root[atom, :, 0] ** -2, measure.points.columns[atom, EPOCH]
        rate, size, chances = point[:, 0], np.append(SIZES, np.inf)[point[:, 1].astype(int)], np.exp(point[:, 4:])
        known = measure.parameters._asdict() | {"persistence": base.persistence, "kappa": base.kappa}
        known |= {"scale": base.scale[0, 0], "layer": np.log(measure.epoch_concentration)}
        known["latent"] = min(np.log(measure.latent[0]), 5)
        life = np.column_stack([measure.birth[atom], measure.death[atom]])
        yield statistics(known, atom, life, variance, rate, chances, rows.values, cells)
        values, cells = draw_rows(rng, measure.points.mean[atom, EPOCH], variance, rate, size, chances)
        rows, stay = hide(values, cells), np.repeat(np.arange(len(measure.jump), dtype=np.int32), 2).reshape(-1, 2)
        _, sums = assign(
            key, rows, atom, np.zeros(0, np.int8), MeasureDraw(measure._replace(floor=np.inf), stay), extras
        )
        moments = centre(sums, 0, measure.points)
    assert_finite(measure, moments)


@pytest.fixture(scope="module")
def exact(request):
    rng = np.random.default_rng(0)
    return [forward(rng) for _ in range(request.config.getoption("--geweke-sweeps") // 2)]


def test_iterations_leave_the_joint_distribution_invariant(exact, geweke_sweeps):
    ours = list(swept(np.random.default_rng(1), geweke_sweeps, lambda measure: measure))[100:]
    assert beyond(z_scores(exact, ours), Z_LIMIT) == {}


BREAKS = {
    "the layer is too loose": lambda measure: measure._replace(epoch_concentration=0.5 * measure.epoch_concentration),
    "points are renewed too often": lambda measure: measure._replace(base=measure.base._replace(persistence=0.3)),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_a_broken_conditional_is_caught(exact, fault):
    scores = z_scores(exact, list(swept(np.random.default_rng(1), 1200, BREAKS[fault]))[100:])
    assert max(map(abs, scores.values())) > Z_LIMIT
