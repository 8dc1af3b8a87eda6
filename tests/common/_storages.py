"""Ways to store a column of dates or durations, "when", beside one of numbers, "x"."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa


def _pandas(convert):
    return lambda times, x: pd.DataFrame({"when": convert(times), "x": x})


def _polars(convert):
    def store(times, x):
        when = pl.Series(times.as_unit("us").to_numpy())
        return pl.DataFrame({"when": convert(when), "x": np.asarray(x, float)})

    return store


def _objects(times):
    return [None if time is pd.NaT else time for time in times]


DURATION_STORAGES = {
    **{
        unit: _pandas(lambda times, unit=unit: times.as_unit(unit))
        for unit in ("s", "ms", "us", "ns")
    },
    "objects": _pandas(lambda times: pd.Series(_objects(times), dtype=object)),
    "arrow in pandas": _pandas(lambda t: pd.arrays.ArrowExtensionArray(pa.array(t))),
    "arrow": lambda times, x: pa.table({"when": times, "x": np.asarray(x, float)}),
    "polars, ms": _polars(lambda times: times.dt.cast_time_unit("ms")),
    "polars, ns": _polars(lambda times: times.dt.cast_time_unit("ns")),
}
DATE_STORAGES = {
    **DURATION_STORAGES,
    "utc": _pandas(lambda times: times.tz_localize("UTC")),
    "paris": _pandas(lambda times: times.tz_localize("UTC").tz_convert("Europe/Paris")),
    "polars, tokyo": _polars(
        lambda t: t.dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    ),
    "text": _pandas(lambda times: [t and t.isoformat() for t in _objects(times)]),
}
