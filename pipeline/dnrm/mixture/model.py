"""The mixture model's options."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from dnrm.core.checks import number_in
from dnrm.core.options import Option, documented
from dnrm.errors import InputError
from dnrm.process.options import Concentration, Model, Pair, Probability, Terms, column_name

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


def _checked_base(option: str, value: object) -> NormalInverseWishart:
    """A store or a workflow file gives it as a dict."""
    if isinstance(value, Mapping) and set(value) == {"mean", "kappa", "dof", "scale"}:
        return NormalInverseWishart(**value)
    if not isinstance(value, NormalInverseWishart):
        raise InputError(f"{option} must be a NormalInverseWishart(mean=, kappa=, dof=, scale=), not {value!r}.")
    return value


@documented
@dataclass(frozen=True, kw_only=True)
class MixtureModel(Model):
    """Clusters of rows that are born, move and die. A number fixes a parameter, and None learns it.

    Without times this is a mixture under one normalized generalized gamma measure.

    Examples
    --------
    >>> import dnrm
    >>> dirichlet_process = dnrm.MixtureModel(discount=0, concentration=1)
    """

    family: ClassVar[str] = "mixture"
    _default_priors: ClassVar[Mapping[str, Pair]] = DEFAULT_PRIORS

    drift: bool = True
    """Let a cluster's mean move from epoch to epoch."""
    persistence: Probability = None
    """The correlation of a moving mean between neighbouring epochs."""
    covariance: Literal["full", "diagonal"] = "full"
    """With "diagonal", a cluster's real columns are treated as independent, which suits wide tables."""
    epoch_layer: bool | None = None
    """Let a cluster's weight grow and shrink during its life, as it does by default if the rows have times."""
    epoch_concentration: Concentration = None
    """With the layer, how closely each epoch's weights follow the clusters' jumps."""
    prevalence: Terms = None
    """Metadata columns on which a row's weights depend; "factor(name)" takes numbers as labels. Text gives levels, and
    numbers a slope."""
    prevalence_concentration: Concentration = None
    """How closely the levels of a column are pooled, as the precision of their effects."""
    base: Annotated[NormalInverseWishart | None, Option(check=_checked_base, flag=False)] = None
    """The base measure of the real columns. By default it is centred on the data, and its kappa and the diagonal of
    its scale are learned."""
    initial_clusters: Annotated[int | None, Option(within=f"[1, {MAX_INITIAL_CLUSTERS}]")] = None
    """How many clusters warm-up starts from."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse_unused("persistence", 1.0, self.drift, "drift=False")
        self._refuse_unused("epoch_concentration", None, self.epoch_layer is not False, "epoch_layer=False")
        self._refuse_unused("prevalence_concentration", None, bool(self.prevalence), "no prevalence")

    @property
    def columns(self) -> list[str]:
        """The metadata columns that the model reads."""
        return [column_name(term) for term in self.prevalence or ()]
