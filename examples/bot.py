"""Follows vwapd's stream of minute records, and prints a signal whenever a close leaves the 2σ bands.

    python bot.py http://127.0.0.1:9714 --symbols 'BTCUSDT,ETH*'

It needs only Python's standard library. To trade on something else, change `on_minute`.
docs/bot.md explains the rest.
"""

import argparse
import json
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from http.client import HTTPException
from itertools import cycle
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

Record = dict[str, Any]

# The daemon sends something every 15 seconds, so a longer silence means a dead connection.
TIMEOUT_SECONDS = 45
RETRY_SECONDS = 1
# The stream revises records for three days. Remembering as many minutes lets the bot drop every repeat.
KEPT_MINUTES = 73 * 60


@dataclass
class Event:
    name: str
    data: Record


def on_minute(feed: str, minute: str, records: list[Record], incomplete: list[str]) -> None:
    """Runs once when a feed's minute is over, with the complete records of that minute.

    A record does not name its feed. If the symbols are of several feeds, each record goes to the first
    call after it has come, which may be the call for another feed.
    """
    print(f"{minute} is over on {feed}; incomplete: {', '.join(incomplete) or 'none'}")
    for record in records:
        if record["vwap"] is None:
            continue
        if record["close"] > record["vwap_upper_2sd"]:
            print(f"  {record['symbol']} closed above +2σ at {record['close']}")
        elif record["close"] < record["vwap_lower_2sd"]:
            print(f"  {record['symbol']} closed below -2σ at {record['close']}")


class Stream:
    """The events of the first daemon that answers. After any break, the stream resumes where it stopped."""

    def __init__(self, addresses: list[str], query: dict[str, str], token: str | None) -> None:
        self.urls = [f"{address.rstrip('/')}/api/v1/stream?{urlencode(query)}" for address in addresses]
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def __iter__(self) -> Iterator[Event]:
        for url in cycle(self.urls):
            try:
                with urlopen(Request(url, headers=self.headers), timeout=TIMEOUT_SECONDS) as reply:
                    yield from self.parse(reply)
            except HTTPError as error:
                # A standby answers 503. Trying again cannot mend a request that is wrong.
                if error.code < 500:
                    sys.exit(f"the daemon refuses the request with {error.code}: {error.read().decode()}")
                print(f"{url}: {error}", file=sys.stderr)
            except (OSError, HTTPException) as error:
                print(f"{url}: {error}", file=sys.stderr)
            time.sleep(RETRY_SECONDS)

    def parse(self, lines: Iterable[bytes]) -> Iterator[Event]:
        """An event counts only once the empty line after it has come, so a cut one is sent again."""
        fields: dict[str, str] = {}
        for line in lines:
            if line != b"\n":
                name, _, value = line.decode(errors="replace").rstrip("\n").partition(": ")
                fields[name] = value
                continue
            if "data" in fields:
                yield Event(fields["event"], json.loads(fields["data"]))
            if "id" in fields:
                self.headers["Last-Event-ID"] = fields["id"]
            fields = {}


class Bot:
    def __init__(self) -> None:
        # By minute and symbol: a hash of the last record that has come, which takes about 100 bytes.
        self.hashes: dict[str, dict[str, int]] = {}
        # By minute and symbol: the records that wait for their minute to be over.
        self.waiting: dict[str, dict[str, Record]] = {}
        # Each feed's last minute that is over. The times all have one form, so they compare as text.
        self.last_minutes: dict[str, str] = {}

    def take(self, event: Event) -> None:
        if event.name in ("bar", "revised"):
            self.take_record(event.data)
        elif event.name == "withdrawn":
            self.withdraw(event.data["symbol"], event.data["from"], event.data["to"])
        elif event.name == "minute":
            self.end_minute(event.data["feed"], event.data["time"], event.data["incomplete"])

    def take_record(self, record: Record) -> None:
        minute, symbol = record["time"], record["symbol"]
        hashes = self.hashes.setdefault(minute, {})
        earlier = hashes.get(symbol)
        hashes[symbol] = hash(repr(record))
        if earlier == hashes[symbol]:
            # A resume has repeated the record.
            return
        if earlier is not None:
            print(f"{minute} of {symbol} is revised")
        if earlier is None or symbol in self.waiting.get(minute, {}):
            self.waiting.setdefault(minute, {})[symbol] = record

    def withdraw(self, symbol: str, start: str, end: str) -> None:
        for minute, hashes in self.hashes.items():
            if start <= minute < end:
                hashes.pop(symbol, None)
                self.waiting.get(minute, {}).pop(symbol, None)

    def end_minute(self, feed: str, minute: str, incomplete: list[str]) -> None:
        if minute <= self.last_minutes.get(feed, ""):
            # A resume has repeated the event.
            return
        self.last_minutes[feed] = minute
        records = [record for _, record in sorted(self.waiting.pop(minute, {}).items())]
        on_minute(feed, minute, [record for record in records if record["complete"]], incomplete)
        # The bar of a filled gap comes after its minute is over, and is too late to trade on.
        for late in [start for start in self.waiting if start <= min(self.last_minutes.values())]:
            del self.waiting[late]
        for old in sorted(self.hashes)[:-KEPT_MINUTES]:
            del self.hashes[old]


def main() -> None:
    parser = argparse.ArgumentParser(description="Follows vwapd's stream of minute records.")
    parser.add_argument("addresses", nargs="+", help="each daemon's address, such as http://127.0.0.1:9714")
    parser.add_argument("--symbols", help="names and patterns, separated by commas (default: all)")
    parser.add_argument("--since", help="the first minute, such as 2026-03-02T14:00Z (default: the newest)")
    parser.add_argument("--token-file", type=Path, help="the file that the daemon's http.token_file names")
    args = parser.parse_args()
    query = {key: value for key, value in (("symbols", args.symbols), ("since", args.since)) if value}
    token = args.token_file.read_text().strip() if args.token_file else None
    bot = Bot()
    for event in Stream(args.addresses, query, token):
        bot.take(event)
        sys.stdout.flush()


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        pass
