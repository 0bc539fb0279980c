"""`vwapd calc` in pandas: pandas_calc.py IN OUT. Prints the seconds taken."""

import sys
import time

import numpy as np
import pandas as pd
from recipe import with_vwap


def main(source: str, target: str) -> None:
    started = time.perf_counter()
    bars = with_vwap(pd.read_csv(source))
    vwap, sigma = bars["vwap"], bars["sigma"]
    sides = [bars["close"] > vwap, bars["close"] < vwap]
    columns = {
        "time": np.datetime_as_string(bars["time"].to_numpy().astype("datetime64[s]"), timezone="UTC"),
        "vwap": vwap,
        "vwap_upper_1sd": vwap + sigma,
        "vwap_upper_2sd": vwap + 2 * sigma,
        "vwap_lower_1sd": vwap - sigma,
        "vwap_lower_2sd": vwap - 2 * sigma,
        "position": np.select(sides, ["above", "below"], "at"),
        "bars_in_day": bars["bars_in_day"],
        "rolling_vwap": bars["rolling_vwap"],
    }
    pd.DataFrame(columns).to_csv(target, index=False)
    print(time.perf_counter() - started)


if __name__ == "__main__":
    main(*sys.argv[1:])
