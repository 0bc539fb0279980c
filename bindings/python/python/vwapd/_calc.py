"""`calc` and `read`, which give back the kind of frame that they were given."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, overload

from . import _native
from ._settings import CalcSettings, ReadSettings, as_text
from ._table import Table

if TYPE_CHECKING:
    from typing_extensions import Unpack

Path = str | os.PathLike[str]
SameFrame = TypeVar("SameFrame")


class ReadWarning(UserWarning):
    """Something was assumed or left out while reading: what `vwapd calc` prints as a note."""


@overload
def calc(data: Path | Sequence[Path], **settings: Unpack[CalcSettings]) -> Table: ...
@overload
def calc(data: SameFrame, **settings: Unpack[CalcSettings]) -> SameFrame: ...
def calc(data: Any, **settings: Unpack[CalcSettings]) -> Any:
    """The columns of `vwapd calc`, one row for each bar, each symbol's oldest first.

    `data` is a pandas or Polars frame or an Arrow table, which gives the same kind back, or one or more paths, which
    give a `Table`. The settings are the command's flags: `timezone`, `session_start`, `calendar`, `bands`,
    `extra_bands`, `rolling`, `price`, `anchors`, and those of `read`.
    """
    return _run(data, settings, has_values=True)


@overload
def read(path: Path | Sequence[Path], **settings: Unpack[ReadSettings]) -> Table: ...
@overload
def read(path: SameFrame, **settings: Unpack[ReadSettings]) -> SameFrame: ...
def read(path: Any, **settings: Unpack[ReadSettings]) -> Any:
    """The clean candles of a file, a folder or a frame: checked, in order and without repeats.

    The settings are the command's flags for reading, such as `timezone`, `symbol`, `date_order` and `close_column`.
    """
    return _run(path, settings, has_values=False)


def _run(data: Any, settings: Mapping[str, object], *, has_values: bool) -> Any:
    keywords = as_text(settings)

    def run(source: object) -> _native.Output:
        output = _native.run(source, keywords, has_values)
        for note in output.notes:
            warnings.warn(note, ReadWarning, stacklevel=4)
        return output

    if _is(data, "pandas", "DataFrame"):
        from . import _pandas

        data = _pandas.flatten(data)
        source, time_column = _pandas.to_batch(data)
        if time_column is not None and not keywords.keys() & {"time_column", "date_column"}:
            keywords["time_column"] = [time_column]
        return _pandas.from_output(run(source), data.index)
    if _is(data, "polars", "LazyFrame"):
        return Table(run(_plain_polars(data.collect())).batch).to_polars().lazy()
    if _is(data, "polars", "DataFrame"):
        return Table(run(_plain_polars(data)).batch).to_polars()
    table = Table(run(data if hasattr(data, "__arrow_c_stream__") else _paths(data)).batch)
    if _is(data, "pyarrow", "Table"):
        return table.to_arrow()
    if _is(data, "pyarrow", "RecordBatch"):
        return table.to_arrow().to_batches()[0]
    return table


def _is(data: object, module: str, name: str) -> bool:
    """Imports nothing: whoever has such an object has imported its module."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _plain_polars(frame: Any) -> Any:
    """Blanks the columns that are no part of a candle and that Polars may export in a form of its own."""
    import polars as pl

    odd = [name for name, kind in frame.schema.items() if kind.is_nested() or kind in (pl.Null, pl.Object)]
    wide = [name for name, kind in frame.schema.items() if str(kind).endswith("Int128")]
    blanks = [pl.lit(None, pl.String).alias(name) for name in odd]
    return frame.with_columns(*blanks, pl.col(wide).cast(pl.Float64)) if odd or wide else frame


def _paths(data: Any) -> list[str]:
    paths = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(f"expected a path, a pandas or Polars frame or an Arrow table, not {type(data).__name__}")
    return [os.path.expanduser(path) for path in paths]
