"""Record what a release wrote, answered and offered, for later versions to be held to.

Run it once for each released format, with that release installed:

    python tests/releases/make_fixtures.py tests/releases/format_2

It uses public names only. `stores.tar.xz` gets each store beside a JSON file of its results, and
`surface.json` the public names, keywords and flags. The folder's name chooses the stores.
"""

import argparse
import contextlib
import inspect
import io
import json
import re
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import dnrm
import dnrm.cli

THEMES = [
    "ship sail harbour fleet anchor tide",
    "farm wheat plough harvest barn soil",
    "tax budget debt bank coin loan",
]
TOPICS = {"topics": 3, "initial_topics": 4}
PLAN = {"warmup": 40, "draws": 6, "thin": 2, "chains": 1, "seed": 3, "workers": 1, "progress": False}
UPDATE = {"warmup": 12, "draws": 4, "thin": 1, "workers": 1}


def documents(years, seed):
    """Twenty short texts a year, each on one theme with a little of another."""
    rng, rows = np.random.default_rng(seed), []
    for year in years:
        for number in range(20):
            main, other = (THEMES[theme].split() for theme in rng.permutation(len(THEMES))[:2])
            text = " ".join([*rng.choice(main, 12), *rng.choice(other, 2)])
            rows.append((f"{year}-{number}", f"{year}-06-{number + 1:02}", text, "ab"[number % 2]))
    return pd.DataFrame(rows, columns=["id", "date", "text", "desk"])


def measurements(years, seed):
    """Thirty rows a year from two groups, of which one moves."""
    rng, year = np.random.default_rng(seed), np.repeat(years, 30)
    group, noise = rng.integers(2, size=len(year)), rng.normal(size=(2, len(year)))
    return pd.DataFrame({"year": year, "x": 8 * group + noise[0], "y": group * (year - 2000) / 2 + noise[1]})


def stop_at(sweep):
    def progress(now):
        if now.sweep == sweep:
            raise KeyboardInterrupt

    return progress


def write_format_1(folder):
    texts, rows = documents(range(2000, 2004), 0), measurements(range(2000, 2004), 0)
    corpus = dnrm.read_corpus(texts, text="text", time="date", id="id", metadata=["desk"], epoch="1y", min_documents=1)
    table = dnrm.read_observations(rows, time="year", epoch=1)
    topics, mixture = (dnrm.TopicModel(**TOPICS), corpus), (dnrm.MixtureModel(), table)
    fits = {
        "topics": (topics, {}),
        "two_chains": (topics, {"chains": 2}),
        "ngg_documents": ((dnrm.TopicModel(**TOPICS, document_prior="ngg", epoch_layer=False), corpus), {}),
        "held_out": (topics, {"holdout": 0.2}),
        "cut_in_warmup": (topics, {"progress": stop_at(15)}),
        "cut_in_draws": (topics, {"progress": stop_at(47)}),
        "updated": (topics, {}),
        "cut_in_update": (topics, {}),
        "mixture": (mixture, {"chains": 2, "holdout": 0.2}),
        "mixture_cut_in_warmup": (mixture, {"progress": stop_at(15)}),
        "mixture_cut_in_draws": (mixture, {"progress": stop_at(47)}),
        "mixture_updated": (mixture, {}),
    }
    for name, (arguments, options) in fits.items():
        with contextlib.suppress(KeyboardInterrupt):
            dnrm.fit(*arguments, store=folder / f"{name}.zarr", **PLAN | options)
    dnrm.update(folder / "updated.zarr", documents([2004], 1), **UPDATE)
    dnrm.update(folder / "mixture_updated.zarr", measurements([2004], 1), **UPDATE)
    with contextlib.suppress(KeyboardInterrupt):
        dnrm.update(folder / "cut_in_update.zarr", documents([2004], 1), **UPDATE, progress=stop_at(7))
    return list(fits)


def patients(years, seed):
    """Thirty people a year, with columns of every kind and a few gaps."""
    rng, year = np.random.default_rng(seed), np.repeat(years, 30)
    is_ill = np.arange(len(year)) % 3 == 0
    table = pd.DataFrame({"patient": [f"p{row % 30}" for row in range(len(year))], "year": year})
    table["ward"] = np.where(rng.random(len(year)) < 0.2 + 0.6 * is_ill, "East", "West")
    table["pressure"] = np.where(rng.random(len(year)) < 0.1, np.nan, rng.normal(120 + 40 * is_ill, 6))
    table["visits"] = rng.poisson(1 + 9 * is_ill)
    table["smoker"] = np.where(rng.random(len(year)) < 0.1 + 0.6 * is_ill, "yes", "no")
    table["diet"] = rng.choice(["fish", "meat", "greens"], len(year))
    return table


