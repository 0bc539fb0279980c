"""Decides what a reply of `/bars` can vouch for.

fetchOHLCV does not say whether a reply is whole. An exchange may ignore an old `since`, cut a page
at either end, or omit the minutes without trades. A minute without a candle is therefore quiet in
only two cases:

- The minute lies between two candles of one page. Pages overlap by a candle for this reason.
- The minute follows the newest candle by less than `LONGEST_SILENCE`, is older than the lag, and
  a page that was requested from that candle has nothing later.
"""

import time
from dataclasses import dataclass

from .candles import MINUTE, PAGE_SIZE, Candle, ExchangeFailed, Fetch, Page, Rules

# A page of the usual size is certain to reach this far beyond its first candle.
LONGEST_SILENCE = 90 * MINUTE
# The first request starts this many minutes early, so that it usually finds an earlier candle.
FIRST_LOOKBACK = 10
# A search for the next candle ends after a day, which is the longest range that vwapd asks for.
LONGEST_SEARCH = 1440 * MINUTE
# After this many seconds, a reply that can vouch for some minutes ends with those. vwapd then asks for the rest.
PATIENCE = 3.0


@dataclass(frozen=True)
class Stretch:
    """Every final candle that opens at or after `start` and before `through`."""

    start: int
    through: int
    candles: list[Candle]


class HistoryReader:
    """Answers one request for one symbol. `largest_page` is the highest `limit` that the exchange takes."""

    def __init__(self, fetch: Fetch, largest_page: int, rules: Rules) -> None:
        self._fetch = fetch
        self._largest_page = largest_page
        self._rules = rules
        self._deadline = time.monotonic() + PATIENCE

    async def read(self, start: int, end: int) -> Stretch:
        """Returns the first stretch between `start` and `end` that can be vouched for. It may be empty."""
        page = await self._fetch(start - FIRST_LOOKBACK * MINUTE, PAGE_SIZE)
        end = min(end, self._rules.settled_until(page))
        if end <= start:
            return Stretch(start, start, [])
        for lookback in (PAGE_SIZE, self._largest_page):
            if not reaches_back_to(page, start):
                page = await self._fetch(start - lookback * MINUTE, lookback)
        if reaches_back_to(page, start):
            stretch = await self._read_on(page, start, end)
            if stretch.through > start:
                return stretch
        return await self._read_from_next_candle(start, end)

    async def _read_from_next_candle(self, start: int, end: int) -> Stretch:
        """Skips minutes of which nothing is known, as before a listing or beyond the exchange's history."""
        for since in range(start, min(end, start + LONGEST_SEARCH), LONGEST_SILENCE):
            page = await self._fetch(since, PAGE_SIZE)
            if page.candles:
                first = max(start, page.candles[0].time)
                return await self._read_on(page, min(first, end), end)
        return Stretch(start, start, [])

    async def _read_on(self, page: Page, start: int, end: int) -> Stretch:
        """Extends `page`, which has a candle, towards `end`."""
        candles = list(page.candles)
        through = candles[-1].time
        while through < end and not (through > start and self._is_late()):
            newest = candles.pop()
            later = await self._fetch_from(newest, PAGE_SIZE)
            if len(later) == 1 and newest.time + LONGEST_SILENCE < end:
                later = await self._fetch_from(newest, self._largest_page)
            candles.extend(later)
            if len(later) == 1:
                through = newest.time + LONGEST_SILENCE
                break
            through = later[-1].time
        through = max(start, min(through, end))
        wanted = [candle for candle in candles if start <= candle.time < through and self._rules.keeps(candle)]
        return Stretch(start, through, wanted)

    async def _fetch_from(self, first: Candle, limit: int) -> list[Candle]:
        """Returns the present version of `first`, and the candles that follow it."""
        # The request starts a minute early, in case the exchange takes `since` as exclusive.
        page = await self._fetch(first.time - MINUTE, limit)
        candles = [candle for candle in page.candles if candle.time >= first.time]
        if not candles or candles[0].time != first.time:
            raise ExchangeFailed("a page lacks a candle that the page before it had")
        return candles

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline


def reaches_back_to(page: Page, start: int) -> bool:
    return bool(page.candles) and page.candles[0].time <= start
