"""Passes a file of Binance frames through cryptofeed's handler, and prints the seconds of the best of three runs."""

import asyncio
import json
import sys
import time
from pathlib import Path

from cryptofeed.defines import BINANCE, CANDLES, SPOT
from cryptofeed.exchanges import Binance
from cryptofeed.symbols import Symbols


async def main(path: str) -> None:
    frames = Path(path).read_text().splitlines()
    names = {f"{name}-USDT": name for name in {json.loads(frame)["data"]["s"] for frame in frames}}
    # With its symbols known, cryptofeed opens no connection.
    Symbols.set(BINANCE, names, {"instrument_type": dict.fromkeys(names, SPOT)})
    finals = 0

    async def count(_candle: object, _received: float) -> None:
        nonlocal finals
        finals += 1

    feed = Binance(symbols=list(names), channels=[CANDLES], callbacks={CANDLES: count})
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        for frame in frames:
            await feed.message_handler(frame, None, 0.0)
        seconds.append(time.perf_counter() - started)
    assert finals * 10 == len(frames)
    print(min(seconds))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
