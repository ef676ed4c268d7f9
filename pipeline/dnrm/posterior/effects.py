"""How the shares of topics or clusters differ with metadata.

The documents' or rows' shares are regressed on it, and the model's uncertainty is added to that of sampling.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from dnrm.core.checks import one_of
from dnrm.core.notes import counted, note, some
from dnrm.errors import InputError
from dnrm.posterior.bands import tails
from dnrm.posterior.regression import CellSums, Regression
from dnrm.process.options import column_name

Blocks = Callable[[], Iterable[tuple[slice, np.ndarray]]]  # some units, and their values (unit, component)

_LEAST_RELIABILITY = 0.2  # below this, a correction would mostly magnify the error in its own estimate

_MOST_VALUES = 1 << 26
_MOST_TERMS = 2000

_COLUMNS = ["estimate", "lower", "upper", "p_value", "q_value"]
_FEW_DEGREES = 4  # below this, Satterthwaite's approximation is rough
_MOST_DEGREES = 1e6


class AnalysisUnits(NamedTuple):
    """The documents or rows."""

    noun: str
    metadata: pd.DataFrame
    ids: Callable[[], np.ndarray | None]
    epoch: np.ndarray
    epoch_labels: np.ndarray
    has_data: np.ndarray
    terms: Sequence[str]  # the model's own, which may say that a column's numbers are labels


class Outcomes(NamedTuple):
    """Each unit's shares, freed of their shrinkage towards the prior."""

    index: pd.Index  # of the components
    shares: Blocks  # corrected, from all chains
    by_chain: Sequence[Blocks]
    size_variance: np.ndarray  # of each component's overall share from draw to draw, relative to its square


