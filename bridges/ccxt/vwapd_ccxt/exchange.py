"""Calls ccxt, and turns its results and errors into the bridge's own."""

import asyncio
import copy
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from typing import Any

import ccxt.pro

from .candles import MINUTE, PAGE_SIZE, SECOND, Candle, ExchangeFailed, Page, RateLimited, UnknownSymbol
from .clock import Clock, host_time

# The bridge asks for no more candles at once than this, even where the exchange allows it.
LARGEST_PAGE = 1000
# The number of candles that ccxt keeps of each symbol's stream.
CACHE_SIZE = 10
# The seconds for which requests pause after a rate limit that came without `Retry-After`.
DEFAULT_PAUSE = 10
# The seconds for which the list of markets is served before it is loaded again.
MARKETS_LIFETIME = 300

# The headers of the last reply that the current task received, by lower-case name.
reply_headers: ContextVar[dict[str, str]] = ContextVar("reply_headers")


class Exchange:
    """One exchange's markets, clock and REST candles. All requests share ccxt's rate limiter."""

    def __init__(self, name: str, config: dict[str, Any]) -> None:
        if name not in ccxt.pro.exchanges:
            raise ValueError(f"ccxt has no stream for an exchange named {name!r}")
        self._name = name
        self._config = config
        self._client = self._new_client()
        if not (self._client.has.get("watchOHLCV") and self._client.has.get("fetchOHLCV")):
            raise ValueError(f"ccxt lacks watchOHLCV or fetchOHLCV for {name}")
        # ccxt calls this hook for every reply, in the task that made the request.
        self._read_body = self._client.on_rest_response
        self._client.on_rest_response = self._on_reply
        self._paused_until = 0.0
        self._markets_expire_at = 0.0
        self.clock = Clock()

    async def refresh_markets(self) -> None:
        if time.monotonic() >= self._markets_expire_at:
            with self._request():
                await self._client.load_markets(True)
            self._markets_expire_at = time.monotonic() + MARKETS_LIFETIME

    def instruments(self) -> list[dict[str, object]]:
        """Returns the markets as the entries of `/symbols`."""
        return [self._instrument(market) for market in self._client.markets.values()]

    def require(self, symbol: str) -> None:
        if symbol not in self._client.markets:
            raise UnknownSymbol(f"ccxt lists no such symbol for {self._name}")

    def is_trading(self, symbol: str) -> bool:
        return self._client.markets[symbol].get("active") is not False

    def largest_page(self, symbol: str) -> int:
        limit: int = self._client.feature_value(symbol, "fetchOHLCV", "limit") or PAGE_SIZE
        return min(limit, LARGEST_PAGE)

    async def fetch(self, symbol: str, since: int, limit: int) -> Page:
        # ccxt ends many requests at the host's time, so a page can be no newer than that.
        asked_at = host_time()
        with self._request():
            rows = await self._client.fetch_ohlcv(symbol, "1m", since, limit, {})
            candles = parse_candles(rows)
        headers = reply_headers.get()
        made_at = min(asked_at, read_date(headers) or asked_at)
        time_in_cache = (read_seconds(headers, "age") or 0) * SECOND
        return Page(candles, made_at - time_in_cache)

    def open_stream(self) -> "CandleStream":
        return CandleStream(self._new_client(), self._client)

    async def close(self) -> None:
        await self._client.close()

    def _new_client(self) -> Any:
        client = getattr(ccxt.pro, self._name)(copy.deepcopy(self._config))
        # With `verbose`, ccxt prints request headers, which can hold keys.
        client.verbose = False
        client.newUpdates = False
        client.options["OHLCVLimit"] = CACHE_SIZE
        return client

    def _on_reply(self, status: int, reason: str, url: str, method: str, headers: dict[str, str], *rest: Any) -> Any:
        by_name = {name.lower(): value for name, value in headers.items()}
        reply_headers.set(by_name)
        date = read_date(by_name)
        # The date of a reply from a cache may be that of the original.
        if date is not None and "age" not in by_name:
            self.clock.set(date)
        return self._read_body(status, reason, url, method, headers, *rest)

    @contextmanager
    def _request(self) -> Iterator[None]:
        """Wraps a REST call. After a rate limit, calls fail without reaching the exchange until the pause is over."""
        remaining = math.ceil(self._paused_until - time.monotonic())
        if remaining > 0:
            raise RateLimited(remaining)
        reply_headers.set({})
        try:
            yield
        except (ccxt.RateLimitExceeded, ccxt.DDoSProtection):
            pause = read_seconds(reply_headers.get(), "retry-after") or DEFAULT_PAUSE
            self._paused_until = time.monotonic() + pause
            raise RateLimited(pause) from None
        except Exception as error:  # noqa: BLE001 - ccxt also lets built-in errors through.
            raise translate(error) from None

    def _instrument(self, market: dict[str, Any]) -> dict[str, object]:
        entry: dict[str, object] = {"symbol": market["symbol"], "trading": self.is_trading(market["symbol"])}
        # In ccxt's other modes, a precision is a number of digits and not a step.
        if self._client.precisionMode == ccxt.TICK_SIZE:
            precision = market["precision"]
            if precision.get("price"):
                entry["tick_size"] = precision["price"]
            # A contract's amount counts contracts, which need not be the unit of its candles' volume.
            if precision.get("amount") and market["spot"]:
                entry["lot_size"] = precision["amount"]
        return entry


