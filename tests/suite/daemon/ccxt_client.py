"""Reads BTC/USDT from a mock Binance with ccxt, and prints the candles as JSON lines.

Usage: ccxt_client.py spot|usdm HOST:PORT SINCE_MS LAST_MS
The first line is the REST reply. The second is the stream's candles, once LAST_MS has opened.
"""

import asyncio
import json
import re
import sys
from typing import Any

import ccxt.pro  # type: ignore[import-untyped]


def on_host(urls: Any, address: str) -> Any:
    """The same URLs, every one without TLS and on the mock."""
    if isinstance(urls, dict):
        return {name: on_host(url, address) for name, url in urls.items()}
    return re.sub(r"^(http|ws)s://[^/]+", rf"\1://{address}", urls)


async def main(market: str, address: str, since: int, last: int) -> None:
    kind, symbol = ("spot", "BTC/USDT") if market == "spot" else ("linear", "BTC/USDT:USDT")
    exchange = ccxt.pro.binance({"newUpdates": False, "options": {"fetchMarkets": {"types": [kind]}}})
    exchange.urls["api"] = on_host(exchange.urls["api"], address)
    try:
        print(json.dumps(await exchange.fetch_ohlcv(symbol, "1m", since)), flush=True)
        candles: list[list[float]] = []
        while not candles or candles[-1][0] < last:
            candles = await exchange.watch_ohlcv(symbol, "1m")
        print(json.dumps(candles), flush=True)
    finally:
        await exchange.close()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])))
