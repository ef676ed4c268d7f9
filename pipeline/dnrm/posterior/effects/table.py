"""The table of effects: a regression of the shares, with the model's uncertainty added to that of sampling."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from dnrm.core.notes import counted, note, some
from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.effects.outcomes import Blocks, Outcomes, Units
from dnrm.posterior.effects.question import Question
from dnrm.posterior.effects.regression import Regression, Sums

COLUMNS = ["estimate", "lower", "upper", "p_value", "q_value"]
_FEW_DEGREES = 4  # below this, Satterthwaite's approximation is rough
_MOST_DEGREES = 1e6


def effect_table(question: Question, units: Units, outcomes: Outcomes, by_epoch: bool, interval: float) -> pd.DataFrame:
    from scipy.stats import false_discovery_control

    _check_controls(question)
    cell_epoch, n_levels = question.epoch[question.example], len(question.levels)
    epochs = np.unique(cell_epoch)
    sums, chains = _sums(question, units, outcomes.shares), []
    fits = [(cells, _regression(question, cells)) for cells in (np.flatnonzero(cell_epoch == at) for at in epochs)]
    estimate = np.array([fit.estimates(sums.plain[cells]) for cells, fit in fits])
    errors = (fit.variances(Sums(sums.plain[cells], sums.squares[cells])) for cells, fit in fits)
    sampling, freedom = map(np.array, zip(*errors, strict=True))
    _explain_gaps(question, units, estimate[..., 0], freedom, by_epoch)
    for blocks in outcomes.by_chain:
        own = _sums(question, units, blocks).plain
        chains.append([fit.estimates(own[cells]) for cells, fit in fits])
    # Each unit's own doubt is among the residuals. What remains within a chain is how large the component is.
    variance, spread = sampling + estimate**2 * outcomes.size_variance, sampling**2 / freedom[..., np.newaxis]
    if len(chains) > 1:  # Rubin's rules
        between = (1 + 1 / len(chains)) * np.var(chains, axis=0, ddof=1)
        variance, spread = variance + between, spread + between**2 / (len(chains) - 1)
    degrees = np.maximum(variance**2 / np.maximum(spread, variance**2 / _MOST_DEGREES + 1e-300), 1)
    error = np.sqrt(variance)
    half = special.stdtrit(degrees, tails(interval)[1]) * error
    p_value = 2 * special.stdtr(degrees, -np.abs(estimate) / np.where(error > 1e-12, error, np.nan))
    q_value, is_tested = p_value.copy(), ~np.isnan(p_value)
    q_value[is_tested] = false_discovery_control(p_value[is_tested])
    most = np.inf if question.target.is_numeric else 1.0  # two shares differ by no more
    band = np.clip([estimate, estimate - half, estimate + half], -most, most)
    values = np.stack([*band, p_value, q_value], axis=-1).transpose(2, 1, 0, 3)
    axes = [outcomes.index, question.levels.rename("level"), pd.Index(units.epoch_labels[epochs], name="epoch")]
    index = pd.MultiIndex.from_product(axes[: 2 + by_epoch])
    table = pd.DataFrame(values.reshape(len(outcomes.index) * n_levels * len(epochs), -1), index, COLUMNS)
    target, cluster = question.target, question.cluster
    table.attrs = {
        "column": target.name,
        "reference": None if target.is_numeric else str(target.values[question.reference]),
        "controls": [term.name for term in question.controls],
        "cluster": cluster and cluster.name,
        "clusters": cluster and len(cluster.values),
        "observations": len(question.used),
        "interval": interval,
    }
    return table


def _regression(question: Question, cells: np.ndarray) -> Regression:
    cluster = None if question.cluster is None else question.cluster.code[question.example[cells]]
    design = question.design(cells, question.controls)
    return Regression(design, len(question.levels), np.bincount(question.cell)[cells], cluster)


def _sums(question: Question, units: Units, blocks: Blocks) -> Sums:
    shape = len(question.example), len(units.epoch)
    adding = sparse.csc_array((np.ones(len(question.used)), (question.cell, question.used)), shape)
    sums = Sums(np.zeros(()), np.zeros(()))
    for rows, values in blocks():
        part, values = adding[:, rows], values.astype(float)
        sums = Sums(sums.plain + part @ values, sums.squares + part @ values**2)
    return sums


def _check_controls(question: Question) -> None:
    """Controls that repeat each other do no harm. One that repeats the column leaves nothing to estimate."""
    patterns = np.column_stack([term.code[question.example] for term in (question.target, *question.controls)])
    cells = np.unique(patterns, axis=0, return_index=True)[1] if question.controls else np.zeros(0, int)
    rank = 1 + len(question.levels)
    for count, control in enumerate(question.controls, 1):
        design = question.design(cells, question.controls[:count])
        fit = Regression(design, len(question.levels), np.ones(len(cells)), None)
        if not fit.is_estimable.all():
            raise InputError(
                f"The control {control.name!r} is collinear with {question.target.name!r}"
                + ", given the controls before it" * (count > 1)
                + ", so their effects cannot be told apart. Leave it out. If it names authors or the like within the "
                "groups, give it as cluster."
            )
        if fit.rank < rank + max(control.width, 1):
            note(f"The control {control.name!r} is constant or collinear with others. What it repeats was left out.")
        rank = fit.rank


def _explain_gaps(question: Question, units: Units, estimate: np.ndarray, freedom: np.ndarray, by_epoch: bool) -> None:
    """Both arrays are by (epoch, level)."""
    name, cluster = question.target.name, question.cluster
    unit = units.noun if cluster is None else f"cluster of {cluster.name!r}"
    if np.isnan(estimate).all():
        raise InputError(f"{name!r} varies within no epoch, or never beside its reference. Leave out by_epoch.")
    if np.isnan(freedom).all() and not by_epoch:  # a path may be wanted though no single epoch bears an interval
        raise InputError(
            f"There are too few {units.noun if cluster is None else 'cluster'}s: each comparison of {name!r} rests on "
            f"a single {unit}, which cannot show its own error. Each level needs at least two"
            + " that the controls leave comparable" * bool(question.controls)
            + "."
        )
    if lacking := int(np.isnan(estimate).any(axis=1).sum()):
        note(f"Some estimates are NaN in {counted(lacking, 'epoch')}, where a level is absent or repeats a control.")
    if (alone := (np.isnan(freedom) & ~np.isnan(estimate)).any(axis=0)).any():
        note(f"There is no interval for {some(question.levels[alone])} where it rests on a single {unit}.")
    if cluster is not None and (least := np.nanmin(freedom, initial=np.inf)) < _FEW_DEGREES:
        note(
            f"The {len(cluster.values):,} clusters of {cluster.name!r} leave as few as {least:.1f} degrees of freedom, "
            "so intervals are wide and only approximate."
        )


def described(table: object) -> dict[Hashable, Any]:
    """What `effect_table` noted of its question."""
    if not isinstance(table, pd.DataFrame) or "reference" not in table.attrs or "level" not in table.index.names[1:]:
        raise InputError("This needs a table from run.effects, with its index as it was. table.query(...) keeps that.")
    if table.empty:
        raise InputError("This table of effects has no rows.")
    return table.attrs


def with_names(table: pd.DataFrame) -> pd.DataFrame:
    """A table of effects with its topics' or clusters' names beside their ids. Any other as it is."""
    axes = list(table.index.names)
    if "reference" not in table.attrs or "name" in (*table, *axes) or axes[0] not in ("topic", "cluster"):
        return table
    names = [table.attrs["names"].get(str(own), "") for own in table.index.get_level_values(0)]
    index = table.index.to_frame(index=False)
    index.insert(1, "name", names)
    return table.set_axis(pd.MultiIndex.from_frame(index))
