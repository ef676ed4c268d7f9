"""The topic model's prior, simulated forwards with NumPy alone: no kernel of the sampler is used."""

import math
from dataclasses import dataclass

import numpy as np

LARGEST_JUMP = 40.0
N_JUMPS = 250


class Process:
    """Epoch by epoch: keep each atom with chance `survival`, then add fresh ones.

    Each birth epoch lists its largest jumps. The others are the remainder, on which no two draws meet.
    """

    def __init__(self, rng, discount, concentration, survival, n_epochs):
        self.rng = rng
        masses = concentration * np.array([1.0] + [1.0 - survival] * (n_epochs - 1) * (survival < 1))
        arrivals = rng.exponential(size=(len(masses), N_JUMPS)).cumsum(axis=1)
        arrivals *= math.gamma(1 - discount) / masses[:, None]
        if discount == 0:
            jumps = LARGEST_JUMP * np.exp(-arrivals)
        else:
            jumps = (LARGEST_JUMP**-discount + discount * arrivals) ** (-1 / discount)
        remainder = masses * jumps[:, -1] ** (1 - discount) / math.gamma(2 - discount)
        self.jump = (jumps * (rng.exponential(size=jumps.shape) > jumps)).ravel()
        self.birth = np.repeat(np.arange(len(masses)), N_JUMPS)
        self.survival, self.n_epochs = survival, n_epochs
        self.death = self._deaths(self.birth)
        epochs = np.arange(n_epochs)[:, None]
        self.cumulative = (self.jump * ((self.birth <= epochs) & (epochs <= self.death))).cumsum(axis=1)
        age = epochs - np.arange(len(masses))
        self.remainder = np.where(age >= 0, remainder * survival ** np.maximum(age, 0), 0.0)
        self.total = self.cumulative[:, -1] + self.remainder.sum(axis=1)

    def _deaths(self, start):
        if self.survival == 1:
            return np.full(np.shape(start), self.n_epochs - 1)
        return np.minimum(start + self.rng.geometric(1 - self.survival, np.shape(start)) - 1, self.n_epochs - 1)

    def draw(self, epoch):
        """An atom as (name, birth, death, jump)."""
        position = self.rng.random() * self.total[epoch]
        atom = np.searchsorted(self.cumulative[epoch], position)
        if atom < len(self.jump):
            return atom, self.birth[atom], self.death[atom], self.jump[atom]
        birth = self.rng.choice(self.remainder.shape[1], p=self.remainder[epoch] / self.remainder[epoch].sum())
        return -self.rng.random(), birth, int(self._deaths(epoch)), 0.0


class Restaurant:
    """A Pitman–Yor urn over the dishes that `base()` returns."""

    def __init__(self, rng, concentration, discount, base):
        self.rng, self.concentration, self.discount, self.base = rng, concentration, discount, base
        self.sizes, self.dishes = [], []

    def seat(self):
        position = self.rng.random() * (self.concentration + sum(self.sizes))
        for table, size in enumerate(self.sizes):
            position -= size - self.discount
            if position < 0:
                self.sizes[table] += 1
                return self.dishes[table]
        self.sizes.append(1)
        self.dishes.append(self.base())
        return self.dishes[-1]


@dataclass
class World:
    """One joint state, token by token."""

    parameters: dict
    word: np.ndarray
    topic: np.ndarray
    atom: np.ndarray
    n_tables: int
    topic_life: np.ndarray  # (token, 2)
    atom_life: np.ndarray  # (token, 2), cut to the topic's life
    topic_weight: np.ndarray  # J/Z of the token's topic in its epoch
    atom_weight: np.ndarray
    word_total: np.ndarray  # Z of the token's topic in its epoch
    total: np.ndarray  # Z of the process of topics


def draw_parameters(rng, model):
    names = ["discount", "concentration", "survival", "document_concentration", "word_discount", "word_concentration"]
    names += ["word_survival"] * model.drift + ["epoch_concentration"] * model.epoch_layer
    names += ["document_discount"] * (model.document_prior != "dirichlet")
    values = {}
    for name in names:
        first, second = model.prior(name)
        drawn = rng.gamma(first) / second if name.endswith("concentration") else rng.beta(first, second)
        values[name] = drawn if getattr(model, name) is None else getattr(model, name)
    if model.mass is not None:
        values["concentration"] = model.mass * values["discount"]
    return values


def simulate(rng, model, lengths, epochs, n_words):
    """Draw the parameters, the measures and the tokens of documents with these lengths and epochs."""
    p, n_epochs = draw_parameters(rng, model), max(epochs) + 1
    process = Process(rng, p["discount"], p["concentration"], p["survival"], n_epochs)
    sources = [lambda epoch=epoch: process.draw(epoch) for epoch in range(n_epochs)]
    if model.epoch_layer:
        sources = [Restaurant(rng, p["epoch_concentration"], 0.0, source).seat for source in sources]
    background = rng.dirichlet(np.full(n_words, model.background)).cumsum()
    word_law = p["word_discount"], p["word_concentration"], p.get("word_survival", 1.0), n_epochs
    word_processes, atoms, rows, n_tables = {}, {}, [], 0
    for length, epoch in zip(lengths, epochs, strict=True):
        topics, tables = _document(rng, model, p, length, sources[epoch])
        n_tables += tables
        for name, birth, death, jump in topics:
            if name not in word_processes:
                word_processes[name] = len(word_processes), Process(rng, *word_law)
            topic, words = word_processes[name]
            label, first, last, size = words.draw(epoch)
            atom, word = atoms.setdefault((name, label), (len(atoms), np.searchsorted(background, rng.random())))
            life, weights = (
                (max(first, birth), min(last, death)),
                (jump / process.total[epoch], size / words.total[epoch]),
            )
            rows.append((word, topic, atom, (birth, death), life, *weights, words.total[epoch]))
    word, topic, atom, *rest = map(np.array, zip(*rows, strict=True))
    return World(p, word, topic, atom, n_tables, *rest, process.total)


def _document(rng, model, p, length, source):
    concentration, discount = p["document_concentration"], p.get("document_discount", 0.0)
    if model.document_prior != "ngg":
        restaurant = Restaurant(rng, concentration, discount, source)
        return [restaurant.seat() for _ in range(length)], len(restaurant.sizes)
    measure = Process(rng, discount, concentration, 1.0, 1)
    tables = [measure.draw(0)[0] for _ in range(length)]
    dishes = {table: source() for table in dict.fromkeys(tables)}
    return [dishes[table] for table in tables], len(dishes)
