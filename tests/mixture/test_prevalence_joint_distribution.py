"""Geweke's test of prevalence. The forward simulation proposes atoms until one accepts the row."""

import collections
import functools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import dnrm
from dnrm.mixture import prevalence, start
from dnrm.mixture.prevalence import RejectedAtoms, decide_with_effects, draw_rejected_atoms
from dnrm.mixture.state import State
from dnrm.mixture.strata import LEAST_CHANCE, Strata
from dnrm.process.covariates import GRID, Design
from nrm_kernels.mixture.moments import centre
from nrm_kernels.mixture.records import MeasureDraw, MoveSchedule, Sums
from support.mixtures import assert_finite, beyond, rows_of, settings_for, started, z_scores
from support.prior import Process, Restaurant

EPOCH, N_EPOCHS = np.array([0, 0, 0, 0, 1, 3, 3, 3]), 4
METADATA = pd.DataFrame({"ward": list("aabbcaab"), "age": [1.0, 1, 1, 9, 5, 9, 2, 8]})
DESIGN = Design.of("prevalence", ["ward", "age"], [METADATA])
CODES = DESIGN.codes(METADATA)
X = np.column_stack([np.eye(3)[CODES[:, 0]], GRID[CODES[:, 1]]])
PRIORS = {"discount": (3, 7), "survival": (9, 3), "concentration": (8, 5), "prevalence_concentration": (3, 14)}
BASE, LAYER, Z_LIMIT = dnrm.NormalInverseWishart(mean=0, kappa=2, dof=8, scale=8), (4.0, 2.0), 4.0


def statistics(known, atom, life, effects, values):
    """`atom` and the later arguments have one entry per row."""
    together, own = atom[:, None] == atom, (effects * X).sum(axis=1)
    return known | {
        "clusters": len(set(atom)),
        "together and alike": together[0, 1],
        "together and unlike": together[:2, 3].mean(),
        "together epochs apart": together[:4, 5:].mean(),
        "death": life[:4, 1].mean(),
        "birth": life[5:, 0].mean(),
        "own chance": expit(own).mean(),
        "chance of others": (expit(effects @ X.T) * ~together).mean(),
        "slope": (effects[:, 3] * X[:, 3]).mean(),
        "level and scale": np.abs(effects[:, :3]).mean() * known["scale of levels"],
        "values": np.log1p((values[0] - values[1]) ** 2),
    }


def forward(rng, has_layer):
    a, q = (rng.beta(*PRIORS[name]) for name in ("discount", "survival"))
    theta, layer, *precision = (
        rng.gamma(shape) / rate
        for shape, rate in (PRIORS["concentration"], LAYER, *[PRIORS["prevalence_concentration"]] * 2)
    )
    if min(precision) < 1 / 16:
        return forward(rng, has_layer)
    process, scale = Process(rng, a, theta, q, N_EPOCHS), np.array(precision) ** -0.5
    sources = [functools.partial(process.draw, t) for t in range(N_EPOCHS)]
    if has_layer:
        sources = [Restaurant(rng, layer * process.total[t], 0.0, sources[t]).seat for t in range(N_EPOCHS)]
    effects, chosen = collections.defaultdict(lambda: rng.normal(0, scale[[0, 0, 0, 1]])), []
    while (row := len(chosen)) < len(EPOCH):
        proposed = sources[EPOCH[row]]()
        if rng.random() < LEAST_CHANCE + (1 - LEAST_CHANCE) * expit(effects[proposed[0]] @ X[row]):
            chosen.append(proposed)
    names, births, deaths, _ = np.array(chosen).T
    atom, spread = np.unique(names, return_inverse=True)[1], np.sqrt(BASE.scale / rng.chisquare(BASE.dof, 8))
    values = rng.normal(rng.normal(0, spread / np.sqrt(BASE.kappa))[atom], spread[atom])
    known = {"discount": a, "concentration": theta, "survival": q, "scale of levels": scale[0], "of slopes": scale[1]}
    known |= {"layer": np.log(layer)} if has_layer else {}
    return statistics(known, atom, np.column_stack([births, deaths]), np.array([effects[n] for n in names]), values)


def swept(rng, has_layer, floor_rows, steps):
    model = dnrm.MixtureModel(priors=PRIORS, base=BASE, drift=False, prevalence=["ward", "age"])
    settings = settings_for(model, 1, EPOCH)._replace(strata=Strata.of(DESIGN, CODES, EPOCH, N_EPOCHS))
    settings = settings._replace(epoch_concentration=1.0, layer_prior=LAYER) if has_layer else settings
    rows = rows_of(rng.normal(size=(8, 1)), EPOCH)
    state, labels = started(settings, {0: rows})
    _, first = start.add_effects(settings, MeasureDraw(state.measure, None), None, None)
    atom, state = labels[0].atom, state._replace(prevalence=first)
    schedule = MoveSchedule(1, 2, 1, 1, False, floor_rows)
    for _ in range(steps + 100):
        atom, assigned, drawn = prevalence.iterate_with_prevalence(rng, settings, rows, atom, state, schedule)
        state = State(*assigned, 0, drawn)
        measure, (effects, scale, _) = state.measure, state.prevalence
        known = measure.parameters._asdict() | {"scale of levels": scale[0], "of slopes": scale[1]}
        known |= {"layer": np.log(measure.epoch_concentration)}
        yield statistics(
            known, atom, np.column_stack([measure.birth, measure.death])[atom], effects[atom], rows.values[:, 0]
        )
        residual = rng.normal(size=(8, 1)) / measure.points.root[atom, 0]
        rows = rows._replace(values=measure.points.mean[atom, EPOCH] + residual)
        sums = Sums(state.moments.size, *map(np.zeros_like, state.moments[1:]))
        np.add.at(sums.total, (atom, EPOCH), residual)
        np.add.at(sums.square, (atom, 0), residual**2)
        state = state._replace(moments=centre(sums, 0, measure.points))
    assert_finite(state.measure, state.moments)


@functools.cache
def exact(has_layer, count):
    rng = np.random.default_rng(0)
    return [forward(rng, has_layer) for _ in range(count)]


def compared(has_layer, floor_rows, geweke_sweeps, steps):
    ours = list(swept(np.random.default_rng(1), has_layer, floor_rows, steps))[100:]
    return z_scores(exact(has_layer, geweke_sweeps // 3), ours)


@pytest.mark.parametrize(
    ("has_layer", "floor_rows"),
    [(False, 0.3), (True, 0.3), (False, 1e30), (True, 1e30)],
    ids=["plain", "layer", "splits and merges alone", "the same with the layer"],
)
def test_iterations_leave_the_joint_distribution_invariant(has_layer, floor_rows, geweke_sweeps):
    assert beyond(compared(has_layer, floor_rows, geweke_sweeps, geweke_sweeps // 3), Z_LIMIT) == {}


def misjudged(*given):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prevalence, "acceptance", lambda predictor: expit(-predictor))
        return decide_with_effects(*given)


BREAKS = {
    "empty atoms refuse nobody": (
        prevalence,
        "draw_rejected_atoms",
        lambda *given: RejectedAtoms(*(field[:0] for field in draw_rejected_atoms(*given))),
        0.3,
    ),
    "splits misjudge the effects": (prevalence, "decide_with_effects", misjudged, 1e30),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_a_broken_conditional_is_caught(fault, monkeypatch, geweke_sweeps):
    *patch, floor_rows = BREAKS[fault]
    monkeypatch.setattr(*patch)
    assert max(map(abs, compared(False, floor_rows, geweke_sweeps, 1500).values())) > Z_LIMIT
