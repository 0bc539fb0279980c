"""calc and read."""

import datetime as dt
import gzip
import sys
import threading
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import vwapd
from numpy.testing import assert_array_equal

NEW_YORK = "America/New_York"
pytestmark = pytest.mark.filterwarnings("ignore::vwapd.ReadWarning")
KINDS = {
    pd.DataFrame: lambda frame: frame,
    pl.DataFrame: pl.from_pandas,
    pl.LazyFrame: lambda frame: pl.from_pandas(frame).lazy(),
    pa.Table: lambda frame: pa.concat_tables([pa.table(frame[:700]), pa.table(frame[700:])]),
    pa.RecordBatch: pa.RecordBatch.from_pandas,
}
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: f"{kind.__module__[:6]}.{kind.__name__}")


def assert_same(result, expected):
    result = result.collect() if isinstance(result, pl.LazyFrame) else result
    result = result if isinstance(result, pd.DataFrame) else result.to_pandas()
    assert list(result.columns) == list(expected.columns)
    for name, wanted in expected.items():
        if wanted.dtype.kind == "f":
            assert_array_equal(result[name], wanted, name)
        else:
            assert result[name].dropna().tolist() == wanted.dropna().tolist(), name


def times(bars):
    return pd.to_datetime(bars["time"], unit="s", utc=True).dt.tz_convert(NEW_YORK)


@each_kind
def test_each_kind_of_frame_gives_the_columns_of_the_command(command, bars, bars_file, kind):
    settings = {"timezone": NEW_YORK, "session_start": "21:00", "calendar": "XNYS", "price": "traded"}
    settings |= {"bands": "weighted", "extra_bands": 2.5, "rolling": "5,60", "anchor": "rth,week"}
    result = vwapd.calc(KINDS[kind](bars), **settings)
    assert type(result) is kind
    assert_same(result, command(bars_file, **settings))


def test_real_candles_give_the_bits_of_the_command(command, real_files):
    for path, timezone in real_files:
        expected, frame = command(path, timezone=timezone), pd.read_csv(path)
        for data in path, str(path), vwapd.read(path), *(convert(frame) for convert in KINDS.values()):
            assert_same(vwapd.calc(data, timezone=timezone), expected)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.Table])
@pytest.mark.parametrize(
    "stamps",
    [
        times,
        lambda bars: times(bars).dt.as_unit("ns").dt.tz_localize(None),
        lambda bars: times(bars).astype(str),
        lambda bars: times(bars).dt.strftime("%m/%d/%Y %I:%M %p"),
        lambda bars: bars["time"] * 1000,
        lambda bars: bars["time"] * 10**9,
        lambda bars: bars["time"].astype(float),
        lambda bars: bars["time"].astype("uint32"),
    ],
)
def test_times_may_be_typed_text_or_numbers(command, bars, bars_file, kind, stamps):
    result = vwapd.calc(KINDS[kind](bars.assign(time=stamps(bars))), timezone=NEW_YORK)
    assert_same(result, command(bars_file, timezone=NEW_YORK))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object).assign(notes=[[]] * len(frame), nothing=None),
        lambda frame: frame.astype(str).rename(columns=str.upper),
        lambda frame: frame.assign(close=[Decimal(repr(close)) for close in frame["close"]]),
        lambda frame: pl.from_pandas(frame).with_columns(notes=[1], nothing=None, flag=True, wide=pl.lit(1, pl.Int128)),
    ],
)
def test_other_types_and_columns_do_not_matter(command, bars, bars_file, convert):
    assert_same(vwapd.calc(convert(bars)), command(bars_file))


@pytest.mark.parametrize("name", [None, "time", "Datetime", "anything"])
@pytest.mark.parametrize("is_naive", [False, True])
def test_a_pandas_time_index_is_kept(command, bars, bars_file, name, is_naive):
    index = pd.DatetimeIndex(times(bars)).rename(name)
    frame = bars.drop(columns="time").set_index(index.tz_localize(None) if is_naive else index)
    for data in frame, frame[::-1]:
        result = vwapd.calc(data, timezone=NEW_YORK)
        pd.testing.assert_index_equal(result.index, frame.index)
        assert_array_equal(result["vwap"], command(bars_file, timezone=NEW_YORK)["vwap"])
    result.reset_index()
    result.loc[result.index[0], "vwap"] = 1.0


def test_an_index_without_a_name_may_hold_text_or_unix_times(command, bars, bars_file):
    for index in bars["time"], times(bars).astype(str):
        assert_same(vwapd.calc(bars.drop(columns="time").set_index(index.rename(None))), command(bars_file))


def test_several_symbols_are_counted_apart_and_align_with_the_input(command, bars, bars_file):
    expected = command(bars_file)["vwap"]
    doubled = bars.assign(**{name: 2 * bars[name] for name in ("open", "high", "low", "close")})
    long = pd.concat([bars.assign(ticker="A"), doubled.assign(ticker="B")], ignore_index=True)
    shuffled = long.sample(frac=1, random_state=1)
    assert_array_equal(
        shuffled.assign(vwap=vwapd.calc(shuffled)["vwap"]).sort_index()["vwap"], [*expected, *2 * expected]
    )

    polars = vwapd.calc(pl.from_pandas(shuffled).with_columns(pl.col("ticker").cast(pl.Categorical)))
    assert polars.schema["symbol"] == pl.String
    assert_array_equal(polars.filter(symbol="B")["vwap"], 2 * expected)
    assert_array_equal(vwapd.calc(long, symbol="B")["vwap"], 2 * expected)

    parts = {name: part.drop(columns="time").set_index(times(bars)) for name, part in {"A": bars, "B": doubled}.items()}
    for frame in pd.concat(parts), pd.concat(parts, axis=1).swaplevel(axis=1):
        assert_array_equal(vwapd.calc(frame).loc["B", "vwap"], 2 * expected)


