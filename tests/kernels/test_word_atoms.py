"""The kernels on word atoms against enumeration and closed forms. Every word is a replicate of one small case."""

import inspect
import itertools
import math
import sys
import types

import numba
import numpy as np
import pytest
from scipy import integrate, stats

from dnrm.topics.sweep.shards import AtomTable, sort_by_word
from nrm_kernels.process.records import Atoms, Parameters, Usage
from nrm_kernels.topics import atom_moves
from nrm_kernels.topics.allocation import allocate, remove_pinned
from nrm_kernels.topics.counting import join_cells
from nrm_kernels.topics.empty_words import draw_empty_words, plan_proposals
from nrm_kernels.topics.records import PINNED, Cells
from nrm_kernels.topics.word_jumps import draw_jumps
from support.mixtures import partitions

LATENT, FLOOR, N = np.array([0.7, 2.0, 0.0, 1.2]), 0.05, 30_000
LIVES = [(birth, death) for birth in range(4) for death in range(birth, 4)]


def intensity(parameters, life, power, floor=FLOOR):
    """∫ J^power over the tilted intensity of the atoms with this life and jumps above the floor."""
    (discount, concentration, survival), (birth, death) = parameters, life
    weight = survival ** (death - birth) * (1 - survival) ** ((birth > 0) + (death < 3))
    rate = 1 + LATENT[birth : death + 1].sum()
    integral = integrate.quad(lambda jump: jump ** (power - 1 - discount) * math.exp(-jump * rate), floor, np.inf)[0]
    return concentration * weight * integral / math.gamma(1 - discount)


def enumerated(parameters, epochs):
    """The posterior as a sum over the ways to share the tokens, which have these `epochs`, among atoms.

    Returns each way's chance, and for each of its atoms the number of tokens and the chance of each life.
    """
    moments = np.array([[intensity(parameters, life, n) for life in LIVES] for n in range(len(epochs) + 1)])
    ways = [
        [(len(g), moments[len(g)] * [birth <= min(g) and max(g) <= death for birth, death in LIVES]) for g in groups]
        for groups in partitions(epochs)
    ]
    weights = np.array([np.prod([lives.sum() for _, lives in way]) for way in ways])
    return weights / weights.sum(), [[(n, lives / lives.sum()) for n, lives in way] for way in ways]


def exact_draws(parameters, epochs):
    """A draw from that posterior for every word, and by life the expected number of atoms and sum of their jumps."""
    rng, (chances, ways) = np.random.default_rng(0), enumerated(parameters, epochs)
    moments = np.array([[intensity(parameters, life, n) for life in LIVES] for n in range(len(epochs) + 2)])
    word, life = np.nonzero(empty := rng.poisson(moments[0], (N, len(LIVES))))
    rows = [np.repeat([word, life, 0 * word], empty[word, life], axis=1)]
    means, chosen = moments[:2].copy(), rng.choice(len(ways), N, p=chances)
    for number, way in enumerate(ways):
        word = np.flatnonzero(chosen == number)
        for n, lives in way:
            rows.append([word, rng.choice(len(LIVES), len(word), p=lives), np.full(len(word), n)])
            means += chances[number] * lives * moments[n : n + 2] / moments[n]
    word, life, tokens = np.hstack(rows)
    jump, grid = np.empty(len(word)), np.geomspace(FLOOR, 60, 20_000)
    for (at, (birth, death)), n in itertools.product(enumerate(LIVES), range(len(epochs) + 1)):
        below = (grid ** (n - parameters.discount) * np.exp(-grid * (1 + LATENT[birth : death + 1].sum()))).cumsum()
        own = (life == at) & (tokens == n)
        jump[own] = np.interp(rng.random(own.sum()) * below[-1], below, grid)
    return sort_by_word(AtomTable(word, 0 * word, *np.array(LIVES)[life].T, jump), range(N)), means


def z_scores(word, birth, death, values, exact):
    """For each life, how far the words' sums of `values` are from their exact mean."""
    sums = np.array([np.bincount(word, values * (birth == b) * (death == d), N) for b, d in LIVES])
    return (sums.mean(axis=1) - exact) / (np.sqrt(np.maximum(sums.var(axis=1), 1e-4 * exact) / N) + 1e-12)


def replicated(birth, death, jump, cells):
    """Atoms and cells (epoch, tokens) of topic 0, the same for every word."""
    columns = (np.tile(column, N) for column in (np.zeros(len(jump), int), birth, death, jump))
    epoch, tokens = np.tile(np.transpose(cells), N)
    counted = Cells(len(cells) * np.arange(N + 1, dtype="i4"), (epoch << 16).astype("u4"), tokens.astype("u2"))
    return sort_by_word(AtomTable(np.repeat(np.arange(N), len(jump)), *columns), range(N)), join_cells([counted])


