"""Serves one websocket from vwapd.

The stream never sends `through`, because ccxt cannot tell a quiet minute from lost frames. Nothing
is queued for vwapd: each symbol waits until the socket has taken its bar.
"""

import asyncio
import logging
from contextlib import suppress
from functools import partial

from aiohttp import WSCloseCode, WSMessage, web

from .candles import Candle, ExchangeFailed, Rules, UnknownSymbol
from .exchange import Exchange
from .follower import Follower

log = logging.getLogger(__name__)

# The seconds between two looks at the clock while a symbol's stream is silent.
TICK = 0.5


class Session:
    def __init__(self, socket: web.WebSocketResponse, exchange: Exchange, rules: Rules) -> None:
        self._socket = socket
        self._exchange = exchange
        self._rules = rules
        self._candles = exchange.open_stream()
        self._tasks = asyncio.TaskGroup()
        self._subscriptions: dict[str, asyncio.Task[None]] = {}

    async def run(self) -> None:
        """Serves the websocket until vwapd closes it or the exchange is lost."""
        try:
            async with self._tasks:
                async for frame in self._socket:
                    await self._obey(frame)
                for task in self._subscriptions.values():
                    task.cancel()
        except* ExchangeFailed as errors:
            log.warning("closing the stream, because the exchange is lost: %s", errors.exceptions[0])
        except* ConnectionError:
            log.info("vwapd has dropped the stream")
        finally:
            # aiohttp cancels this task when vwapd disconnects, and ccxt's sockets must close even then.
            await asyncio.shield(self._close())

    async def _close(self) -> None:
        try:
            await self._socket.close(code=WSCloseCode.TRY_AGAIN_LATER)
        finally:
            await self._candles.close()

    async def _obey(self, frame: WSMessage) -> None:
        for kind, symbol in parse_requests(frame):
            if kind == "subscribe":
                await self._subscribe(symbol)
            elif kind == "unsubscribe" and symbol in self._subscriptions:
                # Not every exchange has unWatchOHLCV, so ccxt stays subscribed until the session ends.
                self._subscriptions.pop(symbol).cancel()

    async def _subscribe(self, symbol: str) -> None:
        try:
            self._exchange.require(symbol)
        except UnknownSymbol as error:
            await self._refuse(symbol, str(error))
            return
        # Some exchanges answer a subscription to a halted market with an error that ccxt gives to every symbol.
        if not self._exchange.is_trading(symbol):
            await self._refuse(symbol, "the market is not trading")
            return
        # ccxt does not report the exchange's acknowledgement, and a thin market may send no candle for hours.
        await self._socket.send_json({"type": "subscribed", "symbols": [symbol]})
        if symbol not in self._subscriptions:
            self._subscriptions[symbol] = self._tasks.create_task(self._follow(symbol))

    async def _follow(self, symbol: str) -> None:
        fetch = partial(self._exchange.fetch, symbol)
        send = partial(self._send_bar, symbol)
        follower = Follower(fetch, send, self._exchange.clock.now, self._rules)
        updated = asyncio.Event()
        confirming = self._tasks.create_task(keep_confirming(follower, updated))
        try:
            while True:
                follower.take(await self._candles.watch(symbol))
                updated.set()
        except UnknownSymbol as error:
            del self._subscriptions[symbol]
            await self._refuse(symbol, str(error))
        finally:
            confirming.cancel()

    async def _send_bar(self, symbol: str, candle: Candle, is_final: bool) -> None:
        await self._socket.send_json({"type": "bar", "symbol": symbol, **candle.as_bar(), "final": is_final})

    async def _refuse(self, symbol: str, reason: str) -> None:
        await self._socket.send_json({"type": "refused", "symbol": symbol, "reason": reason})


async def keep_confirming(follower: Follower, updated: asyncio.Event) -> None:
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(TICK):
                await updated.wait()
        updated.clear()
        if follower.is_due():
            await follower.confirm()


def parse_requests(frame: WSMessage) -> list[tuple[str, str]]:
    """Returns the type and the symbol of each request in the frame. Anything unreadable is ignored."""
    try:
        content = frame.json()
    except (TypeError, ValueError):
        return []
    requests = []
    for message in content if isinstance(content, list) else [content]:
        if isinstance(message, dict) and isinstance(message.get("symbols"), list):
            kind = str(message.get("type"))
            requests += [(kind, symbol) for symbol in message["symbols"] if isinstance(symbol, str)]
    return requests
