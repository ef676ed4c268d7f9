"""The mixture model's options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from dnrm.core.checks import number_in
from dnrm.core.flag_options import Option
from dnrm.errors import InputError
from dnrm.process.options import CONCENTRATION, PREVALENCE, PROBABILITY, Model, Pair, column_name, declared

MAX_INITIAL_CLUSTERS = 10_000

DEFAULT_PRIORS: dict[str, Pair] = {
    "discount": (1.0, 9.0),
    "concentration": (1.0, 2.0),
    "survival": (2.0, 1.0),
    "persistence": (2.0, 0.3),
    "epoch_concentration": (1.0, 0.01),
    "prevalence_concentration": (1.0, 0.1),
}


@dataclass(frozen=True, kw_only=True)
class NormalInverseWishart:
    """A base measure in the data's own units: cov ~ IW(dof, scale) and mean ~ N(mean, cov / kappa).

    Parameters
    ----------
    mean
        A vector, or one number for every dimension.
    kappa
        How many rows the prior mean is worth.
    dof
        The degrees of freedom, which must exceed the number of dimensions less one.
    scale
        A symmetric positive definite matrix, its diagonal, or one number for the whole diagonal.

    Examples
    --------
    >>> import dnrm
    >>> base = dnrm.NormalInverseWishart(mean=[170, 70], kappa=0.1, dof=4, scale=[100, 50])
    >>> model = dnrm.MixtureModel(base=base)
    """

    mean: ArrayLike
    kappa: float
    dof: float
    scale: ArrayLike

    def __post_init__(self) -> None:
        mean, scale = _finite_array("mean", self.mean, 1), _finite_array("scale", self.scale, 2)
        matrix = scale if scale.ndim == 2 else np.diag(scale.reshape(-1))
        if not _is_covariance(matrix):
            raise InputError(f"scale must be positive, or a symmetric positive definite matrix, not {self.scale!r}.")
        if mean.ndim and scale.ndim and len(mean) != len(scale):
            raise InputError(f"mean has {len(mean)} dimensions, but scale has {len(scale)}.")
        checked = {name: number_in(name, getattr(self, name), "(0, inf)") for name in ("kappa", "dof")}
        for name, value in (checked | {"mean": mean.tolist(), "scale": scale.tolist()}).items():
            object.__setattr__(self, name, value)


def base_arrays(base: NormalInverseWishart, n_dims: int, is_diagonal: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The mean vector and the scale matrix for this many real columns; a diagonal scale as a single column."""
    mean, scale = np.array(base.mean), np.array(base.scale)
    for name, value in ("mean", mean), ("scale", scale):
        if value.ndim and len(value) != n_dims:
            raise InputError(f"The base's {name} has {len(value)} dimensions, but the data have {n_dims}.")
    matrix = scale if scale.ndim == 2 else scale * np.eye(n_dims)
    if is_diagonal and np.tril(matrix, -1).any():
        raise InputError("With covariance='diagonal', the base's scale must be diagonal too.")
    if not is_diagonal and base.dof <= n_dims - 1:
        raise InputError(f"The base's dof must exceed {n_dims - 1} in {n_dims} dimensions, but is {base.dof:g}.")
    return mean * np.ones(n_dims), matrix.diagonal()[:, np.newaxis] if is_diagonal else matrix


def _finite_array(name: str, value: ArrayLike, most_axes: int) -> np.ndarray:
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim > most_axes or not array.size or not np.isfinite(array).all():
        form = "a number or a vector" if most_axes == 1 else "a number, a vector or a matrix"
        raise InputError(f"{name} must be {form} of finite numbers, not {value!r}.")
    return array


def _is_covariance(matrix: np.ndarray) -> bool:
    if len(matrix) != len(matrix.T) or (matrix.diagonal() <= 0).any():
        return False
    spread = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(spread, spread)
    return np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 0


@dataclass(frozen=True, kw_only=True)
class MixtureModel(Model):
    """Clusters of rows that are born, move and die. A number fixes a parameter, and None learns it.

    Without times this is a mixture under one normalized generalized gamma measure.

    Parameters
    ----------
    discount, mass, concentration, survival
        The a, M, M·a and q of the process of clusters. Give at most one of `mass` and `concentration`.
    drift
        Whether a cluster's mean moves from epoch to epoch.
    persistence
        The correlation of a moving mean between neighbouring epochs.
    covariance
        "full", or "diagonal" to treat a cluster's real columns as independent, which suits wide tables.
    epoch_layer
        Whether a cluster's weight may grow and shrink during its life.
    epoch_concentration
        With the layer, how closely each epoch's weights follow the clusters' jumps.
    prevalence
        Metadata columns on which a row's weights for the clusters depend. Text gives levels, and numbers a slope,
        unless the column is written as "factor(name)".
    prevalence_concentration
        How closely the levels of a column are pooled, as the precision of their effects.
    base
        A `NormalInverseWishart` for the real columns. By default the base is centred on the data, and its kappa and
        the diagonal of its scale are learned.
    initial_clusters
        How many clusters warm-up starts from.
    priors
        Priors to change, by parameter name: Beta (α, β) for the discount, survival or persistence, and
        Gamma (shape, rate) for a concentration.

    Examples
    --------
    >>> import dnrm
    >>> dirichlet_process = dnrm.MixtureModel(discount=0, concentration=1)
    """

    family: ClassVar[str] = "mixture"
    _default_priors: ClassVar[Mapping[str, Pair]] = DEFAULT_PRIORS

    drift: bool = declared(True, Option.switch("let the clusters' means move (default: yes)"))
    persistence: float | None = declared(None, PROBABILITY)
    covariance: Literal["full", "diagonal"] = declared(
        "full", Option.choice(("full", "diagonal"), "of the real columns (default: full)")
    )
    epoch_layer: bool = declared(False, Option.switch("let the clusters' weights grow and shrink (default: no)"))
    epoch_concentration: float | None = declared(None, CONCENTRATION)
    prevalence: Sequence[str] | None = declared(None, PREVALENCE)
    prevalence_concentration: float | None = declared(None, CONCENTRATION)
    base: NormalInverseWishart | None = None
    initial_clusters: int | None = declared(
        None, Option.whole(1, "how many clusters warm-up starts from", MAX_INITIAL_CLUSTERS)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.base, Mapping) and set(self.base) == {"mean", "kappa", "dof", "scale"}:
            object.__setattr__(self, "base", NormalInverseWishart(**self.base))
        elif not isinstance(self.base, NormalInverseWishart | None):
            raise InputError(f"base must be a NormalInverseWishart(mean=, kappa=, dof=, scale=), not {self.base!r}.")
        self._refuse_unused("persistence", 1.0, self.drift, "drift=False")
        self._refuse_unused("epoch_concentration", None, self.epoch_layer, "epoch_layer=False")
        self._refuse_unused("prevalence_concentration", None, bool(self.prevalence), "no prevalence")

    @property
    def columns(self) -> list[str]:
        """The metadata columns that the model reads."""
        return [column_name(term) for term in self.prevalence or ()]
