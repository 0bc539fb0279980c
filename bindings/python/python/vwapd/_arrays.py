"""Converts the arguments of `batch` that are not plain float64 arrays already."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def floats(name: str, values: Any) -> NDArray[np.float64]:
    """A missing value becomes NaN, which the caller refuses with its row."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    array = np.asarray(values)
    if array.ndim != 1:
        raise ValueError(f"{name} has {array.ndim} dimensions: expected one number for each bar")
    if array.dtype.kind in "cmM":
        raise ValueError(f"{name} holds {array.dtype}: expected real numbers")
    try:
        return np.require(array, np.float64, ["C", "A", "E"])
    except (TypeError, ValueError, OverflowError):
        for row, value in enumerate(array.tolist()):
            try:
                float(value)
            except (TypeError, ValueError, OverflowError):
                raise ValueError(f"row {row}: {name} is {value!r}, not a number") from None
        raise
