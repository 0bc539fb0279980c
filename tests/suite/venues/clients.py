"""Reads a mock venue on loopback with ccxt or the vendor's SDK, and prints the bars."""

import asyncio
import json
import re
import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from importlib import import_module
from typing import Any

MINUTE = 60_000
Bar = list[float]


@dataclass
class Job:
    venue: str
    address: str
    symbol: str
    start: int
    minutes: int
    live: int
    key: str
    secret: str

    @property
    def last(self) -> int:
        return self.start + (self.minutes - 1) * MINUTE


def show(label: str, bars: list[Bar]) -> None:
    print(label, json.dumps(bars), flush=True)


def on_loopback(urls: Any, address: str) -> Any:
    """The same tree of URLs, with every host replaced."""
    if isinstance(urls, dict):
        return {name: on_loopback(url, address) for name, url in urls.items()}
    return re.sub(r"^(http|ws)s://[^/]+", rf"\1://{address}", urls)


async def watch_candles(client: Any, symbol: str, minute: int) -> Bar:
    bars: dict[int, Bar] = {}
    while max(bars, default=0) <= minute:
        bars |= {bar[0]: bar for bar in await client.watch_ohlcv(symbol, "1m")}
    return bars[minute]


async def watch_trades(client: Any, symbol: str, minute: int) -> Bar:
    seen: dict[str, Any] = {}
    while all(trade["timestamp"] < minute + MINUTE for trade in seen.values()):
        seen |= {trade["id"]: trade for trade in await client.watch_trades(symbol)}
    trades = [t for t in seen.values() if minute <= t["timestamp"] < minute + MINUTE]
    prices = [trade["price"] for trade in trades]
    volume = float(sum(Decimal(str(trade["amount"])) for trade in trades))
    return [minute, prices[0], max(prices), min(prices), prices[-1], volume]


async def with_ccxt(job: Job) -> None:
    name, kinds = {
        "bybit": ("bybit", ["spot"]),
        "bybit-linear": ("bybit", ["linear"]),
        "okx": ("okx", ["spot", "swap"]),
        "kraken": ("kraken", []),
        "coinbase": ("coinbaseexchange", []),
        "hyperliquid": ("hyperliquid", ["swap"]),
        "gate": ("gate", ["spot"]),
    }[job.venue]
    options = {"fetchMarkets": {"types": kinds}}
    client = getattr(import_module("ccxt.pro"), name)({"options": options, "newUpdates": False, "timeout": 60_000})
    client.urls["api"] = on_loopback(client.urls["api"], job.address)
    client.has["fetchCurrencies"] = False
    try:
        markets = (await client.load_markets()).values()
        symbol = next(m["symbol"] for m in markets if job.symbol in (m["id"], m["symbol"], m.get("baseName")))
        bars = await client.fetch_ohlcv(symbol, "1m", job.start, job.minutes)
        show("fetched", bars)
        watch = watch_trades if job.venue == "coinbase" else watch_candles
        show("streamed", [await watch(client, symbol, job.live)])
    finally:
        await client.close()


def with_alpaca(job: Job) -> None:
    data = import_module("alpaca.data")
    client = data.StockHistoricalDataClient(job.key, job.secret, url_override=f"http://{job.address}")
    request = data.StockBarsRequest(
        symbol_or_symbols=job.symbol,
        timeframe=data.TimeFrame.Minute,
        start=datetime.fromtimestamp(job.start / 1000, UTC),
        end=datetime.fromtimestamp(job.last / 1000, UTC),
        feed="iex",
    )
    bars = client.get_stock_bars(request)[job.symbol]
    show(
        "fetched",
        [[b.timestamp.timestamp() * 1000, b.open, b.high, b.low, b.close, b.volume] for b in bars],
    )


async def with_massive(job: Job) -> None:
    massive = import_module("massive")
    rest = massive.RESTClient(job.key, base=f"http://{job.address}")
    bars = rest.list_aggs(job.symbol, 1, "minute", job.start, job.last + 1, adjusted=False)
    show(
        "fetched",
        [[b.timestamp, b.open, b.high, b.low, b.close, b.volume] for b in bars],
    )

    stream = massive.WebSocketClient(job.key, feed=job.address, secure=False, subscriptions=[f"AM.{job.symbol}"])

    async def on_bars(bars: list[Any]) -> None:
        for b in bars:
            if b.start_timestamp == job.live:
                volume = float(b.fractional_volume)
                show("streamed", [[job.live, b.open, b.high, b.low, b.close, volume]])
                await stream.close()

    await stream.connect(on_bars)


def main() -> None:
    job = Job(**json.loads(sys.argv[1]))
    if job.venue == "alpaca":
        with_alpaca(job)
    else:
        asyncio.run(with_massive(job) if job.venue == "massive" else with_ccxt(job))


if __name__ == "__main__":
    main()
