"""Draw a search's runs and recommendations against the number of runs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sklearn_shape._optional import require
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import SearchSpace, as_matrix, column_names
from sklearn_shape.plotting._axes import AS_TYPED
from sklearn_shape.simulation import Experiment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIELDS = ("runs", "path", "path_nfev", "fun", "fun_std")
_RUNS: dict[str, Any] = {"s": 9, "color": "0.55", "alpha": 0.6, "linewidths": 0}


class SearchDisplay:
    """The outputs and the inputs of each run of a search, with its limits and its path.

    Create one with :meth:`from_result`. A search has settled if each input's line has
    become level. A line that still climbs or falls calls for a larger budget.

    Parameters
    ----------
    runs : Experiment
        The runs in their order. A failure's ``point`` is its number among them.
    path : ndarray of shape (n_rounds, n_features), or list of dict
        The recommendation after each round.
    path_nfev : ndarray of shape (n_rounds,)
        The number of runs by then.
    fun, fun_std : float
        The mean output at the last recommendation, and its standard error.
    features : list of int or str, default=None
        The inputs to draw, by position or name. By default, all.
    outcome_constraints : dict, default=None
        The (low, high) limits of outputs, each of which gets a panel.
    bounds : dict, default=None
        Those of the search. A logarithmic input is drawn on that scale.
    outputs, outputs_std : dict, default=None
        The limited outputs' means at the answer, and their standard errors.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        The objective's, one for each limited output, then one for each input drawn.
    lines_ : list of Line2D
        The recommendations, for each input drawn.
    estimate_ : ErrorbarContainer
        `fun` with its 95% interval.
    limits_ : dict of list of Line2D
        The limits, by output.
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_shape import minimize_simulation
    >>> from sklearn_shape.plotting import SearchDisplay
    >>> def cost(x, rng):
    ...     return (x[0] - rng.normal(3, 0.5)) ** 2
    >>> result = minimize_simulation(cost, {"stock": (0, 9)}, budget=20, random_state=0)
    >>> [ax.get_ylabel() for ax in SearchDisplay.from_result(result).axes_]
    ['output', 'stock']
    """

    def __init__(
        self,
        *,
        runs: Experiment,
        path: FloatArray | Sequence[Mapping[str, Any]],
        path_nfev: IntArray,
        fun: float,
        fun_std: float,
        features: Sequence[int | str] | None = None,
        outcome_constraints: Mapping[str, Sequence[float | None]] | None = None,
        bounds: Any = None,
        outputs: Mapping[str, float] | None = None,
        outputs_std: Mapping[str, float] | None = None,
    ) -> None:
        self.runs = runs
        self.path = path
        self.path_nfev = path_nfev
        self.fun = fun
        self.fun_std = fun_std
        self.features = features
        self.outcome_constraints = outcome_constraints
        self.bounds = bounds
        self.outputs = outputs
        self.outputs_std = outputs_std

    @classmethod
    def from_result(
        cls,
        result: Mapping[str, Any],
        *,
        features: Sequence[int | str] | None = None,
        ax: "Sequence[Axes] | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw what :func:`~sklearn_shape.minimize_simulation` did.

        Parameters
        ----------
        result : OptimizeResult
            What it returned.
        features : list of int or str, default=None
            The inputs to draw, by position or name. By default, all.
        ax : list of matplotlib Axes, default=None
            One for each panel, in the order of ``axes_``; a new figure if None.
        **kwargs
            Passed to ``plot`` for the recommendations, such as ``color``.

        Returns
        -------
        SearchDisplay
        """
        if not isinstance(result, Mapping) or not set(_FIELDS) <= set(result):
            raise ValueError("result must be what minimize_simulation returns.")
        fields = {name: result[name] for name in _FIELDS}
        return cls(
            **fields,
            features=features,
            outcome_constraints=getattr(
                result.get("policy"), "outcome_constraints", None
            ),
            bounds=getattr(result.get("policy"), "bounds", None),
            outputs=result.get("outputs"),
            outputs_std=result.get("outputs_std"),
        ).plot(ax=ax, **kwargs)

    def plot(self, *, ax: "Sequence[Axes] | None" = None, **kwargs: Any) -> Self:
        """Draw the display again; `ax` and `kwargs` are as in `from_result`."""
        X, path, levels = self._as_numbers()
        names = column_names(self.runs.X) or [f"x{j}" for j in range(X.shape[1])]
        columns = _find_columns(self.features, names)
        objective, limits = self.runs.objective, self.outcome_constraints or {}
        outputs = list(dict.fromkeys([objective, *limits]))
        self.axes_ = _axes_or_new(ax, len(outputs) + len(columns))
        self.figure_ = self.axes_[0].figure
        failed = np.array([run.point for run in self.runs.failures], dtype=np.int64)
        n_runs = len(X) + len(failed)
        numbers = 1 + np.delete(np.arange(n_runs), failed)

        top = self.axes_[0]
        top.scatter(numbers, self.runs.y, label="run", **_RUNS)
        if len(failed):
            at_top = {"transform": top.get_xaxis_transform(), "color": "C3"}
            top.plot(
                1 + failed, np.full(len(failed), 0.97), "|", label="failed", **at_top
            )
        self.estimate_ = _draw_estimate(top, n_runs, self.fun, self.fun_std)
        top.set_ylabel(objective or "output", **AS_TYPED)

        self.limits_ = {}
        for name, bounds in limits.items():
            panel = self.axes_[outputs.index(name)]
            self.limits_[name] = [
                panel.axhline(bound, color="C3", linestyle="--", label="limit")
                for bound in bounds
                if bound is not None and np.isfinite(bound)
            ]
            if name != objective:
                panel.scatter(numbers, self.runs.outputs[name], **_RUNS)
                panel.set_ylabel(name, **AS_TYPED)
                if self.outputs and self.outputs_std:
                    estimate = self.outputs[name], self.outputs_std[name]
                    _draw_estimate(panel, n_runs, *estimate)
        handles = {
            label: handle
            for panel in self.axes_[: len(outputs)]
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
        top.legend(handles.values(), handles.keys(), ncols=4, **above)

        self.lines_, kinds = [], self.bounds if isinstance(self.bounds, Mapping) else {}
        for panel, column in zip(self.axes_[len(outputs) :], columns, strict=True):
            panel.scatter(numbers, X[:, column], **_RUNS)
            self.lines_ += panel.plot(
                np.append(self.path_nfev, n_runs),
                np.append(path[:, column], path[-1, column]),
                **{"drawstyle": "steps-post", **kwargs},
            )
            panel.set_ylabel(names[column], **AS_TYPED)
            if labels := levels[column]:
                panel.set_yticks(range(len(labels)), map(str, labels), **AS_TYPED)
            elif getattr(kinds.get(names[column]), "log", False):
                panel.set_yscale("log")
        self.axes_[-1].set_xlabel("runs")
        return self

    def _as_numbers(self) -> tuple[FloatArray, FloatArray, list[Any]]:
        """Return the runs' inputs, the path, and the levels of each column or None."""
        if not isinstance(self.path[0], Mapping):
            X = as_matrix(self.runs.X)
            return X, np.asarray(self.path), [None] * X.shape[1]
        space = (
            SearchSpace.of(self.bounds)
            if self.bounds
            else SearchSpace.spanning(self.runs.X)
        )
        return space.encode(self.runs.X), space.encode(list(self.path)), space.levels


def _draw_estimate(panel: "Axes", place: int, mean: float, std: float) -> Any:
    margin = 1.96 * std if np.isfinite(std) else 0.0
    label = "mean at the best point"
    return panel.errorbar(place, mean, margin, fmt="o", capsize=4, label=label)


def _find_columns(features: Any, names: list[str]) -> list[int]:
    if features is None:
        return list(range(len(names)))
    places = {
        key: j for j, name in enumerate(names) for key in (name, j, j - len(names))
    }
    chosen = [features] if np.ndim(features) == 0 else list(features)
    if not all(
        isinstance(key, str | int | np.integer) and key in places for key in chosen
    ):
        raise ValueError(
            f"features must list some of the inputs {names}, or their positions; got "
            f"{features!r}."
        )
    return [places[key] for key in chosen]


def _axes_or_new(ax: Any, n_panels: int) -> Any:
    if ax is None:
        ax = require("matplotlib.pyplot", extra="plot").subplots(
            n_panels, sharex=True, figsize=(7, 1 + 1.5 * n_panels), layout="constrained"
        )[1]
    if np.size(ax) != n_panels:
        raise ValueError(
            f"ax must hold {n_panels} axes, for the outputs and each input; got "
            f"{np.size(ax)}."
        )
    return np.ravel(ax)
