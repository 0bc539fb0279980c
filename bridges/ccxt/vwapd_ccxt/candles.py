"""Candles, pages of candles, and the rules that the stream and `/bars` share."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

SECOND = 1000
MINUTE = 60 * SECOND
# The usual number of candles in a request. Every page limit that ccxt records is higher.
PAGE_SIZE = 100


def format_time(time: int) -> str:
    return datetime.fromtimestamp(time // SECOND, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Candle(NamedTuple):
    time: int
    open: float
    high: float
    low: float
    close: float
    volume: float

    @property
    def end(self) -> int:
        return self.time + MINUTE

    def as_bar(self) -> dict[str, object]:
        return {**self._asdict(), "time": format_time(self.time)}


@dataclass(frozen=True)
class Page:
    """One reply of fetchOHLCV. Its candles are sorted by time, and the newest may still be open."""

    candles: list[Candle]
    # The exchange made the reply at this time or later.
    made_at: int


# Fetches one symbol's candles, given ccxt's `since` and `limit`.
Fetch = Callable[[int, int], Awaitable[Page]]


@dataclass(frozen=True)
class Rules:
    # The time after a minute's end by which the exchange's REST has that minute's final candle.
    lag: int
    # Whether candles without volume are left out.
    skip_empty: bool

    def settled_until(self, page: Page) -> int:
        """Returns the end of the last minute that is old enough to be final in `page`."""
        return (page.made_at - self.lag) // MINUTE * MINUTE

    def keeps(self, candle: Candle) -> bool:
        return candle.volume > 0 or not self.skip_empty


class ExchangeFailed(Exception):
    """A call to the exchange failed. The message holds no secret, so it may be logged and served."""


class RateLimited(ExchangeFailed):
    def __init__(self, seconds: int) -> None:
        super().__init__(f"requests are paused for {seconds} s by a rate limit")
        self.seconds = seconds


class UnknownSymbol(ExchangeFailed):
    """The exchange does not list the symbol, or has no candles for its kind of market."""
