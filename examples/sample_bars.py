"""Prints made-up 1-minute bars as CSV for bridge.py. They run from the start of yesterday to the end of tomorrow."""

import random
from datetime import UTC, datetime, timedelta

today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
close = 100.0
print("time,open,high,low,close,volume")
for minute in range(-1440, 2 * 1440):
    opened = today + timedelta(minutes=minute)
    prices = [round(close * random.gauss(1, 0.0005), 2) for _ in range(4)]
    close = prices[-1]
    print(opened.isoformat(), prices[0], max(prices), min(prices), close, random.randint(1, 500), sep=",")