def test_trades_become_bars_with_an_index_of_their_own():
    index = pd.DatetimeIndex(["2025-03-03 09:30:05", "2025-03-03 09:30:40", "2025-03-03 09:31:10"], tz=NEW_YORK)
    result = vwapd.calc(pd.DataFrame({"price": [10, 10, 20], "size": [1, 2, 1]}, index))
    assert result["vwap"].to_dict() == {index[0].floor("min"): 10, index[2].floor("min"): 12.5}


def test_settings_may_be_python_objects(command, bars, bars_file, tmp_path):
    calendar = tmp_path / "closed.txt"
    calendar.write_text("2025-11-28\n")
    settings = {"timezone": ZoneInfo(NEW_YORK), "session_start": dt.time(17), "calendar": calendar, "stamp": "close"}
    result = vwapd.calc(
        bars, **settings, interval=dt.timedelta(minutes=3), rolling=[3, 9], anchors=["week"], symbol=None
    )
    assert_same(result, command(bars_file, **settings, interval="3m", rolling="3,9", anchor="week"))


def test_read_gives_clean_candles_and_says_what_it_assumed(tmp_path):
    rows = ["Date;Time;Open;High;Low;Close;Volume", *["31.01.2024;09:31;2,5;3;2;3;7"] * 2, "31.01.2024;09:30;1;1;1;1;5"]
    (tmp_path / "bars.csv.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
    with pytest.warns(vwapd.ReadWarning) as notes:
        table = vwapd.read(tmp_path / "bars.csv.gz", timezone=NEW_YORK)
    assert any("repeated bars" in str(note.message) and note.filename == __file__ for note in notes)
    assert (len(table), table.columns) == (2, ["time", "open", "high", "low", "close", "volume"])
    assert table["time"][0] == np.datetime64("2024-01-31T14:30")
    for frame in table, table.to_pandas(), table.to_polars(), table.to_arrow():
        assert np.asarray(frame["open"]).tolist() == [1, 2.5]


@each_kind
@pytest.mark.parametrize(
    ("column", "value"), [("close", np.nan), ("volume", np.nan), ("volume", -1), ("high", np.inf), ("time", np.nan)]
)
def test_a_bad_row_is_named(bars, kind, column, value):
    frame = KINDS[kind](bars.assign(**{column: bars[column].mask(bars.index == 1234, value)}))
    with pytest.raises(ValueError, match=f"row 1234: .*{column}"):
        vwapd.calc(frame)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda bars: vwapd.calc(bars, timezone="New York"), ValueError, "did you mean America/New_York"),
        (lambda bars: vwapd.calc(bars, rolling=0), ValueError, 'rolling is "0"'),
        (lambda bars: vwapd.calc(bars, rolling=[5, 5]), ValueError, "twice"),
        (lambda bars: vwapd.calc(bars, calendar="NYSE"), ValueError, "expected XNYS"),
        (lambda bars: vwapd.calc(bars, time_zone="UTC"), TypeError, "did you mean timezone"),
        (lambda bars: vwapd.calc(bars[["time", "open", "high", "low", "close"]]), ValueError, "volume"),
        (lambda bars: vwapd.calc(bars[:0]), ValueError, "no "),
        (lambda bars: vwapd.calc(pd.DataFrame()), ValueError, "no columns"),
        (lambda bars: vwapd.calc(pl.DataFrame()), ValueError, "."),
        (lambda bars: vwapd.calc(pl.Series([1.0])), ValueError, "."),
        (lambda bars: vwapd.calc([]), ValueError, "."),
        (lambda bars: vwapd.calc(5), TypeError, "expected a path"),
        (lambda bars: vwapd.read("absent.csv"), FileNotFoundError, "absent.csv"),
    ],
)
def test_a_wrong_call_is_named(bars, call, error, cause):
    with pytest.raises(error, match=cause):
        call(bars)


@pytest.mark.parametrize("method", ["calc", "batch"])
def test_other_threads_run_meanwhile(method):
    ones = np.ones(300_000)
    table = pa.table({"time": 1764115200 + 60 * np.arange(len(ones)), **dict.fromkeys("ohlcv", ones)})
    columns = vwapd.read(table)
    call = {"calc": lambda: vwapd.calc(columns), "batch": lambda: state.batch(ones, ones, ones, ones)}[method]
    state, events, go = vwapd.VWAP(), [], threading.Event()
    other = threading.Thread(target=lambda: go.wait() and events.append("other"))
    other.start()
    interval = sys.getswitchinterval()
    # The other thread then gets the GIL only if this one gives it up.
    sys.setswitchinterval(1000)
    try:
        go.set()
        for _ in range(20):
            if not events:
                call()
        events.append("calls")
    finally:
        sys.setswitchinterval(interval)
    other.join()
    assert events == ["other", "calls"]
