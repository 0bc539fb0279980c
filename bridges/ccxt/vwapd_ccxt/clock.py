"""Keeps the exchange's time, as the `Date` headers of its replies tell it."""

import time

from .candles import SECOND


def host_time() -> int:
    return int(time.time() * SECOND)


class Clock:
    """Runs on from the last time that was set. It starts at the host's time."""

    def __init__(self) -> None:
        self.set(host_time())

    def set(self, now: int) -> None:
        self._time = now
        self._set_at = time.monotonic()

    def now(self) -> int:
        elapsed = time.monotonic() - self._set_at
        return self._time + int(elapsed * SECOND)
