"""`vwapd calc` in other tools: file_calc.py STEP FROM TO. Prints the seconds taken, without the imports."""

import sys
import time

import duckdb
import numpy as np
import pandas as pd
import polars as pl
from polars_recipe import polars_calc
from recipe import with_vwap

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
DUCKDB_QUERY = """
    WITH priced AS (
        SELECT time, close, volume, (high + low + close) / 3 AS price, epoch_ms(time) // 86400000 AS day
        FROM read_parquet($source)
    ), averaged AS (
        SELECT *, sum(volume) OVER so_far AS total, sum(price * volume) OVER so_far / total AS vwap,
            row_number() OVER so_far AS bars_in_day,
            CASE WHEN count(*) OVER five = 5 THEN sum(price * volume) OVER five / sum(volume) OVER five END AS rolling
        FROM priced
        WINDOW so_far AS (PARTITION BY day ORDER BY time ROWS UNBOUNDED PRECEDING),
            five AS (ORDER BY time ROWS 4 PRECEDING)
    ), spread AS (
        SELECT *, sqrt(sum(volume * (price - vwap) * (price - vwap)) OVER so_far / total) AS sigma
        FROM averaged WINDOW so_far AS (PARTITION BY day ORDER BY time ROWS UNBOUNDED PRECEDING)
    )
    SELECT time, vwap, vwap + sigma AS vwap_upper_1sd, vwap + 2 * sigma AS vwap_upper_2sd,
        vwap - sigma AS vwap_lower_1sd, vwap - 2 * sigma AS vwap_lower_2sd,
        CASE WHEN close > vwap THEN 'above' WHEN close < vwap THEN 'below' ELSE 'at' END AS position,
        bars_in_day, rolling AS rolling_vwap
    FROM spread ORDER BY time
"""


def scan(path: str) -> pl.LazyFrame:
    if path.endswith(".parquet"):
        return pl.scan_parquet(path)
    return pl.scan_csv(path).with_columns(pl.col("time").str.to_datetime(TIME_FORMAT, time_unit="ms"))


def by_polars(source: str, target: str) -> None:
    values = polars_calc(scan(source))
    if target.endswith(".parquet"):
        # Its default, zstd, is slower.
        values.sink_parquet(target, compression="snappy")
    else:
        values.sink_csv(target, datetime_format=TIME_FORMAT)


def by_duckdb(source: str, target: str) -> None:
    duckdb.execute("SET enable_progress_bar = false")
    duckdb.sql(DUCKDB_QUERY, params={"source": source}).write_parquet(target)


def by_pandas(source: str, target: str) -> None:
    bars = pd.read_csv(source)
    seconds = pd.to_datetime(bars["time"], format=TIME_FORMAT).to_numpy().astype("datetime64[s]")
    bars = with_vwap(bars.assign(time=seconds.astype("int64")))
    vwap, sigma = bars["vwap"], bars["sigma"]
    sides = [bars["close"] > vwap, bars["close"] < vwap]
    columns = {
        "time": np.datetime_as_string(seconds, timezone="UTC"),
        "vwap": vwap,
        "vwap_upper_1sd": vwap + sigma,
        "vwap_upper_2sd": vwap + 2 * sigma,
        "vwap_lower_1sd": vwap - sigma,
        "vwap_lower_2sd": vwap - 2 * sigma,
        "position": np.select(sides, ["above", "below"], "at"),
        "bars_in_day": bars["bars_in_day"],
        "rolling_vwap": bars["rolling_vwap"],
    }
    pd.DataFrame(columns).to_csv(target, index=False)


def convert(source: str, target: str) -> None:
    scan(source).with_columns(pl.col("time").dt.replace_time_zone("UTC")).sink_parquet(target, compression="snappy")


def compare(ours: str, theirs: str) -> None:
    """Fails unless both files have the same times and numbers."""
    numbers = [pl.col("time").dt.epoch("ms"), pl.exclude("time", "position")]
    left, right = (scan(path).select(numbers).collect().to_numpy() for path in (ours, theirs))
    np.testing.assert_array_equal(left[:, 0], right[:, 0])
    np.testing.assert_allclose(left, right, rtol=1e-8)


def main(step: str, source: str, target: str) -> None:
    steps = {"polars": by_polars, "duckdb": by_duckdb, "pandas": by_pandas, "convert": convert, "compare": compare}
    started = time.perf_counter()
    steps[step](source, target)
    print(time.perf_counter() - started)


if __name__ == "__main__":
    main(*sys.argv[1:])
