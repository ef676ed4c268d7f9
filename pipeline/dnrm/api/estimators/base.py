"""What both estimators take from scikit-learn, which is optional."""

from typing import TYPE_CHECKING, Any

__all__ = ["BaseEstimator", "ClusterMixin", "Tags", "TransformerMixin", "check_is_fitted", "plan_of", "validate_data"]

try:
    from sklearn.base import BaseEstimator, ClusterMixin, TransformerMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    if not TYPE_CHECKING:  # `from dnrm import *` must work without scikit-learn

        class BaseEstimator:
            def __new__(cls, *args, **kwargs):
                raise ImportError(f"{cls.__name__} needs scikit-learn 1.6 or later: pip install 'dnrm[sklearn]'.")

        ClusterMixin = TransformerMixin = type("Mixin", (), {})
        Tags = check_is_fitted = validate_data = object


def plan_of(estimator: BaseEstimator) -> dict[str, Any]:
    """The estimator's keywords for `fit`."""
    plan = {name: getattr(estimator, name) for name in ("warmup", "draws", "chains")}
    return plan | {"seed": int(check_random_state(estimator.random_state).randint(2**31)), "progress": False}