def worst_error_of_moves(module):
    """The moves keep the total mass, so they are not irreducible by themselves. They start from exact draws."""
    parameters, cells = Parameters(0.3, 0.8, 0.6), replicated([0], [3], [1.0], [(0, 2), (1, 1), (3, 2)])[1]
    atoms, means = exact_draws(parameters, [0, 0, 1, 3, 3])
    cumulative, window = np.append(0, LATENT.cumsum())[None], np.array([[0, 3]])
    prior = module.WordPrior(parameters, np.ones(N), cumulative, np.array([FLOOR]), window)
    moved = module.move_atoms(np.uint64(1), atoms, cells, prior, 100.0)
    assert (np.diff(moved.offsets) != np.diff(atoms.offsets)).mean() > 0.5
    word = np.repeat(np.arange(N), np.diff(moved.offsets))
    birth, death, jump = (column[: len(word)] for column in moved[2:])
    return np.abs([z_scores(word, birth, death, jump**power, means[power]) for power in (0, 1)]).max()


def test_moves_of_whole_atoms_keep_the_enumerated_posterior():
    assert worst_error_of_moves(atom_moves) < 4


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("chance += 0.5 / (death - birth)", "chance += 0.7 / (death - birth)"), ("new[2] / old[2]", "1.0")],
    ids=["cut and join", "shift"],
)
def test_a_broken_acceptance_ratio_is_caught(right, wrong, monkeypatch):
    source, broken = inspect.getsource(atom_moves), types.ModuleType("broken_moves")
    assert source.count(right) == 1
    broken.uncached = numba.njit(error_model="numpy")
    monkeypatch.setitem(sys.modules, broken.__name__, broken)
    exec(source.replace(right, wrong).replace("@kernel", "@uncached"), vars(broken))
    assert 6 < worst_error_of_moves(broken) < np.inf


@pytest.mark.parametrize(("tokens", "n_atoms"), [(1, 3), (5, 3), (24, 2), (700, 4), (40, 40)])
def test_a_cell_is_multinomial_over_its_living_atoms(tokens, n_atoms):
    jump = np.random.default_rng(0).gamma(1.0, size=n_atoms + 3).astype("f4")
    # A pinned atom and its pin come first, and one atom is dead by the cell's epoch.
    birth, death, jump[1] = np.r_[PINNED, 2, np.zeros(n_atoms + 1)], np.r_[3, 2, 1, np.full(n_atoms, 3)], -2
    atoms, cells = replicated(birth, death, jump, [(2, 1), (2, tokens + 1)])
    remove_pinned(atoms, cells)
    dealt = allocate(np.uint64(2), atoms, cells, 1).use["tokens"].reshape(N, -1)
    assert (dealt[:, :3] == [2, 0, 0]).all() and (dealt.sum(axis=1) == tokens + 2).all()
    for seen, chance in zip(dealt[:, 3:].T, jump[3:] / jump[3:].sum(), strict=True):
        below = np.bincount(seen, minlength=tokens + 1).cumsum() / N
        assert np.abs(below - stats.binom.cdf(np.arange(tokens + 1), tokens, chance)).max() < 2.2 / np.sqrt(N)


@pytest.mark.parametrize(("tokens", "first", "last"), [(1, 1, 1), (6, 1, 2)])
def test_an_occupied_atom_has_its_enumerated_life_and_jump(tokens, first, last):
    parameters, (birth, death) = Parameters(0.4, 1.0, 0.7), (np.full(N, end, "i2") for end in (0, 3))
    atoms = Atoms(np.array([0, N]), birth, death, np.empty(N))
    usage = Usage(np.full(N, tokens, "i4"), np.full(N, first, "i2"), np.full(N, last, "i2"))
    for turn in range(40):
        sums = draw_jumps(np.uint64(turn), atoms, usage, LATENT[None], np.array([[0, 3, 0, 3]]), parameters)
    weights = np.array(
        [[intensity(parameters, (b, d), tokens + n, 0) * (b <= first and last <= d) for b, d in LIVES] for n in (0, 1)]
    )
    for power in (0, 1):
        assert (
            np.abs(z_scores(np.arange(N), birth, death, atoms.jump**power, weights[power] / weights[0].sum())).max() < 4
        )
    expected = (
        N,
        (birth > 0).sum() + (death < 3).sum(),
        (death - birth).sum(),
        atoms.jump.sum(),
        np.log(atoms.jump).sum(),
    )
    np.testing.assert_allclose(sums, expected)


@pytest.mark.parametrize(
    ("discount", "survival", "floor"), [*itertools.product([0, 0.004, 0.6], [0.6], [FLOOR]), (0.3, 1.0, 1.5)]
)
def test_empty_atoms_are_the_tilted_poisson_process(discount, survival, floor):
    parameters, window = Parameters(discount, 2.0 * N, survival), np.array([[0, 3]])
    proposals = plan_proposals(np.random.default_rng(0), parameters, np.array([floor]), window)
    none = Atoms(np.zeros(2, int), np.zeros(0, "i2"), np.zeros(0, "i2"), np.zeros(0))
    empty, word, totals = draw_empty_words(np.uint64(3), proposals, none, LATENT[None], window, parameters, np.ones(N))
    birth, death, jump = (column[: len(word)] for column in empty[1:])
    for power in (0, 1):
        exact = np.array([intensity(parameters, life, power, floor) / N for life in LIVES])
        assert np.abs(z_scores(word, birth, death, jump**power, exact)).max() < 4
    np.testing.assert_allclose(totals[0], [jump[(birth <= t) & (t <= death)].sum(dtype=float) for t in range(4)])
