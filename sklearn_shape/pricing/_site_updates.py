"""Learning a belief from outcomes, at a bounded cost for each.

The exact posterior is a normal prior times one likelihood ``expit(w)`` for each
outcome, where w is that outcome's logit. This module finds a normal belief close to it,
by putting a Gaussian *site* in w in place of each likelihood.

The step: take the belief without the site, multiply it by the likelihood, and choose
the site that makes the belief agree best with that product. The likelihood depends on
the coefficients through w alone, so the belief given w is the same on both sides. The
choice is thus a problem in one dimension, and changes the precision by rank one. To
agree is to have the same mean and variance (``"adf"``, ``"ep"``), to touch from below
(``"jaakkola_jordan"``), or to be closest in divergence in that bound's family
(``"kl"``).

A one-pass update fits a site once, given the outcomes before it. Expectation
propagation (Minka, 2001) keeps the sites, and refits each given all the others until
none moves; at that fixed point the order of the outcomes no longer matters. Nothing
guarantees that it gets there, so `learn` says whether it did. The likelihood is
log-concave, so no site has a negative precision, and the belief without any one site is
still a distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.numerics import pieces
from sklearn_shape.pricing._coefficient_belief import Belief, check_shapes

UPDATES = ("ep", "adf", "kl", "jaakkola_jordan")

#: The default prior's standard deviation, in logits: at the centre of the data, and
#: for a step of one standard deviation in any column.
PRIOR_STD = 2.5

BLOCK_SIZE = 256
MAX_SWEEPS = 500
# Expectation propagation settles in a few sweeps or oscillates; damping cures that.
_UNDAMPED_SWEEPS = 15
_TOLERANCE = 1e-6
# In the steps of `pieces`: fitting a site, and adding an entry to a column's spread.
_SITE_STEPS, _ENTRY_STEPS = 10_000, 50


@stored("pricing.column_scales")
@dataclass(frozen=True)
class ColumnScales:
    """The running centre and spread of the rows, which set the default prior.

    Columns that are not ``adaptive`` keep the scale that they started with.
    """

    center: FloatArray
    spread: FloatArray
    adaptive: BoolArray


@stored("pricing.outcomes")
@dataclass(frozen=True)
class Outcomes:
    """Outcomes with the Gaussian sites that stand in for them.

    ``rows`` are those of :meth:`Belief.rows`, negated for a loss. ``sites`` holds the
    precision and the shift that each row adds to the belief.
    """

    rows: FloatArray
    sites: FloatArray

    def __post_init__(self) -> None:
        check_shapes(self, sites=(len(self.rows), 2))


@stored("pricing.posterior")
@dataclass(frozen=True)
class Posterior:
    """A belief, with what it needs to go on learning.

    Attributes
    ----------
    belief : Belief
    scales : ColumnScales or None
        None when the user gave the prior's covariance.
    n_outcomes : int
    blocks : tuple of Outcomes
        The history kept for expectation propagation, in blocks so that an update
        copies only those that it revisits. All but the last are full.
    next_block : int
        The old block whose turn it is to be revisited.
    """

    belief: Belief
    scales: ColumnScales | None = None
    n_outcomes: int = 0
    blocks: tuple[Outcomes, ...] = ()
    next_block: int = 0

    def __post_init__(self) -> None:
        if self.scales is not None:
            shape = self.belief.shift.shape
            check_shapes(self.scales, center=shape, spread=shape, adaptive=shape)


def learn(
    posterior: Posterior, X: FloatArray, won: BoolArray, update: str
) -> tuple[Posterior, bool]:
    """Return the posterior after more outcomes, and whether it converged."""
    from sklearn_shape.pricing import _site_loops

    rule = {"kl": _site_loops.KL, "jaakkola_jordan": _site_loops.JAAKKOLA_JORDAN}.get(
        update, _site_loops.MOMENTS
    )
    belief, scales = posterior.belief, posterior.scales
    belief = replace(belief, root=belief.root.copy(), shift=belief.shift.copy())
    if scales is not None:
        scales = ColumnScales(
            scales.center.copy(), scales.spread.copy(), scales.adaptive.copy()
        )
    features = np.array(belief.rows(X), order="C")
    rows = np.where(won[:, None], features, -features)
    offsets = rows @ belief.prior_mean
    sites = np.zeros((len(X), 2))
    work = np.empty((2, rows.shape[1]))

    # A one-pass update depends on the prior in force at each row, so the default
    # prior moves row by row: the result is then the same however rows are batched.
    stride = len(X) if update == "ep" or scales is None else 1
    sweep, size = _sweeper(belief), rows.shape[1]
    columns = pieces(size, size**2 + _ENTRY_STEPS * stride) if scales else []
    for start in range(0, len(X), stride):
        part = slice(start, start + stride)
        for piece in columns:
            assert scales is not None
            _site_loops.rescale_prior(
                belief.root,
                features[part],
                posterior.n_outcomes + start,
                scales.center,
                scales.spread,
                scales.adaptive,
                PRIOR_STD,
                piece.start,
                piece.stop,
                work,
            )
        sweep(rows[part], offsets[part], sites[part], rule, 0.0)

    posterior = replace(
        posterior,
        belief=belief,
        scales=scales,
        n_outcomes=posterior.n_outcomes + len(X),
    )
    if update == "ep":
        return _propagate(posterior, Outcomes(rows, sites))
    return posterior, True


def _propagate(posterior: Posterior, new: Outcomes) -> tuple[Posterior, bool]:
    """Refit the new sites, the last block, and one old block for each new outcome.

    Old blocks take turns, so none goes stale, whatever the order of the history.
    The arrays of ``posterior.belief`` are changed in place.
    """
    from sklearn_shape.pricing import _site_loops

    belief = posterior.belief
    old, last = list(posterior.blocks[:-1]), posterior.blocks[-1:]
    turns = [
        (posterior.next_block + i) % len(old)
        for i in range(min(len(new.rows), len(old)))
    ]
    chosen = [*(old[i] for i in turns), *last, new]
    rows = np.concatenate([block.rows for block in chosen])
    sites = np.concatenate([block.sites for block in chosen])
    offsets = rows @ belief.prior_mean
    sweep = _sweeper(belief)

    for n_sweeps in range(MAX_SWEEPS):
        damping = 0.0 if n_sweeps < _UNDAMPED_SWEEPS else 0.5
        change = sweep(rows, offsets, sites, _site_loops.MOMENTS, damping)
        if not change > _TOLERANCE:
            break

    refitted = [
        Outcomes(rows[i : i + BLOCK_SIZE].copy(), sites[i : i + BLOCK_SIZE].copy())
        for i in range(0, len(rows), BLOCK_SIZE)
    ]
    for turn, block in zip(turns, refitted, strict=False):
        old[turn] = block
    blocks = (*old, *refitted[len(turns) :])
    next_block = turns[-1] + 1 if turns else 0
    converged = change <= _TOLERANCE
    return replace(posterior, blocks=blocks, next_block=next_block), converged


def _sweeper(belief: Belief) -> Callable[..., float]:
    """Return the compiled sweep over `belief`, which takes its rows in pieces."""
    from sklearn_shape.pricing import _site_loops

    root, shift = belief.root, belief.shift
    work = np.empty((2, len(shift)))

    def sweep(
        rows: FloatArray,
        offsets: FloatArray,
        sites: FloatArray,
        rule: int,
        damping: float,
    ) -> float:
        if len(rows) == 1:  # as for every row of a one-pass update
            return _site_loops.sweep(
                root, shift, rows, offsets, sites, rule, damping, work
            )
        return sum(
            _site_loops.sweep(
                root, shift, rows[i], offsets[i], sites[i], rule, damping, work
            )
            for i in pieces(len(rows), len(shift) ** 2 + _SITE_STEPS)
        )

    return sweep