NIGHTLY = """
input = {paths = "inbox/*.csv", text = "text", time = "date", id = "id", epoch = "1y", min_documents = 1}
model = {topics = 3}
fit = {warmup = 40, draws = 4, thin = 1, chains = 2}
update = {warmup = 6, draws = 2, thin = 1}
cluster = {workers = 1}
output = {store = "nightly.zarr", summary = "summary.json", tables = "tables"}
effects.desk = {column = "desk", table = "desk.csv"}
edits = {rename = {0 = "First"}}
"""


def write_format_2(folder):
    texts = documents(range(2000, 2004), 0)
    texts.loc[0, "text"] += " zeppelin"  # too rare for the vocabulary
    reading = {"text": "text", "time": "date", "id": "id", "metadata": ["desk"], "epoch": "1y", "min_documents": 2}
    corpus, kinds = dnrm.read_corpus(texts, **reading), {"visits": "count", "smoker": "binary", "diet": "category"}
    reading_rows = {"time": "year", "id": "patient", "metadata": ["ward"], "epoch": 1, "missing": "keep"}
    table = dnrm.read_observations(patients(range(2000, 2004), 0), kinds=kinds, **reading_rows)
    groups = {"prevalence": ["desk"], "content": "desk", "keywords": {"sea": ["ship", "sail"]}}
    desks = dnrm.theory.Network.shared_and_private(["a", "b"], rate=0.8)
    network = {"network": desks, "node": "desk", "learn_rates": True}
    topics, mixture = (dnrm.TopicModel(**TOPICS), corpus), (dnrm.MixtureModel(epoch_layer=True), table)
    fits = {
        "pooled": (topics, {"chains": 3, "holdout": 0.2}),
        "one_chain": (topics, {"chains": 1}),
        "groups": ((dnrm.TopicModel(**TOPICS, **groups), corpus), {}),
        "network": ((dnrm.TopicModel(**TOPICS, **network), corpus), {}),
        "no_text": ((topics[0], dnrm.read_corpus(texts, **reading, keep_text=False)), {}),
        "edited": (topics, {}),
        "updated": (topics, {}),
        "compacted": (topics, {}),
        "cut_in_warmup": (topics, {"progress": stop_at(15)}),
        "cut_in_draws": (topics, {"progress": stop_at(47)}),
        "cut_in_update": (topics, {}),
        "mixture": (mixture, {"holdout": 0.2}),
        "mixture_updated": ((dnrm.MixtureModel(prevalence=["ward"]), table), {}),
        "mixture_cut_in_warmup": (mixture, {"progress": stop_at(15)}),
        "mixture_cut_in_draws": (mixture, {"progress": stop_at(47)}),
    }
    for name, (arguments, options) in fits.items():
        with contextlib.suppress(KeyboardInterrupt):
            dnrm.fit(*arguments, store=folder / f"{name}.zarr", **PLAN | {"chains": 2} | options)
    edited = dnrm.open(folder / "edited.zarr")
    first, second, third, *_ = edited.topics().index
    edited.merge([first, second], name="Both").rename({third: "Third"}).hide([third])
    for name in "updated", "no_text":
        dnrm.update(folder / f"{name}.zarr", documents([2004], 1), **UPDATE)
    dnrm.update(folder / "mixture_updated.zarr", patients([2004], 1), **UPDATE)
    for number in 1, 2, 3:
        news = documents([2004], number).assign(id=lambda rows, number=number: rows["id"] + f"-{number}")
        news.loc[0, "text"] += " balloon"  # joins the vocabulary with the second update
        dnrm.update(folder / "compacted.zarr", news, keep=2, **UPDATE)
    dnrm.compact(folder / "compacted.zarr")
    with contextlib.suppress(KeyboardInterrupt):
        dnrm.update(folder / "cut_in_update.zarr", documents([2004], 1), **UPDATE, progress=stop_at(7))
    (folder / "workflow/inbox").mkdir(parents=True)
    (folder / "workflow/nightly.toml").write_text(NIGHTLY)
    texts.to_csv(folder / "workflow/inbox/0.csv", index=False)
    with contextlib.chdir(folder / "workflow"):
        dnrm.run_workflow("nightly.toml")
    return list(fits)


