"""The Python package against Polars and wickra, on bars in memory. benches/python.sh runs it."""

import time
from collections.abc import Callable

import numpy as np
import polars as pl
import polars_recipe
import vwapd
import wickra

BARS = 3_000_000
ROUNDS = 7


def random_bars() -> pl.DataFrame:
    random = np.random.default_rng(1)
    close = 100 * np.exp(np.cumsum(random.normal(0, 2e-4, BARS)))
    high, low = close * (1 + random.random(BARS) / 1e3), close * (1 - random.random(BARS) / 1e3)
    times = pl.Series(1_577_836_800_000 + 60_000 * np.arange(BARS)).cast(pl.Datetime("ms", "UTC"))
    volume = random.lognormal(3, 1, BARS)
    return pl.DataFrame({"time": times, "open": close, "high": high, "low": low, "close": close, "volume": volume})


def polars_calc(bars: pl.DataFrame) -> pl.DataFrame:
    return polars_recipe.polars_calc(bars.lazy()).collect()


def measure(work: Callable[[], object]) -> tuple[float, float]:
    """Nanoseconds a bar, of the clock and of all threads' processor time."""
    clock, processor = time.perf_counter(), time.process_time()
    work()
    return (time.perf_counter() - clock) * 1e9 / BARS, (time.process_time() - processor) * 1e9 / BARS


def compare(name: str, ours: Callable[[], object], peer: str, theirs: Callable[[], object]) -> None:
    """The best of several rounds, taken in turns so that both meet the same machine."""
    our_best, their_best = np.min([(measure(ours), measure(theirs)) for _ in range(ROUNDS)], axis=0)
    for kind, our, their in zip(("clock", "processor"), our_best, their_best, strict=True):
        print(f"{name}, {kind}: {our:.1f} ns a bar, {peer} {their:.1f} ns, {their / our:.2f} times as fast")


def main() -> None:
    bars = random_bars()
    ours, theirs = vwapd.calc(bars), polars_calc(bars)
    for name in "vwap", "vwap_upper_2sd", "bars_in_day", "rolling_vwap":
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6)
    compare("calc of a Polars frame", lambda: vwapd.calc(bars), "Polars", lambda: polars_calc(bars))
    frame = bars.to_pandas()
    compare("calc of a pandas frame", lambda: vwapd.calc(frame), "Polars", lambda: polars_calc(bars))
    # A second symbol keeps a table from being calculated column by column. Polars' work stays as above.
    two = bars.with_columns(symbol=pl.when(pl.int_range(BARS) < BARS // 2).then(pl.lit("A")).otherwise(pl.lit("B")))
    compare("calc of two symbols", lambda: vwapd.calc(two), "Polars", lambda: polars_calc(bars))

    high, low, close, volume = (bars[name].to_numpy() for name in ("high", "low", "close", "volume"))

    def compare_batch(name: str, *period: int) -> None:
        def batch(package: object) -> object:
            return getattr(package, name)(*period).batch(high, low, close, volume)

        compare(f"{name}({', '.join(map(str, period))}).batch", lambda: batch(vwapd), "wickra", lambda: batch(wickra))

    compare_batch("VWAP")
    compare_batch("RollingVWAP", 5)
    compare_batch("RollingVWAP", 200)


if __name__ == "__main__":
    main()
