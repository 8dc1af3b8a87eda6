"""Reach the methods of a model that a pipeline or a search does not pass on."""

from typing import Any


def final_model(estimator: Any) -> Any:
    """Return the model in which fitted pipelines and searches end."""
    return _unwrap(estimator)[1]


def final_input(estimator: Any, X: Any) -> Any:
    """Return X as `final_model` gets it."""
    for transformer in _unwrap(estimator)[0]:
        X = transformer.transform(X)
    return X


def _unwrap(estimator: Any) -> tuple[list[Any], Any]:
    from sklearn.pipeline import Pipeline

    if hasattr(estimator, "best_estimator_"):
        return _unwrap(estimator.best_estimator_)
    if not isinstance(estimator, Pipeline):
        return [], estimator
    *steps, last = (step for _, step in estimator.steps)
    inner, model = _unwrap(last)
    return [step for step in steps if hasattr(step, "transform")] + inner, model
