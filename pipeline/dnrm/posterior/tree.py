"""The draws in ArviZ's layout."""

import json
import sys
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from dnrm.posterior.shares import share_summary
from dnrm.posterior.stored import Posterior

# The columns with a value, or a row, for each component: a description, the value in a draw that lacks it, and axes.
_COMPONENT_VARIABLES: dict[str, tuple[str, float, tuple[str, ...]]] = {
    "jump": ("J; NaN in a draw that lacks it", np.nan, ()),
    "birth": ("position of the first epoch alive; −1 in a draw that lacks it", -1, ()),
    "death": ("position of the last epoch alive; −1 in a draw that lacks it", -1, ()),
    "size": ("how many data it holds", 0, ()),
    "share": ("its weight in the epoch's normalized measure", 0.0, ("epoch",)),
}


def data_tree(posterior: Posterior) -> xr.DataTree:
    return xr.DataTree.from_dict(sampled_groups(posterior) | {"constant_data": posterior.constant_data()})


def sampled_groups(posterior: Posterior, with_summary: bool = True) -> dict[str, xr.Dataset]:
    """The groups that depend on the draws."""
    draws = posterior.draws
    complete = xr.Variable(
        ("chain", "draw"),
        np.ones((draws.n_chains, draws.n_draws), bool),
        {"description": "whether the draw has been written"},
    )
    groups = {
        "posterior": _posterior_group(posterior),
        "sample_stats": _group(posterior, "sample_stats", {"complete": complete}),
    }
    if draws.n_draws and with_summary:
        similarity = xr.DataArray(
            posterior.components.consensus.similarity,
            {"chain": np.arange(draws.n_chains), posterior.noun: posterior.ids},
            attrs={"description": "similarity to the nearest one in that chain"},
        )
        groups["posterior_summary"] = xr.Dataset(
            {"match_similarity": similarity} | _trust(posterior) | share_summary(posterior) | posterior.summary()
        )
    return groups


def _trust(posterior: Posterior) -> dict[str, xr.DataArray]:
    table = posterior.components.trust().assign(name=np.array(posterior.names(), object))
    columns = {
        "name": "a few words for it",
        "stability": "how alike the chains find it, from 0 to 1; NaN with one chain",
        "stable": "whether another seed can be expected to find it too",
    }
    return {
        name: xr.DataArray(table[name].to_numpy(), {posterior.noun: posterior.ids}, attrs={"description": text})
        for name, text in columns.items()
    }


def statistics(posterior: Posterior) -> xr.Dataset:
    """The variables that belong to a whole draw, without the cost of laying out the components."""
    sampled, measured = (_group(posterior, group, {}) for group in ("posterior", "sample_stats"))
    return sampled.merge(measured, join="exact", compat="override")


def _posterior_group(posterior: Posterior) -> xr.Dataset:
    noun, has_draws, manifest = posterior.noun, posterior.draws.n_draws > 0, posterior.store.manifest
    variables = {}
    for name, (description, absent, further) in _COMPONENT_VARIABLES.items():
        dimensions = ("chain", "draw", *further, noun)
        if not has_draws:
            values = _no_values(posterior, dimensions)
        else:
            values = posterior.shares.data if further else posterior.components.dense(name, absent)
        variables[name] = xr.Variable(dimensions, values, {"description": description})
    for measure in posterior.measures if has_draws else ():
        about = {"description": f"its share of the epoch's {measure}; NaN in an epoch that has none"}
        variables[f"share_of_{measure}"] = xr.Variable(
            variables["share"].dims, posterior.shares_of(measure).data, about
        )
    other = (1.0 - variables["share"].sum(noun, skipna=False)).clip(0.0)
    other.attrs = {"description": f"the rest: passing, unmatched and unseen {noun}s"}
    settings = {"model": json.dumps(manifest.model), **asdict(posterior.plan)}
    del settings["draws"]
    library = {"inference_library": "dnrm", "inference_library_version": manifest.versions["dnrm"]}
    return (
        _group(posterior, "posterior", variables | {"other_share": other})
        .assign_coords({noun: posterior.ids if has_draws else np.zeros(0, np.int64)})
        .assign_attrs(library | settings, generation=posterior.generation.number)
    )


def _group(posterior: Posterior, group: str, variables: dict[str, xr.Variable]) -> xr.Dataset:
    """`variables`, followed by the group's stored statistics."""
    has_draws = posterior.draws.n_draws > 0
    stored = posterior.draws.statistics if has_draws else posterior.variables
    for name, variable in posterior.variables.items():
        if variable.group == group and name in stored:
            dimensions = ("chain", "draw", *variable.dimensions)
            values = posterior.statistic(name) if has_draws else _no_values(posterior, dimensions)
            variables[name] = xr.Variable(dimensions, values, {"description": variable.description})
    dataset = xr.Dataset(variables, posterior.sample_labels)
    return dataset.assign_coords({name: at for name, at in posterior.axis_labels().items() if dataset.sizes.get(name)})


def _no_values(posterior: Posterior, dimensions: tuple[str, ...]) -> np.ndarray:
    sizes = {"chain": posterior.draws.n_chains, "epoch": len(posterior.epochs)}
    return np.zeros([sizes.get(dimension, 0) for dimension in dimensions])


def for_arviz(tree: xr.DataTree) -> xr.DataTree:
    """The same tree. If ArviZ 0.x, the last for Python 3.11, has been imported, it takes this for an InferenceData."""
    arviz = sys.modules.get("arviz")
    if arviz is None or not arviz.__version__.startswith("0."):
        return tree
    arviz.InferenceData.register(DataTree)
    return DataTree(children={name: _Group(node.to_dataset()) for name, node in tree.children.items()})


class DataTree(xr.DataTree):
    """Its `groups` can also be called, as those of an InferenceData are."""

    __slots__ = ()

    @property
    def groups(self) -> tuple[str, ...]:
        return _CallableGroups(super().groups)


class _CallableGroups(tuple[str, ...]):
    def __call__(self) -> list[str]:
        return [path.lstrip("/") for path in self[1:]]


class _Group(xr.DataTree):
    """Gives a Dataset's answer to three requests that ArviZ 0.x makes, and that mean nothing to a DataTree."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        return self.to_dataset()[key].compute() if isinstance(key, list) else super().__getitem__(key)

    def sel(self, *indexers: Any, **named: Any) -> Any:
        return super().sel(*indexers, **named) if indexers or named else self.to_dataset().compute()

    def groupby(self, *groups: Any, **options: Any) -> Any:
        return self.to_dataset().groupby(*groups, **options)
