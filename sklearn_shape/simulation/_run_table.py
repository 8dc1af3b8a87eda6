"""Runs as one table: which column holds what."""

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import (
    column_names,
    frame_library,
    join_columns,
    split_columns,
    take_rows,
)
from sklearn_shape.simulation._outcome import UNNAMED
from sklearn_shape.simulation._sheet import Sheet

_LABEL = "replication"


def tabulate_runs(
    X: Any,
    outputs: Mapping[str, FloatArray],
    gradients: Mapping[str, FloatArray],
    replication: IntArray | None,
) -> Any:
    """Return a data frame of copies."""
    if names := column_names(X):
        table = take_rows(X, np.arange(len(X)))
        inputs = {name: table[name] for name in names}
    else:
        cells = enumerate(split_columns(X))
        inputs = {f"x{j}": column.values.tolist() for j, column in cells}
    own = [(name, np.array(values)) for name, values in outputs.items()]
    for output, slopes in gradients.items():
        headings = [_slope_prefix(output) + name for name in inputs]
        own += zip(headings, np.array(slopes).T, strict=True)
    if replication is not None:
        own.append((_LABEL, np.array(replication)))
    prefixes = tuple(map(_slope_prefix, outputs))
    for name in inputs:
        if name in (*outputs, _LABEL) or name.startswith(prefixes):
            raise ValueError(
                f"X has a column {name!r}, a name that the table needs for the runs' "
                "own columns. Rename it."
            )
    if _LABEL in outputs:
        raise ValueError(f"The table needs the name {_LABEL!r}. Rename that output.")
    return importlib.import_module(frame_library(X)).DataFrame(inputs | dict(own))


def read_runs(
    frame: Any, y: Any, X: Any, gradients: Any, replication: Any
) -> tuple[dict[str, Any], list[int]]:
    """Return the fields of an experiment, and the rows that have no response."""
    sheet = Sheet(frame)
    responses = [sheet.find(name, "y") for name in _listed(y)]
    if not responses:
        raise ValueError("y must name one or more columns.")
    given = [] if X is None else [sheet.find(name, "X") for name in _listed(X)]
    if replication is not None:
        label: str | None = sheet.find(replication, "replication")
    elif (label := sheet.look_up(_LABEL)) in (*responses, *given):
        label = None
    # The user's name for each output, or none if there is a single one.
    names = [UNNAMED] if np.ndim(y) == 0 else [str(name) for name in y]
    slopes = [
        _find_slopes(
            sheet, None if place else gradients, {name, responses[place]}, given
        )
        for place, name in enumerate(names)
    ]
    taken = [*responses, *(column for _, columns in slopes for column in columns)]
    taken += [] if label is None else [label]
    inputs = sheet.inputs(taken) if X is None else given
    _refuse_overlap(inputs, taken)
    if X is None:
        _refuse_unlisted_outputs(sheet, inputs)

    values = [sheet.numbers(column) for column in responses]
    for column, numbers in zip(responses, values, strict=True):
        if np.isnan(numbers).all():
            raise ValueError(f"The column {column!r} is empty.")
    kept = ~np.isnan(values).all(axis=0)
    columns = [sheet.input(name, is_named=X is not None) for name in inputs]
    outputs = {name: numbers[kept] for name, numbers in zip(names, values, strict=True)}
    output_gradients = {
        name: _read_slopes(sheet, owners, found, inputs)[kept]
        for name, (owners, found) in zip(names, slopes, strict=True)
        if found
    }
    table = join_columns(columns, frame_library(frame))
    fields = {
        "X": take_rows(table, np.flatnonzero(kept)),
        "y": outputs[names[0]],
        "gradients": output_gradients.get(names[0]),
        "replication": None if label is None else sheet.labels(label)[kept],
        "outputs": outputs,
        "output_gradients": output_gradients,
    }
    return fields, sheet.rows[~kept].tolist()


def _slope_prefix(output: str) -> str:
    return f"d{output}/d"


def _find_slopes(
    sheet: Sheet, gradients: Any, output_names: set[str], inputs: list[str]
) -> tuple[list[str] | None, list[str]]:
    """Return the input of each column of slopes (None if in order), and the columns."""
    if gradients is None:
        gradients = {
            name[len(prefix) :]: name
            for name in sheet.names
            for prefix in map(_slope_prefix, output_names)
            if name.lower().startswith(prefix.lower())
            and (not inputs or sheet.look_up(name[len(prefix) :]) in inputs)
        }
    owners = None
    if isinstance(gradients, Mapping):
        owners = [sheet.find(name, "gradients") for name in gradients]
        gradients = list(gradients.values())
    return owners, [sheet.find(name, "gradients") for name in _listed(gradients)]


def _refuse_unlisted_outputs(sheet: Sheet, inputs: list[str]) -> None:
    for name in inputs:
        for heading in (_slope_prefix(name) + other for other in inputs):
            if sheet.look_up(heading):
                raise ValueError(
                    f"The column {name!r} is an output, since {heading!r} is its "
                    "slope. List it in y=, or name the inputs with X=."
                )


def _read_slopes(
    sheet: Sheet, owners: list[str] | None, columns: list[str], inputs: list[str]
) -> FloatArray:
    if owners is None and len(columns) != len(inputs):
        raise ValueError(
            f"gradients names {len(columns)} column(s), but the inputs are {inputs}. "
            "Name the inputs with X=, or pass a dict from input to column."
        )
    slopes = np.full((len(sheet.rows), len(inputs)), np.nan)
    for owner, column in zip(owners or inputs, columns, strict=True):
        if owner not in inputs:
            raise ValueError(
                f"gradients has a slope in {owner!r}, but the inputs are {inputs}."
            )
        slopes[:, inputs.index(owner)] = sheet.numbers(column)
    return slopes


def _refuse_overlap(inputs: list[str], others: list[str]) -> None:
    if not inputs:
        raise ValueError(f"frame has no column of inputs besides {others}.")
    used = [*inputs, *others]
    for name in used:
        if used.count(name) > 1:
            raise ValueError(f"The column {name!r} is named for two purposes.")


def _listed(names: Any) -> list[Any]:
    return [names] if np.ndim(names) == 0 else list(names)
