"""Geweke's test: iterating and redrawing the data in turn must leave the joint prior invariant."""

import numpy as np
import pytest
from scipy import stats

import dnrm
from nrm_kernels.mixture.iteration import iterate
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import MeasureDraw, MoveSchedule
from nrm_kernels.mixture.slices import assign
from support.mixtures import beyond, rows_of, settings_for, started, z_scores
from support.prior import Process

EPOCH, N_DIMS, N_EPOCHS, DOF = np.array([0, 0, 0, 1, 3, 3]), 2, 4, 4.5  # epoch 2 is empty
# Narrow enough for the chain to cross them often.
PRIORS = {"discount": (3, 5), "survival": (9, 3), "concentration": (8, 6), "persistence": (5, 2)}
KAPPA, SCALE, LEAST_SCALE = (4.0, 6.0), (5.0, 4.0), 0.7
# About 60 statistics are compared. With 20 batches, chance puts one beyond this once in 20 runs.
Z_LIMIT = 4.0


def statistics(parameters, atom, life, mean, covariance, values):
    """`atom` and the later arguments have one entry per row."""
    together = atom[:, None] == atom
    size, gap = np.log(covariance[:, 0, 0]), np.log1p((mean[0] - mean[3:]) ** 2).sum(axis=1)
    return parameters | {
        "clusters": len(set(atom)),
        "together in an epoch": together[0, 1],
        "together epochs apart": together[:3, 4:].mean(),
        "death": life[:3, 1].mean(),
        "birth": life[4:, 0].mean(),
        "variance": size.mean(),
        "other variance": np.log(covariance[:, 1, 1]).mean(),
        "variance and scale": size.mean() * np.log(parameters["scale"]),
        "squared correlation": (covariance[:, 0, 1] ** 2 / covariance[:, 0, 0] / covariance[:, 1, 1]).mean(),
        "mean": np.log1p(mean**2).mean(),
        "mean and kappa": np.log1p(mean**2).mean() * np.log(parameters["kappa"]),
        "step": gap[0] * together[0, 3],
        "three steps": (gap[1:] * together[0, 4:]).mean(),
        "steps and persistence": (gap * together[0, 3:]).mean() * (parameters["persistence"] - 0.7),
        "values": np.log1p(values**2).mean(),
    }


def draw_values(rng, mean, covariance):
    return mean + (np.linalg.cholesky(covariance) @ rng.standard_normal((*mean.shape, 1)))[..., 0]


def forward(rng, mass):
    a, q, rho = (rng.beta(*PRIORS[name]) for name in ("discount", "survival", "persistence"))
    theta = mass * a if mass else rng.gamma(PRIORS["concentration"][0]) / PRIORS["concentration"][1]
    kappa, scale = rng.gamma(KAPPA[0]) / KAPPA[1], rng.gamma(SCALE[0], size=50) / SCALE[1]
    scale = scale[scale >= LEAST_SCALE][:N_DIMS]
    chain = Process(rng, a, theta, q, N_EPOCHS)
    names, births, deaths, _ = np.array([chain.draw(epoch) for epoch in EPOCH]).T
    atom = np.unique(names, return_inverse=True)[1]
    covariance = stats.invwishart.rvs(DOF, np.diag(scale), size=len(EPOCH), random_state=rng)
    paths = [draw_values(rng, np.zeros((len(EPOCH), N_DIMS)), covariance / kappa)]
    while len(paths) < N_EPOCHS:
        paths.append(draw_values(rng, rho * paths[-1], covariance * (1 - rho**2) / kappa))
    mean, covariance = np.array(paths)[EPOCH, atom], covariance[atom]
    known = {
        "discount": a,
        "concentration": theta,
        "survival": q,
        "persistence": rho,
        "kappa": kappa,
        "scale": scale[0],
    }
    known["latent"] = np.log(rng.gamma(3) / chain.total[0]).clip(max=5)
    return statistics(
        known, atom, np.column_stack([births, deaths]), mean, covariance, draw_values(rng, mean, covariance)
    )


def swept(rng, mass, steps, spoil):
    priors = {name: pair for name, pair in PRIORS.items() if not (mass and name == "concentration")}
    settings = settings_for(dnrm.MixtureModel(mass=mass, priors=priors), N_DIMS, EPOCH)
    base_prior = settings.base_prior._replace(kappa=KAPPA, scale=SCALE, least_scale=np.full(N_DIMS, LEAST_SCALE))
    settings = settings._replace(base=settings.base._replace(dof=DOF, scale=np.eye(N_DIMS)))
    blocks = {0: rows_of(rng.normal(size=(len(EPOCH), N_DIMS)), EPOCH)}
    (measure, moments, *_), labels = started(settings, blocks)
    rows, atom, schedule = blocks[0], labels[0].atom, MoveSchedule(1, 2, 2, 1, False, 0.3)
    for key in rng.integers(2**63, size=steps + 100, dtype=np.uint64):
        atom, (measure, moments) = iterate(
            key, rows, atom, (measure, spoil(moments)), (settings.process.prior, base_prior), schedule, None
        )
        root, mean = measure.points.root[atom], measure.points.mean[atom, EPOCH]
        covariance, base = np.linalg.inv(root.swapaxes(1, 2) @ root), measure.base
        known = measure.parameters._asdict() | {"persistence": base.persistence, "kappa": base.kappa}
        known |= {"scale": base.scale[0, 0], "latent": min(np.log(measure.latent[0]), 5)}
        life = np.column_stack([measure.birth[atom], measure.death[atom]])
        yield statistics(known, atom, life, mean, covariance, rows.values)
        rows = rows._replace(values=draw_values(rng, mean, covariance))
        stay = np.repeat(np.arange(len(measure.jump), dtype=np.int32), 2).reshape(-1, 2)
        _, sums = assign(key, rows, atom, np.zeros(0, np.int8), MeasureDraw(measure._replace(floor=np.inf), stay), None)
        moments = centre(sums, 0, measure.points)


def compared(mass, steps, spoil=lambda moments: moments):
    rng = np.random.default_rng(2)
    return z_scores([forward(rng, mass) for _ in range(steps // 3)], list(swept(rng, mass, steps, spoil))[100:])


@pytest.mark.parametrize("mass", [None, 4.0])
def test_iterations_leave_the_joint_distribution_invariant(mass, geweke_sweeps):
    assert beyond(compared(mass, geweke_sweeps), Z_LIMIT) == {}


def test_a_broken_conditional_is_caught():
    scores = compared(None, 1500, lambda moments: moments._replace(mean=0.7 * moments.mean))
    assert max(map(abs, scores.values())) > Z_LIMIT


def test_one_statistic_that_is_not_a_number_is_caught():
    exact, ours = ([{"mean": x} for x in row] for row in np.random.default_rng(0).normal(size=(2, 200)))
    assert beyond(z_scores(exact, ours), Z_LIMIT) == {}
    ours[7]["mean"] = np.nan
    assert list(beyond(z_scores(exact, ours), Z_LIMIT)) == ["mean"]
