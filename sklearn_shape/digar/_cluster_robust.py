"""Standard errors that are clustered by the labels of shared random numbers.

The coefficients' error is a sum of one score for each run, and runs with different
labels are independent. So the scatter of the labels' summed scores estimates its
covariance, however the runs of a label are related (Liang and Zeger, 1986). That needs
no replications, and no matrix of rows by rows.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from sklearn_shape._typing import FloatArray
from sklearn_shape.digar._equations import triangular_factor
from sklearn_shape.digar._problem import Problem, unmerged_rows
from sklearn_shape.digar._solver import Solution, row_scores

_LEVEL = 0.975


def label_scores(
    problem: Problem, working: FloatArray, solution: Solution
) -> FloatArray:
    """Sum the scores of a fit that weighed each row on its own: (n_labels, rank)."""
    labels = problem.labels
    assert labels is not None
    totals = np.zeros((labels.max() + 1, problem.terms.n_terms))
    for chosen, rows in unmerged_rows(problem):
        covariance = working if working.ndim == 2 else working[chosen]
        scores = row_scores(problem.terms, rows, covariance, solution.coefficients)
        np.add.at(totals, labels[chosen], scores)
    return totals @ solution.root


def clustered_root(
    problem: Problem, solution: Solution, scores: FloatArray
) -> FloatArray:
    """Return a root of the coefficients' covariance from each label's scores.

    It is widened by Student's quantile over the normal one, so that 1.96 standard
    errors make a 95% interval however few the labels are.
    """
    assert problem.labels is not None
    sizes = np.bincount(problem.labels, problem.weights)
    # Labels of unequal sizes count as fewer.
    freedom = max(1 / np.square(sizes / sizes.sum()).sum() - 1, 1.0)
    n_outputs, rank = problem.counts.sum(), solution.root.shape[1]
    if n_outputs <= rank:
        return np.full_like(solution.root, np.nan)
    # Residuals fall short of the errors: across the labels, and across all outputs.
    small_sample = (1 + 1 / freedom) * (n_outputs - 1) / (n_outputs - rank)
    correction = np.sqrt(small_sample) * stdtrit(freedom, _LEVEL) / ndtri(_LEVEL)
    return correction * solution.root @ triangular_factor(scores).T
