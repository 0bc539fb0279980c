"""Reads the command line, and runs the server until a signal stops it."""

import argparse
import json
import logging
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from aiohttp import web

from .candles import SECOND, ExchangeFailed, Rules
from .exchange import Exchange
from .server import make_app

log = logging.getLogger(__name__)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("vwapd-ccxt", description="Serves a ccxt exchange's 1-minute candles to vwapd.")
    add = parser.add_argument
    add("exchange", help="ccxt's name for the exchange, such as bitget, kucoin or mexc")
    add("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    add("--port", type=int, default=8000, help="the port to listen on (default: %(default)s)")
    add("--key-file", type=Path, metavar="FILE", help="a file with the key that vwapd must send")
    add("--ccxt-config", type=Path, metavar="FILE", help="a JSON object for the constructor of ccxt's exchange")
    add(
        "--lag",
        type=int,
        default=15,
        metavar="SECONDS",
        help="the time after a minute's end by which its candle is final on REST (default: %(default)s)",
    )
    add("--skip-empty", action="store_true", help="leave out candles without volume")
    return parser


def read_key(path: Path) -> bytes:
    key = path.read_bytes().strip()
    if not key:
        raise ValueError(f"{path} holds no key")
    return key


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None
    if isinstance(config, dict):
        return config
    raise ValueError(f"{path} must hold a JSON object")


def main() -> None:
    parser = make_parser()
    options = parser.parse_args()
    if options.lag < 1:
        parser.error("--lag must be at least 1")
    if not 0 <= options.port <= 65535:
        parser.error("--port must be between 0 and 65535")
    try:
        key = read_key(options.key_file) if options.key_file else None
        config = read_config(options.ccxt_config) if options.ccxt_config else {}
        exchange = Exchange(options.exchange, config)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")

    async def connect(app: web.Application) -> AsyncIterator[None]:
        """Loads the markets before the port opens. Their reply also sets the clock."""
        try:
            await exchange.refresh_markets()
            yield
        finally:
            await exchange.close()

    app = make_app(exchange, Rules(options.lag * SECOND, options.skip_empty), key)
    app.cleanup_ctx.append(connect)
    try:
        web.run_app(
            app,
            host=options.host,
            port=options.port,
            print=lambda banner: log.info("%s", banner.splitlines()[0].strip("= ")),
            access_log=None,
            # A request that vwapd has given up must not spend the exchange's rate limit.
            handler_cancellation=True,
            shutdown_timeout=1,
        )
    except ExchangeFailed as error:
        sys.exit(f"vwapd-ccxt: could not load the markets of {options.exchange}: {error}")
    except OSError as error:
        sys.exit(f"vwapd-ccxt: could not listen: {error}")
