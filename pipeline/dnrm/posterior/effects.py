"""How the shares of topics or clusters differ with metadata: for a formula, and for one column as its simple case."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
from scipy import stats

from dnrm.core.notes import collected_notes, counted, note, some
from dnrm.errors import InputError
from dnrm.posterior.estimation import MOST_VALUES, Estimates, cells, estimate
from dnrm.posterior.formulas import Design, design, parse, variables
from dnrm.posterior.options import EffectOptions, RegressionOptions
from dnrm.posterior.outcomes import Outcomes
from dnrm.posterior.sample import Sample, Units
from dnrm.posterior.stored import Posterior

_BAND = ["estimate", "lower", "upper"]
_FEW_DEGREES = 4  # below this, Satterthwaite's approximation is rough
_BY_CHANCE = 0.01  # groups whose periods differ with a smaller p-value are compared within epochs
_MOST_PERIODS = 500
_MOST_REASONS = 5
_Question = ParamSpec("_Question")


def _keeping_notes(ask: Callable[_Question, pd.DataFrame]) -> Callable[_Question, pd.DataFrame]:
    """Notes go to the user now, and stay with the table for whoever reads it later."""

    @wraps(ask)
    def asking(*args: _Question.args, **kwargs: _Question.kwargs) -> pd.DataFrame:
        try:
            with collected_notes() as notes:
                table = ask(*args, **kwargs)
        finally:
            for each in notes:
                note(each)
        table.attrs["notes"] = notes
        return table

    return asking


@_keeping_notes
def regress(
    posterior: Posterior, outcomes: Callable[[], Outcomes], formula: str, options: RegressionOptions
) -> pd.DataFrame:
    parsed, sample = parse(formula), Sample(posterior, options["data"], options["subset"], options["weights"])
    names = variables(parsed, sample.names)
    columns = [_varying(own) for own in sample.columns(("A column in the formula", name) for name in names)]
    made = design(parsed, dict(zip(names, columns, strict=True)), len(sample.used))
    units, terms = sample.units(options["cluster"], columns), pd.Index(made.names, name="term")
    shares = outcomes().comparing(sample.used, columns)
    found = estimate(made.matrix, np.arange(len(terms)), units, shares, options["interval"])
    if options["cluster"] is not None:
        _require_errors(found, units, "term")
    missing = _reasons(terms, found, units, "cannot be told apart from the other terms")
    table = _table(found, [outcomes().index, terms], made.term)
    question: dict[str, Any] = {"formula": formula, "column": None, "reference": None, "controls": []}
    table.attrs = question | _about(posterior, options, units, []) | _cautions(missing, found, units)
    return table


@_keeping_notes
def effects(
    posterior: Posterior, outcomes: Callable[[], Outcomes], column: str, options: EffectOptions
) -> pd.DataFrame:
    by_epoch, sample = options["by_epoch"], Sample(posterior, options["data"], options["subset"], options["weights"])
    named = [("controls", name) for name in _control_names(options["controls"], sample)]
    target, *controls = sample.columns([("column", column), *named])
    target, reference, levels = _compared(_varying(target), options["reference"])
    units, epoch = sample.units(options["cluster"], [target]), posterior.items.epoch[sample.used]
    epochs, stratum = np.unique(epoch * by_epoch, return_inverse=True)
    shares = outcomes().comparing(sample.used, [target, *controls])
    if options["controls"] is None and not by_epoch and _differ_in_time(target, epoch):
        controls = [_periods(target, epoch, units)]
    made = _additive(target, controls)
    if named:
        _check_controls(made, target, controls)
    targets = np.flatnonzero(made.term == 1)
    found = estimate(made.matrix, targets, units._replace(stratum=stratum), shares, options["interval"])
    if by_epoch:  # a path may be wanted though no single epoch bears an interval
        if np.isnan(found.estimate).all():
            raise InputError(
                f"{target.name!r} varies within no epoch, or never beside its reference. Leave out by_epoch."
            )
        missing = _reasons(levels, found, units, "is absent or repeats a control")
    else:
        if options["cluster"] is not None:
            _require_errors(found, units, f"comparison of {target.name!r}")
        missing = _reasons(levels, found, units, "cannot be told apart from the controls")
        missing |= _never_together(target, controls, levels)
        found = found.without(levels.map(str).isin(missing))
    axes = [outcomes().index, levels, pd.Index(posterior.epochs.labels[epochs], name="epoch")]
    table = _table(found, axes[: 2 + by_epoch], np.zeros(len(levels)))
    if reference is not None:
        table = _as_differences(table, found, options["means"])
    adjusted = [str(own.name) for own in controls]
    question = {"formula": None, "column": target.name, "reference": reference, "controls": adjusted}
    table.attrs = question | _about(posterior, options, units, adjusted) | _cautions(missing, found, units)
    return table


def _varying(values: pd.Series) -> pd.Series:
    if values.nunique() < 2:
        raise InputError(f"{values.name!r} has the single value {some(values[:1])}, so there is nothing to compare.")
    return values


def _control_names(controls: object, sample: Sample) -> list[object]:
    names = list(controls) if isinstance(controls, Iterable) and not isinstance(controls, str) else [controls]
    return [] if controls is None or (names == ["none"] and "none" not in sample.names) else names


def _compared(target: pd.Series, reference: object) -> tuple[pd.Series, str | None, pd.Index]:
    """The column with its reference as the first level, that reference, and what each estimate is for."""
    target = target.astype("category") if target.dtype.kind == "b" else target
    if target.dtype != "category":
        if reference is not None:
            raise InputError(
                f"{target.name!r} holds numbers, which have a slope and no reference. "
                f"To compare them as labels, write 'factor({target.name})'."
            )
        return target, None, pd.Index([target.name], name="level")
    levels = target.cat.categories
    position = 0 if reference is None else _position(reference, levels, str(target.name))
    others = levels.delete(position)
    return (
        target.cat.reorder_categories(others.insert(0, levels[position])),
        str(levels[position]),
        others.rename("level"),
    )


def _position(reference: object, levels: pd.Index, name: str) -> int:
    """The command line has only text, and a column of whole numbers with gaps is read as floats."""
    written = [str(level) for level in levels]
    for spelt in written, [level.removesuffix(".0").removesuffix(" 00:00:00") for level in written]:
        if (wanted := str(reference)) in spelt or (wanted := wanted.removesuffix(".0")) in spelt:
            return spelt.index(wanted)
    raise InputError(f"reference must be a level of {name!r} ({some(levels, 12)}), not {reference!r}.")


def _additive(target: pd.Series, controls: list[pd.Series]) -> Design:
    """The columns go by numbers, since their names are the data's text."""
    columns = {f"x{number}": values for number, values in enumerate([target, *controls])}
    terms = [
        name if own.dtype.kind not in "iuf" or own is target else f"center({name})" for name, own in columns.items()
    ]
    return design(parse(" + ".join(terms)), columns, len(target))


