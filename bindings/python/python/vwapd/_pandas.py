"""pandas frames in and out, through NumPy, since pandas has the Arrow interface only where pyarrow is installed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from ._native import Batch, Output

Column = tuple[NDArray[Any], list[str] | None]


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """Moves the symbols of a two-row header, such as yfinance's, into the index; one symbol is just dropped."""
    if frame.columns.nlevels != 2:
        return frame
    has_close = ["close" in {str(name).lower() for name in frame.columns.unique(level)} for level in (0, 1)]
    if has_close.count(True) != 1:
        raise ValueError("the columns have two levels: expected one of symbols, and one with a column named close")
    level = has_close.index(False)
    symbols = frame.columns.unique(level)
    if len(symbols) == 1:
        return frame.droplevel(level, axis=1)
    parts = {symbol: frame.xs(symbol, axis=1, level=level).dropna(how="all") for symbol in symbols}
    return pd.DataFrame(pd.concat(parts, names=["symbol"]))


def to_batch(frame: pd.DataFrame) -> tuple[Batch, str | None]:
    """The columns and the index, and the name of the index's times if it has any."""
    columns = [(str(name), values) for name, values in frame.items()]
    time_column = None
    for number in range(frame.index.nlevels):
        level = frame.index.get_level_values(number)
        taken = [name.lower() for name, _ in columns]
        name = _guess_name(level, frame.index.nlevels, taken) if level.name is None else str(level.name)
        if time_column is None and isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
            name = time_column = "the index" if name is None or name.lower() in taken else name
        if name is not None and name.lower() not in taken:
            columns.append((name, level))
    if not columns:
        raise ValueError("the frame has no columns")
    return Batch([(name, *_convert(values)) for name, values in columns]), time_column


def _guess_name(level: pd.Index[Any], levels: int, columns: list[str]) -> str | None:
    """What a level of the index without a name holds, if not just the rows' numbers."""
    if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
        return "time"
    # Row numbers stay below any Unix time.
    if types.is_numeric_dtype(level) and not (len(level) > 0 and level.min() >= 100_000_000):
        return None
    if levels > 1 and not types.is_numeric_dtype(level):
        return "symbol"
    return None if any("time" in name or "date" in name for name in columns) else "time"


def _convert(values: Any) -> tuple[NDArray[Any], str, list[str]]:
    dtype = values.dtype
    if isinstance(dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        times = pd.DatetimeIndex(values)
        stamps = (times if times.tz is None else times.tz_convert(None)).to_numpy()
        return _plain(stamps.view(np.int64), np.int64), times.unit + ("" if times.tz is None else " UTC"), []
    if dtype.kind in "iu" and not values.hasnans:
        return _plain(values.to_numpy(np.int64), np.int64), "int", []
    if dtype.kind in "iuf":
        floats = values.to_numpy() if isinstance(dtype, np.dtype) else values.to_numpy(np.float64, na_value=np.nan)
        return _plain(floats, np.float64), "float", []
    try:
        codes, names = pd.factorize(values)
    except (TypeError, NotImplementedError):
        # Lists and the like, which are no part of a candle.
        return np.full(len(values), -1, np.int64), "text", []
    return _plain(codes, np.int64), "text", [str(name) for name in names.tolist()]


def _plain(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    return np.require(array, dtype, ["C", "A", "E"])


def from_output(output: Output, index: pd.Index[Any]) -> pd.DataFrame:
    """Each row gets the index of the input's row that it comes from, so the two frames align."""
    length = len(output.batch)
    columns = dict(zip(output.batch.names(), output.batch.drain(), strict=True))
    if not output.is_from_trades:
        return from_columns(columns, index[:length] if output.rows is None else index.take(output.rows.view(np.int64)))
    bars = from_columns(columns)
    if not isinstance(index, pd.DatetimeIndex):
        return bars
    return bars.set_index("time").tz_convert(index.tz or "UTC").rename_axis(index.name)


def from_columns(columns: Mapping[str, Column], index: pd.Index[Any] | None = None) -> pd.DataFrame:
    def convert(values: NDArray[Any], names: list[str] | None) -> Any:
        if names is not None:
            return pd.Categorical.from_codes(values, pd.Index(names), validate=False)
        if values.dtype.kind == "M":
            return pd.DatetimeIndex(values.view(np.int64), dtype="datetime64[ms, UTC]", copy=False).array
        return values

    # A column with the name of an index level would make reset_index and groupby fail.
    in_index = [] if index is None else index.names
    data = {name: convert(*column) for name, column in columns.items() if name not in in_index}
    return pd.DataFrame(data, index=index, copy=False)
