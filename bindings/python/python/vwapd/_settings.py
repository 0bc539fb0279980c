"""The keyword arguments of `calc` and `read`: the flags of `vwapd calc`, with underscores."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from typing import Literal, TypedDict

Zone = str | dt.tzinfo
# A name, or a number from 1.
Column = str | int


class ReadSettings(TypedDict, total=False):
    timezone: Zone
    session_start: str | dt.time
    calendar: str | os.PathLike[str]
    symbol: str
    input_timezone: Zone
    stamp: Literal["open", "close"]
    interval: str | dt.timedelta
    date_order: Literal["dmy", "mdy", "ymd"]
    decimal: Literal["point", "comma"]
    duplicates: Literal["first", "last"]
    skip_bad_rows: bool
    encoding: str
    member: str
    price_scale: float
    volume_kind: Literal["per-bar", "running-total"]
    file_date: str | dt.date
    time_column: Column
    date_column: Column
    open_column: Column
    high_column: Column
    low_column: Column
    close_column: Column
    price_column: Column
    volume_column: Column
    quote_volume_column: Column
    vwap_column: Column
    symbol_column: Column


class CalcSettings(ReadSettings, total=False):
    bands: Literal["running", "weighted"]
    extra_bands: float | Iterable[float]
    rolling: int | str | Iterable[int | str]
    price: Literal["typical", "close", "traded"]
    anchor: str | Iterable[str]
    anchors: str | Iterable[str]


def as_text(settings: Mapping[str, object]) -> dict[str, list[str]]:
    """Each setting's values as the command would be given them. None leaves the default."""

    def text(value: object) -> str:
        if isinstance(value, dt.timedelta):
            return f"{value // dt.timedelta(milliseconds=1)}ms"
        return str(os.fspath(value) if isinstance(value, os.PathLike) else value)

    def texts(value: object) -> list[str]:
        is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes)
        return [text(item) for item in (value if is_list else [value])]  # type: ignore[attr-defined]

    return {name: texts(value) for name, value in settings.items() if value is not None}