def _differ_in_time(target: pd.Series, epoch: np.ndarray) -> bool:
    """If groups are from different times, a topic of one era looks like a topic of one group."""
    if target.name in ("epoch", "time") or np.ptp(epoch) == 0 or (target.dtype != "category" and target.nunique() > 2):
        return False
    counts = stats.contingency.crosstab(pd.factorize(target)[0], epoch).count
    # The first sees any pattern, and the second a trend in few units.
    tests = stats.chi2_contingency(counts), stats.kruskal(*(np.repeat(np.arange(len(own)), own) for own in counts))
    return min(test.pvalue for test in tests) < _BY_CHANCE


def _periods(target: pd.Series, epoch: np.ndarray, units: Units) -> pd.Series:
    """The epochs as labels. If they are too many for one regression, neighbours are joined."""
    rank = np.unique(epoch, return_inverse=True)[1]
    n_cells = len(cells(_additive(target, []).matrix, units._replace(stratum=rank))[1])
    width = -(-(rank.max() + 1) // np.clip(MOST_VALUES // n_cells - target.nunique(), 2, _MOST_PERIODS))
    note(
        f"Adjusted for the epoch{f', {width} at a time' * bool(width > 1)}, since the groups of {target.name!r} are "
        "from different periods. For the plain difference, give controls=[] (--controls none)."
    )
    return pd.Series(rank // width, name="epoch", dtype="category")


def _never_together(target: pd.Series, controls: list[pd.Series], levels: pd.Index) -> dict[str, str]:
    """The levels that never meet the reference. A chain of other levels would link them, but only by assumption."""
    epoch = next((own for own in controls if own.name == "epoch"), None)
    if epoch is None or target.dtype != "category":
        return {}
    strangers = levels[~levels.isin(target[epoch.isin(epoch[target.cat.codes == 0])])]
    return dict.fromkeys(map(str, strangers), f"has no epoch in common with {target.cat.categories[0]}")


def _check_controls(made: Design, target: pd.Series, controls: list[pd.Series]) -> None:
    """Controls that repeat each other do no harm. One that repeats the column leaves nothing to estimate."""
    gram = (made.matrix.T @ made.matrix).toarray()
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))

    def rank(chosen: np.ndarray) -> int:
        return np.linalg.matrix_rank((gram / np.outer(scale, scale))[np.ix_(chosen, chosen)], 1e-12, hermitian=True)

    before = 1
    for term, control in enumerate(controls, 2):
        now = rank((made.term <= term) & (made.term != 1))
        if rank(made.term <= term) == now:
            raise InputError(
                f"The control {control.name!r} is collinear with {target.name!r}"
                + ", given the controls before it" * (term > 2)
                + ", so their effects cannot be told apart. Leave it out. If it names authors or the like within the "
                "groups, give it as cluster."
            )
        if now < before + max(int((made.term == term).sum()), 1):
            note(f"The control {control.name!r} is constant or collinear with others. What it repeats was left out.")
        before = now


