"""`/bars` vouches only for what the pages show, however the exchange cuts them. Times here are in minutes."""

import unittest
from collections.abc import Iterable
from unittest.mock import patch

from vwapd_ccxt.candles import MINUTE, SECOND, Candle, ExchangeFailed, Page, Rules
from vwapd_ccxt.history import HistoryReader

RULES = Rules(lag=15 * SECOND, skip_empty=False)
NOW = 3000


class WindowExchange:
    """Serves the candles of the `limit` minutes from `since`, as Gate and KuCoin do."""

    def __init__(self, minutes: Iterable[int]) -> None:
        self.candles = [Candle(minute * MINUTE, 1, 1, 1, 1, 1) for minute in minutes]
        self.now = NOW * MINUTE + 30 * SECOND

    def select(self, since: int, limit: int) -> list[Candle]:
        return [candle for candle in self.candles if since <= candle.time < since + limit * MINUTE]

    async def fetch(self, since: int, limit: int) -> Page:
        return Page(self.select(since, limit), self.now)

    async def read(self, start: int, end: int, rules: Rules = RULES) -> tuple[int, int, list[int]]:
        stretch = await HistoryReader(self.fetch, 1000, rules).read(start * MINUTE, end * MINUTE)
        return stretch.start // MINUTE, stretch.through // MINUTE, [candle.time // MINUTE for candle in stretch.candles]


class CountExchange(WindowExchange):
    """Serves the first `limit` candles after `since`."""

    def select(self, since: int, limit: int) -> list[Candle]:
        return [candle for candle in self.candles if since < candle.time][:limit]


class RecentExchange(WindowExchange):
    """Has only its newest 720 candles, as Kraken does."""

    def select(self, since: int, limit: int) -> list[Candle]:
        return [candle for candle in self.candles[-720:] if since <= candle.time][:limit]


class ShortPageExchange(WindowExchange):
    """Serves only the newest 100 candles of a longer window."""

    def select(self, since: int, limit: int) -> list[Candle]:
        return super().select(since, limit)[-100:]


class HistoryTest(unittest.IsolatedAsyncioTestCase):
    def setUp(self) -> None:
        self.enterContext(patch("vwapd_ccxt.history.PATIENCE", 600))

    async def test_pages_are_joined_and_the_open_candle_is_left_out(self) -> None:
        for kind in (WindowExchange, CountExchange, ShortPageExchange):
            exchange = kind(range(NOW + 1))
            self.assertEqual(await exchange.read(2500, NOW + 1), (2500, NOW, list(range(2500, NOW))))

    async def test_an_ignored_since_does_not_make_old_minutes_quiet(self) -> None:
        exchange = RecentExchange(range(NOW + 1))
        self.assertEqual(await exchange.read(2000, 2300), (2281, 2300, list(range(2281, 2300))))
        self.assertEqual(await exchange.read(2000, 2100), (2100, 2100, []))

    async def test_a_range_begins_at_the_first_candle_of_a_new_listing(self) -> None:
        self.assertEqual(await WindowExchange([2500, 2502]).read(2000, 2510), (2500, 2510, [2500, 2502]))

    async def test_silence_between_two_candles_is_quiet(self) -> None:
        self.assertEqual(await WindowExchange([2000, 2600, 2990]).read(2300, NOW), (2300, NOW, [2600, 2990]))

    async def test_silence_after_the_newest_candle_is_quiet_only_after_the_lag(self) -> None:
        exchange = WindowExchange([2990])
        self.assertEqual(await exchange.read(2995, NOW), (2995, NOW, []))
        exchange.now = NOW * MINUTE + 14 * SECOND
        self.assertEqual(await exchange.read(2995, NOW), (2995, NOW - 1, []))

    async def test_a_silence_that_no_page_spans_stays_unknown(self) -> None:
        exchange = WindowExchange([1800, 2990])
        self.assertEqual(await exchange.read(1800, NOW), (1800, 1890, [1800]))
        self.assertEqual(await exchange.read(1890, NOW), (2990, NOW, [2990]))

    async def test_a_page_that_lacks_its_start_is_an_error(self) -> None:
        with self.assertRaises(ExchangeFailed):
            await ShortPageExchange([2000, *range(2200, NOW)]).read(2000, NOW)

    async def test_empty_pages_prove_nothing(self) -> None:
        self.assertEqual(await WindowExchange([]).read(2900, NOW), (2900, 2900, []))

    async def test_a_slow_reply_ends_early_but_makes_progress(self) -> None:
        with patch("vwapd_ccxt.history.PATIENCE", -1):
            self.assertEqual(await WindowExchange(range(NOW)).read(2000, NOW), (2000, 2089, list(range(2000, 2089))))
            self.assertEqual(await WindowExchange([2990]).read(2995, NOW), (2995, NOW, []))

    async def test_candles_without_volume_can_be_left_out(self) -> None:
        exchange = WindowExchange([2998, 2999])
        exchange.candles[0] = exchange.candles[0]._replace(volume=0)
        self.assertEqual(await exchange.read(2998, NOW), (2998, NOW, [2998, 2999]))
        self.assertEqual(await exchange.read(2998, NOW, Rules(RULES.lag, skip_empty=True)), (2998, NOW, [2999]))
