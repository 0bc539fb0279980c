"""Decides when a streamed candle is final.

ccxt drops the exchange's flag for a closed candle. Its cache also outlives a connection, and it
reports a lost connection only to the calls that are waiting at that moment. A streamed candle can
therefore be stale without any sign, so only fetchOHLCV can make a bar final.
"""

import logging
from collections.abc import Awaitable, Callable

from .candles import MINUTE, PAGE_SIZE, SECOND, Candle, ExchangeFailed, Fetch, Page, Rules

log = logging.getLogger(__name__)

# If the stream has moved on but REST does not agree yet, REST is asked again this long after the minute's end.
SECOND_TRY = 3 * SECOND

# Sends a bar to vwapd, given the candle and whether it is final.
Send = Callable[[Candle, bool], Awaitable[None]]


class Follower:
    """Turns one symbol's streamed candles into bars.

    Call `take` with each update of the stream, and `confirm` whenever `is_due` holds. A minute for
    which no final bar is sent is left to vwapd, which asks `/bars` about it.
    """

    def __init__(self, fetch: Fetch, send: Send, now: Callable[[], int], rules: Rules) -> None:
        self._fetch = fetch
        self._send = send
        self._now = now
        self._rules = rules
        self._first_minute = now() // MINUTE * MINUTE
        self._streamed: dict[int, Candle] = {}
        # For each streamed minute that is not confirmed, the time at which to ask REST about it.
        self._ask_at: dict[int, int] = {}

    def take(self, cache: list[Candle]) -> None:
        """Takes all candles in ccxt's cache. A minute that has left the cache is forgotten."""
        before = self._streamed
        self._streamed = {candle.time: candle for candle in cache if candle.time >= self._first_minute}
        self._ask_at = {minute: time for minute, time in self._ask_at.items() if minute in self._streamed}
        for minute, candle in self._streamed.items():
            if candle != before.get(minute):
                self._ask_at[minute] = candle.end
        # A new candle shows that the earlier minutes are over, whatever the clock says.
        newest = max(self._streamed, default=0)
        if newest not in before:
            self._ask_at.update({minute: 0 for minute in self._ask_at if minute < newest})

    def is_due(self) -> bool:
        return any(time <= self._now() for time in self._ask_at.values())

    async def confirm(self) -> None:
        """Asks REST about the unconfirmed minutes, and sends a bar for each minute that is over."""
        asked = [self._streamed[minute] for minute in sorted(self._ask_at)]
        try:
            page = await self._fetch(asked[0].time - MINUTE, PAGE_SIZE)
        except ExchangeFailed as error:
            log.warning("could not confirm a candle: %s", error)
            page = Page([], self._now())
        for candle in asked:
            # A candle that changed during the request waits for the next request.
            if self._streamed.get(candle.time) == candle:
                await self._judge(candle, page)

    async def _judge(self, streamed: Candle, page: Page) -> None:
        if page.made_at < streamed.end:
            self._ask_again(streamed, page, streamed.end)
            return
        fetched = next((candle for candle in page.candles if candle.time == streamed.time), None)
        is_settled = streamed.end <= self._rules.settled_until(page)
        is_agreed = fetched == streamed and page.candles[-1].time > streamed.time
        is_decided = is_settled or is_agreed
        if is_decided:
            del self._ask_at[streamed.time]
        elif max(self._streamed) > streamed.time and page.made_at < streamed.end + SECOND_TRY:
            self._ask_again(streamed, page, streamed.end + SECOND_TRY)
        else:
            self._ask_again(streamed, page, streamed.end + self._rules.lag)

        if fetched is not None and is_decided:
            if self._rules.keeps(fetched):
                await self._send(fetched, True)
        elif streamed.volume > 0:
            await self._send(streamed, False)

    def _ask_again(self, candle: Candle, page: Page, wanted: int) -> None:
        """Plans a request whose page will be made at `wanted` or later. Pages can be older than the clock."""
        self._ask_at[candle.time] = self._now() + max(wanted - page.made_at, SECOND)
