"""The demo's picture: three kinds of knowledge about one queue."""

from pathlib import Path

import numpy as np

from sklearn_shape import ConvexRegressor, IsotonicGLS, StochasticKrigingRegressor
from sklearn_shape._optional import require
from sklearn_shape.plotting import SurfaceDisplay
from sklearn_shape.simulation import MM1Queue


def save_picture(path: Path) -> None:
    """Draw each fit over its runs and the truth."""
    # A bare Figure needs no display, unlike pyplot.
    figure = require("matplotlib.figure", extra="plot").Figure(
        figsize=(12, 3.8), layout="constrained"
    )
    axes = figure.subplots(1, 3, sharey=True)
    axes[0].set_ylabel("mean wait")
    queue, rates = MM1Queue(n_customers=500), np.linspace(1.3, 2.5, 40)[:, None]

    runs = queue.sample(rates, random_state=0)
    for ax, shape, model in [
        (axes[0], "Monotone", IsotonicGLS(increasing=False)),
        (axes[1], "Monotone and convex", ConvexRegressor(increasing=False)),
    ]:
        model.fit(rates, runs.y)
        SurfaceDisplay.from_estimator(model, rates, runs.y, ax=ax, label="fit")
        ax.set_title(f"{shape}: 40 points")

    runs = queue.sample(rates[::13], n_replications=10, random_state=0)
    SurfaceDisplay.from_estimator(
        runs.fit(StochasticKrigingRegressor(random_state=0)),
        runs.X,
        runs.y,
        gradients=runs.gradients,
        confidence=0.95,
        ax=axes[2],
    )
    axes[2].set_title("With gradients: 4 points, 10 runs each")

    for ax in axes:
        ax.plot(rates, queue.true_mean(rates), "k--", linewidth=1, label="truth")
        ax.set_xlabel("service rate")
        ax.label_outer()
    axes[0].legend()
    figure.savefig(path, dpi=110)