def _require_errors(found: Estimates, units: Units, subject: str) -> None:
    if np.isnan(found.freedom).all() and not np.isnan(found.estimate).all():
        raise InputError(
            f"There are too few clusters: each {subject} rests on a single {units.witness_name}, which cannot show its "
            "own error. Each level needs at least two that can be compared with the others."
        )


def _reasons(names: pd.Index, found: Estimates, units: Units, cause: str) -> dict[str, str]:
    """Why each level or term lacks an estimate, which is for this `cause`, or an interval."""
    unknown = np.isnan(found.estimate[..., 0])
    gaps = {cause: unknown, f"hinges on a single {units.witness_name}": np.isnan(found.freedom) & ~unknown}
    reasons = {
        str(name): ", and ".join(
            reason + f" in {counted(count, 'epoch')}" * (len(unknown) > 1)
            for reason, where in gaps.items()
            if (count := int(where[:, position].sum()))
        )
        for position, name in enumerate(names)
    }
    return {name: reason for name, reason in reasons.items() if reason}


def _cautions(missing: dict[str, str], found: Estimates, units: Units) -> dict[str, Any]:
    cautions = []
    has_estimates = (np.isnan(found.lower) & ~np.isnan(found.estimate)).any()
    for reason in list(dict.fromkeys(missing.values()))[:_MOST_REASONS]:
        names = [name for name, own in missing.items() if own == reason]
        lacking = "interval" if has_estimates and "hinges on" in reason else "estimate"
        cautions.append(f"There is no {lacking} for {some(names, 5)}: {'each' if names[1:] else 'it'} {reason}.")
    if units.cluster is not None and (least := np.nanmin(found.freedom, initial=np.inf)) < _FEW_DEGREES:
        cautions.append(
            f"The {units.n_witnesses:,} clusters of {units.cluster!r} leave as few as {least:.1f} degrees of freedom, "
            "so intervals are wide and only approximate."
        )
    for caution in cautions:
        note(caution)
    return {"missing": missing, "cautions": cautions}


def _table(found: Estimates, axes: list[pd.Index], family: np.ndarray) -> pd.DataFrame:
    """The false discovery rate is over each `family` of targets."""
    q_value = found.p_value.copy()
    for each in np.unique(family):
        tested = (family == each)[:, np.newaxis] & ~np.isnan(q_value)
        q_value[tested] = stats.false_discovery_control(found.p_value[tested])
    columns = {name: getattr(found, name) for name in (*_BAND, "p_value")} | {"q_value": q_value}
    return pd.DataFrame({name: own.T.ravel() for name, own in columns.items()}, pd.MultiIndex.from_product(axes))


def _as_differences(table: pd.DataFrame, found: Estimates, with_means: bool) -> pd.DataFrame:
    """Each estimate is one share less another, and both lie between 0 and 1."""
    table[_BAND] = table[_BAND].clip(-1.0, 1.0)
    difference = table["estimate"].to_numpy()
    mean = np.clip(found.mean.T.ravel(), np.maximum(difference, 0.0), 1 + np.minimum(difference, 0.0))
    return table.assign(mean=mean, reference_mean=mean - difference) if with_means else table


def _about(posterior: Posterior, options: RegressionOptions, units: Units, controls: list[str]) -> dict[str, Any]:
    subset, weights, cluster = options["subset"], options["weights"], units.cluster
    method = [
        counted(len(units.position), units.noun) + f" where {subset}" * bool(subset),
        f"weighted by {weights}" * bool(weights),
        f"adjusted for {' and '.join(controls)}" * bool(controls),
        f"clustered by {cluster} ({counted(units.n_witnesses, 'cluster')})" if cluster else "taken as independent",
    ]
    return {
        "cluster": cluster,
        "clusters": cluster and units.n_witnesses,
        "observations": len(units.position),
        "subset": subset,
        "weights": weights,
        "interval": options["interval"],
        "method": ", ".join(filter(None, method)),
        "names": {str(own): name for own, name in zip(posterior.ids.tolist(), posterior.names(), strict=True)},
        "filler": posterior.ids[posterior.is_filler].tolist(),
    }
