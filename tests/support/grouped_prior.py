"""The topic model's prior with groups, simulated forwards. The network is evaluated from its JSON form."""

import numpy as np

from support.prior import Process, Restaurant, draw_parameters


def draw_world(rng, model, lengths, epochs, labels, n_words):
    """The parameters, and a row for each token. `labels` are each document's node, wording and prevalence levels.

    A level is a position, or a standardized number. The sources' remainder is left out, so discounts must be small.
    """
    p, n_epochs = draw_parameters(rng, model), max(epochs) + 1
    form = model.network or {"nodes": {"": ""}, "parts": {"": {key: p[key] for key in ("discount", "concentration")}}}
    laws = {name: part for name, part in form["parts"].items() if "discount" in part}
    sources = [Process(rng, law["discount"], law["concentration"], p["survival"], n_epochs) for law in laws.values()]
    birth, death, jump = (np.concatenate([getattr(s, name) for s in sources]) for name in ("birth", "death", "jump"))
    source = np.repeat(np.arange(len(sources)), [len(each.jump) for each in sources])
    birth, death, jump, source = (column[jump > 1e-7 * jump.max()] for column in (birth, death, jump, source))
    paths, usual_total = _draw_paths(rng, model, form, source, p)
    masses = ((birth <= np.arange(n_epochs)[:, None]) & (np.arange(n_epochs)[:, None] <= death))[:, None] * paths * jump
    strength = masses
    if model.epoch_layer:  # in logarithms, as most shapes are tiny
        total = usual_total if model.prevalence or model.network else masses.sum(axis=2, keepdims=True)
        shapes = masses * p["epoch_concentration"] / total
        with np.errstate(divide="ignore"):
            logs = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
        strength = np.exp(logs - logs.max(axis=2, keepdims=True))
    weights = _draw_weights(rng, model, labels.levels, len(lengths), len(jump), p)
    words, rows, n_tables = _Words(rng, model, p, n_epochs, n_words), [], 0
    for length, epoch, node, wording, weight in zip(lengths, epochs, labels.node, labels.wording, weights, strict=True):
        sums = (strength[epoch, node] * weight).cumsum()
        restaurant = Restaurant(
            rng, p["document_concentration"], 0.0, lambda s=sums: s.searchsorted(rng.random() * s[-1])
        )
        for k in [restaurant.seat() for _ in range(length)]:
            marks = {
                "source": source[k],
                "paths": paths[node, k],
                "reach": (paths[:, k] > 0).sum(),
                "weight": weight[k],
            }
            rows.append(
                {"topic": k, "birth": birth[k], "death": death[k], "jump": jump[k]}
                | marks
                | words.draw(k, wording, epoch)
            )
        n_tables += len(restaurant.sizes)
    return p | {"tables": n_tables, "total": masses[0].sum(axis=1).mean()}, {
        name: np.array([row[name] for row in rows]) for name in rows[0]
    }


def _draw_paths(rng, model, form, source, p):
    """The multiplicities (node, atom), and the nodes' mean total at the given rates."""
    paths, means, n_sources = {}, {}, 0
    for name, part in form["parts"].items():
        if "discount" in part:
            paths[name], means[name], n_sources = 1 * (source == n_sources), part["concentration"], n_sources + 1
        elif "rate" in part:
            rate = p[name] = rng.beta(1 + 2 * part["rate"], 3 - 2 * part["rate"]) if model.learn_rates else part["rate"]
            paths[name] = paths[part["subsample"]] * (rng.random(len(source)) < rate)
            means[name] = means[part["subsample"]] * part["rate"]
        else:
            paths[name], means[name] = (sum(each[parent] for parent in part["superpose"]) for each in (paths, means))
    return np.array([paths[part] for part in form["nodes"].values()]), np.mean(
        [means[part] for part in form["nodes"].values()]
    )


def _draw_weights(rng, model, levels, n_documents, n_atoms, p):
    weights = np.ones((n_documents, n_atoms))
    for name, values in zip(model.prevalence or (), levels, strict=True):
        shape, rate = model.prior("prevalence_concentration")
        s = p[name] = rng.gamma(shape) / rate
        if values.dtype.kind == "f":
            weights *= np.exp(np.outer(values, rng.normal(0, s**-0.5, n_atoms)))
        else:
            weights *= rng.gamma(s, 1 / s, (values.max() + 1, n_atoms))[values]
    return weights


class _Words:
    """Each topic's shared process of words and, with `content`, one for each level."""

    def __init__(self, rng, model, p, n_epochs, n_words):
        self.rng, self.processes, self.atoms = rng, {}, {}
        self.laws = [(p["word_discount"], p["word_concentration"], p["word_survival"], n_epochs)]
        if model.content:
            p["content_discount"], p["content_survival"] = (
                rng.beta(*model.prior(f"word_{n}")) for n in ("discount", "survival")
            )
            shape, rate = model.prior("content_concentration")
            p["content_concentration"] = rng.gamma(shape) / rate
            self.laws.append((p["content_discount"], p["content_concentration"], p["content_survival"], n_epochs))
        self.backgrounds = rng.dirichlet(np.full(n_words, model.background), 2).cumsum(axis=1)

    def draw(self, topic, wording, epoch):
        names = [(topic,), (topic, wording)][: len(self.laws)]
        for name, law in zip(names, self.laws, strict=True):
            if name not in self.processes:
                self.processes[name] = Process(self.rng, *law)
        total = sum(self.processes[name].total[epoch] for name in names)
        part = int(self.rng.random() * total > self.processes[names[0]].total[epoch])
        label, _, _, jump = self.processes[names[part]].draw(epoch)
        word = self.backgrounds[part].searchsorted(self.rng.random())
        atom, word = self.atoms.setdefault((names[part], label), (len(self.atoms), word))
        return {"word": word, "atom": atom, "private": part, "chance": jump / total, "word_total": total}
