"""An estimator's intervals for the mean, and the band that shows them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri
from sklearn.base import is_classifier

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import final_input, final_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mean_interval(estimator: Any, queries: Any, level: float) -> FloatArray | None:
    """Return the (n, 2) ends, or None if the estimator has no way to give them.

    A model of several curves gives a last axis of those.
    """
    if hasattr(model := final_model(estimator), "predict_interval"):
        ends = model.predict_interval(final_input(estimator, queries), confidence=level)
        return ends[..., 0] if ends.shape[2:] == (1,) else ends
    if is_classifier(estimator):
        return None
    try:
        mean, deviation = estimator.predict(queries, return_std=True)
    except TypeError as error:
        if "return_std" not in str(error):
            raise
        return None
    margin = ndtri((1 + level) / 2) * deviation
    return np.stack([mean - margin, mean + margin], axis=1)


def fill_band(ax: "Axes", x: Any, interval: FloatArray, color: Any) -> Any:
    """Shade between the (n, 2) ends. An infinite one runs off the axes.

    The view comes to hold the finite ends, and only those.
    """
    finite = interval[np.isfinite(interval)]
    low, high = ax.dataLim.intervaly
    low, high = finite.min(initial=low), finite.max(initial=high)
    reach = 100 * (high - low or 1.0)
    ends = np.clip(interval, low - reach, high + reach)
    band = ax.fill_between(x, *ends.T, color=color, alpha=0.2, linewidth=0)
    ax.dataLim.intervaly = low, high
    return band
