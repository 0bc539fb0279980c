"""Runs the ccxt bridge with every URL of ccxt on a mock.

Usage: ccxt_on_loopback.py HOST:PORT CONFIG_FILE EXCHANGE [OPTION...]
It writes CONFIG_FILE, and passes that file to the bridge.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import ccxt.pro
from vwapd_ccxt.cli import main


def on_mock(urls: Any, address: str) -> Any:
    if isinstance(urls, dict):
        return {name: on_mock(url, address) for name, url in urls.items()}
    return re.sub(r"^(http|ws)s?://[^/]+", rf"\1://{address}", urls)


address, config_file, name, *options = sys.argv[1:]
config = {
    "urls": {"api": on_mock(getattr(ccxt.pro, name)().urls["api"], address)},
    "has": {"fetchCurrencies": False},
    "timeout": 60_000,
    # ccxt chooses OKX's endpoint by the host's clock, by which the mock's present is long ago.
    "options": {"fetchMarkets": {"types": ["spot"]}, "fetchOHLCV": {"type": "Candles"}},
}
Path(config_file).write_text(json.dumps(config))
sys.argv[1:] = [name, "--port", "0", "--ccxt-config", config_file, *options]
main()
