"""Serves a CSV file of 1-minute bars to vwapd, as docs/connect-your-broker.md explains.

Usage: python bridge.py SYMBOL.csv [PORT]
"""

import csv
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from aiohttp import WSMsgType, web

FILE = Path(sys.argv[1])
SYMBOL = FILE.stem


def read_file() -> tuple[dict[datetime, dict[str, str]], datetime]:
    """Returns the bars by time, and the time before which the file has every final bar."""
    whole_lines = FILE.read_text(encoding="utf-8-sig").split("\n")[:-1]
    bars = {datetime.fromisoformat(row["time"]): row for row in csv.DictReader(whole_lines)}
    end_of_file = max(bars) + timedelta(minutes=1)
    open_minute = datetime.fromtimestamp(time.time() // 60 * 60, UTC)
    return bars, min(end_of_file, open_minute)


async def history(request: web.Request) -> web.Response:
    if request.query["symbol"] != SYMBOL:
        raise web.HTTPNotFound()
    bars, known_until = read_file()
    through = min(datetime.fromisoformat(request.query["to"]), known_until)
    start = max(datetime.fromisoformat(request.query["from"]), min(bars))
    wanted = [bar for opened, bar in bars.items() if start <= opened < through]
    return web.json_response({"bars": wanted, "from": start.isoformat(), "through": through.isoformat()})


async def stream(request: web.Request) -> web.WebSocketResponse:
    socket = web.WebSocketResponse()
    await socket.prepare(request)
    sent_until: datetime | None = None  # None means that vwapd is not subscribed.
    while True:
        bars, through = read_file()
        if sent_until is not None and sent_until < through:
            due = [bar for opened, bar in bars.items() if sent_until <= opened < through]
            for bar in due:
                await socket.send_json({**bar, "type": "bar", "symbol": SYMBOL})
            await socket.send_json({"type": "through", "time": through.isoformat()})
            sent_until = through
        try:
            frame = await socket.receive(timeout=1)
        except TimeoutError:
            continue
        if frame.type != WSMsgType.TEXT:
            return socket
        message = frame.json()
        for symbol in message.get("symbols", []):
            if message["type"] == "subscribe" and symbol == SYMBOL and min(bars) <= through:
                await socket.send_json({"type": "subscribed", "symbols": [symbol]})
                sent_until = sent_until or through
            elif message["type"] == "subscribe":
                await socket.send_json({"type": "refused", "symbol": symbol, "reason": "no bars of it so far"})
            elif message["type"] == "unsubscribe" and symbol == SYMBOL:
                sent_until = None


app = web.Application()
app.add_routes([web.get("/bars", history), web.get("/stream", stream)])
web.run_app(app, host="127.0.0.1", port=int(sys.argv[2]) if len(sys.argv) > 2 else 8000, shutdown_timeout=1)
