"""What the fit comes close to: each design point's mean, and the noise in it."""

import numpy as np

from sklearn_shape.data import MAX_CORRELATED_ROWS, Design, Observations
from sklearn_shape.isotonic._project import Targets
from sklearn_shape.noise import estimate_noise

# Under strong correlation, the fit reads a small violation of the order as a large
# shared error, and moves every point. That is right only if the points' shares in the
# error are right, and their relative variance falls as one over the degrees of freedom.
# So the correlations are shrunk as if this many more had shown none. Without that, a
# few labels make the fit move all points for the sake of one small violation.
_PRIOR_FREEDOM = 2.0


def pooled_targets(data: Observations, design: Design) -> Targets:
    """Return the means of `design`, which pools `data`, allowing for any labels."""
    plain = Targets(design.y, design.weights, design.covariance)
    if data.replication is None:
        return plain
    n_labels = np.count_nonzero(np.bincount(data.replication))
    if n_labels in (1, len(data.y)):  # nothing to compare, or nothing shared
        return plain
    if len(design.y) > MAX_CORRELATED_ROWS:
        raise ValueError(
            f"replication asks for a covariance between {len(design.y):,} design "
            f"points, and the limit is {MAX_CORRELATED_ROWS:,}. Leave it out to treat "
            "the runs as independent."
        )
    estimate = estimate_noise(data, design)
    noise = estimate.noise
    if not noise.factors.any():
        return plain
    freedom = max(min(np.median(np.bincount(design.labels)), n_labels) - 1, 1)
    noise = noise.shrunk(_PRIOR_FREEDOM / (freedom + _PRIOR_FREEDOM))
    with np.errstate(divide="ignore"):
        weights = 1 / noise.blocks[:, 0, 0]
    return Targets(estimate.means[:, 0], weights, factors=noise.factors[:, 0])
