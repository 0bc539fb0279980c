"""The usual pandas recipe for session and rolling VWAP."""

import pandas as pd

PERIOD = 5


def with_vwap(bars: pd.DataFrame) -> pd.DataFrame:
    """Adds the session's VWAP and sigma and the rolling VWAP to bars whose `time` is in Unix seconds."""
    day = bars["time"] // 86_400
    price = (bars["high"] + bars["low"] + bars["close"]) / 3
    value = price * bars["volume"]
    volume = bars["volume"].groupby(day).cumsum()
    vwap = value.groupby(day).cumsum() / volume
    spread = (bars["volume"] * (price - vwap) ** 2).groupby(day).cumsum()
    return bars.assign(
        price=price,
        vwap=vwap,
        sigma=(spread / volume) ** 0.5,
        bars_in_day=day.groupby(day).cumcount() + 1,
        rolling_vwap=value.rolling(PERIOD).sum() / bars["volume"].rolling(PERIOD).sum(),
    )
