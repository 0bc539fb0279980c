"""A streamed candle becomes a final bar only when REST confirms it."""

import unittest

from vwapd_ccxt.candles import MINUTE, SECOND, Candle, Page, RateLimited, Rules
from vwapd_ccxt.follower import Follower

WHOLE = Candle(10 * MINUTE, 1, 2, 1, 2, 5)
STALE = WHOLE._replace(volume=4)
NEXT = Candle(11 * MINUTE, 2, 2, 2, 2, 1)


class FollowerTest(unittest.IsolatedAsyncioTestCase):
    def setUp(self) -> None:
        self.now = WHOLE.time
        self.on_rest: list[Candle] | None = []
        self.sent: list[tuple[Candle, bool]] = []
        self.follower = Follower(self.fetch, self.send, lambda: self.now, Rules(lag=15 * SECOND, skip_empty=False))

    async def fetch(self, since: int, limit: int) -> Page:
        if self.on_rest is None:
            raise RateLimited(1)
        return Page(self.on_rest, self.now)

    async def send(self, candle: Candle, is_final: bool) -> None:
        self.sent.append((candle, is_final))

    async def sent_at(self, seconds_after_end: int) -> list[tuple[Candle, bool]]:
        self.now = WHOLE.end + seconds_after_end * SECOND
        self.sent = []
        if self.follower.is_due():
            await self.follower.confirm()
        return self.sent

    async def test_agreement_and_a_later_candle_make_a_bar_final_at_once(self) -> None:
        self.on_rest = [WHOLE, NEXT]
        self.follower.take([WHOLE, NEXT])
        self.assertEqual(await self.sent_at(0), [(WHOLE, True)])
        self.assertEqual(await self.sent_at(30), [])

    async def test_a_stale_candle_is_provisional_until_rest_replaces_it(self) -> None:
        self.on_rest = [WHOLE, NEXT]
        self.follower.take([STALE, NEXT])
        self.assertEqual(await self.sent_at(0), [(STALE, False)])
        self.assertEqual(await self.sent_at(3), [(STALE, False)])
        self.assertEqual(await self.sent_at(14), [])
        self.assertEqual(await self.sent_at(16), [(WHOLE, True)])

    async def test_without_a_later_candle_a_bar_waits_for_the_lag(self) -> None:
        self.on_rest = [WHOLE]
        self.follower.take([WHOLE])
        self.assertEqual(await self.sent_at(-1), [])
        self.assertEqual(await self.sent_at(0), [(WHOLE, False)])
        self.assertEqual(await self.sent_at(16), [(WHOLE, True)])

    async def test_an_open_minute_is_not_sent_even_if_a_later_candle_is_streamed(self) -> None:
        self.on_rest = [WHOLE, NEXT]
        self.follower.take([WHOLE, NEXT])
        self.assertEqual(await self.sent_at(-30), [])

    async def test_a_late_update_is_confirmed_again(self) -> None:
        self.on_rest = [STALE, NEXT]
        self.follower.take([STALE, NEXT])
        await self.sent_at(0)
        self.on_rest = [WHOLE, NEXT]
        self.follower.take([WHOLE, NEXT])
        self.assertEqual(await self.sent_at(1), [(WHOLE, True)])

    async def test_a_bar_stays_provisional_while_rest_fails(self) -> None:
        self.on_rest = None
        self.follower.take([WHOLE, NEXT])
        with self.assertLogs():
            self.assertEqual(await self.sent_at(0), [(WHOLE, False)])
            self.assertEqual(await self.sent_at(16), [(WHOLE, False)])
        self.assertFalse(self.follower.is_due())