def correction(shares: np.ndarray, prior: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    """The matrix G for which `shares + (shares − prior) @ G` follows the true shares one for one.

    `shares` and `prior` (unit, component) are posterior and prior means. When a group's log weights differ a little
    from the prior's, its true shares move by T times that, where T is the covariance of one token's or row's
    component. Its posterior means move by only T − `shrinkage`, since they take that much from the prior. G undoes the
    ratio, which makes a regression one step of Newton's method towards the fit that knows the groups. Where the data
    leave no doubt, G is zero.
    """
    deviations, shrinkage = shares - prior, (shrinkage + shrinkage.T) / 2
    total = np.diag(shares.mean(axis=0)) + (deviations.T @ deviations - shares.T @ shares) / len(shares)
    scale = np.sqrt(np.maximum(total.diagonal(), 1e-12))
    # The ridge keeps a few units from making some direction look unreliable by chance.
    ridge = (1e-6 + 1 / len(deviations)) * np.eye(len(scale))
    sizes, axes = np.linalg.eigh(total / np.outer(scale, scale) + ridge)
    whiten, restore = axes / np.sqrt(sizes) / scale[:, np.newaxis], (axes * np.sqrt(sizes)).T * scale
    lost, axes = np.linalg.eigh(whiten.T @ shrinkage @ whiten)
    gain = 1 / np.clip(1 - lost, _LEAST_RELIABILITY, 1.0) - 1
    return whiten @ (axes * gain) @ axes.T @ restore


def corrected(shares: np.ndarray, prior: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """A component that the prior rules out, such as one not yet born, is known to be absent."""
    return shares + (shares - prior) @ matrix * (prior > 0)


def relative_variance(sizes: np.ndarray) -> np.ndarray:
    """Of sizes (chain, draw, component) within chains."""
    return sizes.var(axis=1).mean(axis=0) / np.maximum(sizes.mean(axis=(0, 1)), 1e-300) ** 2


class Predictor(NamedTuple):
    """A column over the units that are used."""

    name: str
    code: np.ndarray
    values: pd.Index  # the distinct ones, in order
    is_numeric: bool

    def columns(self, units: np.ndarray, reference: int = 0) -> np.ndarray:
        if self.is_numeric:
            numbers = self.values.to_numpy(float)
            return (numbers - numbers.mean())[self.code[units], np.newaxis]
        return self.code[units, np.newaxis] == np.delete(np.arange(len(self.values)), reference)

    @property
    def width(self) -> int:
        return 1 if self.is_numeric else len(self.values) - 1


class Specification:
    """A question about metadata, read into a design with a clear word on whatever does not fit.

    `used` are the units that can answer it. Each lies in a `cell`, for which one unit, its `example`, stands.
    """

    def __init__(
        self,
        units: AnalysisUnits,
        column: str,
        reference: object,
        cluster: str | None,
        controls: str | Iterable[str] | None,
        by_epoch: bool,
    ) -> None:
        others = list(controls) if isinstance(controls, Iterable) and not isinstance(controls, str) else [controls]
        asked = [("column", column), *(("controls", name) for name in ([] if controls is None else others))]
        asked += [] if cluster is None else [("cluster", cluster)]
        columns = [read_column(units, *each) for each in asked]
        self.used = usable(units, columns)
        terms = [_term(values.iloc[self.used], is_numeric) for values, is_numeric in columns]
        self.cluster = None if cluster is None else terms.pop()
        self.target, *self.controls = terms
        if len(self.target.values) < 2:
            raise InputError(
                f"{self.target.name!r} has the single value {some(self.target.values)}, so there is nothing to compare."
            )
        self.reference = _reference(self.target, reference)
        self.epoch = units.epoch[self.used] * by_epoch
        self.cell = self.epoch.astype(np.int64)
        for term in terms if self.cluster is None else [*terms, self.cluster]:
            _, self.example, self.cell = np.unique(self.cell * len(term.values) + term.code, True, True)
        width = sum(term.width for term in terms)
        if width > _MOST_TERMS or width * np.bincount(self.epoch[self.example]).max() > _MOST_VALUES:
            widest = max(terms, key=lambda term: term.width)
            raise InputError(
                f"{widest.name!r} has {len(widest.values):,} levels, which make too large a regression. "
                "Join some of them, or name the column as cluster."
            )

    @property
    def levels(self) -> pd.Index:
        """What each estimate is for. A slope goes by its column's name."""
        return pd.Index([self.target.name]) if self.target.is_numeric else self.target.values.delete(self.reference)

    def design(self, cells: np.ndarray, controls: list[Predictor]) -> np.ndarray:
        units = self.example[cells]
        parts = [term.columns(units) for term in controls]
        return np.column_stack([np.ones(len(units)), *parts, self.target.columns(units, self.reference)])


def read_column(units: AnalysisUnits, option: str, term: object) -> tuple[pd.Series, bool]:
    """A metadata column, the epoch or the id, and whether it is to be taken as numbers."""
    name, metadata = column_name(term) if isinstance(term, str) else term, units.metadata
    if isinstance(name, str) and name not in metadata:
        if name == "epoch":
            return pd.Series(units.epoch_labels[units.epoch], name=name), False
        if name == "id" and (ids := units.ids()) is not None:
            return pd.Series(ids, name=name), False
        if metadata.columns.empty:
            raise InputError(f"This run has no metadata. Read the data with metadata=[{name!r}] and fit again.")
    values = metadata[one_of(option, name, metadata.columns)].infer_objects()
    if values.dtype.kind == "f":
        values = values.where(np.isfinite(values))
    return values, values.dtype.kind in "iuf" and name == term and f"factor({name})" not in units.terms


def usable(units: AnalysisUnits, columns: list[tuple[pd.Series, bool]]) -> np.ndarray:
    """The units that have data and all of these columns. A note counts the others."""
    is_used = units.has_data.copy()
    if empty := int((~is_used).sum()):
        note(f"Left out {counted(empty, f'empty {units.noun}')}.")
    for values, _ in columns:
        is_missing = is_used & values.isna().to_numpy()
        if is_missing.sum() == is_used.sum():
            raise InputError(f"{values.name!r} is missing in every {units.noun} that could be used.")
        if is_missing.any():
            note(f"Left out {counted(int(is_missing.sum()), units.noun)} in which {values.name!r} is missing.")
        is_used &= ~is_missing
    return np.flatnonzero(is_used)


def _term(values: pd.Series, is_numeric: bool) -> Predictor:
    code, distinct = pd.factorize(values, sort=True)
    return Predictor(str(values.name), code, pd.Index(np.asarray(distinct)), is_numeric)


def _reference(target: Predictor, reference: object) -> int:
    if reference is None:
        return 0
    if target.is_numeric:
        raise InputError(
            f"{target.name!r} holds numbers, which have a slope and no reference. "
            f"To compare them as labels, write 'factor({target.name})'."
        )
    # The command line has only text, and a column of whole numbers with gaps is read as floats.
    for spelt in (
        [str(level) for level in target.values],
        [str(level).removesuffix(".0").removesuffix(" 00:00:00") for level in target.values],
    ):
        if (wanted := str(reference)) in spelt or (wanted := wanted.removesuffix(".0")) in spelt:
            return spelt.index(wanted)
    raise InputError(f"reference must be a level of {target.name!r} ({some(target.values, 12)}), not {reference!r}.")


def effect_table(
    spec: Specification, units: AnalysisUnits, outcomes: Outcomes, by_epoch: bool, interval: float
) -> pd.DataFrame:
    from scipy.stats import false_discovery_control

    _check_controls(spec)
    cell_epoch, n_levels = spec.epoch[spec.example], len(spec.levels)
    epochs = np.unique(cell_epoch)
    sums, chains = _sums(spec, units, outcomes.shares), []
    fits = [(cells, _regression(spec, cells)) for cells in (np.flatnonzero(cell_epoch == at) for at in epochs)]
    estimate = np.array([fit.estimates(sums.plain[cells]) for cells, fit in fits])
    errors = (fit.variances(CellSums(sums.plain[cells], sums.squares[cells])) for cells, fit in fits)
    sampling, freedom = map(np.array, zip(*errors, strict=True))
    _explain_gaps(spec, units, estimate[..., 0], freedom, by_epoch)
    for blocks in outcomes.by_chain:
        own = _sums(spec, units, blocks).plain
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
    most = np.inf if spec.target.is_numeric else 1.0  # two shares differ by no more
    band = np.clip([estimate, estimate - half, estimate + half], -most, most)
    values = np.stack([*band, p_value, q_value], axis=-1).transpose(2, 1, 0, 3)
    axes = [outcomes.index, spec.levels.rename("level"), pd.Index(units.epoch_labels[epochs], name="epoch")]
    index = pd.MultiIndex.from_product(axes[: 2 + by_epoch])
    table = pd.DataFrame(values.reshape(len(outcomes.index) * n_levels * len(epochs), -1), index, _COLUMNS)
    target, cluster = spec.target, spec.cluster
    table.attrs = {
        "column": target.name,
        "reference": None if target.is_numeric else str(target.values[spec.reference]),
        "controls": [term.name for term in spec.controls],
        "cluster": cluster and cluster.name,
        "clusters": cluster and len(cluster.values),
        "observations": len(spec.used),
        "interval": interval,
    }
    return table


def _regression(spec: Specification, cells: np.ndarray) -> Regression:
    cluster = None if spec.cluster is None else spec.cluster.code[spec.example[cells]]
    design = spec.design(cells, spec.controls)
    return Regression(design, len(spec.levels), np.bincount(spec.cell)[cells], cluster)


def _sums(spec: Specification, units: AnalysisUnits, blocks: Blocks) -> CellSums:
    shape = len(spec.example), len(units.epoch)
    adding = sparse.csc_array((np.ones(len(spec.used)), (spec.cell, spec.used)), shape)
    sums = CellSums(np.zeros(()), np.zeros(()))
    for rows, values in blocks():
        part, values = adding[:, rows], values.astype(float)
        sums = CellSums(sums.plain + part @ values, sums.squares + part @ values**2)
    return sums


def _check_controls(spec: Specification) -> None:
    """Controls that repeat each other do no harm. One that repeats the column leaves nothing to estimate."""
    patterns = np.column_stack([term.code[spec.example] for term in (spec.target, *spec.controls)])
    cells = np.unique(patterns, axis=0, return_index=True)[1] if spec.controls else np.zeros(0, int)
    rank = 1 + len(spec.levels)
    for count, control in enumerate(spec.controls, 1):
        design = spec.design(cells, spec.controls[:count])
        fit = Regression(design, len(spec.levels), np.ones(len(cells)), None)
        if not fit.is_estimable.all():
            raise InputError(
                f"The control {control.name!r} is collinear with {spec.target.name!r}"
                + ", given the controls before it" * (count > 1)
                + ", so their effects cannot be told apart. Leave it out. If it names authors or the like within the "
                "groups, give it as cluster."
            )
        if fit.rank < rank + max(control.width, 1):
            note(f"The control {control.name!r} is constant or collinear with others. What it repeats was left out.")
        rank = fit.rank


def _explain_gaps(
    spec: Specification, units: AnalysisUnits, estimate: np.ndarray, freedom: np.ndarray, by_epoch: bool
) -> None:
    """Both arrays are by (epoch, level)."""
    name, cluster = spec.target.name, spec.cluster
    unit = units.noun if cluster is None else f"cluster of {cluster.name!r}"
    if np.isnan(estimate).all():
        raise InputError(f"{name!r} varies within no epoch, or never beside its reference. Leave out by_epoch.")
    if np.isnan(freedom).all() and not by_epoch:  # a path may be wanted though no single epoch bears an interval
        raise InputError(
            f"There are too few {units.noun if cluster is None else 'cluster'}s: each comparison of {name!r} rests on "
            f"a single {unit}, which cannot show its own error. Each level needs at least two"
            + " that the controls leave comparable" * bool(spec.controls)
            + "."
        )
    if lacking := int(np.isnan(estimate).any(axis=1).sum()):
        note(f"Some estimates are NaN in {counted(lacking, 'epoch')}, where a level is absent or repeats a control.")
    if (alone := (np.isnan(freedom) & ~np.isnan(estimate)).any(axis=0)).any():
        note(f"There is no interval for {some(spec.levels[alone])} where it rests on a single {unit}.")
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
