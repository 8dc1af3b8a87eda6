"""Estimators and policies as JSON files that run no code."""

from sklearn_shape.storage._models import (
    load_model,
    load_policy,
    save_model,
    save_policy,
)

__all__ = ["load_model", "load_policy", "save_model", "save_policy"]