class CandleStream:
    """The exchange's websockets for one connection from vwapd. Its cache of candles starts empty."""

    def __init__(self, client: Any, source_of_markets: Any) -> None:
        self._client = client
        self._source_of_markets = source_of_markets

    async def watch(self, symbol: str) -> list[Candle]:
        """Subscribes if need be, waits for an update, and returns the symbol's cached candles."""
        try:
            # The symbol may have been listed since the connection began.
            if symbol not in (self._client.markets or {}):
                self._client.set_markets_from_exchange(self._source_of_markets)
            return parse_candles(await self._client.watch_ohlcv(symbol, "1m", None, None, {}))
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if task is not None and task.cancelling():
                raise
            # ccxt cancels the waiting calls when it closes a connection itself.
            raise ExchangeFailed("ccxt closed its connection") from None
        except Exception as error:  # noqa: BLE001 - ccxt also lets built-in errors through.
            raise translate(error) from None

    async def close(self) -> None:
        await self._client.close()


def translate(error: Exception) -> ExchangeFailed:
    """Keeps only the type of ccxt's error, because its message can quote a signed URL or a proxy's password."""
    if isinstance(error, ExchangeFailed):
        return error
    message = f"ccxt raised {type(error).__name__}"
    if isinstance(error, (ccxt.BadSymbol, ccxt.NotSupported)):
        return UnknownSymbol(message)
    return ExchangeFailed(message)


def parse_candles(rows: list[list[Any]]) -> list[Candle]:
    """Returns one candle for each minute, sorted by time."""
    by_time = {}
    for row in rows:
        if not all(isinstance(number, (int, float)) and math.isfinite(number) for number in row[:6]):
            raise ExchangeFailed("ccxt returned a candle that lacks a number")
        if row[0] % MINUTE != 0:
            raise ExchangeFailed("ccxt returned a candle that does not open on a minute")
        by_time[row[0]] = Candle(int(row[0]), *row[1:6])
    return sorted(by_time.values())


def read_date(headers: dict[str, str]) -> int | None:
    try:
        return int(parsedate_to_datetime(headers["date"]).timestamp()) * SECOND
    except (KeyError, ValueError):
        return None


def read_seconds(headers: dict[str, str], name: str) -> int | None:
    text = headers.get(name, "")
    return int(text) if text.isdecimal() else None
