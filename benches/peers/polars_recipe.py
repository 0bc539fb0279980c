"""The columns of `vwapd calc`, by one lazy query of Polars."""

import polars as pl


def polars_calc(bars: pl.LazyFrame) -> pl.LazyFrame:
    price, volume, vwap, sigma, close = (pl.col(name) for name in ("price", "volume", "vwap", "sigma", "close"))
    total = pl.col("total")
    side = pl.when(close > vwap).then(0).when(close < vwap).then(1).otherwise(2)
    return (
        bars.with_columns(day=pl.col("time").dt.date(), price=(pl.col("high") + pl.col("low") + close) / 3)
        .with_columns(total=volume.cum_sum().over("day"))
        .with_columns(vwap=(price * volume).cum_sum().over("day") / total)
        .with_columns(sigma=((volume * (price - vwap) ** 2).cum_sum().over("day") / total).sqrt())
        .select(
            "time",
            "vwap",
            vwap_upper_1sd=vwap + sigma,
            vwap_upper_2sd=vwap + 2 * sigma,
            vwap_lower_1sd=vwap - sigma,
            vwap_lower_2sd=vwap - 2 * sigma,
            position=side.cast(pl.UInt8).cat.to(pl.Enum(["above", "below", "at"])),
            bars_in_day=volume.cum_count().over("day"),
            rolling_vwap=(price * volume).rolling_sum(5) / volume.rolling_sum(5),
        )
    )