def new_data(run, years, seed):
    """More data of the kind that one of these runs was fitted to."""
    if isinstance(run, dnrm.TopicRun):
        return documents(years, seed)
    return (measurements if run.columns == ("x", "y") else patients)(years, seed)


def plain(result):
    """A result as JSON values."""
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="values")
    if isinstance(result, xr.Dataset):
        return {str(name): {"dims": v.dims, "values": plain(v.values)} for name, v in result.variables.items()}
    if isinstance(result, pd.DataFrame | pd.Series):
        return {str(name): plain(column.to_numpy()) for name, column in result.reset_index().items()}
    if isinstance(result, np.ndarray):
        return result.tolist() if result.dtype.kind in "biuf" else result.astype(str).tolist()
    return result.to_dict() if hasattr(result, "to_dict") else result


def results(run, held_out):
    """What the run answers to each call that both formats knew, and each chain's own draws."""
    calls = {f"tree/{name}": group.to_dataset for name, group in run.tree.children.items()}
    if run.n_draws:
        for chain in range(run.tree["posterior"].sizes["chain"]):
            calls[f"chain {chain}"] = run.chain(chain).tree["posterior"].to_dataset
    names = ["history"]
    if run.n_draws and isinstance(run, dnrm.TopicRun):
        names += ["topics", "top_words", "drift", "topic_word", "topic_word_draws", "document_topics"]
        names += ["document_prior", "typical_documents", "coherence"]
        unseen = documents([2003], 2)
        calls |= {"shares by desk": lambda: run.shares(by="desk"), "word_path": lambda: run.word_path("ship")}
        calls |= {"transform": lambda: run.transform(unseen), "score": lambda: run.score(unseen)}
    elif run.n_draws:
        names += ["cluster_table", "cluster_count", "clusters", "paths", "observations"]
        calls["log_density"] = lambda: run.log_density(new_data(run, [2003], 2))
        if run.columns == ("x", "y"):
            calls["density_bands"] = lambda: run.density_bands([[0.0, 0.0], [8.0, 1.0]])
    if run.n_draws:
        names += ["shares", "alive", "lifetimes", "forecast", *(["holdout_score"] if held_out else [])]
    calls |= {name: getattr(run, name) for name in names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dnrm.DataWarning)
        answers = {name: plain(call()) for name, call in calls.items()}
    return json.loads(json.dumps(answers | {"n_draws": run.n_draws, "finished": run.finished}))


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def help_of(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        dnrm.cli.main([*words, "--help"])
    return text.getvalue()


def flags_in(help_text):
    entries = re.findall(r"^  (-.*?)(?:  |$)", help_text, re.MULTILINE)
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(entries))))


def surface():
    """The parameters of each public name (None where it has none), and each command's flags."""
    names = {name: getattr(dnrm, name) for name in dnrm.__all__}
    names |= {f"theory.{name}": getattr(dnrm.theory, name) for name in dnrm.theory.__all__}
    plots = inspect.getmembers(dnrm.plots, inspect.isfunction)
    names |= {f"plots.{name}": plot for name, plot in plots if name[0] != "_" and "plots" in plot.__module__}
    for name, kind in list(names.items()):
        if inspect.isclass(kind) and not issubclass(kind, BaseException):
            names |= {f"{name}.{part}": getattr(kind, part) for part in dir(kind) if part[0] != "_"}
    flags = {name: flags_in(help_of(name)) for name in re.findall(r"^    (\w+)\b", help_of(), re.MULTILINE)}
    return {"names": {name: parameters(value) for name, value in sorted(names.items())}, "flags": flags}


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    target = parser.parse_args().folder
    target.mkdir(parents=True, exist_ok=True)
    lines = (
        f' "{part}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in entries.items()) + "\n }"
        for part, entries in surface().items()
    )
    (target / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(target / "stores.tar.xz", "w:xz") as archive:
        for name in {"format_1": write_format_1, "format_2": write_format_2}[target.name](Path(scratch)):
            answers = results(dnrm.open(f"{scratch}/{name}.zarr"), held_out=name in ("held_out", "pooled", "mixture"))
            Path(scratch, f"{name}.json").write_text(json.dumps(answers))
        for path in sorted(Path(scratch).iterdir()):
            archive.add(path, path.name, filter=anonymous)
