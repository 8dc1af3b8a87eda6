"""The runs of an experiment, in the forms that estimators take."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch
from sklearn.utils.validation import has_fit_parameter

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    check_flag,
    read_table,
    take_rows,
    unique_rows,
)
from sklearn_shape.noise import summarize_replications
from sklearn_shape.simulation._concatenation import (
    join_inputs,
    join_labels,
    join_named,
)
from sklearn_shape.simulation._fit_arguments import find_route
from sklearn_shape.simulation._outcome import UNNAMED
from sklearn_shape.simulation._run_table import read_runs, tabulate_runs

Estimator = TypeVar("Estimator", bound=BaseEstimator)


class FailedRunWarning(RuntimeWarning):
    """Some runs of an experiment failed, and the others were kept."""


@dataclass(frozen=True, kw_only=True)
class FailedRun:
    """A run that gave no result.

    Attributes
    ----------
    point : int
        Its row in the design.
    replication : int
        Its number among that row's runs.
    error : str
        The traceback of what went wrong.
    """

    point: int
    replication: int
    error: str


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Experiment:
    """The finished runs of an experiment, one a row.

    Attributes
    ----------
    X : ndarray or data frame of shape (n_runs, n_features)
        The input of each run.
    y : ndarray of shape (n_runs,)
        The response of each run: of several outputs, the objective or else the first.
    gradients : ndarray of shape (n_runs, n_features) or None
        Each run's estimate of dy/dx, if the simulator gives one.
    replication : ndarray of shape (n_runs,) or None
        Under common random numbers, equal for the runs that shared them.
    failures : tuple of FailedRun
        The runs that gave no result, and have no row.
    outputs : dict of ndarray of shape (n_runs,)
        Every output by its name, `y` first; a plain number's name is ``"y"``. NaN means
        that a run gave others but not this one.
    output_gradients : dict of ndarray of shape (n_runs, n_features)
        The gradients of the outputs that have any.
    objective : str or None
        The output that a search or a selection set out to improve.
    """

    X: Any
    y: FloatArray
    gradients: FloatArray | None = None
    replication: IntArray | None = None
    failures: tuple[FailedRun, ...] = ()
    outputs: dict[str, FloatArray] = field(default_factory=dict)
    output_gradients: dict[str, FloatArray] = field(default_factory=dict)
    objective: str | None = None

    def __post_init__(self) -> None:
        """List `y` and its gradients first among the outputs."""
        own = (name for name, values in self.outputs.items() if values is self.y)
        name = next(own, next(iter(self.outputs), UNNAMED))
        gradients = {**self.output_gradients, name: self.gradients}
        vars(self).update(
            outputs={name: self.y, **self.outputs} | {name: self.y},
            output_gradients={k: v for k, v in gradients.items() if v is not None},
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"outputs": {}, "output_gradients": {}, **state})
        self.__post_init__()

    @property
    def fit_params(self) -> dict[str, Any]:
        """The gradients, if there are any, for ``fit(X, y, **fit_params)``.

        The labels are not among them, since many a ``fit`` takes none. They go by
        :meth:`fit`, or as ``replication=runs.replication``.
        """
        return {} if self.gradients is None else {"gradients": self.gradients}

    def fit(self, estimator: Estimator, output: str | None = None) -> Estimator:
        """Fit any estimator, with all that its ``fit`` can use of the runs.

        That is their gradients and their labels. An estimator that takes neither, but
        takes ``noise_covariance``, gets the means of labelled runs with that.

        They also reach the estimator inside a pipeline, a search or a
        :class:`~sklearn_shape.ChainRuleRegressor`, with or without metadata routing.
        Where that would be wrong, they are left out with a warning.

        Parameters
        ----------
        estimator : estimator
            It is fitted in place.
        output : str, default=None
            The output to fit. By default, the only one or else the objective.

        Returns
        -------
        estimator
        """
        if output is not None or len(self.outputs) > 1:
            return self._only(output).fit(estimator)
        arguments, offered = {}, self.fit_params
        if self.replication is not None:
            offered["replication"] = self.replication
        for name, values in offered.items():
            route = find_route(estimator, name)
            if route.keyword is not None:
                arguments[route.keyword] = values
            elif route.obstacle is not None:
                warn(
                    f"{type(estimator).__name__} is fitted without the runs' {name}: "
                    f"{route.obstacle}."
                )
        if not arguments and self._has_covariance_for(estimator):
            summary = self.summarize(gradients=False)
            return estimator.fit(summary.X, summary.y, **summary.fit_params)
        return estimator.fit(self.X, self.y, **arguments)

    def summarize(
        self,
        *,
        gradients: bool = True,
        pool_noise: bool = False,
        noise: str = "auto",
        output: str | None = None,
    ) -> Bunch:
        """Average the runs with :func:`~sklearn_shape.summarize_replications`.

        Parameters
        ----------
        gradients : bool, default=True
            False leaves them out, for an estimator that takes none.
        pool_noise : bool, default=False
            Whether one run is equally noisy at every point.
        noise : {"auto", "pointwise", "pooled"}, default="auto"
            Whether the variances are smoothed, each point's own, or one for all.
        output : str, default=None
            As for :meth:`fit`.

        Returns
        -------
        Bunch
            ``X``, ``y`` and ``fit_params``.
        """
        runs = self._only(output)
        slopes = runs.gradients if gradients else None
        return summarize_replications(
            runs.X,
            runs.y,
            slopes,
            runs.replication,
            pool_noise=pool_noise,
            noise=noise,
        )

    @classmethod
    def concat(
        cls, experiments: Iterable["Experiment"], *, same_streams: bool = False
    ) -> Self:
        """Join experiments on the same inputs, one after another.

        Named columns and outputs are matched by name. Runs that lack an output or a
        gradient get NaN, and runs without labels get one each. Failures keep the row of
        their own design.

        Parameters
        ----------
        experiments : iterable of Experiment
            One or more.
        same_streams : bool, default=False
            Whether equal labels mean the same random numbers in all the experiments,
            as when they had one ``random_state``. If not, each gets labels of its own.

        Returns
        -------
        Experiment
        """
        parts = list(experiments) if isinstance(experiments, Iterable) else []
        if not parts or not all(isinstance(part, Experiment) for part in parts):
            raise ValueError("experiments must be a list of one or more Experiment.")
        names = [name for part in parts for name in part.outputs]
        if all(len(part.outputs) == 1 for part in parts):
            # A response without a name is whatever the others have.
            name = next((name for name in names if name != UNNAMED), UNNAMED)
            parts = [p._called(name) if UNNAMED in p.outputs else p for p in parts]
        if not set.intersection(*(set(part.outputs) for part in parts)):
            raise ValueError(
                "experiments must have an output in common; they have "
                f"{[list(part.outputs) for part in parts]}."
            )
        X, orders = join_inputs([part.X for part in parts])
        sizes = [len(part.y) for part in parts]
        outputs = join_named([part.outputs for part in parts], sizes)
        slopes = [
            {k: np.asarray(v)[:, order] for k, v in part.output_gradients.items()}
            for part, order in zip(parts, orders, strict=True)
        ]
        gradients, first = join_named(slopes, sizes), next(iter(outputs))
        return cls(
            X=X,
            y=outputs[first],
            gradients=gradients.get(first),
            outputs=outputs,
            output_gradients=gradients,
            objective=parts[0].objective,
            replication=join_labels(
                [part.replication for part in parts],
                sizes,
                shared=check_flag(same_streams, "same_streams"),
            ),
            failures=tuple(run for part in parts for run in part.failures),
        )

    def to_frame(self) -> Any:
        """Return the finished runs as one table, which :meth:`from_frame` reads.

        Returns
        -------
        data frame
            Of polars if X is, and else of pandas. Its columns are X's (``x0``, ``x1``
            and so on if they have no names), ``y`` or each output by its name, any
            gradients as ``dy/dx0`` or ``dcost/dstaff``, and any ``replication``.
        """
        return tabulate_runs(
            self.X, self.outputs, self.output_gradients, self.replication
        )

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        y: str | Sequence[str],
        X: str | Sequence[str] | None = None,
        gradients: str | Sequence[str] | Mapping[str, str] | None = None,
        replication: str | None = None,
    ) -> Self:
        """Read runs from a table that has one in each row.

        Empty rows and columns, a column of row numbers without a heading, and spaces
        around names and numbers are ignored. A row without a response is a failed run.
        An input may hold numbers, dates, durations or levels. Text that may be a
        misread number or date is refused, unless its column has a categorical type.

        Parameters
        ----------
        frame : pandas or polars data frame
            The runs.
        y : str or list of str
            The column of responses, or a list of outputs, which keep their names.
        X : str or list of str, default=None
            The columns of inputs. By default, all that have no other use.
        gradients : str, list of str or dict, default=None
            The column of slopes in each input: in their order, or by their names. By
            default, any that are named as :meth:`to_frame` names them. Of several
            outputs, this is for the first.
        replication : str, default=None
            The column of labels, which are equal for runs that shared their random
            numbers. By default, any column called ``replication``.

        Returns
        -------
        Experiment

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_shape.simulation import Experiment
        >>> table = pd.DataFrame({"stock": [1, 2], "cost": [9, 7], "day": ["a", "a"]})
        >>> Experiment.from_frame(table, y="cost", replication="day").to_frame()
           stock    y  replication
        0    1.0  9.0            0
        1    2.0  7.0            0
        """
        fields, empty_rows = read_runs(frame, y, X, gradients, replication)
        error = f"The column {y!r} is empty in this row."
        failures = (FailedRun(point=i, replication=0, error=error) for i in empty_rows)
        experiment = cls(**fields, failures=tuple(failures))
        report_failures(experiment, "frame")
        return experiment

    def __repr__(self) -> str:
        names = (
            "" if list(self.outputs) == [UNNAMED] else f" of {', '.join(self.outputs)}"
        )
        return f"Experiment({len(self.y)} runs{names}, {len(self.failures)} failed)"

    def _only(self, output: str | None) -> "Experiment":
        """Return the experiment of one output, without the runs that lack it."""
        names = list(self.outputs)
        if output is None and len(names) == 1:
            return self
        name = self.objective if output is None else output
        if name is None or name not in names:
            raise ValueError(f"output must be one of {names}; got {output!r}.")
        y, slopes = np.asarray(self.outputs[name]), self.output_gradients.get(name)
        rows = np.flatnonzero(~np.isnan(y))
        if len(rows) < len(y):
            warn(
                f"{len(y) - len(rows)} run(s) have no value of {name!r} and are left "
                "out, which may bias its means.",
                FailedRunWarning,
            )
        labels = self.replication
        return replace(
            self,
            X=take_rows(self.X, rows),
            y=y[rows],
            gradients=None if slopes is None else np.asarray(slopes)[rows],
            replication=None if labels is None else np.asarray(labels)[rows],
            outputs={name: y[rows]},
            output_gradients={},
        )

    def _called(self, name: str) -> "Experiment":
        return replace(self, outputs={name: self.y}, output_gradients={})

    def _has_covariance_for(self, estimator: BaseEstimator) -> bool:
        """Whether the labels can reach `estimator` as a covariance between means."""
        return (
            self.replication is not None
            # Never through a search, which would slice the matrix by its rows alone.
            and has_fit_parameter(estimator, "noise_covariance")
            and find_route(estimator, "noise_covariance").keyword is not None
            and len(unique_rows(read_table(self.X, categorical="from_dtype")[0])[0])
            < len(self.y)
        )


def report_failures(experiment: Experiment, design: str = "X") -> None:
    """Warn if some runs failed, and raise if all did; `design` holds their rows."""
    if not experiment.failures:
        return
    first = experiment.failures[0]
    cause = f"The first was at row {first.point} of {design}:\n{first.error}"
    if not len(experiment.y):
        raise RuntimeError(f"Every run of the simulator failed. {cause}")
    warn(
        f"{len(experiment.failures)} run(s) failed and are left out, which may bias "
        f"the means; see the result's `failures`. {cause}",
        FailedRunWarning,
    )
