"""One minute of the usual design: each symbol's day in pandas, and a transaction for each symbol.

pandas_daemon.py SOURCE_URL TARGET_URL takes the bars of vwapd's database, writes the newest minute's
rows and candles to the target, checks the rows against vwapd's and prints the seconds taken.
"""

import json
import math
import sys
import time
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any

import pandas as pd
import psycopg2
from recipe import PERIOD, with_vwap

COLUMNS = ["time", "open", "high", "low", "close", "volume", "quote_volume"]
NEWEST_ROWS = """
    SELECT symbol, indicator_type, value_data FROM daily_indicators
    WHERE calculation_timestamp = (SELECT max(time) FROM vwapd_candles)"""


def value_data(vwap: float, sigma: float, close: float) -> str:
    bands = {f"vwap_upper_{n}sd": vwap + n * sigma for n in (1, 2)}
    bands |= {f"vwap_lower_{n}sd": vwap - n * sigma for n in (1, 2)}
    position = "at" if math.isclose(close, vwap, rel_tol=2e-14) else "above" if close > vwap else "below"
    return json.dumps({"vwap": vwap, **bands, "position": position})


def write_symbol(connection: Any, symbol: str, history: list[tuple[float, ...]]) -> None:
    bars = with_vwap(pd.DataFrame(history, columns=COLUMNS))
    last, window = bars.iloc[-1], bars.tail(PERIOD)
    squares = window["volume"] * (window["price"] - last["rolling_vwap"]) ** 2
    values = [
        ("vwap", "running", last["vwap"], last["sigma"]),
        (f"rolling_vwap_{PERIOD}", "weighted", last["rolling_vwap"], (squares.sum() / window["volume"].sum()) ** 0.5),
    ]
    stamp = datetime.fromtimestamp(last["time"], UTC)
    expiry = stamp.replace(hour=0, minute=0) + timedelta(days=1)
    metadata = {
        "source": "websocket_1min",
        "calculation_date": str(stamp.date()),
        "bars_in_day": int(last["bars_in_day"]),
        "complete": True,
        "venue": "binance",
        "price": "typical",
    }
    with connection, connection.cursor() as cursor:
        cursor.execute(
            "DELETE FROM daily_indicators WHERE symbol = %s AND indicator_type = ANY(%s)"
            " AND timeframe = '1min' AND calculation_timestamp::date = %s",
            (symbol, [kind for kind, *_ in values], stamp.date()),
        )
        for kind, method, vwap, sigma in values:
            data = value_data(float(vwap), float(sigma), float(last["close"]))
            cursor.execute(
                "INSERT INTO daily_indicators VALUES (%s, %s, '1min', %s, %s, %s, %s)",
                (symbol, kind, stamp, expiry, data, json.dumps(metadata | {"band_method": method})),
            )
        cursor.execute(
            "INSERT INTO vwapd_candles VALUES (%s, %s, %s, %s, %s, %s, %s, %s, 'websocket_1min')",
            (stamp, *history[-1][1:], symbol),
        )


def fetch(connection: Any, query: str) -> list[Any]:
    with connection, connection.cursor() as cursor:
        cursor.execute(query)
        return list(cursor)


def main(source_url: str, target_url: str) -> None:
    source, target = psycopg2.connect(source_url), psycopg2.connect(target_url, options="-c timezone=UTC")
    histories: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    query = f"SELECT symbol, date_part('epoch', time), {', '.join(COLUMNS[1:])} FROM vwapd_candles ORDER BY time"
    for symbol, *bar in fetch(source, query):
        histories[symbol].append(tuple(bar))

    started = time.perf_counter()
    for symbol, history in histories.items():
        write_symbol(target, symbol, history)
    seconds = time.perf_counter() - started

    ours = {(symbol, kind): data for symbol, kind, data in fetch(target, NEWEST_ROWS)}
    theirs = {(symbol, kind): data for symbol, kind, data in fetch(source, NEWEST_ROWS)}
    assert ours.keys() == theirs.keys() and len(ours) == 2 * len(histories)
    for key, data in ours.items():
        assert data.pop("position") == theirs[key]["position"], key
        assert all(math.isclose(number, theirs[key][name], rel_tol=1e-9) for name, number in data.items()), key
    print(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
