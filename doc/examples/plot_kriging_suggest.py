"""
Choosing where to simulate next
===============================

``suggest`` picks the candidate that would lower the integrated variance most. Here it
adds five points to a design of five, starting where the swings are largest.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import GESKRegressor
from sklearn_shape.plotting import SurfaceDisplay
from sklearn_shape.simulation import DampedCosine

function, candidates = DampedCosine(), np.linspace(-2, 0, 201)[:, None]
design = np.linspace(-2, 0, 5)[:, None]

_, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharey=True, layout="constrained")
panels = dict(zip([5, 7, 10], axes, strict=True))
for n_points in range(5, 11):
    # With one seed, the earlier points keep their runs.
    runs = function.sample(design, n_replications=20, random_state=0)
    model = GESKRegressor(random_state=0)
    model.fit(runs.X, runs.y, gradients=runs.gradients)
    suggestion = model.suggest(candidates)
    if n_points in panels:
        ax = panels[n_points]
        SurfaceDisplay.from_estimator(
            model, design, model.predict(design), confidence=0.95, ax=ax
        )
        truth = function.true_mean(candidates)
        ax.plot(candidates, truth, "k--", linewidth=1, label="truth")
        ax.axvline(suggestion.item(), color="C3", label="next")
        ax.set(title=f"{n_points} design points", ylim=(-25, 25))
    design = np.vstack([design, suggestion])
axes[-1].legend()
plt.show()
