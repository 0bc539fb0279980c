"""The bridge's routes, its key, and the HTTP status of each failure."""

import asyncio
import hmac
import logging
from collections.abc import Awaitable, Callable
from datetime import datetime
from email.utils import formatdate
from functools import partial

from aiohttp import web

from .candles import MINUTE, SECOND, ExchangeFailed, RateLimited, Rules, UnknownSymbol, format_time
from .exchange import Exchange
from .history import HistoryReader
from .stream import Session

log = logging.getLogger(__name__)

# The queue of ccxt's rate limiter has no bound, so further requests for bars get status 429.
MOST_REQUESTS = 32
# The seconds between two pings to vwapd. A connection that does not answer is closed.
HEARTBEAT = 60

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Routes:
    def __init__(self, exchange: Exchange, rules: Rules) -> None:
        self._exchange = exchange
        self._rules = rules
        self._free_requests = asyncio.Semaphore(MOST_REQUESTS)

    async def stream(self, request: web.Request) -> web.StreamResponse:
        socket = web.WebSocketResponse(heartbeat=HEARTBEAT)
        await socket.prepare(request)
        await Session(socket, self._exchange, self._rules).run()
        return socket

    async def bars(self, request: web.Request) -> web.StreamResponse:
        symbol = request.query.get("symbol", "")
        start = read_minute(request, "from")
        end = read_minute(request, "to")
        self._exchange.require(symbol)
        if self._free_requests.locked():
            raise RateLimited(1)
        fetch = partial(self._exchange.fetch, symbol)
        async with self._free_requests:
            reader = HistoryReader(fetch, self._exchange.largest_page(symbol), self._rules)
            stretch = await reader.read(start, end)
        bars = [candle.as_bar() for candle in stretch.candles]
        return web.json_response(
            {"bars": bars, "from": format_time(stretch.start), "through": format_time(stretch.through)}
        )

    async def symbols(self, request: web.Request) -> web.StreamResponse:
        await self._exchange.refresh_markets()
        return web.json_response({"symbols": self._exchange.instruments()})


def make_app(exchange: Exchange, rules: Rules, key: bytes | None) -> web.Application:
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if key is not None and not has_key(request, key):
            raise web.HTTPUnauthorized(text="the key is missing or wrong", headers={"WWW-Authenticate": "Bearer"})
        try:
            return await handler(request)
        except UnknownSymbol as error:
            raise web.HTTPNotFound(text=str(error)) from None
        except RateLimited as error:
            raise web.HTTPTooManyRequests(text=str(error), headers={"Retry-After": str(error.seconds)}) from None
        except ExchangeFailed as error:
            log.warning("could not answer %s: %s", request.path_qs, error)
            raise web.HTTPBadGateway(text=str(error)) from None

    async def set_date(request: web.Request, response: web.StreamResponse) -> None:
        """vwapd takes the venue's time from this header."""
        response.headers["Date"] = formatdate(exchange.clock.now() // SECOND, usegmt=True)

    routes = Routes(exchange, rules)
    app = web.Application(middlewares=[web.middleware(guard)])
    app.on_response_prepare.append(set_date)
    app.router.add_get("/stream", routes.stream)
    app.router.add_get("/bars", routes.bars)
    app.router.add_get("/symbols", routes.symbols)
    return app


def has_key(request: web.Request, key: bytes) -> bool:
    given = request.headers.get("Authorization", "").encode(errors="surrogateescape")
    return hmac.compare_digest(given, b"Bearer " + key)


def read_minute(request: web.Request, name: str) -> int:
    refusal = web.HTTPBadRequest(text=f"`{name}` must be a whole minute in RFC 3339, with a zone")
    try:
        parsed = datetime.fromisoformat(request.query.get(name, ""))
    except ValueError:
        raise refusal from None
    if parsed.tzinfo is None:
        raise refusal
    time = round(parsed.timestamp() * SECOND)
    if time % MINUTE != 0:
        raise refusal
    return time
