"""The result that needs neither pandas nor Polars."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._native import Batch

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa


class Table:
    """Columns in Arrow's form. `table["vwap"]` is a NumPy array, and any library that reads Arrow takes the table."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    @property
    def columns(self) -> list[str]:
        return self._batch.names()

    def __len__(self) -> int:
        return len(self._batch)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A copy of the column. Times are in UTC; a missing number is NaN, and a missing text is None."""
        values, names = self._batch.column(name)
        return values if names is None else np.array([*names, None], dtype=object)[values]

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._batch.__arrow_c_stream__(requested_schema)

    def __repr__(self) -> str:
        return f"<vwapd.Table of {len(self)} rows: {', '.join(self.columns)}>"

    def to_pandas(self) -> pd.DataFrame:
        from ._pandas import from_columns

        return from_columns({name: self._batch.column(name) for name in self.columns})

    def to_polars(self) -> pl.DataFrame:
        import polars as pl

        frame = pl.DataFrame(self)
        # Polars joins no categorical column with one of text, which is what users' symbols are.
        return frame.with_columns(pl.col("symbol").cast(pl.String)) if "symbol" in self else frame

    def to_arrow(self) -> pa.Table:
        import pyarrow as pa

        return pa.table(self)
