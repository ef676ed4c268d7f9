"""The two models as scikit-learn estimators."""
